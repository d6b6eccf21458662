//! `[[compensator]]`, and signals in `medium.source`.

use dvstab::{Case, Simulation, Verdict};

use crate::harness::Sandbox;
use crate::results::*;

const ROD: &str = r#"
model.velocities = [[1]]
grid.n = 20
scheme.order = 3
time.end = 3
initial.value = "x"
sensor = [{ name = "level", face = "x+", component = 1 }, { name = "mass", component = 1 }]
inflow = [{ to = { face = "x-" }, value = "u - v" }]
"#;
const MATRICES: &str = r#"
control = [{ name = "u", value = "0.1*sin(t)" }, { name = "v", value = 0 }]
[[compensator]]
name = "x"
reads = ["level", "mass"]
drives = ["u", "v"]
A = [[-1, 2], [-2, -0.5]]
B = [[1, 0], [0.5, -1]]
C = [[0.3, 0], [0, 0.2]]
D = [[0.1, 0], [0, -0.4]]
"#;

fn case(text: &str, changes: &[&str]) -> Result<Case, dvstab::Error> {
    Case::from_toml(text)?.with_overrides(changes)
}

#[test]
fn a_compensator_is_its_states_and_controls_written_out() {
    let written = r#"
        state = [
          { name = "x1", derivative = "-x1 + 2*x2 + level" },
          { name = "x2", derivative = "-2*x1 - 0.5*x2 + 0.5*level - mass" },
        ]
        control = [
          { name = "u", value = "0.1*sin(t) + 0.3*x1 + 0.1*level" },
          { name = "v", value = "0.2*x2 - 0.4*mass" },
        ]"#;
    let short = Case::from_toml(&format!("{ROD}{MATRICES}")).unwrap();
    let cases = [Case::from_toml(&short.to_toml()), Case::from_toml(&format!("{ROD}{written}"))];
    let [short, long] = cases.map(|case| dvstab::run(&case.unwrap()).unwrap().signals);
    assert_eq!(short.len(), 6);
    for ((name, values), (other, expected)) in short.iter().zip(&long) {
        assert_eq!(name, other);
        assert!(values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-13), "{name}");
    }
}

