//! What `scheme.order = 3` gains, and what each command makes of it.

use crate::harness::{Outcome, Sandbox, project};
use crate::results::*;

const THIRD: &str = "--set scheme.order=3";

#[track_caller]
fn rate(sandbox: &Sandbox, case: &str) -> f64 {
    let found = sandbox.dvstab(&format!("rate {case}")).json();
    assert!(found["converged"] == true && found["verdict"] == "decays", "{case}: {found}");
    number(&found["decay_rate"])
}

/// Two streams that exchange at the rate 1 / σ. At σ = 1 the equation decays at exactly 2.
const STREAMS: &str = "rod-1d.toml --set model.matrix=[[-1,1],[1,-1]]";

#[test]
fn the_error_of_a_known_rate_falls_eightfold_with_each_halving() {
    let sandbox = Sandbox::new();
    for (n, errors) in [(16, [0.24, 1.8e-4]), (32, [0.12, 2.1e-5]), (64, [0.057, 2.6e-6])] {
        // An independent solver found these errors, to two digits. They grow with the Courant number.
        for ((order, cfl), error) in [(1, 0.9), (3, 1.0)].into_iter().zip(errors) {
            let scheme = format!("--set scheme.order={order} --set time.cfl={cfl}");
            let case = format!("{STREAMS} --set grid.n={n} {scheme}");
            assert_close((rate(&sandbox, &case) - 2.0).abs(), error, 0.05);
        }
    }
}

#[test]
fn stiff_collisions_decay_at_the_rate_of_their_diffusion_limit() {
    let case = format!("{STREAMS} {THIRD} --set model.sigma=1e-4 --set grid.n=128");
    let found = rate(&Sandbox::new(), &case);
    assert!((found - 4.97e-4).abs() <= 0.005e-4, "{found}");
    assert_close(found, std::f64::consts::PI.powi(2) / 2e4, 0.01);
}

#[test]
fn twice_the_papers_grid_gives_the_rate_under_feedback_to_five_digits() {
    let found = rate(
        &Sandbox::new(),
        &format!("sim2-cross.toml {THIRD} --set grid.n=40 --set time.dt=0.005"),
    );
    assert!((found - 1.02215).abs() <= 0.5e-5, "{found}");
}

#[test]
fn linear_and_nonlinear_gases_with_feedback_converge_at_nearly_third_order() {
    let sandbox = Sandbox::new();
    let norms = [false, true].map(|nonlinear| {
        let case = format!("smooth-2d.toml --set model.nonlinear={nonlinear} --overwrite");
        let levels =
            &sandbox.mpirun(2, &format!("converge {case} --n 20,40,80,160")).json()["levels"];
        assert!((2.6..3.2).contains(&number(&levels[2]["order"])), "{levels}");
        number(&levels[0]["l2_norm"])
    });
    // The quadratic term and the feedback both act on what was measured.
    sandbox.dvstab("run smooth-2d.toml --set k=0 --out open").succeeds();
    for other in [norms[1], number(&json(sandbox.path("open/summary.json"))["l2_norm"])] {
        assert!((other / norms[0] - 1.0).abs() > 1e-3, "{norms:?}, {other}");
    }
}

#[test]
fn a_convergence_study_extrapolates_at_the_third_order() {
    let sandbox = Sandbox::new();
    let study = sandbox.dvstab("converge smooth-2d.toml --n 20,40").json();
    let [coarse, fine] = [0, 1].map(|level| &study["levels"][level]);
    let slopes = [coarse, fine].map(|level| number(&level["decay_rate"]));
    assert_close(number(&study["extrapolated_rate"]), (8.0 * slopes[1] - slopes[0]) / 7.0, 1e-12);
    // Two levels give no observed order, so the scheme's stands.
    assert_close(number(&fine["l2_error_estimate"]), number(&coarse["l2_error"]) / 7.0, 1e-12);
}

