//! What `rate` and `converge --rate` say of the equation.

mod characteristic;
mod random;

use num_complex::Complex64;
use serde_json::Value;

use self::characteristic::{Layer, System, Term};
use crate::harness::{Sandbox, project};
use crate::results::*;

const CLAIM: &str = "the equation's rate";

fn stored(name: &str) -> String {
    std::fs::read_to_string(project(&format!("tests/cases/{name}.toml"))).unwrap()
}

/// The findings of `converge --rate`, and its report, which must agree with them.
fn study(case: &str, arguments: &str) -> (Value, String) {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", case);
    let command = format!("converge case.toml --rate --out study {arguments}");
    let report = sandbox.dvstab(&command).succeeds().out;
    let found = json(sandbox.path("study/converge.json"));
    let (limit, equation) = (&found["limit"], &found["equation"]);
    let end = |side: f64| Some(limit["decay_rate"].as_f64()? + side * number(&limit["error"]));
    assert_eq!(equation["at_most"].as_f64(), end(1.0), "{found}");
    let is_the_limit = end(-1.0).is_some() && equation["at_least"].as_f64() == end(-1.0);
    assert_eq!(report.contains(CLAIM), is_the_limit, "{report}");
    let is_proved = !equation["proved"].is_null() && equation["at_least"] == equation["proved"];
    assert_eq!(report.contains("(proved"), is_proved, "{report}");
    (found, report)
}

fn warns(found: &Value, kind: &str) -> bool {
    found["warnings"].as_array().unwrap().iter().any(|warning| warning["kind"] == kind)
}

#[track_caller]
fn assert_encloses(found: &Value, rate: f64) {
    let end = |key: &str| found["equation"][key].as_f64();
    let holds = end("at_least").is_none_or(|least| least <= rate)
        && end("at_most").is_none_or(|most| rate <= most);
    assert!(holds, "{rate} is not within {}", found["equation"]);
}

#[test]
fn the_reference_finds_known_roots() {
    let system =
        |velocities: [f64; 2], matrix: [[f64; 2]; 2], terms: &[(usize, usize, f64, f64)]| {
            let term = |&(to, from, gain, delay): &_| Term { to, from, gain, delay };
            System {
                velocities: velocities.into(),
                matrix: matrix.map(Vec::from).into(),
                layers: vec![Layer { width: 1.0, strength: 1.0, absorption: 0.0 }],
                terms: terms.iter().map(term).collect(),
            }
        };
    let (none, stiff) = ([[0.0; 2]; 2], [[-1e6, 1e6], [1e6, -1e6]]);
    let late = [(0, 1, 1.0, 0.0), (1, 0, 1.0, 0.0), (1, 0, -0.5, 0.01)];
    for (system, rate, frequency) in [
        (system([1.0, -1.0], [[-1.0, 1.0], [1.0, -1.0]], &[]), 2.0, 0.0),
        (system([1.0, -1.0], none, &late), -0.202_395, 314.159),
        (system([1.0, 1.001], [[0.0, 3.0], [-3.0, 0.0]], &[(0, 1, 2.0, 0.0)]), -0.264_11, 6694.94),
        (system([1.0, -0.5], stiff, &[(0, 0, 0.3, 0.0), (1, 0, 1.8, 0.0)]), -0.101_37, 0.0),
    ] {
        let root = system.root_near(Complex64::new(0.03 - rate, frequency + 0.03)).unwrap();
        assert_close(-root.re, rate, 1e-4);
        assert_close(system.decay_rate(&mut fastrand::Rng::with_seed(1)), rate, 0.01);
    }
}

#[test]
fn modes_that_grow_beyond_the_grid_leave_no_verdict_of_decay() {
    let sandbox = Sandbox::new();
    for (name, grids, rate) in [
        ("two-speeds", "25,50,100", -0.470_179),
        ("datko", "10,20,40", -0.202_395),
        ("close-speeds", "25,50,100", -0.264_11),
    ] {
        let (found, report) = study(&stored(name), &format!("--n {grids}"));
        assert!(
            found["equation"]["verdict"] == "unknown" && warns(&found, "fine-modes"),
            "{found}"
        );
        assert_encloses(&found, rate + 1e-6);
        match found["equation"]["at_least"].as_f64() {
            Some(bound) => assert_close(bound, rate, 1e-5),
            None => assert!(name == "close-speeds" && report.contains("components 1 and 2")),
        }
        sandbox.write("case.toml", stored(name));
        let outcome = sandbox.dvstab("rate case.toml").succeeds();
        assert!(outcome.out.contains("decays") && outcome.out.contains("are the scheme's"));
        assert!(outcome.err.contains("finer than the grid may grow"), "{outcome:?}");
    }
    sandbox.write("datko.toml", stored("datko"));
    for command in ["sweep --vary k=1.9,2.2 --critical", "tune --vary k=0.4:0.5 --starts 1"] {
        assert!(warns(&sandbox.dvstab(&format!("{command} datko.toml")).json(), "fine-modes"));
    }
    let prompt =
        sandbox.mpirun(2, "sweep datko.toml --set tau=0 --vary k=1.9,2.2 --critical --out prompt");
    assert!(!warns(&prompt.json(), "fine-modes"));
}