#[test]
fn a_bad_compensator_is_refused_by_name() {
    for (changes, cause) in [
        (
            &["compensator.1.A=[[-1, 50], [-50, -1]]"][..],
            "`x` has a pole at -1 ± 50i, which is too fast",
        ),
        (&["compensator.1.A=[[-30, 0], [0, -1]]", "scheme.order=1"], "`x` has a pole at -30,"),
        (&["compensator.1.A=[[1, 2], [3]]"], "compensator.1.a.2: needs 2 entries"),
        (&["compensator.1.B=[[1, 0]]"], "one for each state"),
        (&["compensator.1.D=[[1], [1]]"], "one for each signal in `reads`"),
        (&["compensator.1.reads=['levle', 'mass']"], "did you mean `level`"),
        (&["compensator.1.drives=['u', 'mass']"], "`mass` is no control"),
        (&["compensator.1.drives=['u', 'U']"], "names `u` twice"),
        (&["compensator.1.reads=['v', 'mass']"], "passes `v` straight to `u`"),
        (&["sensor.2.name=x2"], "`x2` is already the name"),
    ] {
        let error = case(&format!("{ROD}{MATRICES}"), changes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

/// A circle whose source reads its mass m, now and τ ago.
const CIRCLE: &str = r#"
parameters.tau = 0
model.velocities = [[1]]
grid = { n = 20, periodic = ["x"] }
medium = { absorption = 2, source = "-2*(x < 0.5)*tanh(delayed(mass, tau)) + 3*mass" }
time.end = 1
initial.value = "1e-6"
sensor = [{ name = "mass", component = 1 }]
"#;

#[test]
fn a_source_that_reads_a_signal_acts_at_the_schemes_order_and_counts_in_the_rate() {
    // The mass obeys m′ = m − k m(t − τ), with k = 1 or 3/2.
    let stronger = "medium.source=-3*(x < 0.5)*tanh(delayed(mass, tau)) + 3*mass";
    for (order, least) in [("scheme.order=1", 0.9), ("scheme.order=3", 2.8)] {
        let [coarse, fine] = ["grid.n=20", "grid.n=40"].map(|n| {
            let run = dvstab::run(&case(CIRCLE, &[stronger, order, n]).unwrap()).unwrap();
            (run.signals[0].1.last().unwrap() / 1e-6 - (-0.5f64).exp()).abs()
        });
        assert!((coarse / fine).log2() > least, "{order}: {coarse:e} and {fine:e}");
    }
    // With k = 1, s = 1 − exp(−s τ) has the roots 0 and, for τ = 2, 0.796812.
    let growing = case(CIRCLE, &["tau=2", "scheme.order=3"]).unwrap();
    let rate = dvstab::rate(&growing).unwrap();
    assert!(rate.verdict == Verdict::Grows && rate.linearised);
    assert_close(rate.decay_rate.unwrap(), -0.796812, 1e-4);
}

#[test]
fn no_lyapunov_certificate_overlooks_a_source_that_reads_a_signal() {
    let plain = Case::example("sim2-zero").unwrap();
    let sensor = "sensor=[{name='mass', weights=[1, 1, 1, 1]}]";
    let sensed = dvstab::certify(&plain.with_overrides([sensor]).unwrap()).unwrap();
    assert!(sensed.sharp.certified && sensed.equation.certified);
    let fed = plain.with_overrides([sensor, "medium.source=2*mass"]).unwrap();
    let found = dvstab::certify_randomised(&fed, 0).unwrap();
    assert!(!found.theorem.applies && !found.sharp.certified && !found.equation.certified);
    assert!(!found.randomised.unwrap().certified);
    assert_eq!(dvstab::rate(&fed).unwrap().verdict, Verdict::Grows);
}

#[test]
fn a_signal_named_e_leaves_the_number_in_a_source() {
    let with = |source: &str| {
        let changes = ["control=[{name='e', value=5}]", source];
        let case = case(CIRCLE, &changes).unwrap();
        let mut simulation = Simulation::new(&case).unwrap();
        simulation.advance(3);
        (simulation.field(), dvstab::run(&case).unwrap().summary.warnings)
    };
    let ((named, warnings), (number, _)) =
        (with("medium.source=e*x"), with("medium.source=exp(1)*x"));
    assert!((&named - &number).iter().all(|difference| difference.abs() < 1e-15));
    assert!(warnings.iter().any(|own| own.kind == dvstab::WarningKind::HiddenSignal));
}

#[test]
fn both_give_the_same_bits_in_any_pass_on_any_ranks_and_through_a_restart() {
    let text = r#"
        model = { preset = "coplanar", steady_state = [0.4, 0.3, 0.2, 0.6] }
        grid = { n = 24, periodic = ["y"] }
        time = { steps = 17, dt = 0.02 }
        initial.value = "1 + x*vy"
        output.snapshots = "final"
        medium.source = "vx*y*u + delayed(level, 0.05)*x"
        sensor = [{ name = "level", face = "x+", component = 1 }]
        control = [{ name = "u", value = "t" }]
        compensator = [{ name = "lag", reads = "level", drives = "u", A = -2, B = 1, C = -3 }]
    "#;
    for order in [1, 3] {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", text);
        let run = format!("run case.toml --set scheme.order={order}");
        sandbox.dvstab(&format!("{run} --out whole")).env("DVSTAB_DEPTH", 1).succeeds();
        let half = format!("{run} --out parts --set time.steps=8 --ranks 2x2");
        sandbox.mpirun(4, &half).env("DVSTAB_DEPTH", 2).succeeds();
        let rest = format!("{run} --out parts --restart");
        sandbox.dvstab(&format!("{rest} --set compensator.1.A=-1")).fails(2, "a state");
        sandbox.dvstab(&rest).env("DVSTAB_DEPTH", 4).succeeds();
        let last = |folder| bits(&snapshots(&sandbox.path(folder)).pop().unwrap());
        assert!(last("whole") == last("parts"), "order {order}");
    }
}
