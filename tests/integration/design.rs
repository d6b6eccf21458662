//! `design`: what it reports is what other commands find for the case that it writes.

use serde_json::Value;

use crate::harness::Sandbox;
use crate::results::*;

fn rate(sandbox: &Sandbox, arguments: &str) -> f64 {
    let found = sandbox.dvstab(&format!("rate {arguments}")).json();
    assert_eq!(found["converged"], true, "{found}");
    number(&found["decay_rate"])
}

fn has_warning(found: &Value, kind: &str) -> bool {
    found["warnings"].as_array().unwrap().iter().any(|own| own["kind"] == kind)
}

fn check_example(name: &str, n: usize, (options, proved): (&str, f64)) {
    let sandbox = Sandbox::new();
    let found =
        sandbox.dvstab(&format!("design {name}.toml --input u --output level --out new")).json();
    let [own, finer] = ["decay_rate", "finer_rate"].map(|key| number(&found[key]));
    assert!(own >= 0.5 && finer >= 0.5 && number(&found["states"]) <= 32.0, "{own}, {finer}");
    assert!(found["verdict"] == "decays" && number(&found["open_rate"]) < -0.3);
    assert!(!has_warning(&found, "finer-grid") && !has_warning(&found, "fine-modes"), "{found}");
    assert_close(rate(&sandbox, "new/case.toml"), own, 1e-9);
    assert_close(rate(&sandbox, &format!("new/case.toml --set grid.n={}", 2 * n)), finer, 1e-9);
    sandbox.dvstab("run new/case.toml --out run").succeeds();
    let slope = number(&json(sandbox.path("run/summary.json"))["fitted_slope"]);
    assert!(slope >= 0.5 && (slope / own - 1.0).abs() < 0.2, "{slope} and {own}");
    let proof = &sandbox.dvstab(&format!("certify new/case.toml --randomised {options}")).json()["randomised"];
    assert!(
        proof["certified"] == true && (proved..=own).contains(&number(&proof["nu"])),
        "{proof}"
    );
    sandbox.dvstab("plot new --out again.svg").succeeds();
    assert!(
        ["new/design.svg", "again.svg"]
            .iter()
            .all(|own| sandbox.read(own).contains("without the controller"))
    );
}

#[test]
fn the_unstable_line_is_made_to_decay() {
    check_example("unstable-1d", 60, ("", 0.5));
}

#[test]
fn the_unstable_square_is_made_to_decay() {
    check_example("unstable-2d", 16, ("", 0.5));
}

#[test]
fn the_unstable_cube_is_made_to_decay() {
    // The certificate settles only after eight times these steps.
    check_example("unstable-3d", 10, ("--budget 3000", 0.35));
}

/// Two streams that never meet, each fed by its own mass.
const STREAMS: &str = r#"
model.velocities = [[1], [-1]]
grid.n = 24
feedback = [
  { to = { face = "x-", component = 1 }, from = { face = "x+", component = 1 }, gain = 0.1 },
  { to = { face = "x+", component = 2 }, from = { face = "x-", component = 2 }, gain = 0.1 },
]
medium.source = ["1.5*first + u + both", "0.1*second + v + both"]
sensor = [{ name = "first", component = 1 }, { name = "second", component = 2 }]
control = [{ name = "u", value = 0 }, { name = "v", value = 0 }, { name = "both", value = 0 }]
"#;

