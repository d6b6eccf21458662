//! `certify`: the theorem's constants, the sharp certificate, and that both are sound.

mod equation;
mod stiff;

use faer::Mat;

use crate::harness::Sandbox;
use crate::reference::{Limits, Reference, Spec, add_random_plant, random_case};
use crate::results::*;

#[test]
fn the_constants_match_the_independent_ones() {
    let (sandbox, mut cases) = (Sandbox::new(), 0);
    for (name, expected) in expected().as_object().unwrap() {
        let Some(constants) = expected["theorem"].as_object() else { continue };
        let report = sandbox.dvstab(&format!("certify {name}.toml")).json();
        assert_eq!(sandbox.mpirun(3, &format!("certify {name}.toml")).json(), report);
        constants.iter().for_each(|(key, value)| {
            assert_close(number(&report["theorem"][key]), number(value), 1e-8)
        });
        cases += 1;
    }
    assert_eq!(cases, 5);
}

#[test]
fn the_sharp_certificate_is_as_good_as_a_general_optimiser_finds() {
    let sandbox = Sandbox::new();
    for (name, least) in [("sim2-zero", 0.74), ("sim2-cross", 0.155), ("sim3-implicit", 0.085)] {
        let report = sandbox.dvstab(&format!("certify {name}.toml")).json();
        assert!(number(&report["sharp"]["nu"]) >= least, "{report}");
        assert_eq!(report["theorem"]["applies"], name == "sim3-implicit");
    }
    let report = sandbox.dvstab("certify sim2-mixed.toml").json();
    assert!(report["sharp"]["certified"] == false && report["sharp"]["nu"].is_null());
    let words = sandbox.dvstab("certify sim2-mixed.toml").succeeds().out;
    assert!(words.contains("not certified") && !words.contains("unstable"));
}

#[test]
fn the_randomised_certificate_is_suggested_where_the_sharp_one_does_not_cover_the_case() {
    let sandbox = Sandbox::new();
    for (case, suggested) in
        [("pi-1d.toml", true), ("pi-1d.toml --randomised", false), ("sim2-zero.toml", false)]
    {
        let words = sandbox.dvstab(&format!("certify {case} --set grid.n=10")).succeeds().out;
        assert_eq!(words.contains("Add --randomised"), suggested, "{words}");
    }
}

#[test]
fn each_condition_that_fails_is_a_reason() {
    let sandbox = Sandbox::new();
    let cases = [
        ("unsymmetric-1d.toml", vec!["structural condition"]),
        ("rod-1d.toml --set model.velocities=[[1],[0]]", vec!["component 2 has zero velocity"]),
        ("sim3-implicit.toml --set time.dt=0.2", vec!["2 times the CFL limit"]),
        ("sim2-cross.toml", vec!["6147.22 times", "multiplied by 0.816691"]),
        ("sim3-implicit.toml --set time.collision=exponential", vec!["exponential"]),
        ("sim2-cross.toml --set time.dt=theorem --set k=0.8166", vec![]),
        ("sim2-cross.toml --set time.dt=theorem --set k=0.8168", vec!["feedback norm"]),
        ("sim2-mixed.toml --set time.dt=theorem --set k1=0.577 --set k2=0.408", vec![]),
        (
            "sim2-mixed.toml --set time.dt=theorem --set k1=0.58 --set k2=0.41",
            vec!["feedback norm"],
        ),
    ];
    for (case, expected) in cases {
        let theorem = &sandbox.dvstab(&format!("certify {case}")).json()["theorem"];
        let reasons = theorem["reasons"].as_array().unwrap();
        assert_eq!(
            (reasons.len(), &theorem["applies"]),
            (expected.len(), &expected.is_empty().into()),
            "{case}: {theorem}"
        );
        assert!(
            reasons
                .iter()
                .zip(expected)
                .all(|(reason, part)| reason.as_str().unwrap().contains(part)),
            "{theorem}"
        );
    }
}

