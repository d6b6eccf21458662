//! `steady`, against exact steady solutions of the equation.

use dvstab::{Case, Simulation, Steady, SteadyOptions};

use crate::harness::Sandbox;
use crate::results::number;

/// Two streams that scatter into each other. With 1 coming in at x = 0, f₁ = 1 − x/2 and f₂ = (1 − x)/2.
const ROD: &str = r#"
model = { velocities = [[1], [-1]], matrix = [[-1, 1], [1, -1]] }
grid.n = 24
sensor = [{ name = "through", face = "x+", component = 1 }]
inflow = [{ to = { face = "x-", component = 1 }, value = "1" }]
"#;

/// The same between mirrors. Its mass stays that of the start.
const CLOSED: &str = r#"
model = { velocities = [[1], [-1]], matrix = [[-1, 1], [1, -1]] }
grid.n = 24
initial.value = ["3*x^2", "sin(5*x)"]
wall = [{ face = ["x-", "x+"], kind = "specular" }]
sensor = [{ name = "mass", weights = [1, 1] }]
"#;

/// Transport with absorption, whose outflow an integrator holds at 1. Then the inflow is e.
const LOOP: &str = r#"
model.velocities = [[1]]
medium.absorption = 1
grid.n = 24
scheme.order = 3
sensor = [{ name = "level", face = "x+", component = 1 }]
state = [{ name = "total", derivative = "1 - level" }]
control = [{ name = "u", value = "total" }]
inflow = [{ to = { face = "x-", component = 1 }, value = "u" }]
"#;

const GAS: &str = r#"
model = { preset = "coplanar", steady_state = [0.4, 0.3, 0.2, 0.6], sigma = 0.5, nonlinear = true }
grid = { n = 9, periodic = ["x", "y"] }
initial.value = ["0.3 + 0.1*sin(2*pi*x)", 0.1, -0.1, "0.05*cos(2*pi*y)"]
"#;

fn case(text: &str, changes: &[&str]) -> Case {
    Case::from_toml(text).unwrap().with_overrides(changes).unwrap()
}

#[track_caller]
fn found(text: &str, changes: &[&str]) -> Steady {
    let found = dvstab::steady(&case(text, changes), &SteadyOptions::default()).unwrap();
    assert!(found.converged && found.residual <= 1e-10, "{changes:?}: {:?}", found.doubt);
    found
}

fn signal(found: &Steady, name: &str) -> f64 {
    found.signals.iter().find(|signal| signal.0 == name).unwrap().1
}

#[track_caller]
fn assert_near(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance, "{found} is not {exact}");
}

#[test]
fn the_state_approaches_the_equations_at_the_schemes_order() {
    // f′ = cos x − f with f(0) = 0.
    let text =
        "model.velocities = [[1]]\ngrid.n = 8\nmedium = { absorption = 1, source = ['cos(x)'] }";
    let exact = |x: f64| 0.5 * (x.cos() + x.sin() - (-x).exp());
    for (order, least) in [(1, 0.9), (3, 2.7)] {
        let [coarse, fine] = [20, 40].map(|n| {
            let changes = [&format!("grid.n={n}")[..], &format!("scheme.order={order}")];
            let field = found(text, &changes).field.unwrap();
            (field[[0, n / 2 - 1]] - exact(0.5)).abs()
        });
        assert!((coarse / fine).log2() > least, "order {order}: {coarse} and {fine}");
    }
    assert_near(signal(&found(ROD, &["scheme.order=3"]), "through"), 0.5, 1e-4);
}

