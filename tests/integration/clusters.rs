//! What a large job needs: a choice of layout, an account of its time, and an end when a rank is lost.

use std::time::Instant;

use serde_json::Value;

use crate::harness::{Running, Sandbox, send};
use crate::results::*;

const CASE: &str = "bench-feedback-3d.toml --set grid.n=25 --set time.steps=4";
const PARTS: [&str; 4] =
    ["kernel_seconds", "feedback_seconds", "packing_seconds", "waiting_seconds"];

#[test]
fn the_best_layout_is_printed_as_flags_that_run_takes_and_that_change_no_bit() {
    let sandbox = Sandbox::new();
    let case = format!("{CASE} --set scheme.order=3 --set output.snapshots=final");
    let report = sandbox
        .mpirun(2, &format!("scale {case} --layouts --repeats 1 --out study"))
        .succeeds()
        .out;
    let study = json(sandbox.path("study/scale.json"));
    let (runs, flags) =
        (study["runs"].as_array().unwrap(), study["best"]["flags"].as_str().unwrap());
    let layout = |run: &Value| (run["ranks"].to_string(), run["depth"].as_u64().unwrap());
    let layouts: std::collections::BTreeSet<_> = runs.iter().map(layout).collect();
    assert!(layouts.len() == runs.len() && report.contains(flags));
    for expected in [("[1,1,2]", 0), ("[1,1,2]", 4), ("[1,2,1]", 1)] {
        assert!(layouts.contains(&(expected.0.into(), expected.1)), "{layouts:?}");
    }
    let fastest = runs.iter().max_by(|a, b| number(&a["mlups"]).total_cmp(&number(&b["mlups"])));
    assert_eq!(layout(fastest.unwrap()), layout(&study["best"]));
    assert!(sandbox.read("study/scale.svg").contains("steps in a pass"));

    sandbox.dvstab(&format!("run {case} --out plain")).succeeds();
    sandbox.mpirun(2, &format!("run {case} {flags} --out best")).succeeds();
    assert_same_run(&sandbox.path("plain"), &sandbox.path("best"));
    for (depth, words) in [(0, "up to 1 stage at once"), (3, "up to 3 steps at once")] {
        assert!(
            sandbox
                .dvstab(&format!("run {case} --depth {depth} --dry-run"))
                .succeeds()
                .out
                .contains(words)
        );
    }
}

#[test]
fn a_depth_that_is_lowered_is_told_of_and_no_grace_is_refused() {
    let sandbox = Sandbox::new();
    for (depth, expected) in [(2, false), (40, true)] {
        let flags = format!("--ranks 2x1x1 --depth {depth} --out run --overwrite");
        sandbox.mpirun(2, &format!("run {CASE} {flags}")).succeeds();
        assert_eq!(sandbox.read("run/summary.json").contains("lower-depth"), expected);
    }
    sandbox.dvstab(&format!("run {CASE} --max-wall 1h --grace 0s")).fails(2, "at least 1s");
}

#[test]
fn the_parts_of_the_time_add_up_and_name_the_rank_with_more_work() {
    let sandbox = Sandbox::new();
    // Only the last rank has the face, and its inflow is costly.
    let costly = vec!["sin(x*y + t)^y"; 200].join("+");
    let case =
        format!("{CASE} --set inflow=[{{to={{face='z+'}},value='{}'}}]", costly.replace(' ', ""));
    let study = sandbox.mpirun(2, &format!("scale {case} --out study")).json();
    for run in study["runs"].as_array().unwrap() {
        let parts = PARTS.map(|key| number(&run[key]));
        assert!(parts.iter().all(|&part| part >= 0.0) && parts[1] > parts[0], "{run}");
        assert_close(parts.iter().sum(), 4.0 * 24f64.powi(3) / (1e6 * number(&run["mlups"])), 1e-9);
    }
    let [alone, shared] = [0, 1].map(|run| &study["runs"][run]);
    assert!(alone["packing_seconds"] == 0.0 && number(&shared["packing_seconds"]) > 0.0);
    assert!(shared["slowest_rank"] == 1 && number(&shared["slowest_over_mean"]) > 1.0, "{shared}");
    sandbox.dvstab("plot study --panel 3 --out time.svg").succeeds();
    assert!(
        ["kernel", "waiting", "slowest rank"]
            .iter()
            .all(|words| sandbox.read("time.svg").contains(words))
    );
}

/// An endless run on three ranks, with the last one suspended after some steps.
fn with_a_frozen_rank(sandbox: &Sandbox, case: &str, options: &str) -> (Running, i32) {
    let run =
        format!("run {case} --set time.steps=1e12 --set output.snapshots=1e9 --out run {options}");
    let mut job = sandbox.mpirun(3, &run).start();
    job.until_logged(" s: step ");
    let rank = |id: &i32| {
        let variables = std::fs::read(format!("/proc/{id}/environ")).unwrap();
        variables
            .split(|&byte| byte == 0)
            .any(|own| [&b"OMPI_COMM_WORLD_RANK=2"[..], b"PMI_RANK=2"].contains(&own))
    };
    let last = job.ranks().into_iter().find(rank).unwrap();
    send(last, libc::SIGSTOP);
    (job, last)
}

#[test]
fn ranks_say_whom_they_wait_for_and_go_on_when_it_is_back() {
    let sandbox = Sandbox::new();
    let (mut job, frozen) = with_a_frozen_rank(&sandbox, "saturated-pi-3d.toml", "");
    job.until_logged("waits for rank 2 on ");
    send(frozen, libc::SIGCONT);
    job.until_logged("but the run has gone on");
    send(frozen, libc::SIGUSR1);
    let outcome = job.wait();
    assert!(outcome.status == Some(0) && !outcome.err.contains(": rank 2 on"), "{outcome:#?}");
    let summary = json(sandbox.path("run/summary.json"));
    assert!(summary["warnings"].as_array().unwrap().iter().any(|own| own["kind"] == "stalled"));
}

#[test]
fn a_job_that_cannot_stop_is_ended_after_its_grace_and_keeps_its_snapshot() {
    let (sandbox, started) = (Sandbox::new(), Instant::now());
    let (job, _) = with_a_frozen_rank(&sandbox, CASE, "--max-wall 15s --grace 2s");
    job.wait().failed(
        1,
        "has not stopped within 2s after --max-wall 15s, so it is ended. Rank 0 waits for rank",
    );
    assert!(started.elapsed().as_secs() >= 17);
    assert_eq!(snapshots(&sandbox.path("run")).len(), 1);
    sandbox
        .dvstab(&format!("run {CASE} --set output.snapshots=1e9 --out run --restart"))
        .succeeds();
}
