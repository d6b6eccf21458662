//! Reading what the program wrote.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

pub fn json(path: impl AsRef<Path>) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

pub fn expected() -> Value {
    json(crate::harness::project("tests/data/expected.json"))
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(number).collect()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, relative: f64) {
    assert!((found - expected).abs() <= relative * expected.abs(), "{found:e} is not {expected:e}");
}

/// Rows of step, time, norm, L and B.
pub fn history(folder: &Path) -> Vec<[f64; 5]> {
    let text = std::fs::read_to_string(folder.join("history.csv")).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    assert_eq!(header, "step,time,l2_norm,lyapunov,boundary_term");
    let row = |line: &str| {
        line.split(',').map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>().try_into().unwrap()
    };
    rows.lines().map(row).collect()
}

#[track_caller]
pub fn assert_same_history(folder: &Path, other: &Path) {
    let (ours, theirs) = (history(folder), history(other));
    assert_eq!(ours.len(), theirs.len());
    for (ours, theirs) in ours.iter().zip(theirs) {
        assert_eq!(ours[0], theirs[0]);
        (1..5).for_each(|column| assert_close(ours[column], theirs[column], 1e-12));
    }
}

/// The rows of `signals.csv`, without the step and the time.
pub fn signals(folder: &Path) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(folder.join("signals.csv")).unwrap_or_default();
    let row = |line: &str| line.split(',').skip(2).map(|cell| cell.parse().unwrap()).collect();
    text.lines().skip(1).map(row).collect()
}

/// Oldest first.
pub fn snapshots(folder: &Path) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<PathBuf> =
        entries.filter(|path| path.extension().is_some_and(|ending| ending == "h5")).collect();
    paths.sort();
    paths
}

/// Each component's values.
pub fn field(snapshot: &Path) -> Vec<Vec<f64>> {
    let file = hdf5::File::with_options()
        .with_fapl(|access| access.file_locking(false))
        .open(snapshot)
        .unwrap();
    (1..)
        .map_while(|k| file.dataset(&format!("f{k}")).ok())
        .map(|dataset| dataset.read_raw().unwrap())
        .collect()
}

pub fn last_field(folder: &Path) -> Vec<Vec<f64>> {
    field(snapshots(folder).last().unwrap())
}

pub fn bits(snapshot: &Path) -> Vec<u64> {
    field(snapshot).concat().into_iter().map(f64::to_bits).collect()
}

/// The last snapshots have the same name and bits, and the histories agree.
#[track_caller]
pub fn assert_same_run(folder: &Path, other: &Path) {
    let [ours, theirs] = [folder, other].map(|folder| snapshots(folder).pop().unwrap());
    assert_eq!(ours.file_name(), theirs.file_name());
    assert!(bits(&ours) == bits(&theirs), "{} differs from {}", ours.display(), theirs.display());
    assert_same_history(folder, other);
    assert_eq!(signals(folder), signals(other));
}

/// Every file of a folder, to show that nothing changed.
pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = std::fs::read_dir(folder).unwrap().flatten();
    entries.map(|entry| (entry.path(), std::fs::read(entry.path()).unwrap())).collect()
}