#[test]
fn an_integrator_meets_its_set_point_with_delays_holds_and_limits_stable_or_not() {
    for changes in [
        &[][..],
        &["control.1.value=50*total"],
        &["control.1.value=delayed(total, 0.37)"],
        &["control.1.hold=0.25"],
        &[
            "control.1.hold=0.25",
            "time.dt=0.03",
            "control.1.value=delayed(u, 0.25) + 1 - level",
            "state.1.derivative=-total",
        ],
        &["control.1.value=4*tanh(total)"],
        &["control.1.value=max(-3, min(3, total))", "state.1.initial=5"],
    ] {
        let found = found(LOOP, changes);
        assert_near(signal(&found, "level"), 1.0, 1e-8);
        assert_near(signal(&found, "u"), 1f64.exp(), 1e-3);
    }
    let unstable = dvstab::rate(&case(LOOP, &["control.1.value=50*total"])).unwrap();
    assert_eq!(unstable.verdict, dvstab::Verdict::Grows);
}

#[test]
fn a_closed_box_keeps_its_mass() {
    for order in ["scheme.order=1", "scheme.order=3"] {
        let start = dvstab::run(&case(CLOSED, &[order, "time.steps=1"])).unwrap().signals[0].1[0];
        let found = found(CLOSED, &[order]);
        assert_near(signal(&found, "mass"), start, 1e-11);
        let field = found.field.unwrap();
        field.iter().for_each(|&value| assert_near(value, field[[0, 0]], 1e-9));
    }
}

#[test]
fn a_state_that_only_repeats_is_not_steady() {
    // This wave is back after the 12 steps of half a crossing, and never settles.
    let text = "model.velocities = [[1]]\ngrid = { n = 24, periodic = ['x'] }\ntime.cfl = 1\ninitial.value = ['2 + sin(4*pi*x)']";
    found(text, &[]).field.unwrap().iter().for_each(|&value| assert_near(value, 2.0, 1e-10));
}

#[test]
fn the_nonlinear_gas_finds_the_maxwellian_of_its_invariants() {
    // Collisions move c from each of the first pair to each of the second, until the products agree.
    let moved = (0.7 * 0.4 - 0.1 * 0.6) / (0.7 + 0.4 + 0.1 + 0.6);
    for order in ["scheme.order=1", "scheme.order=3"] {
        let field = found(GAS, &[order]).field.unwrap();
        for (values, exact) in
            field.outer_iter().zip([0.3 - moved, 0.1 - moved, moved - 0.1, moved])
        {
            values.iter().for_each(|&value| assert_near(value, exact, 1e-8));
        }
    }
}

#[test]
fn the_residual_is_that_of_one_step_and_does_not_shrink_with_it() {
    for dt in [0.03, 0.003] {
        let case = case(ROD, &[&format!("time.dt={dt}"), "time.steps=1", "initial.value=[0, 0]"]);
        let mut options = SteadyOptions::default();
        options.tolerance = 1e-4;
        let found = dvstab::steady(&case, &options).unwrap();
        let (field, mut simulation) = (found.field.unwrap(), Simulation::new(&case).unwrap());
        simulation.set_field(field.view()).unwrap();
        simulation.advance(1);
        let length = |values: &dvstab::ndarray::ArrayD<f64>| (values * values).sum().sqrt();
        let pace = length(&(&simulation.field() - &field)) / length(&field) / dt;
        assert!(found.residual <= 1e-4);
        assert_near(found.residual, pace, 1e-12);
    }
}

