//! `response`, against exact transfer functions of the equation.

use dvstab::{Case, Response, ResponseOptions, Verdict, WarningKind};
use num_complex::Complex64;

use crate::harness::Sandbox;
use crate::results::*;

const STABLE: &str = "model.matrix=[[0, 0.5], [0.5, 0]]";

/// From `u` to `level` in `unstable-1d`, whose streams are coupled by c.
fn streams(c: f64, frequency: f64) -> Complex64 {
    let s = Complex64::new(0.0, frequency);
    let root = (s * s - c * c).sqrt();
    let (even, odd) = (root.cosh(), root.sinh() / root);
    (0.5 * even + odd * (c - 0.5 * s)) / (even + odd * (s - 0.5 * c))
}

fn find(
    case: &Case,
    changes: &[&str],
    ports: [&[&str]; 2],
    to: Option<f64>,
    states: Option<usize>,
) -> Response {
    let mut options = ResponseOptions::default();
    (options.to, options.states) = (to, states);
    dvstab::response(&case.with_overrides(changes).unwrap(), ports[0], ports[1], &options).unwrap()
}

fn of_streams(changes: &[&str], to: Option<f64>, states: Option<usize>) -> Response {
    find(&Case::example("unstable-1d").unwrap(), changes, [&["u"], &["level"]], to, states)
}

/// The largest relative error of one output and input. No error may pass its estimate.
#[track_caller]
fn misfit(found: &Response, [i, j]: [usize; 2], exact: impl Fn(f64) -> Complex64) -> f64 {
    let relative = |(at, &frequency): (usize, &f64)| {
        let value = Complex64::from_polar(found.gain[i][j][at], found.phase[i][j][at]);
        let (error, stated) = ((value - exact(frequency)).norm(), found.error[i][j][at]);
        assert!(error <= stated + 1e-12, "at {frequency}: {error:e}, but {stated:e} is stated");
        error / exact(frequency).norm()
    };
    found.frequencies.iter().enumerate().map(relative).fold(0.0, f64::max)
}

#[test]
fn it_meets_the_exact_transfer_function_within_its_stated_error() {
    let found = of_streams(&[STABLE], Some(3.0), None);
    assert_eq!([found.frequencies[0], *found.frequencies.last().unwrap()], [0.0, 3.0]);
    assert!(misfit(&found, [0, 0], |own| streams(0.5, own)) < 1e-3);
    for changes in [&[STABLE][..], &[STABLE, "scheme.order=1"], &[STABLE, "grid.n=12"]] {
        let found = of_streams(changes, None, None);
        assert!(misfit(&found, [0, 0], |own| streams(0.5, own)) < 0.5, "{changes:?}");
        let peak = found.peak.unwrap();
        assert!((peak.gain - streams(0.5, 0.0).norm()).abs() <= peak.error, "{changes:?}");
    }
}

#[test]
fn the_peak_of_the_damped_string_is_the_exact_one() {
    let found = Sandbox::new()
        .dvstab("response damped-string-1d.toml --input force --output motion")
        .json();
    let (peak, error) = (number(&found["peak"]["gain"]), number(&found["peak"]["error"]));
    assert!((peak - 0.841877).abs() <= error.min(2e-4 * peak), "{peak} ± {error}");
    assert_close(number(&found["peak"]["frequency"]), 1.6652, 1e-3);
}

#[test]
fn a_loop_that_grows_has_a_response_and_a_model_but_no_peak() {
    let found = of_streams(&[], Some(6.0), Some(14));
    assert!(found.verdict == Verdict::Grows && found.peak.is_none() && found.h2.is_none());
    assert!(
        found.frequencies.len() > 300 && misfit(&found, [0, 0], |own| streams(2.0, own)) < 5e-3
    );
    let model = found.model.unwrap();
    let growing: Vec<f64> =
        model.system.a.iter().enumerate().map(|(i, row)| row[i]).filter(|&own| own > 0.0).collect();
    assert!(
        model.system.a.len() <= 14 && growing.len() == 1 && model.error < 0.02,
        "{}",
        model.error
    );
    assert_close(growing[0], 1.1306, 1e-3);
}

/// Each input enters a stream of its own, which takes the time 1 or 2 to cross.
const LINES: &str = r#"
model.velocities = [[1], [0.5]]
grid.n = 64
scheme.order = 3
medium.absorption = 0.5
sensor = [{ name = "y", face = "x+", component = 1 }, { name = "z", face = "x+", weights = [1, 3] }]
control = [{ name = "u", value = 0 }, { name = "v", value = 0 }]
inflow = [
  { to = { face = "x-", component = 1 }, value = "tanh(2*u)" },
  { to = { face = "x-", component = 2 }, value = "delayed(v, 7.3)" },
]
"#;

#[test]
fn several_inputs_and_outputs_with_a_delay_and_a_medium() {
    let found = find(
        &Case::from_toml(LINES).unwrap(),
        &[],
        [&["u", "v"], &["y", "z", "v"]],
        Some(4.0),
        None,
    );
    let (first, second) = (2.0 * (-0.5f64).exp(), 3.0 * (-1f64).exp());
    let channels =
        [([0, 0], first, 1.0), ([1, 0], first, 1.0), ([1, 1], second, 9.3), ([2, 1], 1.0, 0.0)];
    for (channel, gain, delay) in channels {
        assert!(misfit(&found, channel, |own| Complex64::from_polar(gain, -own * delay)) < 5e-3);
    }
    assert!(found.gain[0][1].iter().all(|&gain| gain == 0.0));
    assert_close(*found.phase[1][1].last().unwrap(), -4.0 * 9.3, 1e-3);
    let (a, b, d) = (2.0 * first * first, first * second, second * second + 1.0);
    assert_close(found.peak.unwrap().gain, (a.midpoint(d) + b.hypot(0.5 * (a - d))).sqrt(), 1e-4);
    assert_close(found.h2.unwrap(), (4.0 * (a + d) / std::f64::consts::PI).sqrt(), 2e-3);
}

