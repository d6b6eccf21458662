//! `rate` and `sweep`.

use crate::certificates::{SMALL, step_matrix, true_rate};
use crate::harness::Sandbox;
use crate::reference::{Collisions, Spec, Term, random_case};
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
                "seed {seed}: {expected}, {rate}\n{}",
                spec.toml()
            );
            // Several eigenvalues may share the largest modulus.
            let values = step_matrix(&spec).eigenvalues().unwrap();
            let mut leading =
                values.iter().filter(|value| value.norm().ln() + expected * spec.dt > -1e-9);
            let is_right = match rate["frequency"].as_f64() {
                Some(found) => leading.any(|value| {
                    (value.arg().abs() / spec.dt - found).abs() <= 1e-4 * found.max(1.0)
                }),
                None => leading.count() > 1,
            };
            assert!(is_right, "seed {seed}: {frequency}, {rate}");
            converged += 1;
            complex += usize::from(frequency > 0.0);
            growing += usize::from(expected < 0.0);
        }
    }
    assert!(converged > 40 && complex > 5 && growing > 2, "{converged}, {complex}, {growing}");
}

/// Closes the box, and lets the components exchange mass and all lose it at the rate `loss`. The step
/// then has no negative entry and equal column sums, which give the decay rate that is returned.
fn conserve_mass(spec: &mut Spec, random: &mut fastrand::Rng, loss: f64) -> f64 {
    let (count, dimension) = (spec.velocities.len(), spec.intervals.len());
    let mut matrix = vec![vec![0.0; count]; count];
    for (to, from) in (0..count).flat_map(|to| (0..count).map(move |from| (to, from))) {
        let rate = if to == from { 0.0 } else { random.f64() };
        matrix[to][from] += rate;
        matrix[from][from] -= rate;
    }
    // A loss must stay above the rounding of the matrix's entries, or the case file does not hold it.
    let choices = if spec.scheme == "explicit" { 2 } else { 4 };
    let (stiffness, loss) =
        [(1.0, loss), (1.0, loss), (1e4, loss), (1e10, 1e4 * loss)][random.usize(..choices)];
    spec.sigma /= stiffness;
    (0..count).for_each(|k| matrix[k][k] -= loss * spec.sigma);
    spec.collisions = Collisions::Matrix(matrix, None);
    spec.terms.clear();
    for (k, velocity) in spec.velocities.iter().enumerate() {
        for axis in (0..dimension).filter(|&axis| velocity[axis] != 0.0) {
            spec.terms.push(Term {
                to: (axis, velocity[axis] < 0.0, k),
                from: (axis, velocity[axis] > 0.0, k),
                axes: (0..dimension).filter(|&i| i != axis).map(|i| (i, false)).collect(),
                gain: vec![1.0],
            });
        }
    }
    match spec.scheme {
        "explicit" => -(-loss * spec.dt).ln_1p() / spec.dt,
        "implicit" => (loss * spec.dt).ln_1p() / spec.dt,
        _ => loss,
    }
}

/// The same case in other units of time, length and each component. Returns the factor on times.
fn change_units(spec: &mut Spec, random: &mut fastrand::Rng) -> f64 {
    let mut factor = |decades: f64| 10f64.powf(decades * (2.0 * random.f64() - 1.0));
    let (time, length) = (factor(9.0), factor(3.0));
    (spec.dt, spec.sigma, spec.beta) =
        (spec.dt * time, spec.sigma * time, spec.beta * time / length.powi(2));
    spec.length.iter_mut().for_each(|side| *side *= length);
    spec.velocities.iter_mut().flatten().for_each(|speed| *speed *= length / time);
    spec.terms.iter_mut().flat_map(|term| &mut term.gain[1..]).for_each(|slope| *slope /= length);
    if let Collisions::Matrix(matrix, None) = &mut spec.collisions {
        let units: Vec<f64> = matrix.iter().map(|_| factor(2.0)).collect();
        for (row, to) in matrix.iter_mut().zip(&units) {
            row.iter_mut().zip(&units).for_each(|(entry, from)| *entry *= to / from);
        }
        for term in &mut spec.terms {
            term.gain.iter_mut().for_each(|gain| *gain *= units[term.to.2] / units[term.from.2]);
        }
    }
    time
}