#[test]
fn three_ranks_find_the_same_state_and_a_run_stays_there() {
    let sandbox = Sandbox::new();
    let delayed = r#"feedback = [{ to = { face = "x+", component = 2 }, from = { face = "x+", component = 1 }, gain = 0.5, delay = 0.3 }]"#;
    sandbox.write("delayed.toml", format!("{ROD}{delayed}\nscheme.order = 3"));
    let alone = sandbox.dvstab("steady delayed.toml --out alone").json();
    let shared = sandbox.mpirun(3, "steady delayed.toml --out shared").json();
    // The flux is f₁(1) / 2 everywhere, and f₁ falls by as much across the box.
    assert_near(number(&alone["signals"]["through"]), 2.0 / 3.0, 1e-4);
    assert_near(number(&shared["l2_norm"]), number(&alone["l2_norm"]), 1e-9);

    sandbox.write("rod.toml", ROD);
    let report = sandbox.mpirun(3, "steady rod.toml").succeeds().out;
    assert!(report.contains("the scheme's") && report.contains("may be unstable"), "{report}");
    sandbox.dvstab("steady rod.toml").fails(2, "--overwrite");
    let start = ["initial.file=out/rod-steady/steady.h5", "time.end=2"];
    let again = sandbox.dvstab(&format!("steady rod.toml --set {} --out again", start[0])).json();
    assert!(number(&again["steps"]) <= 2.0);
    sandbox.dvstab(&format!("run rod.toml --set {} --set {}", start[0], start[1])).succeeds();
    for row in sandbox.read("out/rod/history.csv").lines().skip(1) {
        let norm: f64 = row.split(',').nth(2).unwrap().parse().unwrap();
        assert_near(norm, number(&again["l2_norm"]), 1e-9);
    }
}

#[test]
fn a_case_with_no_steady_state_says_why_and_gives_no_number() {
    for (text, changes, cause) in [
        (ROD, &["inflow.1.value=sin(t)"][..], "inflow.1 uses t"),
        (ROD, &["medium.source=['exp(-t)', 0]"], "uses t"),
        (CLOSED, &["medium.source=['x', 0]"], "feeds a closed box"),
        (CLOSED, &["medium.source=[1e-5, 0]", "scheme.order=3"], "feeds a closed box"),
        (LOOP, &["control.1.value=2"], "`total` would drift"),
    ] {
        let error = dvstab::steady(&case(text, changes), &SteadyOptions::default()).unwrap_err();
        let message = error.to_string();
        assert!(message.contains("has no steady state") && message.contains(cause), "{message}");
    }
    for (text, change, cause) in [
        (LOOP, "control.1.value=max(-2, min(2, total))", "an integrator"),
        (GAS, "medium.source=[0.01, 0.01, 0.01, 0.01]", "a closed box"),
    ] {
        let found = dvstab::steady(&case(text, &[change]), &SteadyOptions::default()).unwrap();
        assert!(!found.converged && found.l2_norm.is_none() && found.field.is_none());
        assert!(found.doubt.as_ref().unwrap().contains(cause), "{:?}", found.doubt);
    }
    let sandbox = Sandbox::new();
    sandbox.write("fed.toml", format!("{CLOSED}medium.source = [1, 0]"));
    let outcome = sandbox.mpirun(3, "steady fed.toml --json").run();
    outcome.failed(2, "feeds a closed box");
    assert!(outcome.out.is_empty() && !sandbox.path("out/fed-steady/steady.h5").exists());
}

#[test]
fn a_faint_imbalance_is_not_hidden_by_a_state_that_runs_away() {
    let balanced = found(CLOSED, &["medium.source=['cos(pi*x)', 0]"]);
    assert_near(signal(&balanced, "mass"), signal(&found(CLOSED, &[]), "mass"), 1e-10);
    for order in ["scheme.order=1", "scheme.order=3"] {
        for source in ["cos(pi*x) + 1e-7", "cos(pi*x) + 3e-9", "cos(pi*x) + 5e-10"] {
            let fed = case(CLOSED, &[order, &format!("medium.source=['{source}', 0]")]);
            let outcome = dvstab::steady(&fed, &SteadyOptions::default());
            assert!(!outcome.is_ok_and(|found| found.converged), "{order}, {source}");
        }
    }
    // A faint leak does give a steady state, with the mass that the source adds in 1e7 units of time.
    let leaking = found(CLOSED, &["medium.source=[1, 0]", "medium.absorption=1e-7"]);
    assert_near(signal(&leaking, "mass") / 1e7, 23.0 / 24.0, 1e-5);
    let tiny = case(ROD, &["inflow.1.value=1e-170"]);
    assert!(!dvstab::steady(&tiny, &SteadyOptions::default()).unwrap().converged);
}

