//! The randomised certificate, modes, the limit of the rate, and `tune`.

use crate::harness::Sandbox;
use crate::results::*;

#[test]
fn the_randomised_rate_is_within_a_tenth_of_the_true_one() {
    let sandbox = Sandbox::new();
    for name in ["sim2-zero", "sim2-cross", "sim2-mixed", "sim3-implicit", "pi-1d"] {
        let rate = number(&sandbox.dvstab(&format!("rate {name}.toml")).json()["decay_rate"]);
        let found =
            &sandbox.dvstab(&format!("certify {name}.toml --randomised")).json()["randomised"];
        assert!((0.9..=1.0).contains(&(number(&found["nu"]) / rate)), "{name}: {rate}, {found}");
        assert!(found["certified"] == true && found["failure_probability"] == 1e-12);
    }
}

#[test]
fn the_randomised_certificate_is_the_same_on_any_ranks_and_says_what_it_leaves_out() {
    let sandbox = Sandbox::new();
    let certify = "certify sim3-implicit.toml --set wall=[{face=\"x-\",kind=\"specular\"}] --randomised --budget 300";
    let [alone, shared] =
        [1, 3].map(|ranks| sandbox.mpirun(ranks, certify).json()["randomised"].clone());
    ["nu", "constant"]
        .into_iter()
        .for_each(|key| assert_close(number(&shared[key]), number(&alone[key]), 1e-10));
    let report = sandbox.dvstab(certify).succeeds().out;
    assert!(
        ["1e-12", "rounding", "no Lyapunov function", "--budget"]
            .iter()
            .all(|words| report.contains(words)),
        "{report}"
    );
    let growing = sandbox.dvstab("certify sim2-cross.toml --set k=3.2 --randomised").json();
    assert!(growing["randomised"]["certified"] == false && growing["randomised"]["nu"].is_null());

    sandbox.dvstab("run sim2-mixed.toml --out run").succeeds();
    sandbox.dvstab("plot run --bound --randomised --out bound.svg").succeeds();
    assert!(sandbox.read("bound.svg").contains("randomised bound"));
    let point =
        &sandbox.dvstab("sweep sim2-mixed.toml --vary k1=1 --randomised").json()["points"][0];
    assert!(number(&point["randomised_nu"]) > 0.9 * number(&point["decay_rate"]), "{point}");
}

#[test]
fn a_lossless_wave_has_its_rate_though_all_eigenvalues_share_one_modulus() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "wave.toml",
        "parameters.k = 0.5\nmodel.velocities = [[1], [-1]]\ngrid.n = 50\ntime = { end = 20, cfl = 1 }\n\
         initial.value = [1, 1]\nwall = [{ face = 'x-', kind = 'specular', gain = 'k' }, { face = 'x+', kind = 'specular' }]",
    );
    let sweep = sandbox.dvstab("sweep wave.toml --vary k=0.5,0.8,1.2,2 --critical").json();
    assert_close(number(&sweep["critical"][0]), 1.0, 1e-7);
    let rate = sandbox.mpirun(2, "rate wave.toml --set grid.n=700").json();
    assert_close(number(&rate["decay_rate"]), 2f64.ln() * 700.0 / (2.0 * 699.0), 1e-9);
    // A checkerboard grows here, which the equation does not have.
    let study =
        "converge wave.toml --rate --n 10,20,40 --set k=0.9 --set model.matrix=[[0,-1],[-1,0]]";
    assert!(sandbox.dvstab(study).json()["limit"].is_null());
    let on_bound = sandbox.dvstab("tune wave.toml --set grid.n=8 --vary k=1:3 --starts 1").json();
    assert_eq!(on_bound["best"]["values"]["k"], 1.0);
}

