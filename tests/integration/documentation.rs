//! Every example in `configs/`, the README and `docs/` runs, and gives the numbers that they quote.

use std::path::{Path, PathBuf};

use crate::harness::{PROGRAM, Sandbox, project};
use crate::results::number;

fn pages() -> Vec<PathBuf> {
    let folders = std::fs::read_dir(project("docs")).unwrap().flatten();
    let docs = folders.flat_map(|folder| std::fs::read_dir(folder.path()).unwrap().flatten());
    docs.map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .chain([project("README.md")])
        .collect()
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
                    ["text", "console", "python"].contains(&other),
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
    let (both, stability) =
        (&["guide/stability", "reference/method"][..], &["guide/stability"][..]);
    for (pages, quoted, command, key) in [
        (both, "0.816", "certify sim2-cross.toml", "/theorem/gain_factor"),
        (both, "1.6e-6", "certify sim2-cross.toml", "/theorem/dt_max"),
        (stability, "2.5e-5", within, "/theorem/nu"),
        (stability, "0.1655", "certify sim2-cross.toml", "/sharp/nu"),
        (stability, "1.066", "rate sim2-cross.toml", "/decay_rate"),
        (stability, "1.02217", "rate sim2-cross.toml --set scheme.order=3", "/decay_rate"),
        (stability, "0.947", "rate sim3-implicit.toml", "/decay_rate"),
        (stability, "0.385", "rate sim3-implicit.toml --set scheme.order=3", "/decay_rate"),
        (stability, "1.42", "rate sim2-mixed.toml", "/decay_rate"),
        (stability, "3.0555", "sweep sim2-cross.toml --vary k=3,4 --critical", "/critical/0"),
        (
            stability,
            "−0.1",
            "sweep sim2-cross.toml --vary k=-0.4:0.2:4 --best --out best",
            "/best/value",
        ),
        (&["reference/studies"], "2.236", "rate smooth-3d.toml --set grid.n=16", "/decay_rate"),
    ] {
        for page in pages {
            let text = std::fs::read_to_string(project(&format!("docs/{page}.md"))).unwrap();
            assert!(text.contains(quoted), "{page}.md no longer quotes {quoted}");
        }
        let found = number(sandbox.dvstab(command).json().pointer(key).unwrap());
        let quoted = quoted.replace('−', "-");
        let (digits, exponent) = quoted.split_once('e').unwrap_or((&quoted, "0"));
        let decimals = digits.split_once('.').unwrap().1.len() as i32;
        let unit = 10f64.powi(exponent.parse::<i32>().unwrap() - decimals);
        let stated = (quoted.parse::<f64>().unwrap() / unit).round();
        assert!(
            [(found / unit).round(), (found / unit).trunc()].contains(&stated),
            "{pages:?} quote {quoted}, but `{command}` gives {found}"
        );
    }
}

#[test]
fn every_link_in_the_docs_leads_to_a_file() {
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        for target in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(
                target.starts_with("https://")
                    || page.with_file_name(target).exists()
                    || target.is_empty(),
                "{target} in {}",
                page.display()
            );
        }
    }
}
