//! `converge` and `scale`.

use std::time::Duration;

use crate::harness::{Sandbox, send};
use crate::results::*;

#[test]
fn smooth_data_converges_at_first_order_in_three_dimensions() {
    let study = Sandbox::new().mpirun(2, "converge smooth-3d.toml --n 32,64,128").json();
    let levels = &study["levels"];
    assert!((number(&levels[1]["order"]) - 1.0).abs() < 0.15, "{levels}");
    assert!(levels[0]["order"].is_null() && levels[2]["l2_error"].is_null());
    let [coarse, fine] = [1, 2].map(|level| number(&levels[level]["decay_rate"]));
    assert_close(number(&study["extrapolated_rate"]), 2.0 * fine - coarse, 1e-12);
}

#[test]
fn an_exact_solution_is_approached_at_first_order() {
    let levels =
        &Sandbox::new().mpirun(3, "converge exact-2d.toml --n 256,512,1024").json()["levels"];
    assert!(
        (number(&levels[2]["order"]) - 1.0).abs() < 0.05 && number(&levels[2]["linf_error"]) < 0.02,
        "{levels}"
    );
}

#[test]
fn errors_are_the_differences_of_plain_runs_on_any_rank_count() {
    let sandbox = Sandbox::new();
    let alone = &sandbox
        .dvstab("converge sim2-cross.toml --set time.end=0.7 --n 2,4,12 --out one")
        .json()["levels"];
    let spread = &sandbox
        .mpirun(6, "converge sim2-cross.toml --set time.end=0.7 --n 2,4,12 --out six")
        .json()["levels"];
    assert_eq!([0, 1, 2].map(|level| number(&spread[level]["ranks"])), [1.0, 6.0, 6.0]);
    let [coarse, fine] = [4, 12].map(|n| {
        sandbox.dvstab(&format!("run sim2-cross.toml --set time.end=0.7 --set time.cfl=0.2 --set grid.n={n} --out {n}")).succeeds();
        last_field(&sandbox.path(&n.to_string()))
    });
    let difference = |index: usize| {
        let (k, y, x) = (index / 9, index / 3 % 3, index % 3);
        (coarse[k][3 * y + x] - fine[k][11 * (3 * y + 2) + 3 * x + 2]).abs()
    };
    for levels in [alone, spread] {
        assert_close(
            number(&levels[1]["l2_error"]),
            ((0..36).map(|i| difference(i).powi(2)).sum::<f64>() / 16.0).sqrt(),
            1e-12,
        );
        assert_close(
            number(&levels[1]["linf_error"]),
            (0..36).map(difference).fold(0.0, f64::max),
            1e-12,
        );
        assert_close(number(&levels[0]["l2_error"]), number(&alone[0]["l2_error"]), 1e-12);
    }
}

#[test]
fn finished_levels_survive_a_kill() {
    let sandbox = Sandbox::new();
    let mut job = sandbox.mpirun(2, "converge sim2-zero.toml --n 8,16,2048 --out study").start();
    job.until(|| {
        std::fs::read_to_string(sandbox.path("study/converge.csv"))
            .is_ok_and(|table| table.lines().count() == 3)
    });
    send(job.ranks()[0], libc::SIGKILL);
    assert_ne!(job.wait().status, Some(0));
    let table = sandbox.read("study/converge.csv");
    assert!(
        table.lines().nth(1).unwrap().split(',').nth(4).unwrap().parse::<f64>().unwrap() > 0.0,
        "{table}"
    );
    sandbox.dvstab("plot study --out study.svg").succeeds();
}

#[test]
fn scaling_reports_the_real_traffic_and_labels_its_predictions() {
    let sandbox = Sandbox::new();
    let case = "bench-broadwell-3d.toml --set grid.n=33 --set time.steps=8 --repeats 1";
    let study = sandbox.mpirun(2, &format!("scale {case} --latency 1ms --bandwidth 1GB/s")).json();
    let (runs, predicted) = (&study["runs"], study["predicted"].as_array().unwrap());
    assert_eq!(
        [0, 1].map(|run| number(&runs[run]["bytes_per_step"])),
        [0.0, 2.0 * 8.0 * 32.0 * 32.0]
    );
    assert_eq!([0, 1].map(|run| number(&runs[run]["messages_per_step"])), [0.0, 2.0]);
    assert_close(
        number(&runs[1]["efficiency"]),
        number(&runs[1]["mlups"]) / number(&runs[0]["mlups"]) / 2.0,
        1e-12,
    );
    assert_eq!(
        predicted.iter().map(|run| number(&run["procs"])).collect::<Vec<_>>(),
        [64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0]
    );
    assert!(predicted.iter().all(|run| run["kind"] == "predicted"));
    // An inner rank of 1 x 8 x 8 sends four faces of 32 x 4 doubles.
    assert_eq!(numbers(&predicted[0]["ranks"]), [1.0, 8.0, 8.0]);
    assert_close(
        number(&predicted[0]["communication_seconds"]),
        8.0 * 4.0 * (1e-3 + 8.0 * 128.0 / 1e9),
        1e-12,
    );
    assert_eq!(
        sandbox.read("out/bench-broadwell-3d-scale/scale.csv").matches("\npredicted,").count(),
        7
    );

    let cores = std::thread::available_parallelism().unwrap().get();
    let weak = sandbox
        .mpirun(
            cores + 1,
            &format!("scale {case} --weak --procs 1,{} --overwrite --json", cores + 1),
        )
        .succeeds();
    assert_eq!(weak.err.matches("outnumber the cores").count(), 1);
    let n =
        number(&serde_json::from_str::<serde_json::Value>(&weak.out).unwrap()["runs"][1]["n"][0]);
    assert_close(((n - 1.0) / 32.0).powi(3), cores as f64 + 1.0, 0.05);
}

#[test]
fn waiting_ranks_sleep() {
    let sandbox = Sandbox::new();
    let mut job =
        sandbox.mpirun(2, "scale sim1.toml --set grid.n=200 --procs 1 --out study").start();
    job.until(|| sandbox.path("study").exists());
    let ticks = |rank: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{rank}/stat")).unwrap();
        status.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
    };
    let (ranks, pause) = (job.ranks(), || std::thread::sleep(Duration::from_secs(1)));
    pause();
    let before: Vec<u64> = ranks.iter().map(ticks).collect();
    pause();
    let mut used: Vec<u64> =
        ranks.iter().zip(before).map(|(rank, before)| ticks(rank) - before).collect();
    used.sort_unstable();
    assert!(5 * used[0] < used[1], "processor time of the two ranks: {used:?}");
}