#[test]
fn a_mode_that_is_not_seen_or_not_reached_gets_the_refusal_and_no_case() {
    let sandbox = Sandbox::new();
    sandbox.write("streams.toml", STREAMS);
    let design = "design streams.toml --set medium.source.1=2.5*first+u+both --out new";
    for (ports, cause) in [
        ("--input both --output second", "the output `second` cannot see the mode that grows at"),
        ("--input v --output first,second", "the input `v` cannot reach the mode that grows at"),
    ] {
        let outcome = sandbox.mpirun(2, &format!("{design} {ports} --json")).run();
        outcome.failed(1, cause);
        let found: Value = serde_json::from_str(&outcome.out).unwrap();
        assert!(found["decay_rate"].is_null() && found["verdict"] == "grows");
        assert!(!sandbox.path("new/case.toml").exists());
    }
    let found = sandbox.mpirun(3, &format!("{design} --input u,v --output first,second")).json();
    assert!(number(&found["decay_rate"]) > 0.5, "{found}");
    assert_close(rate(&sandbox, "new/case.toml"), number(&found["decay_rate"]), 1e-6);
}

#[test]
fn a_stable_plant_is_made_faster_or_left_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("streams.toml", STREAMS);
    let faster = sandbox.dvstab("design streams.toml --input u --output first --out faster").json();
    assert!(
        number(&faster["decay_rate"]) > 1.1 * number(&faster["open_rate"]).max(0.0),
        "{faster}"
    );
    let report =
        sandbox.dvstab("design streams.toml --input v --output second --out alone").succeeds().out;
    let alone = json(sandbox.path("alone/design.json"));
    assert!(report.contains("left alone") && alone["states"] == 0);
    assert_close(number(&alone["decay_rate"]), number(&alone["open_rate"]), 1e-2);
    sandbox.dvstab("run alone/case.toml").succeeds();
    let again = "design alone/case.toml --input v --output second --out alone --overwrite";
    sandbox.dvstab(again).fails(2, "would replace the case itself");
}

#[test]
fn a_gas_with_a_held_and_delayed_actuator_is_made_to_decay() {
    let sandbox = Sandbox::new();
    let gas = r#"
        model = { preset = "ordinates", dimension = 1, points = 8, sigma = 0.25 }
        grid.n = 20
        scheme.order = 3
        medium.absorption = "-1.3 + 0.4*x"
        sensor = [{ name = "flux", at = 0.7, moment = "1" }]
        control = [{ name = "u", value = 0, hold = 0.09 }]
        inflow = [{ to = { face = "x-" }, value = "delayed(u, 0.3)" }]
    "#;
    sandbox.write("gas.toml", gas);
    let found =
        sandbox.mpirun(2, "design gas.toml --input u --output flux --states 14 --out new").json();
    assert!(number(&found["open_rate"]) < 0.0 && number(&found["states"]) <= 14.0, "{found}");
    assert!(number(&found["decay_rate"]) > 0.2 && number(&found["finer_rate"]) > 0.2, "{found}");
    assert_close(rate(&sandbox, "new/case.toml"), number(&found["decay_rate"]), 1e-6);
}

#[test]
fn a_finer_grid_that_disagrees_and_fine_modes_that_may_grow_are_named() {
    let sandbox = Sandbox::new();
    // Order 1 damps the fast waves of this loop, which grow in the equation.
    let echo = "--set scheme.order=1 --set grid.n=8 --set model.matrix=[[0,0],[0,0]] \
        --set feedback.1.gain=1.5 --set inflow.1.value=u+level";
    let found =
        sandbox.dvstab(&format!("design unstable-1d.toml {echo} --input u --output level")).json();
    assert!(has_warning(&found, "finer-grid") && has_warning(&found, "fine-modes"), "{found}");
}

#[test]
fn a_mild_plant_is_held_through_a_long_delay_or_hold() {
    let sandbox = Sandbox::new();
    let mild = "unstable-1d.toml --set grid.n=30 --set model.matrix=[[0,1.3],[1.3,0]] --overwrite";
    for change in
        ["inflow.1.value=delayed(u,0.5)", "inflow.1.value=delayed(u,1.5)", "control.1.hold=0.2"]
    {
        let found = sandbox
            .dvstab(&format!("design {mild} --set {change} --input u --output level"))
            .json();
        assert!(
            number(&found["decay_rate"]) > 0.4 && number(&found["finer_rate"]) > 0.3,
            "{change}: {found}"
        );
    }
}