#[test]
fn a_mode_that_leads_only_on_the_finest_grid_has_its_limit_within_the_error() {
    let (found, _) = study(&stored("datko"), "--n 10,20,40");
    let frequency = |level: usize| number(&found["levels"][level]["frequency"]);
    assert!(frequency(1) < 1.0 && frequency(2) > 3.0, "{found}");
    let mut root = Complex64::new(0.0, frequency(2));
    for _ in 0..20 {
        root = 0.5 * (1.0 - 0.5 * (-0.01 * root).exp()).ln() + Complex64::I * std::f64::consts::PI;
    }
    let limit = &found["limit"];
    assert!((number(&limit["decay_rate"]) + root.re).abs() <= number(&limit["error"]), "{limit}");
}

#[test]
fn a_layer_between_nodes_leaves_no_limit() {
    let thin = "--set medium.absorption=\"100*(0.503<x<0.51)\"";
    for (change, depth) in [("", 1.08), (thin, 0.7)] {
        let (found, report) =
            study(&stored("layer-between-nodes"), &format!("--n 20,40,80 {change}"));
        assert!(found["limit"].is_null() && warns(&found, "between-nodes"), "{found}");
        assert!(report.contains("between nodes"), "{report}");
        assert_encloses(&found, depth - 0.9f64.ln());
    }
}

#[test]
fn lossless_loops_are_not_said_to_decay() {
    let (string, _) = study(&stored("lossless-string"), "--n 10,20,40");
    assert!(
        string["equation"]["verdict"] == "neutral" && !warns(&string, "fine-modes"),
        "{string}"
    );
    assert_encloses(&string, 0.0);
}

#[test]
fn conservation_settles_a_thin_layer_only_for_two_velocities() {
    for (name, rate, verdicts) in [
        ("stiff-false-decay", -0.101_37, &["grows"][..]),
        ("stiff-layer", 0.026_34, &["decays", "unknown"]),
        ("closed-box", 0.0, &["neutral", "unknown"]),
    ] {
        let (found, _) = study(&stored(name), "--n 10,20,40");
        assert!(verdicts.contains(&found["equation"]["verdict"].as_str().unwrap()), "{found}");
        assert!(warns(&found, "boundary-layer") && !found["limit"].is_null(), "{found}");
        assert_encloses(&found, rate);
    }
    let three = "scheme.order = 3\ngrid.n = 10\n[model]\nvelocities = [[1], [0.5], [-0.7]]\n\
                 matrix = [[-2, 1, 1], [1, -2, 1], [1, 1, -2]]\nsigma = 1e-4";
    let (found, report) = study(three, "--n 10,20,40");
    assert!(found["limit"].is_null() && report.contains("thinner than a cell"), "{report}");
}

#[test]
fn in_two_dimensions_only_the_certificate_bounds_the_rate_from_below() {
    let case = std::fs::read_to_string(project("configs/sim2-cross.toml")).unwrap();
    let (found, _) = study(&case, "--set scheme.order=3 --n 10,20");
    assert_eq!(found["equation"]["verdict"], "decays");
    assert_close(number(&found["equation"]["at_least"]), 0.1465, 0.01);
    let (found, report) = study(&case, "--set scheme.order=3 --n 10,20 --set k=2.9");
    assert!(found["equation"]["at_least"].is_null() && warns(&found, "fine-modes"), "{found}");
    assert!(found["equation"]["verdict"] == "unknown" && report.contains("one dimension"));
}

#[test]
fn an_integral_law_has_the_equations_rate() {
    let case = std::fs::read_to_string(project("configs/pi-1d.toml")).unwrap();
    let (found, report) = study(&case, "--n 10,20,40");
    assert!(found["equation"]["verdict"] == "decays" && report.contains(CLAIM), "{report}");
    assert_encloses(&found, 0.318_131_505);
}

/// The absorption integrates to zero, so every mode of this loop decays at −ln 0.999.
#[test]
fn two_grids_that_lead_with_different_modes_give_no_limit() {
    let case = "model.velocities = [[1]]\ngrid.n = 10\nscheme.order = 3\nmedium.absorption = '12*(x - 0.5)'\n\
        feedback = [{ to = { face = 'x-', component = 1 }, from = { face = 'x+', component = 1 }, gain = 0.999 }]";
    let (found, _) = study(case, "--n 10,20");
    assert!(found["limit"].is_null() && found["equation"]["verdict"] != "grows", "{found}");
}

#[test]
fn a_sweep_warns_of_fine_modes_at_its_points_and_says_whose_rates_it_gives() {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", stored("datko"));
    let report = sandbox.dvstab("sweep case.toml --vary k=0.2,0.5 --out sweep").succeeds().out;
    let found = json(sandbox.path("sweep/sweep.json"));
    assert!(warns(&found, "fine-modes") && warns(&found["points"][1], "fine-modes"), "{found}");
    assert!(report.contains("the scheme's"), "{report}");
}

/// The equation has the root 0.2583 + 125.66i, which this grid damps. A PI law has none like it.
#[test]
fn a_rate_warns_of_a_resonance_of_the_controller_beyond_the_grid() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "case.toml",
        "model.velocities = [[1]]\ngrid.n = 20\nscheme.order = 3\ntime.cfl = 0.2\n\
         sensor = [{ name = 'y', face = 'x+', component = 1 }]\n\
         inflow = [{ to = { face = 'x-', component = 1 }, value = '0.5*y + u' }]\n\
         state = [{ name = 'a', derivative = '40*pi*u' }, { name = 'u', derivative = '2*(y - u) - 40*pi*a' }]",
    );
    assert!(warns(&sandbox.dvstab("rate case.toml").json(), "fine-modes"));
    assert!(!warns(&sandbox.dvstab("rate pi-1d.toml").json(), "fine-modes"));
}