#[test]
fn a_narrow_actuator_on_a_fine_grid_is_seen_without_a_field() {
    let sandbox = Sandbox::new();
    // One node of a million has the large gain, and the field would take 48 GiB.
    let gain = "0.5+k*heaviside(1e-7-(x-333/1024)^2-(z-701/1024)^2)";
    let certify = |k: f64| {
        sandbox.dvstab(&format!("certify demo-3d.toml --set grid.n=1024 --set feedback.1.gain={gain} --set feedback.2.gain=0.3 --set k={k}")).json()
    };
    let (plain, spiked) = (certify(0.0), certify(0.5));
    assert_close(
        number(&spiked["theorem"]["feedback_norm"]),
        2.0 * number(&plain["theorem"]["feedback_norm"]),
        1e-3,
    );
    assert!(number(&spiked["sharp"]["nu"]) < 0.9 * number(&plain["sharp"]["nu"]));
}

/// The dense matrix of one step, with the unknowns in the order of `Reference::values`.
pub fn step_matrix(spec: &Spec) -> Mat<f64> {
    let mut reference = Reference::new(spec);
    let (nodes, components) = (reference.nodes.len(), spec.velocities.len());
    let column = |unknown: usize| {
        reference.values = vec![vec![0.0; components]; nodes];
        reference.values[unknown / components][unknown % components] = 1.0;
        reference.clear_outside();
        reference.step();
        reference.values.concat()
    };
    let columns: Vec<Vec<f64>> = (0..nodes * components).map(column).collect();
    Mat::from_fn(columns.len(), columns.len(), |row, column| columns[column][row])
}

/// The decay rate and the angular frequency of the leading eigenvalue.
pub fn true_rate(step: &Mat<f64>, dt: f64) -> (f64, f64) {
    let leading = step
        .eigenvalues()
        .unwrap()
        .into_iter()
        .max_by(|a, b| a.norm().total_cmp(&b.norm()))
        .unwrap();
    (-leading.norm().ln() / dt, leading.arg().abs() / dt)
}

pub const SMALL: Limits =
    Limits { order: 1, intervals: [12, 6, 4, 3], components: 4, gain: 1.6, nonlinear: false };

#[test]
fn whatever_is_certified_contracts_the_dense_step_matrix() {
    let sandbox = Sandbox::new();
    let (mut sharp_with_feedback, mut theorems, mut uncertified) = (0, 0, 0);
    let mut features = [0; 7];
    for seed in 0..500 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits =
            if seed % 8 == 7 { Limits { intervals: [44, 8, 4, 3], ..SMALL } } else { SMALL };
        let mut spec = random_case(&mut random, &limits);
        if seed >= 250 {
            add_random_plant(&mut spec, &mut random);
        }
        sandbox.write("random.toml", spec.toml());
        let report = sandbox.dvstab("certify random.toml").json();
        // A certificate is about the difference of two solutions.
        let forced = !std::mem::take(&mut spec.plant.source).is_empty();
        assert_eq!(report["difference_of_solutions"], forced);
        let (reference, step) = (Reference::new(&spec), step_matrix(&spec));
        let check = |claim: &serde_json::Value, weight: &dyn Fn(usize, &[usize]) -> f64| {
            let unknowns = reference
                .nodes
                .iter()
                .flat_map(|node| (0..spec.velocities.len()).map(move |k| (k, node)));
            let roots: Vec<f64> = unknowns.map(|(k, node)| weight(k, node).sqrt()).collect();
            let weighted =
                Mat::from_fn(roots.len(), roots.len(), |i, j| roots[i] * step[(i, j)] / roots[j]);
            let (nu, contraction) = (number(&claim["nu"]), weighted.singular_values().unwrap()[0]);
            let context = format!("seed {seed}: {contraction}\n{report}\n{}", spec.toml());
            assert!(nu > 0.0 && contraction <= (-nu * spec.dt).exp() + 1e-13, "{context}");
            assert!(nu <= true_rate(&weighted, spec.dt).0 + 1e-12 / spec.dt, "{context}");
            let by_node = roots.chunks(spec.velocities.len()).zip(&reference.nodes);
            let inside =
                by_node.filter(|(_, node)| reference.is_inside(node)).flat_map(|node| node.0);
            let spread = inside.clone().copied().fold(0.0, f64::max)
                / inside.copied().fold(f64::INFINITY, f64::min);
            assert!(spread <= number(&claim["constant"]) * (1.0 + 1e-9), "{context}");
        };
        let (sharp, theorem) = (&report["sharp"], &report["theorem"]);
        if sharp["certified"] == true {
            check(sharp, &|k, node| {
                let b = numbers(&sharp["b"][k]);
                let loss = |(axis, rate): (usize, f64)| {
                    spec.dt
                        * rate
                        * (1.0
                            - (spec.velocities[k][axis].signum()
                                * b[axis]
                                * reference.spacing(axis))
                            .exp())
                };
                let exponent = number(&sharp["a"][k])
                    + b.iter().zip(reference.point(node)).map(|(b, x)| b * x).sum::<f64>();
                (1.0 - reference.motion(k).map(loss).sum::<f64>()) * exponent.exp()
            });
            sharp_with_feedback += usize::from(!spec.terms.is_empty());
            let plant = &spec.plant;
            let media = [&plant.strength, &plant.absorption, &plant.inside].map(Option::is_some);
            let others = [
                plant.periodic.contains(&true),
                !plant.walls.is_empty(),
                plant.entry.is_some(),
                forced,
            ];
            let present = media.into_iter().chain(others);
            features.iter_mut().zip(present).for_each(|(count, has)| *count += usize::from(has));
        } else {
            uncertified += 1;
        }
        if theorem["applies"] == true {
            check(theorem, &|k, node| reference.weight(k, node, number(&theorem["alpha"])));
            theorems += 1;
        }
    }
    assert!(
        sharp_with_feedback > 60 && theorems > 10 && uncertified > 10,
        "{sharp_with_feedback}, {theorems}, {uncertified}"
    );
    assert!(features.iter().all(|&count| count >= 5), "{features:?}");
}