#[test]
fn a_resonance_far_narrower_than_the_runs_resolve_is_found() {
    // A weak, lightly damped oscillator beside the first stream.
    let changes = [
        "compensator=[{name='p', reads='u', drives='v', A=[[-1e-4, 1.234], [-1.234, -1e-4]], B=[[1], [0]], C=[[1e-3, 0]]}]",
        "inflow.2.value=0",
    ];
    let found = find(&Case::from_toml(LINES).unwrap(), &changes, [&["u"], &["v"]], Some(3.0), None);
    let (peak, h2) = (found.peak.unwrap(), found.h2.unwrap());
    assert!(
        (peak.gain - 5.0).abs() <= peak.error.min(0.02) && (peak.frequency - 1.234).abs() < 1e-5,
        "{peak:?}"
    );
    assert!((h2 - 0.05).abs() <= found.h2_error.unwrap().min(1e-4), "{h2}");
}

#[test]
fn what_is_not_resolved_is_left_out_with_a_word() {
    let is_said =
        |found: &Response| found.warnings.iter().any(|own| own.kind == WarningKind::UnresolvedBand);
    let wide = of_streams(&[STABLE], Some(1000.0), None);
    assert!(is_said(&wide) && *wide.frequencies.last().unwrap() < 30.0);
    let changes = ["state=[{name='total', derivative='y'}]", "inflow.2.value=0"];
    let integral =
        find(&Case::from_toml(LINES).unwrap(), &changes, [&["u"], &["total"]], Some(3.0), None);
    assert!(is_said(&integral) && integral.frequencies[0] > 0.0 && integral.peak.is_none());
    let exact = |own: f64| 2.0 * Complex64::new(-0.5, -own).exp() / Complex64::new(0.0, own);
    assert!(misfit(&integral, [0, 0], exact) < 1e-3);
}

#[test]
fn a_gas_gives_the_same_on_any_ranks_and_its_steady_state_at_zero() {
    let sandbox = Sandbox::new();
    let gas = "couette-1d.toml --set grid.n=24 --set model.sigma=0.5 --set model.points=[8,3,1]";
    let steady = sandbox.dvstab(&format!("steady {gas}")).json();
    let moved =
        "--set control=[{name='U',value=0}] --set inflow.1.value=-U*vy --set inflow.2.value=U*vy";
    let response =
        format!("response {gas} {moved} --input u --output stress --band 0:2 --states 8 --out");
    let [alone, shared] =
        [1, 3].map(|ranks| sandbox.mpirun(ranks, &format!("{response} {ranks}")).json());
    assert_eq!(alone["gain"], shared["gain"]);
    assert_close(number(&alone["gain"][0][0][0]), -number(&steady["signals"]["stress"]), 1e-6);
    assert!(
        sandbox
            .read("3/response.csv")
            .starts_with("output,input,frequency,gain,phase,error,model_gain")
    );
    sandbox.dvstab("plot 3 --out bode.svg").succeeds();
    assert!(
        ["U to stress", "phase", "model"]
            .iter()
            .all(|words| sandbox.read("bode.svg").contains(words))
    );
}

#[test]
fn bad_options_are_refused_before_a_folder_is_made() {
    let sandbox = Sandbox::new();
    for (options, cause) in [
        ("--input level --output level", "`level` is no [[control]]"),
        ("--input u --output levl", "did you mean `level`"),
        ("--input u,U --output level", "twice"),
        ("--input u --output level --band=-1:2", "not negative"),
        ("--input u --output level --band 500:600", "resolves frequencies only up to"),
        ("--input u --output level --set inflow.1.value=abs(u)", "kink"),
    ] {
        sandbox.dvstab(&format!("response unstable-1d.toml {options}")).fails(2, cause);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn a_slow_wave_that_both_grids_would_lose_narrows_the_band() {
    let lines = Case::from_toml(LINES).unwrap();
    for (order, speed) in [(1, 0.1), (3, 0.1), (3, 0.02)] {
        let (order, velocities) =
            (format!("scheme.order={order}"), format!("model.velocities.2=[{speed}]"));
        let changes = [&order[..], &velocities, "medium.absorption=0", "inflow.2.value=u"];
        let found = find(&lines, &changes, [&["u"], &["z"]], None, None);
        misfit(&found, [0, 0], |own| {
            2.0 * Complex64::cis(-own) + 3.0 * Complex64::cis(-own / speed)
        });
    }
}

#[test]
fn a_lossless_loop_gets_no_peak_from_the_schemes_damping() {
    let mirror = "feedback=[{to={face='x-', component=1}, from={face='x+', component=1}, gain=-1}]";
    for order in ["scheme.order=1", "scheme.order=3"] {
        let changes =
            [order, mirror, "medium.absorption=0", "model.velocities.2=[1]", "inflow.2.value=0"];
        let found = find(&Case::from_toml(LINES).unwrap(), &changes, [&["u"], &["y"]], None, None);
        misfit(&found, [0, 0], |own| 2.0 / (Complex64::cis(own) + 1.0));
        assert!(found.peak.is_none() && found.h2.is_none(), "{order}: {:?}", found.peak);
    }
}
