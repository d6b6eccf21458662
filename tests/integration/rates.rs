//! `rate` and `sweep`.

use crate::certificates::{SMALL, step_matrix, true_rate};
use crate::harness::Sandbox;
use crate::reference::random_case;
use crate::results::*;

#[test]
fn the_rate_matches_the_independent_one_alone_and_on_three_ranks() {
    let (sandbox, mut cases) = (Sandbox::new(), 0);
    for (name, expected) in expected().as_object().unwrap() {
        let Some(expected) = expected["true_decay_rate"].as_f64() else { continue };
        for ranks in [1, 3] {
            let rate = sandbox.mpirun(ranks, &format!("rate {name}.toml")).json();
            assert!(
                rate["converged"] == true && number(&rate["residual"]) < 1e-8,
                "{name}: {rate}"
            );
            assert!((number(&rate["decay_rate"]) - expected).abs() <= 1e-5, "{name}: {rate}");
        }
        cases += 1;
    }
    assert_eq!(cases, 8);
}

#[test]
fn a_converged_rate_is_the_leading_eigenvalue_of_the_dense_step_matrix() {
    let sandbox = Sandbox::new();
    let (mut converged, mut complex, mut growing) = (0, 0, 0);
    for seed in 0..80 {
        let spec = random_case(&mut fastrand::Rng::with_seed(500 + seed), &SMALL);
        sandbox.write("random.toml", spec.toml());
        let rate = sandbox.mpirun(1, "rate random.toml --basis 12").json();
        if rate["converged"] == true {
            let (expected, frequency) = true_rate(&step_matrix(&spec), spec.dt);
            assert!(
                (number(&rate["decay_rate"]) - expected).abs() <= 1e-5 * expected.abs().max(1.0),
                "seed {seed}: {expected}, {rate}"
            );
            assert!(
                (number(&rate["frequency"]) - frequency).abs() <= 1e-4 * frequency.max(1.0),
                "seed {seed}: {frequency}, {rate}"
            );
            converged += 1;
            complex += usize::from(frequency > 0.0);
            growing += usize::from(expected < 0.0);
        }
    }
    assert!(converged > 40 && complex > 5 && growing > 2, "{converged}, {complex}, {growing}");
}

#[test]
fn pure_transport_is_not_trusted() {
    let sandbox = Sandbox::new();
    let transport = "rod-1d.toml --set model.matrix=[[0,0],[0,0]]";
    for case in
        [transport, &format!("{transport} --set time.cfl=1"), "transport-4d.toml", "exact-2d.toml"]
    {
        assert_eq!(sandbox.dvstab(&format!("rate {case}")).json()["converged"], false, "{case}");
    }
    assert!(sandbox.dvstab("rate rod-1d.toml").succeeds().err.contains("of memory"));
}

#[test]
fn extrapolated_rates_meet_the_published_ones() {
    let sandbox = Sandbox::new();
    for (name, published, tolerance) in
        [("rod-1d", 1.361_955, 1e-3), ("slab-1d", 0.605_055, 3e-3), ("unsymmetric-1d", 0.0, 1e-3)]
    {
        let points =
            &sandbox.dvstab(&format!("sweep {name}.toml --vary grid.n=200,400")).json()["points"];
        let extrapolated =
            2.0 * number(&points[1]["decay_rate"]) - number(&points[0]["decay_rate"]);
        assert!((extrapolated - published).abs() <= tolerance, "{name}: {extrapolated}");
    }
}

#[test]
fn the_critical_and_the_best_gain_are_found() {
    let sandbox = Sandbox::new();
    let critical = numbers(
        &sandbox.mpirun(3, "sweep sim2-cross.toml --vary parameters.k=1:6:6 --critical").json()["critical"],
    );
    assert!(critical.len() == 1 && (critical[0] - 3.0555).abs() < 1e-4, "{critical:?}");
    for count in [5, 21] {
        let sweep = sandbox
            .dvstab(&format!("sweep sim2-cross.toml --vary k=-1:1:{count} --best --overwrite"))
            .json();
        assert!((number(&sweep["best"]["value"]) + 0.1).abs() < 0.05, "{}", sweep["best"]);
        assert!(number(&sweep["best"]["decay_rate"]) >= 2.83);
        assert_close(number(&sweep["points"][count / 2]["decay_rate"]), 2.416_458, 1e-6);
    }
}

