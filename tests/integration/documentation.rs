//! Every example in `configs/`, the README and `docs/` runs.

use std::path::{Path, PathBuf};

use crate::harness::{PROGRAM, Sandbox, project};

fn pages() -> Vec<PathBuf> {
    let docs = std::fs::read_dir(project("docs")).unwrap().flatten().map(|entry| entry.path());
    docs.filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .chain([project("README.md")])
        .collect()
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

fn shell(sandbox: &Sandbox, script: &str) {
    let folder = Path::new(PROGRAM).parent().unwrap().display();
    let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
    sandbox.command("bash").arguments(["-euc", script]).env("PATH", path).succeeds();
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
/// then run in order. Blocks marked `console` install things, need a cluster or are benchmarks.
#[test]
fn every_example_in_the_docs_runs() {
    let mut scripts = 0;
    for page in pages() {
        let sandbox = Sandbox::new();
        for (language, text) in blocks(&std::fs::read_to_string(&page).unwrap()) {
            match language {
                "toml" => {
                    let name = text.lines().next().unwrap().strip_prefix("# ").unwrap();
                    sandbox.write(name, text);
                    shell(&sandbox, &format!("dvstab run {name} --dry-run"));
                }
                "sh" => {
                    shell(&sandbox, text);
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
    assert!(scripts >= 10);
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
