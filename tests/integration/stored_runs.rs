//! Runs that earlier releases stored. `tests/data/format-*` must never be written again.

use std::path::Path;

use crate::harness::{Sandbox, project};
use crate::results::*;

/// With the run of a format in the folder `old`.
fn with_stored_run(format: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("old")).unwrap();
    for (path, content) in contents(&project(&format!("tests/data/format-{format}"))) {
        std::fs::write(sandbox.path("old").join(path.file_name().unwrap()), content).unwrap();
    }
    sandbox.write("case.toml", sandbox.read("old/case.toml"));
    sandbox
}

fn open(snapshot: &Path) -> hdf5::File {
    hdf5::File::with_options()
        .with_fapl(|access| access.file_locking(false))
        .open(snapshot)
        .unwrap()
}

fn format(snapshot: &Path) -> i64 {
    open(snapshot).attr("format_version").unwrap().read_scalar().unwrap()
}

#[test]
fn a_run_stored_in_format_one_can_be_continued_started_from_and_drawn() {
    let sandbox = with_stored_run(1);
    sandbox.dvstab("plot old/snapshot_00000005.h5 --out old.svg").succeeds();
    sandbox.dvstab("run old/case.toml --set initial.file=snapshot_00000005.h5 --set time.steps=4 --out next").succeeds();
    sandbox.dvstab("run old/case.toml --set time.steps=9 --out whole").succeeds();
    let log = sandbox
        .mpirun(2, "run old/case.toml --set time.steps=9 --out old --restart")
        .succeeds()
        .err;
    assert!(log.contains("continuing from old/snapshot_00000005.h5"), "{log}");
    assert!(!log.contains("corrected"), "{log}");
    assert_same_history(&sandbox.path("old"), &sandbox.path("whole"));
    assert_eq!(last_field(&sandbox.path("old")), last_field(&sandbox.path("next")));
    assert_eq!(format(&sandbox.path("old/snapshot_00000009.h5")), 1);
}

/// It is of order 3, and from before the closure conserved. So it equals no new run.
#[test]
fn a_run_stored_in_format_two_is_read_whole_and_goes_on_with_a_warning() {
    let sandbox = with_stored_run(2);
    let stored = project("tests/data/format-2");
    sandbox.mpirun(3, "run case.toml --set time.steps=14 --out old --restart").succeeds();
    let summary = json(sandbox.path("old/summary.json"));
    assert_eq!(summary["warnings"][0]["kind"], "corrected-scheme", "{summary}");
    assert_eq!(history(&sandbox.path("old"))[..13], history(&stored)[..13]);
    let (rows, stored_rows) = (signals(&sandbox.path("old")), signals(&stored));
    assert_eq!(rows[..13], stored_rows[..13]);
    // The state and the held control at step 13 come from the snapshot alone.
    assert_eq!(rows[13][1..], stored_rows[13][1..]);

    // One step moves the delay line three stages back, and takes the sensor from the stored field.
    let [before, after] = [13, 14].map(|step| sandbox.path(&format!("old/snapshot_{step:08}.h5")));
    let [earlier, later] = [&before, &after]
        .map(|path| open(path).dataset("delay1").unwrap().read_raw::<f64>().unwrap());
    assert!(earlier.len() > 27 && later[27..] == earlier[..earlier.len() - 27]);
    let weights = [23.0, 7.0, 12.0, 12.0, 12.0, 12.0, 12.0, 7.0, 23.0].map(|weight| weight / 120.0);
    let outgoing = |row: &[f64]| (7.0 * row[8] - 2.0 * row[7] - row[6]) / 4.0;
    let level =
        field(&before)[0].chunks(9).zip(weights).map(|(row, weight)| weight * outgoing(row)).sum();
    assert_close(rows[13][0], level, 1e-13);
    assert_eq!([format(&before), format(&after)], [2, 3]);

    sandbox.dvstab("run case.toml --set time.steps=40 --out old --restart").succeeds();
    let summary = json(sandbox.path("old/summary.json"));
    assert!(!summary["warnings"].to_string().contains("corrected-scheme"), "{summary}");
    let changed = "run case.toml --set time.steps=50 --set feedback.1.delay=1 --out old --restart";
    sandbox.dvstab(changed).fails(2, "feedback.1.delay");
}

#[test]
fn a_run_stored_in_format_three_goes_on_as_a_new_one() {
    let sandbox = with_stored_run(3);
    sandbox.mpirun(3, "run case.toml --set time.steps=40 --out old --restart").succeeds();
    let summary = json(sandbox.path("old/summary.json"));
    assert!(!summary["warnings"].to_string().contains("corrected-scheme"), "{summary}");
    sandbox.dvstab("run case.toml --set time.steps=40 --out new").succeeds();
    let [old, new] = ["old", "new"].map(|name| {
        [last_field(&sandbox.path(name)).concat(), signals(&sandbox.path(name)).concat()].concat()
    });
    assert!(old.len() == new.len() && old.iter().zip(new).all(|(a, b)| (a - b).abs() < 1e-12));
    assert_eq!(snapshots(&sandbox.path("old")).len(), 2);
}

#[test]
fn a_snapshot_has_the_oldest_format_that_is_read_rightly() {
    let sandbox = Sandbox::new();
    for (case, order, expected) in
        [("rod-1d", 1, 1), ("pi-1d", 1, 2), ("rod-1d", 3, 3), ("pi-1d", 3, 3)]
    {
        let run = format!("run {case}.toml --set scheme.order={order} --set time.steps=2");
        sandbox.dvstab(&format!("{run} --out run --overwrite")).succeeds();
        assert_eq!(format(&sandbox.path("run/snapshot_00000002.h5")), expected, "{run}");
    }
}

#[test]
fn a_convergence_study_of_order_three_does_not_keep_the_levels_of_the_first_release() {
    let sandbox = Sandbox::new();
    for order in [1, 3] {
        let study = format!("converge smooth-2d.toml --set scheme.order={order} --out {order}");
        sandbox.dvstab(&format!("{study} --n 10,20")).succeeds();
        let path = format!("{order}/converge.restart.json");
        let mut state = json(sandbox.path(&path));
        state.as_object_mut().unwrap().remove("version").unwrap();
        state["levels"][0]["l2_norm"] = 7.0.into();
        sandbox.write(&path, state.to_string());
        let found = sandbox.dvstab(&format!("{study} --n 10,20,40 --restart")).json();
        assert_eq!(found["levels"][0]["l2_norm"] == 7.0, order == 1);
        assert_eq!(found["warnings"].to_string().contains("corrected-scheme"), order == 3);
    }
}
