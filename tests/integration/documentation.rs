//! Every example in `configs/`, the README and `docs/` runs, and gives the numbers that they quote.
//! The manual's links lead somewhere, and its guide stays short.

use std::path::{Path, PathBuf};

use crate::harness::{PROGRAM, Sandbox, project};
use crate::results::number;

/// The Markdown files in a folder, at any depth.
fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_in(&path));
        } else if path.extension().is_some_and(|ending| ending == "md") {
            pages.push(path);
        }
    }
    pages
}

fn pages() -> Vec<PathBuf> {
    [pages_in(&project("docs")), vec![project("README.md")]].concat()
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

fn shell(sandbox: &Sandbox, script: &str) -> String {
    let folder = Path::new(PROGRAM).parent().unwrap().display();
    let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
    sandbox.command("bash").arguments(["-euc", script]).env("PATH", path).succeeds().out
}

/// Whether two lines have the same words. Numbers may differ by one in their sixth digit, as they
/// can between processors.
fn same_line(quoted: &str, printed: &str) -> bool {
    let [quoted, printed] = [quoted, printed].map(|line| {
        line.split([' ', '(', ')', ',', ';']).filter(|word| !word.is_empty()).collect::<Vec<_>>()
    });
    let same =
        |(quoted, printed): (&&str, &&str)| match (quoted.parse::<f64>(), printed.parse::<f64>()) {
            (Ok(quoted), Ok(printed)) => (quoted - printed).abs() <= 1e-5 * printed.abs(),
            _ => quoted == printed,
        };
    quoted.len() == printed.len() && quoted.iter().zip(&printed).all(same)
}

/// The first quoted line that the output lacks, taking both in order. `...` stands for any lines.
fn misquoted<'a>(quotation: &'a str, output: &str) -> Option<&'a str> {
    let mut printed = output.lines();
    let mut quoted = quotation.lines().filter(|line| !["", "..."].contains(&line.trim()));
    quoted.find(|quoted| !printed.any(|printed| same_line(quoted, printed)))
}

#[test]
fn a_wrong_quotation_is_noticed() {
    let output = "first\nrate  exp(-1.06597 t)\nlast\n";
    assert_eq!(misquoted("...\nrate exp(-1.06598 t)\nlast", output), None);
    for wrong in ["rate exp(-1.06697 t)", "slope exp(-1.06597 t)", "rate", "last\nfirst"] {
        assert!(misquoted(wrong, output).is_some(), "{wrong}");
    }
}

#[test]
fn every_built_in_case_is_listed_and_runs() {
    let sandbox = Sandbox::new();
    let list = sandbox.dvstab("example").succeeds().out;
    assert_eq!(list.lines().count(), std::fs::read_dir(project("configs")).unwrap().count());
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        shell(
            &sandbox,
            &format!(
                "dvstab example {name} > case.toml; mpirun -n 2 dvstab run case.toml --set time.steps=3 --overwrite"
            ),
        );
    }
}

/// A `toml` block is a whole case, saved under the name in its first line. The `sh` blocks of a page
/// then run in order, and a `text` block that follows one quotes its output.
/// Blocks marked `console` install things, need a cluster or are benchmarks.
#[test]
fn every_example_in_the_docs_runs() {
    let (mut scripts, mut quotations) = (0, 0);
    for page in pages() {
        let sandbox = Sandbox::new();
        let mut output: Option<String> = None;
        for (language, text) in blocks(&std::fs::read_to_string(&page).unwrap()) {
            if let (Some(output), "text") = (output.take(), language) {
                assert_eq!(misquoted(text, &output), None, "{} in\n{output}", page.display());
                quotations += 1;
            }
            match language {
                "toml" => {
                    let name = text.lines().next().unwrap().strip_prefix("# ").unwrap();
                    sandbox.write(name, text);
                    let check = if text.contains("initial") { "run --dry-run" } else { "certify" };
                    shell(&sandbox, &format!("dvstab {check} {name}"));
                }
                "sh" => {
                    output = Some(shell(&sandbox, text));
                    scripts += 1;
                }
                other => assert!(
                    ["text", "console", "python", "rust"].contains(&other),
                    "{other} in {}",
                    page.display()
                ),
            }
        }
    }
    assert!(scripts >= 10 && quotations >= 2);
}