#[test]
fn no_verdict_is_wrong_and_the_error_covers_the_true_rate_in_any_units() {
    let (sandbox, mut verdicts) = (Sandbox::new(), Vec::new());
    for seed in 0..120 {
        let random = &mut fastrand::Rng::with_seed(9000 + seed);
        let mut spec = random_case(random, &SMALL);
        let loss = [None, None, Some(0.0), Some(0.0), Some(1e-6), Some(-1e-6)][seed as usize % 6];
        // The dense eigenvalue has a rounding error of its own.
        let (expected, slack) = match loss {
            Some(loss) => (conserve_mass(&mut spec, random, loss), 0.0),
            None => (true_rate(&step_matrix(&spec), spec.dt).0, 1e-14 / spec.dt),
        };
        let stiff = spec.sigma < spec.dt;
        if loss.is_some() && !stiff {
            let dense = true_rate(&step_matrix(&spec), spec.dt).0;
            assert!((dense - expected).abs() < 1e-11, "seed {seed}: {dense}, {expected}");
        }
        let time = if random.bool() { change_units(&mut spec, random) } else { 1.0 };
        sandbox.write("random.toml", spec.toml());
        let rate = sandbox.mpirun(1, "rate random.toml").json();
        let verdict = rate["verdict"].as_str().unwrap().to_owned();
        if rate["converged"] == false {
            let bound = rate["at_least"].as_f64().map_or(f64::NEG_INFINITY, |bound| bound * time);
            assert!(bound <= expected + slack, "seed {seed}: {expected}, {rate}");
            assert_eq!(verdict, if bound > 0.0 { "decays" } else { "unknown" });
        } else {
            let (found, error) =
                (number(&rate["decay_rate"]) * time, number(&rate["error"]) * time);
            assert!((found - expected).abs() <= error + slack, "seed {seed}: {expected}, {rate}");
            let right = match verdict.as_str() {
                "decays" => expected > slack,
                "grows" => expected < -slack,
                // A small loss can drown in the rounding of stiff rates.
                _ => expected.abs() <= slack || stiff,
            };
            assert!(right, "seed {seed}: {expected}, {rate}");
        }
        verdicts.push(verdict);
    }
    let counts = ["decays", "neutral", "grows"]
        .map(|verdict| verdicts.iter().filter(|found| *found == verdict).count());
    assert!(counts[0] > 25 && counts[1] > 30 && counts[2] > 10, "{counts:?}");
}

/// Momentum along y is conserved whatever the gain.
const CHANNEL: &str = r#"parameters = { k = 0.5 }
    model.preset = "broadwell-3d"
    grid = { n = [8, 4, 4], length = [2, 1, 1] }
    time.end = 1
    initial.value = [1, 0, 1, 0, 0, 1]
    feedback = [
        { to = { face = "y-", component = 3 }, from = { face = "y+", component = 3 }, gain = 1 },
        { to = { face = "y+", component = 4 }, from = { face = "y-", component = 4 }, gain = 1 },
        { to = { face = "z-", component = 5 }, from = { face = "z-", component = 6 }, gain = 1 },
        { to = { face = "z+", component = 6 }, from = { face = "z+", component = 5 }, gain = 1 },
        { to = { face = "x-", component = 1 }, from = { face = "x+", component = 1 }, gain = "k" },
    ]"#;

#[test]
fn a_conserved_quantity_is_neutral_and_the_best_gain_looks_past_it() {
    let sandbox = Sandbox::new();
    sandbox.write("channel.toml", CHANNEL);
    for ranks in [1, 2] {
        let rate = sandbox.mpirun(ranks, "rate channel.toml").json();
        assert!(rate["verdict"] == "neutral" && number(&rate["error"]) < 1e-8, "{rate}");
    }
    assert!(sandbox.dvstab("rate channel.toml").succeeds().out.contains("neutral"));

    let sweep = "sweep channel.toml --vary k=-0.5:0.5:5 --critical --best --overwrite --out flat";
    let found = sandbox.dvstab(sweep).json();
    assert!(
        numbers(&found["critical"]).is_empty() && found["best"]["past_neutral"] == true,
        "{found}"
    );
    let behind = format!("rate channel.toml --modes 2 --set k={}", found["best"]["value"]);
    let modes = &sandbox.dvstab(&behind).json()["modes"];
    assert_close(number(&modes[1]["decay_rate"]), number(&found["best"]["decay_rate"]), 1e-6);
    let report = sandbox.dvstab(sweep).succeeds().out;
    assert!(report.contains("looks past neutral modes") && report.contains("error at 5 points"));
    assert_eq!(json(sandbox.path("flat/sweep.json")), found);
    let table = sandbox.read("flat/sweep.csv");
    assert!(
        table.starts_with("k,decay_rate,frequency,theorem_nu,sharp_nu,status,note,error,verdict")
    );
    assert!(table.lines().skip(1).all(|row| row.ends_with(",neutral")), "{table}");
}