#[test]
fn a_restart_on_other_ranks_keeps_the_bits() {
    for case in
        ["box-3d.toml --set time.dt=0.05", "nonlinear-2d.toml --set time.collision=exponential"]
    {
        let sandbox = Sandbox::new();
        let run = format!("run {case} {THIRD} --set time.steps");
        sandbox.dvstab(&format!("{run}=30 --out whole")).succeeds();
        for (ranks, steps) in [(2, 7), (3, 20), (1, 30)] {
            sandbox.mpirun(ranks, &format!("{run}={steps} --out parts --restart")).succeeds();
        }
        assert_same_run(&sandbox.path("parts"), &sandbox.path("whole"));
        sandbox.dvstab("run parts/case.toml --out again").succeeds();
        assert_same_run(&sandbox.path("again"), &sandbox.path("whole"));
    }
}

#[test]
fn a_restart_refuses_another_order() {
    let sandbox = Sandbox::new();
    for (first, second) in [("", THIRD), (THIRD, "")] {
        sandbox.dvstab(&format!("run box-3d.toml {first} --out run --overwrite")).succeeds();
        let before = contents(&sandbox.path("run"));
        let restart = format!("run box-3d.toml {second} --set time.end=2 --out run --restart");
        sandbox.dvstab(&restart).fails(2, "scheme.order");
        assert!(contents(&sandbox.path("run")) == before);
    }
}

#[test]
fn a_block_that_is_too_thin_is_refused_with_rank_counts_that_work() {
    let sandbox = Sandbox::new();
    // Eleven nodes are one short of four blocks.
    let run = format!("run rod-1d.toml {THIRD} --set grid.n=12");
    sandbox.mpirun(4, &run).fails(2, "Rank counts that work: 1, 2, 3");
    sandbox.mpirun(4, &format!("{run} --ranks 4")).fails(2, "at most 3 ranks");
    assert!(!sandbox.path("out").exists());
    sandbox.mpirun(4, &format!("{run} --set grid.n=13")).succeeds();
}

#[test]
fn coarse_grids_and_other_orders_are_refused() {
    let sandbox = Sandbox::new();
    for n in ["9", "[10,9]"] {
        sandbox.dvstab(&format!("run smooth-2d.toml --set grid.n={n}")).fails(2, "grid.n");
    }
    sandbox.dvstab("converge smooth-2d.toml --n 8,16").fails(2, "10");
    for order in ["0", "2", "4", "-3", "2.5"] {
        let run = format!("run smooth-2d.toml --set scheme.order={order}");
        sandbox.dvstab(&run).fails(2, "scheme.order");
    }
    assert!(!sandbox.path("out").exists());
    sandbox.dvstab("run smooth-2d.toml --set grid.n=10").succeeds();
}

#[test]
fn no_command_claims_a_lyapunov_certificate_of_the_scheme() {
    let sandbox = Sandbox::new();
    let explained = |command: &str| {
        let Outcome { out, err, .. } = sandbox.dvstab(command).succeeds();
        assert!(out.contains("order 1") || err.contains("order 1"), "{command}\n{out}{err}");
        out + &err
    };
    // At order 1, both certificates hold for this case.
    let case = format!("sim3-implicit.toml {THIRD}");

    let printed = explained(&format!("certify {case}"));
    assert!(!printed.split_once("ABOUT THE EQUATION").unwrap().0.contains("|f(t)| <="));
    let report = sandbox.dvstab(&format!("certify {case}")).json();
    let (theorem, sharp) = (&report["theorem"], &report["sharp"]);
    assert!(theorem["applies"] == false && theorem["nu"].is_null(), "{report}");
    assert!(sharp["certified"] == false && sharp["nu"].is_null(), "{report}");

    explained(&format!("run {case} --out run"));
    assert!(json(sandbox.path("run/summary.json"))["lyapunov_monotone"].is_null());
    sandbox.dvstab(&format!("run {case} --set time.dt=theorem")).fails(2, "order 1");

    explained("plot run --bound --out bound.svg");
    sandbox.dvstab("plot run --out plain.svg").succeeds();
    assert!(sandbox.read("bound.svg") == sandbox.read("plain.svg"));

    explained(&format!("sweep {case} --vary model.sigma=0.5,1 --out sweep"));
    let sweep = json(sandbox.path("sweep/sweep.json"));
    for point in [0, 1].map(|point| &sweep["points"][point]) {
        assert!(point["theorem_nu"].is_null() && point["sharp_nu"].is_null(), "{point}");
        assert!(point["status"] == "ok" && point["verdict"] == "decays", "{point}");
    }
}