#[test]
fn a_search_that_falls_short_claims_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("box.toml", CLOSED);
    let outcome = sandbox.dvstab("steady box.toml --tolerance 1e-15 --json").run();
    outcome.failed(1, "did not converge");
    let found: serde_json::Value = serde_json::from_str(&outcome.out).unwrap();
    assert!(found["converged"] == false && found["l2_norm"].is_null());
    assert!(!sandbox.path("out/box-steady/steady.h5").exists());
    sandbox.dvstab("steady box.toml --tolerance 0").fails(2, "the tolerance must be");
}

#[test]
fn a_search_shows_its_steps_and_can_be_interrupted() {
    let impatient = |now: &dvstab::Progress| if now.done > 30 { Err(now.unit) } else { Ok(()) };
    let search = || dvstab::steady(&case(ROD, &[]), &SteadyOptions::default());
    assert_eq!(dvstab::watch(impatient, search).err(), Some(Some("step")));
}

#[test]
fn a_huge_start_hides_neither_the_state_nor_a_drift() {
    let rod =
        dvstab::steady(&case(ROD, &["initial.value=['1e12*x', 1e12]"]), &SteadyOptions::default())
            .unwrap();
    let plain = dvstab::steady(&case(ROD, &[]), &SteadyOptions::default()).unwrap();
    assert!(rod.converged && (rod.l2_norm.unwrap() / plain.l2_norm.unwrap() - 1.0).abs() < 1e-7);
    let fed = case(CLOSED, &["initial.value=[1e8, -1e8]", "medium.source=[1e-3, 0]"]);
    assert!(
        dvstab::steady(&fed, &SteadyOptions::default())
            .unwrap_err()
            .to_string()
            .contains("no steady state")
    );
    let law = "inflow.1.value=1 + through^2/(1 + through^2)";
    let [near, far] = ["initial.value=[8, 4]", "initial.value=[1e12, 1e12]"]
        .map(|start| rate_at_steady_state(ROD, &[law, start]).unwrap());
    assert!((near.decay_rate.unwrap() - far.decay_rate.unwrap()).abs() < 1e-5, "{near:?} {far:?}");
}

fn rate_at_steady_state(text: &str, changes: &[&str]) -> Result<dvstab::Rate, dvstab::Error> {
    let mut options = dvstab::RateOptions::default();
    options.steady = true;
    dvstab::rate_with(&case(text, changes), &options)
}

#[track_caller]
fn assert_same_rate(found: &dvstab::Rate, linear: &dvstab::Rate) {
    let error = found.error.unwrap_or_else(|| panic!("{found:?}"));
    assert!(error < 1e-5 && found.at_least.is_none() && found.linearised, "{found:?}");
    assert_near(found.decay_rate.unwrap(), linear.decay_rate.unwrap(), error);
    assert_eq!(found.verdict, linear.verdict);
}

#[test]
fn the_rate_at_a_steady_state_is_that_of_the_laws_slope_there() {
    let linear = rate_at_steady_state(LOOP, &[]).unwrap();
    assert_eq!(linear.decay_rate, dvstab::rate(&case(LOOP, &[])).unwrap().decay_rate);
    // At zero the second law has no slope at all. At its steady state it is unstable.
    let inflow = signal(&found(LOOP, &[]), "u");
    for (law, slope) in [
        ("4*tanh(total)", 4.0 - inflow * inflow / 4.0),
        ("8*total^2", 2.0 * (8.0 * inflow).sqrt()),
        ("max(-3, min(3, total))", 1.0),
    ] {
        let changes = [&format!("control.1.value={law}")[..], "state.1.initial=0.5"];
        let tangent = case(LOOP, &[&format!("control.1.value={slope}*total")]);
        let found = rate_at_steady_state(LOOP, &changes).unwrap();
        assert_same_rate(&found, &dvstab::rate(&tangent).unwrap());
    }
}