#[test]
fn growth_out_of_a_neutral_plateau_begins_where_the_dense_step_matrix_says() {
    let sandbox = Sandbox::new();
    // The first stream is periodic, and so conserved. The second is a loop with the gain k.
    let spec = |gain: f64| {
        let term = |k, gain| Term { to: (0, false, k), from: (0, true, k), axes: vec![], gain };
        Spec {
            plant: Default::default(),
            controller: Default::default(),
            order: 1,
            intervals: vec![12],
            length: vec![1.0],
            velocities: vec![vec![1.0], vec![0.7]],
            collisions: Collisions::Matrix(vec![vec![0.0, 0.0], vec![0.0, -0.3]], None),
            sigma: 1.0,
            nonlinear: false,
            scheme: "implicit",
            dt: 0.05,
            steps: 1,
            terms: vec![term(0, vec![1.0]), term(1, vec![gain])],
            initial: vec![vec![1.0, 1.0]; 2],
            alpha: 1.0,
            beta: 1.0,
        }
    };
    sandbox.write("streams.toml", spec(0.0).toml());
    let sweep = "sweep streams.toml --vary feedback.2.gain=-3:3:13 --critical";
    let found = sandbox.dvstab(sweep).json();
    let critical = numbers(&found["critical"]);
    assert!(critical.len() == 2 && found["points"][6]["verdict"] == "neutral", "{found}");
    for gain in critical {
        let [inside, outside] = [1.0 - 1e-7, 1.0 + 1e-7]
            .map(|factor| true_rate(&step_matrix(&spec(gain * factor)), 0.05).0);
        assert!(inside.abs() < 1e-12 && outside < -1e-9, "{gain}: {inside}, {outside}");
    }
}

#[test]
fn a_rate_that_the_key_does_not_change_is_reported_as_a_tie() {
    let sandbox = Sandbox::new();
    // A gain this small is lost in rounding.
    let sweep = "sweep sim2-cross.toml --vary k=-1e-14:1e-14:3 --best";
    let best = &sandbox.dvstab(sweep).json()["best"];
    assert_eq!((number(&best["value"]), numbers(&best["ties"])), (0.0, vec![-1e-14, 1e-14]));
}

#[test]
fn printed_certificates_claim_no_more_than_was_proved() {
    let sandbox = Sandbox::new();
    let sweep = "sweep sim2-cross.toml --set time.collision=implicit --set grid.n=8 --vary k=0.1:0.7:7 --overwrite";
    let (found, report) = (sandbox.dvstab(sweep).json(), sandbox.dvstab(sweep).succeeds().out);
    let (table, _) = report.split_once("\n\n").unwrap();
    assert_eq!(table.lines().count(), 8);
    for (row, point) in table.lines().skip(1).zip(found["points"].as_array().unwrap()) {
        for (cell, key) in row.split_whitespace().skip(3).zip(["theorem_nu", "sharp_nu"]) {
            let share = cell.parse::<f64>().unwrap() / number(&point[key]);
            assert!((0.9999..=1.0).contains(&share), "{row}: {point}");
        }
    }
}

#[test]
fn pure_transport_gets_a_bound_in_place_of_an_eigenvalue() {
    let sandbox = Sandbox::new();
    let transport = "rod-1d.toml --set model.matrix=[[0,0],[0,0]]";
    for case in
        [transport, &format!("{transport} --set time.cfl=1"), "transport-4d.toml", "exact-2d.toml"]
    {
        let rate = sandbox.dvstab(&format!("rate {case}")).json();
        assert!(rate["converged"] == false && number(&rate["at_least"]) > 0.0, "{case}: {rate}");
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
    assert_eq!(found["points"][0]["verdict"], "decays");
    assert_close(number(&found["critical"][0]), 1.0, 1e-6);
    let found = sandbox.dvstab(&format!("{sweep} --vary k=0.999999,1,1.000001")).json();
    let verdicts = [0, 1, 2].map(|point| &found["points"][point]["verdict"]);
    assert_eq!(verdicts, ["decays", "neutral", "grows"]);
    assert_eq!(numbers(&found["critical"]), [1.0]);

    // At c = 1 all eigenvalues share one modulus.
    let found = sandbox.dvstab(&format!("{sweep} --set time.cfl=1 --vary k=0.5,2")).json();
    assert_close(number(&found["critical"][0]), 1.0, 1e-6);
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