#[test]
fn the_printed_factor_on_the_gains_passes() {
    let sandbox = Sandbox::new();
    let report = sandbox.dvstab("certify sim2-cross.toml").succeeds().out;
    let factor = report.split("multiplied by ").nth(1).unwrap().split(' ').next().unwrap();
    let scaled = format!("certify sim2-cross.toml --set k={factor} --set time.dt=theorem");
    assert_eq!(sandbox.dvstab(&scaled).json()["theorem"]["applies"], true);
}

#[test]
fn printed_bounds_lie_on_their_safe_side() {
    let sandbox = Sandbox::new();
    for k in [0.1, 0.2, 0.3, 0.4, 0.5, 0.6] {
        let command = format!(
            "certify sim2-cross.toml --set time.dt=theorem --set k={k} --set model.sigma={k}"
        );
        let (words, report) =
            (sandbox.dvstab(&command).succeeds().out, sandbox.dvstab(&command).json());
        let after = |text: &str, mark: &str| -> f64 {
            text.split_once(mark).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
        };
        for (name, start) in [
            ("theorem", "theorem applies"),
            ("sharp", "sharp certificate holds"),
            ("equation", "equation's certificate holds"),
        ] {
            let line = words.split_once(start).unwrap().1;
            assert!(after(line, "<=") >= number(&report[name]["constant"]), "{words}");
            assert!(after(line, "exp(-") <= number(&report[name]["nu"]), "{words}");
        }
        assert!(after(&words, "largest dt") <= number(&report["theorem"]["dt_max"]), "{words}");
    }
}

#[test]
fn a_beta_that_wastes_the_theorem_gets_a_better_one() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "canal.toml",
        "model = { velocities = [[5.4], [-3.4]], matrix = [[-8e-4, -2e-3], [-8e-4, -2e-3]] }\n\
         grid = { n = 200, length = 1000 }\ntime.end = 3000\ninitial.value = [1, 1]",
    );
    let log = sandbox.dvstab("certify canal.toml").succeeds().err;
    let advice: Vec<&str> = log.split_once("--set ").unwrap().1.split_whitespace().collect();
    let better = format!("certify canal.toml --set {}", advice[0]);
    let [before, after] = ["certify canal.toml", &better].map(|line| sandbox.dvstab(line).json());
    assert_eq!(after["theorem"]["applies"], true);
    assert!(number(&after["theorem"]["nu"]) > 1e10 * number(&before["theorem"]["nu"]));
    assert_close(advice[4].parse().unwrap(), number(&after["theorem"]["nu"]), 1e-5);
    let log = sandbox.dvstab(&better).succeeds().err;
    assert!(log.lines().all(|line| line.starts_with("after ")), "more than progress: {log}");
}