#[test]
fn scaling_is_measured_and_predicted() {
    let case = format!("bench-broadwell-3d.toml {THIRD} --set grid.n=33 --set time.steps=4");
    let scale = format!("scale {case} --repeats 1 --latency 1ms --bandwidth 1GB/s --predict 64");
    let study = Sandbox::new().mpirun(2, &scale).json();
    for run in [&study["runs"][0], &study["runs"][1], &study["predicted"][0]] {
        assert!(number(&run["mlups"]) > 0.0, "{study}");
    }
    // In each of three stages, the two components that cross the cut send two layers downwind and
    // one upwind.
    let layers = 3.0 * 2.0 * (2.0 + 1.0);
    assert_eq!(number(&study["runs"][1]["bytes_per_step"]), layers * 8.0 * 32.0 * 32.0);
}

#[test]
fn implicit_collisions_mean_exponential_ones_which_are_the_default() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run smooth-2d.toml --out default").succeeds();
    for name in ["implicit", "exponential"] {
        let run = format!("run smooth-2d.toml --set time.collision={name} --out {name}");
        let log = sandbox.dvstab(&run).succeeds().err;
        let noted =
            log.lines().any(|line| line.contains("implicit") && line.contains("exponential"));
        assert_eq!(noted, name == "implicit", "{log}");
        assert_same_run(&sandbox.path(name), &sandbox.path("default"));
    }
}

/// The first release refuses a section that it does not know.
#[test]
fn a_case_without_a_scheme_section_is_saved_without_one() {
    let sandbox = Sandbox::new();
    for (setting, saved) in [("", false), (THIRD, true)] {
        sandbox.dvstab(&format!("run box-3d.toml {setting} --out run --overwrite")).succeeds();
        let snapshot = hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .open(&snapshots(&sandbox.path("run"))[0])
            .unwrap();
        let case: hdf5::types::VarLenUnicode =
            snapshot.attr("case").unwrap().read_scalar().unwrap();
        assert_eq!(case.as_str(), sandbox.read("run/case.toml"));
        assert_eq!(case.contains("[scheme]"), saved, "{case}");
    }
}

fn with_case(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    std::fs::copy(project("tests/cases").join(name), sandbox.path(name)).unwrap();
    sandbox
}

#[test]
fn a_closed_box_is_neutral_however_stiff() {
    let sandbox = with_case("closed-box.toml");
    for sigma in [0.02, 1e-5] {
        let found =
            sandbox.dvstab(&format!("rate closed-box.toml --set model.sigma={sigma}")).json();
        assert!(found["verdict"] == "neutral" && number(&found["error"]) < 1e-6, "{found}");
    }
}

#[test]
fn a_layer_far_thinner_than_a_cell_passes_the_right_flux() {
    let sandbox = with_case("stiff-flux.toml");
    sandbox.dvstab("run stiff-flux.toml --out run").succeeds();
    assert_close(signals(&sandbox.path("run")).pop().unwrap()[0], 0.5, 1e-5);
}

#[test]
fn a_stiff_loop_has_the_rate_and_the_critical_gain_of_its_equation() {
    let sandbox = with_case("stiff-layer.toml");
    for n in [20, 160] {
        assert_close(rate(&sandbox, &format!("stiff-layer.toml --set grid.n={n}")), 0.026340, 2e-4);
    }
    let sweep =
        sandbox.dvstab("sweep stiff-layer.toml --set grid.n=20 --vary k=1,3 --critical").json();
    assert_close(number(&sweep["critical"][0]), 2.0, 1e-4);
}

#[test]
fn the_norm_and_the_lyapunov_value_converge_at_third_order() {
    let sandbox = Sandbox::new();
    let last = [40, 80, 160].map(|n| {
        let steps = format!("--set time.cfl=0.8 --set grid.n={n} --set lyapunov.alpha=1");
        sandbox.dvstab(&format!("run smooth-2d.toml {steps} --out {n}")).succeeds();
        history(&sandbox.path(&n.to_string())).pop().unwrap()
    });
    for column in [2, 3] {
        let [coarse, middle, fine] = last.map(|row| row[column]);
        let order = ((coarse - middle) / (middle - fine)).log2();
        assert!(order > 2.7, "column {column}: {order}");
    }
}
