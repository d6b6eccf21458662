//! The nonlinear gas.

use dvstab::{Case, Simulation};

use crate::harness::Sandbox;
use crate::results::*;

const CABANNES: &str = r#"
    model = { preset = "cabannes-14", nonlinear = true, sigma = SIGMA }
    grid = { n = 12, length = 12 }
    time = { steps = 4, cfl = 0.9, collision = "SCHEME" }
    initial.value = ["0.9*B", "-0.9*B", "3*B", 0, "-0.5*B", "B", "2*B", 0, "-0.8*B", 0, "B", "0.3*B", 0, "-0.99*B"]
"#;

#[test]
fn collisions_conserve_mass_momentum_and_energy_to_rounding() {
    let axes = (0..6)
        .map(|k| std::array::from_fn(|axis| if axis == k / 2 { [1.0, -1.0][k % 2] } else { 0.0 }));
    let corners = (0..8).map(|k| [4, 2, 1].map(|bit| if k & bit == 0 { 1.0 } else { -1.0 }));
    let velocities: Vec<[f64; 3]> = axes.chain(corners).collect();
    for (scheme, sigma) in [("explicit", "5"), ("implicit", "1"), ("implicit", "1e-6")] {
        // The bump cannot reach the boundary in four steps, so only collisions could change a sum.
        let bump =
            "heaviside(0.5 - abs(x - 6))*heaviside(1.5 - abs(y - 6))*heaviside(0.5 - abs(z - 6))";
        let text = CABANNES.replace("SIGMA", sigma).replace("SCHEME", scheme).replace('B', bump);
        let run = |text: &str, steps: u64| {
            let mut simulation = Simulation::new(&Case::from_toml(text).unwrap()).unwrap();
            simulation.advance(steps);
            (1..=14).map(|k| simulation.component(k).unwrap().iter().sum()).collect::<Vec<f64>>()
        };
        let (before, after) = (run(&text, 0), run(&text, 4));
        assert!((before[2] - after[2]).abs() > 0.5, "nothing collided");
        let invariants: [fn([f64; 3]) -> f64; 5] =
            [|_| 1.0, |v| v[0], |v| v[1], |v| v[2], |v| v.iter().map(|v| v * v).sum()];
        for invariant in invariants {
            let change: f64 =
                (0..14).map(|k| invariant(velocities[k]) * (after[k] - before[k])).sum();
            assert!(change.abs() < 1e-13, "{scheme}, sigma = {sigma}: {change:e}");
        }
    }
}

#[test]
fn the_gap_to_the_linear_run_falls_as_the_amplitude_squared() {
    let sandbox = Sandbox::new();
    for scheme in ["explicit", "implicit"] {
        let gap = |amplitude: f64| {
            let [linear, nonlinear] = [false, true].map(|nonlinear| {
                let value = format!("[{amplitude},\"{amplitude}*sin(pi*x)\",0,\"-{amplitude}*y\"]");
                let settings = format!("--set time.end=0.5 --set time.collision={scheme} --set model.nonlinear={nonlinear} --set initial.value={value}");
                sandbox.mpirun(1, &format!("run nonlinear-2d.toml --overwrite {settings}")).succeeds();
                last_field(&sandbox.path("out/nonlinear-2d")).concat()
            });
            linear.iter().zip(nonlinear).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
        };
        assert_close(gap(1e-3) / gap(1e-7), 1e8, 1e-2);
    }
}

#[test]
fn implicit_runs_stay_stable_and_near_equilibrium_when_stiff() {
    let sandbox = Sandbox::new();
    let run = "run nonlinear-2d.toml --set model.sigma=1e-6 --set time.end=1 --overwrite";
    assert!(
        !sandbox
            .mpirun(2, &format!("{run} --set time.collision=implicit"))
            .succeeds()
            .err
            .contains("negative")
    );
    let (rows, field) =
        (history(&sandbox.path("out/nonlinear-2d")), last_field(&sandbox.path("out/nonlinear-2d")));
    assert!(rows[100][2] < 0.7 * rows[0][2]);
    let density = |k: usize, node: usize| [0.4, 0.3, 0.2, 0.6][k] + field[k][node];
    let flux = |node| density(0, node) * density(1, node) - density(2, node) * density(3, node);
    assert!((0..field[0].len()).all(|node| flux(node).abs() < 1e-5));
    sandbox.dvstab(run).fails(3, "no longer finite");
}

#[test]
fn a_negative_density_is_warned_of_once_and_certificates_name_the_linearisation() {
    let sandbox = Sandbox::new();
    let warnings = |settings: &str| {
        sandbox
            .mpirun(3, &format!("run nonlinear-2d.toml --overwrite {settings}"))
            .succeeds()
            .err
            .matches("density is negative")
            .count()
    };
    assert_eq!(warnings(""), 0);
    assert_eq!(warnings("--set initial.value.1=-0.5*y"), 1);
    assert_eq!(warnings("--set initial.value.2=0.5 --set feedback.1.gain=-1"), 1);
    assert_eq!(
        warnings(
            "--set initial.value.2=0.5 --set feedback.1.gain=-1 --set time.collision=implicit"
        ),
        1
    );
    for command in ["certify", "rate"] {
        let outcome = sandbox.dvstab(&format!("{command} nonlinear-2d.toml")).succeeds();
        assert!(outcome.err.contains("linearisation"));
        assert_eq!(
            outcome.out,
            sandbox
                .dvstab(&format!("{command} nonlinear-2d.toml --set model.nonlinear=false"))
                .succeeds()
                .out
        );
    }
}