#[test]
fn a_critical_grid_is_the_first_whole_number_past_the_change() {
    let sandbox = Sandbox::new();
    let sweep = "sweep sim3-explicit.toml --set time.cfl=0.5 --overwrite --vary grid.n";
    let critical =
        numbers(&sandbox.dvstab(&format!("{sweep}=10,24 --critical")).json()["critical"]);
    let [n] = critical[..] else { panic!("{critical:?}") };
    let points = &sandbox.dvstab(&format!("{sweep}={},{n}", n - 1.0)).json()["points"];
    assert!(number(&points[0]["decay_rate"]) < 0.0 && number(&points[1]["decay_rate"]) > 0.0);
}

#[test]
fn a_rate_that_cannot_be_trusted_hides_no_change_of_sign() {
    let sandbox = Sandbox::new();
    // A loop, which is critical at k = 1.
    sandbox.write(
        "loop.toml",
        r#"parameters.k = 1
        model = { velocities = [[1]], matrix = [[0]] }
        grid.n = 50
        time = { cfl = 0.9, steps = 1 }
        initial.value = [1]
        feedback = [{ to = { face = "x-", component = 1 }, from = { face = "x+", component = 1 }, gain = "k" }]"#,
    );
    let sweep = "sweep loop.toml --critical --overwrite";
    let found = sandbox.dvstab(&format!("{sweep} --vary k=0,1.5")).json();
    assert_eq!(found["points"][0]["converged"], false);
    assert_close(number(&found["critical"][0]), 1.0, 1e-6);

    // At c = 1 all eigenvalues share one modulus, and only the certificate gives a sign.
    let report = sandbox.dvstab(&format!("{sweep} --set time.cfl=1 --vary k=0.5,2")).succeeds().out;
    assert!(
        report.contains("unknown at 1 point") && !report.contains("does not change"),
        "{report}"
    );
}

#[test]
fn a_bad_point_is_marked_and_the_others_are_kept_on_any_rank_count() {
    let sandbox = Sandbox::new();
    let sweep = "sweep sim2-cross.toml --set time.collision=implicit --vary model.sigma=-1,0.5,1 --vary k=0.5,1,5";
    let alone = sandbox.dvstab(&format!("{sweep} --out one")).json();
    assert_eq!(sandbox.mpirun(4, &format!("{sweep} --out four")).json(), alone);
    assert_eq!(sandbox.read("one/sweep.csv"), sandbox.read("four/sweep.csv"));
    let points = alone["points"].as_array().unwrap();
    assert!(points[..3].iter().all(|point| point["status"] == "invalid"
        && point["note"].as_str().unwrap().contains("model.sigma")));
    let proved = |point: &serde_json::Value| {
        (
            point["theorem_nu"].is_number(),
            point["sharp_nu"].is_number(),
            number(&point["decay_rate"]) > 0.0,
        )
    };
    assert_eq!(
        points[6..].iter().map(proved).collect::<Vec<_>>(),
        [(true, true, true), (false, true, true), (false, false, false)]
    );
    assert!(sandbox.read("one/sweep.svg").contains("proved by the sharp certificate"));
    sandbox.dvstab(&format!("{sweep} --out one")).fails(2, "--overwrite");

    let doubted = sandbox
        .dvstab("sweep rod-1d.toml --set model.matrix=[[-1,0],[1,0]] --vary model.matrix.1.2=0,1")
        .json();
    assert_eq!(
        [&doubted["points"][0]["status"], &doubted["points"][1]["status"]],
        ["not converged", "ok"]
    );
}

#[test]
fn a_large_grid_is_swept_by_all_ranks_together() {
    let sandbox = Sandbox::new();
    // A box this flat is crossed in a few steps, which keeps the test short.
    let case = "rod-1d.toml --set model.velocities=[[1,0],[-1,0]] --set grid.n=[4,180000]";
    let points = &sandbox.mpirun(2, &format!("sweep {case} --vary model.sigma=1")).json()["points"];
    let line = sandbox.dvstab("rate rod-1d.toml --set grid.n=4").json();
    assert_close(number(&points[0]["decay_rate"]), number(&line["decay_rate"]), 1e-9);
}
