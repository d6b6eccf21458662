//! Imports in `src` point down the list of layers, and no sibling files import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the top. A module may import from its own layer, and from those below it.
const LAYERS: [&[&str]; 15] = [
    &["cli", "python"],
    &["api"],
    &["study"],
    &["run"],
    &["output"],
    &["solver"],
    &["parallel"],
    &["kernel"],
    &["program"],
    &["case"],
    &["certificate"],
    &["problem"],
    &["scheme"],
    &["linalg"],
    &["text", "error", "warning", "activity", "scramble"],
];

/// A path from the root of the crate.
type Name = Vec<String>;

/// The length of the comment or the literal with which `text` starts, if it does.
fn skipped(text: &str) -> Option<usize> {
    let past = |start: usize, end: &str| {
        text[start..].find(end).map_or(text.len(), |length| start + length + end.len())
    };
    if text.starts_with("//") || text.starts_with("/*") {
        return Some(past(2, if text.starts_with("//") { "\n" } else { "*/" }));
    }
    if let Some(raw) = text.strip_prefix("br").or(text.strip_prefix('r')) {
        let quoted = raw.trim_start_matches('#');
        let end = format!("\"{}", &raw[..raw.len() - quoted.len()]);
        return quoted.starts_with('"').then(|| past(text.len() - quoted.len() + 1, &end));
    }
    // A lifetime has no closing quote.
    let is_character = text.starts_with("'\\") || text.chars().nth(2) == Some('\'');
    let quote = text.chars().next().filter(|&c| c == '"' || (c == '\'' && is_character))?;
    let mut escaped = false;
    let closes = |c: char| {
        let is_plain = !escaped;
        escaped = is_plain && c == '\\';
        is_plain && c == quote
    };
    text[1..].find(closes).map(|length| length + 2)
}

/// Words, `::` and single signs, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        if let Some(length) = skipped(text) {
            text = &text[length..];
            continue;
        }
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let length = if text.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
        tokens.extend((!first.is_whitespace()).then_some(&text[..length]));
        text = &text[length..];
    }
    tokens
}

/// Reads a path or a tree of them, which starts at `path`. Each comes with the name that it is given.
fn read_tree(tokens: &mut &[&str], mut path: Name, found: &mut Vec<(String, Name)>) {
    while let Some(&token) = tokens.split_off_first() {
        match token {
            "{" => {
                while tokens[0] != "}" {
                    read_tree(tokens, path.clone(), found);
                    *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
                }
                *tokens = &tokens[1..];
                return;
            }
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            segment => path.push(segment.into()),
        }
        let Some(rest) = tokens.strip_prefix(&["::"]) else { break };
        *tokens = rest;
    }
    let mut name = path.last().cloned().unwrap_or_default();
    if let ["as", alias, rest @ ..] = *tokens {
        (name, *tokens) = (alias.to_string(), rest);
    }
    found.push((name, path));
}

#[derive(Default)]
struct File {
    /// What its `use` items bring in, by name.
    imports: Vec<(String, Name)>,
    /// The paths that are written out in its code.
    others: Vec<(String, Name)>,
}

impl File {
    fn read(module: &Name, text: &str) -> Self {
        let (tokens, mut file) = (tokens(text), Self::default());
        // For each open brace, the name of the module that it opens, if any.
        let (mut rest, mut braces) = (&tokens[..], Vec::<Option<&str>>::new());
        loop {
            let inline = || braces.iter().flatten().map(|name| name.to_string());
            let here = || module.iter().cloned().chain(inline()).collect();
            match rest {
                ["use", next, ..] if *next != "<" => {
                    rest = &rest[1..];
                    read_tree(&mut rest, here(), &mut file.imports);
                    continue;
                }
                ["crate" | "super" | "self", "::", ..] => {
                    read_tree(&mut rest, here(), &mut file.others);
                    continue;
                }
                ["mod", name, "{", ..] => {
                    braces.push(Some(name));
                    rest = &rest[2..];
                }
                ["{", ..] => braces.push(None),
                ["}", ..] => drop(braces.pop()),
                [] => return file,
                _ => {}
            }
            rest = &rest[1..];
        }
    }
}