/// Each number that the prose quotes is the program's, rounded or cut off after its last digit.
#[test]
fn the_numbers_in_the_prose_are_the_programs() {
    let sandbox = Sandbox::new();
    let within = "certify sim2-cross.toml --set k=0.8 --set time.dt=theorem";
    let (paper, accuracy) = ("reference/paper", "guide/accuracy");
    for (page, quoted, command, key) in [
        (paper, "0.816", "certify sim2-cross.toml", "/theorem/gain_factor"),
        (paper, "1.6e-6", "certify sim2-cross.toml", "/theorem/dt_max"),
        ("reference/commands", "2.5e-5", within, "/theorem/nu"),
        (accuracy, "1.066", "rate sim2-cross.toml", "/decay_rate"),
        (accuracy, "1.02217", "rate sim2-cross.toml --set scheme.order=3", "/decay_rate"),
        (accuracy, "0.947", "rate sim3-implicit.toml", "/decay_rate"),
        (accuracy, "0.385", "rate sim3-implicit.toml --set scheme.order=3", "/decay_rate"),
        (accuracy, "2.236", "rate smooth-3d.toml --set grid.n=16", "/decay_rate"),
        ("guide/stability", "1.42", "rate sim2-mixed.toml", "/decay_rate"),
        (
            "guide/gains",
            "−0.1",
            "sweep sim2-cross.toml --vary k=-0.4:0.2:4 --best --out best",
            "/best/value",
        ),
    ] {
        let text = std::fs::read_to_string(project(&format!("docs/{page}.md"))).unwrap();
        assert!(text.contains(quoted), "{page}.md no longer quotes {quoted}");
        let found = number(sandbox.dvstab(command).json().pointer(key).unwrap());
        let quoted = quoted.replace('−', "-");
        let (digits, exponent) = quoted.split_once('e').unwrap_or((&quoted, "0"));
        let decimals = digits.split_once('.').unwrap().1.len() as i32;
        let unit = 10f64.powi(exponent.parse::<i32>().unwrap() - decimals);
        let stated = (quoted.parse::<f64>().unwrap() / unit).round();
        assert!(
            [(found / unit).round(), (found / unit).trunc()].contains(&stated),
            "{page}.md quotes {quoted}, but `{command}` gives {found}"
        );
    }
}

/// A page without its fenced blocks.
fn prose(page: &Path) -> String {
    std::fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchor of each heading, as GitHub forms it.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

/// The page's relative links whose file or heading does not exist.
fn broken_links(page: &Path) -> Vec<String> {
    let resolves = |link: &str| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|name| name == anchor))
    };
    let text = prose(page);
    let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
    links.filter(|link| !link.starts_with("https://") && !resolves(link)).map(Into::into).collect()
}

#[test]
fn a_broken_link_is_noticed() {
    let sandbox = Sandbox::new();
    sandbox.write("keys.md", "## `[time]`, in steps\n```toml\n# comment\n```\n");
    sandbox.write(
        "page.md",
        "# Top\n[a](#top) [b](keys.md) [c](keys.md#time-in-steps) \
         [d](#bottom) [e](lost.md) [f](keys.md#comment)",
    );
    assert_eq!(broken_links(&sandbox.path("page.md")), ["#bottom", "lost.md", "keys.md#comment"]);
}

#[test]
fn every_link_in_the_docs_leads_to_a_file_and_a_heading() {
    let mut broken: Vec<_> = pages().into_iter().map(|page| (broken_links(&page), page)).collect();
    broken.retain(|(links, _)| !links.is_empty());
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_guide_is_under_8000_words() {
    let count = |page: &PathBuf| std::fs::read_to_string(page).unwrap().split_whitespace().count();
    let words: usize = pages_in(&project("docs/guide")).iter().map(count).sum();
    assert!((1..8000).contains(&words), "the guide has {words} words");
}

#[test]
fn the_citation_names_this_release() {
    let citation = std::fs::read_to_string(project("CITATION.cff")).unwrap();
    let version = citation.lines().find_map(|line| line.strip_prefix("version: "));
    assert_eq!(version, Some(env!("CARGO_PKG_VERSION")));
}