#[test]
fn the_gas_is_linearised_at_the_maxwellian_that_its_inflow_sets() {
    // The inflows double each density.
    let gas = "model = { preset = 'coplanar', steady_state = [0.4, 0.3, 0.2, 0.6], nonlinear = true }\ngrid.n = 7\n";
    let inflow = |(face, component, value)| {
        format!(
            "[[inflow]]\nto = {{ face = '{face}', component = {component} }}\nvalue = {value}\n"
        )
    };
    let inflows = [("x-", 1, 0.4), ("x+", 2, 0.3), ("y-", 3, 0.2), ("y+", 4, 0.6)].map(inflow);
    let fed = format!("{gas}{}", inflows.concat());
    let found = rate_at_steady_state(&fed, &[]).unwrap();
    let denser = case(gas, &["model.steady_state=[0.8, 0.6, 0.4, 1.2]"]);
    assert_same_rate(&found, &dvstab::rate(&denser).unwrap());
    let sandbox = Sandbox::new();
    sandbox.write("gas.toml", fed);
    let shared = sandbox.mpirun(3, "rate gas.toml --steady --modes 1").json();
    for rate in [&shared["decay_rate"], &shared["modes"][0]["decay_rate"]] {
        assert_near(number(rate), found.decay_rate.unwrap(), found.error.unwrap());
    }
}

#[test]
fn a_kink_or_a_degenerate_state_gets_no_false_verdict() {
    for (change, cause) in [
        ("state.1.derivative=max(1 - level, 2*(1 - level))", "a kink"),
        ("control.1.value=2", "has no steady state"),
        ("control.1.value=tanh(total)", "no state to linearise at"),
    ] {
        let message = rate_at_steady_state(LOOP, &[change]).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    // Newton's method ends just above zero, where the slope is negative. Below zero the state runs away.
    let fold = ["state.1.derivative=-total^2", "state.1.initial=1", "control.1.value=0"];
    assert_ne!(rate_at_steady_state(LOOP, &fold).unwrap().verdict, dvstab::Verdict::Decays);
}

#[test]
fn dense_couette_flow_takes_a_twentieth_of_the_steps_of_marching() {
    let couette = Case::example("couette-1d").unwrap();
    let case = couette.with_overrides(["model.sigma=0.01", "grid.n=100"]).unwrap();
    let found = dvstab::steady(&case, &SteadyOptions::default()).unwrap();
    assert!(found.converged && found.residual <= 1e-10);
    let (field, mut simulation) = (found.field.unwrap(), Simulation::new(&case).unwrap());
    // The pace of one step, in the norm with the model's weights.
    let pace = |simulation: &mut Simulation| {
        let (before, norm) = (simulation.field(), simulation.diagnostics().l2_norm);
        simulation.advance(1);
        let change = &simulation.field() - &before;
        simulation.set_field(change.view()).unwrap();
        simulation.diagnostics().l2_norm / norm
    };
    simulation.advance(20 * found.steps);
    let marched = pace(&mut simulation);
    simulation.set_field(field.view()).unwrap();
    let settled = pace(&mut simulation);
    assert!(marched > settled, "{marched:e} and {settled:e}, after {} steps", found.steps);
}

#[test]
fn paraview_is_told_of_a_steady_state_and_its_moments() {
    let sandbox = Sandbox::new();
    sandbox.write("gas.toml", format!("{GAS}output.moments = {{ density = '1' }}"));
    sandbox.dvstab("steady gas.toml --out out").succeeds();
    assert!(sandbox.read("out/steady.xdmf").contains("steady.h5:/moments/density"));
    sandbox.write("rod.toml", ROD);
    sandbox.dvstab("steady rod.toml --out out --overwrite").succeeds();
    assert!(!sandbox.path("out/steady.xdmf").exists());
}