/// How many segments two paths share at their start.
fn shared(a: &[String], b: &[String]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// What a path in `module` stands for, once a name that one of its ancestors imports is followed.
fn targets(files: &BTreeMap<Name, File>, module: &Name, path: &Name) -> Vec<Name> {
    let (ancestor, rest) = path.split_at(shared(module, path));
    let imports = files.get(ancestor).filter(|_| ancestor != module).map(|file| &file.imports);
    let is_meant = |name: &String| rest.first().is_none_or(|next| next == name || next == "*");
    // A whole ancestor is named by `pub(in …)` too, which imports nothing.
    // A function may have a module's name, as `run` has, and the module is then what is meant.
    let is_module = !rest.is_empty() && files.contains_key(&path[..=ancestor.len()]);
    let is_followed = !is_module && (!rest.is_empty() || ancestor.is_empty());
    let meant = imports.into_iter().flatten().filter(|(name, _)| is_followed && is_meant(name));
    meant.map(|(_, target)| target.clone()).chain([path.clone()]).collect()
}

/// The faults of a crate, given each file's path in `src` and its text.
fn faults(sources: &[(impl AsRef<str>, impl AsRef<str>)]) -> BTreeSet<String> {
    let mut files = BTreeMap::new();
    for (path, text) in sources.iter().filter(|source| source.0.as_ref() != "main.rs") {
        let segments = path.as_ref().trim_end_matches(".rs").split('/');
        let module: Name = segments.filter(|&s| s != "mod" && s != "lib").map(From::from).collect();
        files.insert(module.clone(), File::read(&module, text.as_ref()));
    }
    let layer = |path: &Name| {
        LAYERS.iter().position(|layer| path.first().is_some_and(|top| layer.contains(&&top[..])))
    };
    let (mut faults, mut edges) = (BTreeSet::new(), BTreeSet::new());
    for (module, file) in files.iter().filter(|(module, _)| !module.is_empty()) {
        let Some(own) = layer(module) else {
            faults.insert(format!("{} is in no layer", module[0]));
            continue;
        };
        let paths = file.imports.iter().chain(&file.others);
        for target in paths.flat_map(|(_, path)| targets(&files, module, path)) {
            // The two children of the nearest common ancestor.
            let length = shared(module, &target) + 1;
            if layer(&target).is_some_and(|other| other < own) {
                faults.insert(format!("{} imports from {} above it", module.join("/"), target[0]));
            } else if let (Some(from), Some(to)) = (module.get(..length), target.get(..length))
                && files.contains_key(to)
            {
                edges.insert((from.join("/"), to.join("/")));
            }
        }
    }
    for (from, to) in &edges {
        let mut reached = BTreeSet::from([to]);
        while let Some((_, next)) =
            edges.iter().find(|(a, b)| reached.contains(a) && !reached.contains(b))
        {
            reached.insert(next);
        }
        if reached.contains(from) {
            faults.insert(format!("{from} imports {to} in a circle"));
        }
    }
    faults
}

fn read_folder(folder: &Path, prefix: &str, sources: &mut Vec<(String, String)>) {
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            read_folder(&entry.path(), &format!("{name}/"), sources);
        } else if name.ends_with(".rs") {
            sources.push((name, std::fs::read_to_string(entry.path()).unwrap()));
        }
    }
}

#[test]
fn imports_point_down_and_form_no_circle() {
    let mut sources = Vec::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "", &mut sources);
    for name in LAYERS.concat() {
        let paths = [format!("{name}.rs"), format!("{name}/mod.rs")];
        assert!(sources.iter().any(|(path, _)| paths.contains(path)), "src has no {name}");
    }
    let faults = Vec::from_iter(faults(&sources));
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// The faults of a small crate in which `problem/grid.rs` has this text.
fn with_grid(text: &str) -> Vec<String> {
    Vec::from_iter(faults(&[
        ("lib.rs", "pub use case::{Case, Source as Text}; pub use error::Error;"),
        ("case/mod.rs", "use crate::problem::Problem;"),
        ("problem/mod.rs", "pub use wall::Wall; use grid::Grid;"),
        ("problem/grid.rs", text),
        ("problem/model/mod.rs", ""),
        ("problem/model/gas.rs", "use crate::problem::grid::Grid;"),
        ("problem/wall.rs", "use super::model::Model;"),
    ]))
}

#[test]
fn an_import_from_above_is_caught_in_every_form() {
    for text in [
        "use crate::case::Case;",
        "use crate::{error::Error, case::{self, Case}};",
        "use {std::fmt, crate::case};",
        "use crate::Case;",
        "use crate::Text as Typed;",
        "use crate::*;",
        "use crate as root;",
        "use super::super::case;",
        "fn f<'a>(_: &'a str) { g('\"', '{', \"\\\\\"); crate::Case::new::<u8>() }",
        "mod tests { fn f() {} use super::super::super::Case; }",
        "mod tests {} use super::super::Case;",
    ] {
        assert_eq!(with_grid(text), ["problem/grid imports from case above it"], "{text}");
    }
}

#[test]
fn imports_from_below_or_from_a_parent_and_mere_mentions_pass() {
    let text = r##"use crate::{Error, linalg::dense}; use super::Problem; // crate::case
        pub(in crate::problem) const A: [&str; 2] = ["\" crate::case", r#"" crate::case"#];
        /* crate::case */ mod tests { use super::*; }"##;
    assert_eq!(with_grid(text), [""; 0]);
}

#[test]
fn a_circle_is_caught_through_a_folder_and_through_a_parents_export() {
    let circle = |pairs: &[(&str, &str)]| -> Vec<String> {
        pairs.iter().map(|(a, b)| format!("problem/{a} imports problem/{b} in a circle")).collect()
    };
    assert_eq!(
        with_grid("use super::model::Model;"),
        circle(&[("grid", "model"), ("model", "grid")])
    );
    let three = circle(&[("grid", "wall"), ("model", "grid"), ("wall", "model")]);
    assert_eq!(with_grid("use super::Wall;"), three);
}

#[test]
fn a_folder_that_is_not_listed_is_caught() {
    assert_eq!(Vec::from_iter(faults(&[("extras/mod.rs", "")])), ["extras is in no layer"]);
}
