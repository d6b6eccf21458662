//! Stopping, and going on as if the run had never stopped.

use std::path::Path;

use crate::harness::{Sandbox, send};
use crate::results::*;

const BOX: &str = "run box-3d.toml --set output.snapshots=8 --set output.history_every=3";

fn damage(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(path).unwrap();
    change(&mut bytes);
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn a_restart_on_two_or_three_ranks_extends_a_run_with_the_same_bits_and_rows() {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{BOX} --set time.end=3 --set time.dt=0.0625 --out whole")).succeeds();
    // Each end would give the case another Δt, but a restart keeps the first.
    for (ranks, end) in [(2, 1.0), (3, 1.7), (1, 3.0)] {
        sandbox
            .mpirun(ranks, &format!("{BOX} --set time.end={end} --out parts --restart"))
            .succeeds();
    }
    assert_same_run(&sandbox.path("parts"), &sandbox.path("whole"));
    let before = contents(&sandbox.path("parts"));
    assert!(
        sandbox
            .mpirun(2, &format!("{BOX} --set time.end=3 --out parts --restart"))
            .succeeds()
            .err
            .contains("already finished")
    );
    assert!(contents(&sandbox.path("parts")) == before);
    sandbox.dvstab("run parts/case.toml --out again").succeeds();
    assert_same_run(&sandbox.path("again"), &sandbox.path("whole"));
}

#[test]
fn a_restart_keeps_the_bits_of_a_tiny_field_and_the_default_history_of_one_run() {
    let sandbox = Sandbox::new();
    let run = "run sim2-zero.toml --set initial.value=[1e-290,1e-290,1e-290,1e-290]";
    sandbox.dvstab(&format!("{run} --set time.end=20 --out whole")).succeeds();
    for end in [9.99, 20.0] {
        sandbox.dvstab(&format!("{run} --set time.end={end} --out parts --restart")).succeeds();
    }
    assert_same_run(&sandbox.path("parts"), &sandbox.path("whole"));
}

#[test]
fn a_restart_records_the_initial_value_that_the_run_had() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run sim2-cross.toml --set time.end=1 --out run").succeeds();
    let restart =
        "run sim2-cross.toml --set time.end=2 --set initial.value=[2,2,2,2] --out run --restart";
    assert!(sandbox.dvstab(restart).succeeds().err.contains("[initial] has changed"));
    sandbox.dvstab("run run/case.toml --out again").succeeds();
    assert_same_run(&sandbox.path("again"), &sandbox.path("run"));
}

#[test]
fn a_change_of_the_problem_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{BOX} --out run")).succeeds();
    let before = contents(&sandbox.path("run"));
    let changes = [
        ("model.sigma=0.31", "model.sigma (from 0.3 to 0.31)"),
        ("model.nonlinear=true", "model.nonlinear"),
        ("grid.n=[8,8,11]", "grid.n"),
        ("grid.length=1", "grid.length"),
        ("time.collision=explicit", "time.collision"),
        ("k=0.8", "feedback.2.gain"),
        ("feedback.1.axes=[\"y\",\"x\"]", "feedback.1.axes"),
        ("feedback=[]", "feedback or walls (from 4 terms to 0)"),
        ("lyapunov.alpha=2", "lyapunov.alpha"),
        ("time.end=0.5", "past this case's last step"),
    ];
    for (setting, name) in changes {
        sandbox.dvstab(&format!("{BOX} --out run --restart --set {setting}")).fails(2, name);
    }
    assert!(contents(&sandbox.path("run")) == before);
    sandbox.dvstab("run rod-1d.toml --out bare --set output.snapshots=none").succeeds();
    sandbox.mpirun(2, "run slab-1d.toml --out bare --restart").fails(2, "model.sigma");
}

#[test]
fn a_damaged_snapshot_is_named_and_passed_over() {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{BOX} --set time.steps=24 --out whole")).succeeds();
    let in_case_text = |bytes: &mut Vec<u8>| {
        let at = bytes.windows(11).position(|window| window == b"sigma = 0.3").unwrap();
        bytes[at + 10] = b'4';
    };
    let harms: [fn(&mut Vec<u8>); 5] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes.clear(),
        |bytes| *bytes.iter_mut().nth_back(5000).unwrap() ^= 1,
        |bytes| bytes[60..120].fill(7),
        in_case_text,
    ];
    for harm in harms {
        sandbox.dvstab(&format!("{BOX} --set time.steps=16 --out run --overwrite")).succeeds();
        damage(&sandbox.path("run/snapshot_00000016.h5"), harm);
        damage(&sandbox.path("run/history.csv"), |bytes| bytes.truncate(bytes.len() - 9));
        let log = sandbox
            .mpirun(3, &format!("{BOX} --set time.steps=24 --out run --restart"))
            .succeeds()
            .err;
        assert_eq!(log.matches("passing over run/snapshot_00000016.h5").count(), 1, "{log}");
        assert!(log.contains("continuing from run/snapshot_00000008.h5"));
        assert_same_run(&sandbox.path("run"), &sandbox.path("whole"));
    }
}