#[test]
fn modes_are_the_roots_of_the_characteristic_equation() {
    let sandbox = Sandbox::new();
    let found = sandbox.mpirun(2, "rate pi-1d.toml --set grid.n=200 --modes 3 --out modes").json();
    // The branches of Lambert's W at −1, which solve s + exp(−s) = 0.
    let roots = [(0.318_131_5, 1.337_235_7), (2.062_277_7, 7.588_631_2), (2.653_192, 13.949_208)];
    for (mode, (rate, frequency)) in found["modes"].as_array().unwrap().iter().zip(roots) {
        assert_eq!(mode["converged"], true, "{found}");
        assert_close(number(&mode["decay_rate"]), rate, 1e-3);
        assert_close(number(&mode["frequency"]), frequency, 1e-3);
    }
    assert!(
        sandbox.read("modes/modes.svg").contains("Spectrum")
            && sandbox.read("modes/modes.csv").lines().count() == 4
    );
    // The third mode has about 14 / π half waves.
    let shape = &field(&sandbox.path("modes/mode_3.h5"))[0];
    assert!((4..=5).contains(&shape.windows(2).filter(|pair| pair[0] * pair[1] < 0.0).count()));
}

#[test]
fn the_waves_of_a_periodic_box_lie_behind_its_mass() {
    let ring = "rod-1d.toml --set model.matrix=[[-1,1],[1,-1]] --set grid={n=24,periodic=[\"x\"]}";
    let found =
        Sandbox::new().dvstab(&format!("rate {ring} --set scheme.order=3 --modes 2")).json();
    let wave = &found["modes"][1];
    assert!(found["verdict"] == "neutral" && wave["converged"] == true, "{found}");
    assert_close(number(&wave["frequency"]), (std::f64::consts::TAU.powi(2) - 1.0).sqrt(), 1e-2);
}

#[test]
fn tune_finds_the_fastest_gains() {
    let sandbox = Sandbox::new();
    let found =
        sandbox.mpirun(2, "tune sim2-mixed.toml --vary k1=-1:1 --vary k2=-1:1 --starts 2").json();
    let best = &found["best"];
    assert!(number(&best["decay_rate"]) >= 2.83, "{found}");
    let check = format!(
        "rate sim2-mixed.toml --set k1={} --set k2={}",
        best["values"]["k1"], best["values"]["k2"]
    );
    assert_close(
        number(&sandbox.dvstab(&check).json()["decay_rate"]),
        number(&best["decay_rate"]),
        1e-9,
    );

    let tune = "tune pi-1d.toml --vary ki=0.05:1.5 --starts 1";
    let found = sandbox.dvstab(tune).json();
    assert!((0.95..1.01).contains(&number(&found["best"]["decay_rate"])), "{found}");
    assert!(number(&found["detuned_rates"]["ki"]) < 0.9, "{found}");
    let report = sandbox.mpirun(2, &format!("{tune} --out tuned")).succeeds().out;
    assert!(report.contains("--set ki=0.36") && report.contains("may be local"), "{report}");
    assert_eq!(json(sandbox.path("tuned/tune.json")), found);
    // At ki = 0 the integral is neutral, and behind it lies the faster rate of the open loop.
    let across = sandbox.dvstab("tune pi-1d.toml --set grid.n=10 --vary ki=-1:1 --starts 1").json();
    assert!(number(&across["best"]["values"]["ki"]) > 0.3, "{across}");
    sandbox.dvstab("tune pi-1d.toml --vary kj=0:1").fails(2, "kj");
}

#[test]
fn the_limit_of_the_rate_lies_within_its_error_of_the_equations() {
    let sandbox = Sandbox::new();
    let streams = "rod-1d.toml --set model.matrix=[[-1,1],[1,-1]]";
    for (case, exact) in [(streams, 2.0), ("pi-1d.toml", 0.318_131_505_204_764)] {
        for (order, grids) in [(1, "20,40"), (1, "20,40,80"), (3, "10,20"), (3, "10,20,60")] {
            let study = format!(
                "converge {case} --set scheme.order={order} --rate --n {grids} --overwrite"
            );
            let limit = &sandbox.dvstab(&study).json()["limit"];
            let (miss, error) =
                ((number(&limit["decay_rate"]) - exact).abs(), number(&limit["error"]));
            assert!(miss <= error && error < 0.1 * exact, "{study}: {limit}");
        }
    }
    let study =
        sandbox.mpirun(2, "converge sim2-cross.toml --set scheme.order=3 --rate --n 10,20").json();
    assert!((number(&study["limit"]["decay_rate"]) - 1.02215).abs() < 1e-4, "{study}");
}