#[test]
fn a_newer_format_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{BOX} --out run")).succeeds();
    let file = hdf5::File::with_options()
        .with_fapl(|access| access.file_locking(false))
        .open_rw(sandbox.path("run/snapshot_00000016.h5"))
        .unwrap();
    file.attr("format_version").unwrap().write_scalar(&4).unwrap();
    file.close().unwrap();
    sandbox.mpirun(2, &format!("{BOX} --out run --restart")).fails(2, "format_version 4");
    sandbox
        .mpirun(2, &format!("{BOX} --set initial.file=run/snapshot_00000016.h5"))
        .fails(2, "format_version 4");
}

#[test]
fn signals_and_the_wall_time_stop_all_ranks_at_one_step_with_a_snapshot() {
    let sandbox = Sandbox::new();
    let run = "run demo-3d.toml --set grid.n=24 --set time.dt=1e-4 --set output.history_every=7";
    let endless = format!(
        "{run} --set time.steps=100000000 --set output.snapshots=none --out parts --restart"
    );
    let length =
        || std::fs::metadata(sandbox.path("parts/history.csv")).map_or(0, |file| file.len());
    let mut reached = 0.0;
    // `None` is the launcher, which passes SIGUSR1 on.
    let stops =
        [(libc::SIGUSR1, None), (libc::SIGTERM, Some(2)), (libc::SIGINT, Some(0)), (0, None)];
    for (signal, rank) in stops {
        let before = length();
        let mut job =
            sandbox.mpirun(3, &endless).arguments((signal == 0).then_some("--max-wall=1s")).start();
        if signal != 0 {
            job.until(|| length() > before + 500);
            send(rank.map_or(job.id(), |rank: usize| job.ranks()[rank]), signal);
        }
        let outcome = job.wait();
        assert!(
            outcome.status == Some(0) && outcome.out.contains("stopped at step"),
            "{outcome:#?}"
        );
        let summary = json(sandbox.path("parts/summary.json"));
        assert!(summary["status"] == "stopped" && number(&summary["steps"]) > reached);
        reached = number(&summary["steps"]);
        assert_eq!(history(&sandbox.path("parts")).pop().unwrap()[0], reached);
        assert!(sandbox.path(&format!("parts/snapshot_{reached:08}.h5")).exists());
    }
    let finish = format!("{run} --set time.steps={}", reached + 20.0);
    sandbox.mpirun(2, &format!("{finish} --out parts --restart")).succeeds();
    sandbox.dvstab(&format!("{finish} --out whole")).succeeds();
    assert_same_run(&sandbox.path("parts"), &sandbox.path("whole"));
}

#[test]
fn a_run_in_a_folder_with_a_long_path_can_be_continued() {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{BOX} --set time.steps=16 --out whole")).succeeds();
    for folder in ["a".repeat(228), vec!["b".repeat(250); 6].join("/")] {
        for (ranks, steps) in [(2, 8), (1, 16)] {
            let run = format!("{BOX} --set time.steps={steps} --out {folder} --restart");
            sandbox.mpirun(ranks, &run).succeeds();
        }
        assert_same_run(&sandbox.path(&folder), &sandbox.path("whole"));
    }
}

#[test]
fn the_same_command_writes_the_same_bytes() {
    let sandbox = Sandbox::new();
    let case = r#"
        model = { preset = "coplanar", steady_state = [0.4, 0.3, 0.2, 0.6] }
        grid.n = 90
        time.steps = 300
        initial.value = [1, 1, 1, 1]
        output.snapshots = 200
        [[feedback]]
        to = { face = "y-", component = 3 }
        from = { face = "x-", component = 2 }
        gain = 1
    "#;
    sandbox.write("repeat.toml", case);
    // glibc fills new memory with this byte, so any that reaches a file unset differs.
    let written = |ranks: usize, filling: u8| {
        let job = sandbox.mpirun(ranks, "run repeat.toml --out run --overwrite");
        job.env("MALLOC_PERTURB_", filling).succeeds();
        let paths = [snapshots(&sandbox.path("run")), vec![sandbox.path("run/history.csv")]];
        paths.map(|paths| paths.iter().map(|path| std::fs::read(path).unwrap()).collect::<Vec<_>>())
    };
    let first = [1, 3].map(|ranks| written(ranks, 1));
    // HDF5 counts time in seconds.
    std::thread::sleep(std::time::Duration::from_secs(1));
    let second = [1, 3].map(|ranks| written(ranks, 2));
    for ([snapshots, history], [snapshots_again, history_again]) in first.iter().zip(&second) {
        assert_eq!(snapshots.len(), 3);
        assert!(snapshots == snapshots_again, "the snapshots differ");
        assert!(history == history_again, "the histories differ");
    }
    assert!(first[0][0] == first[1][0], "the snapshots depend on the number of ranks");
}
