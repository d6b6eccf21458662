//! Models with weights: their quadratures, collisions and norm, and velocities in expressions.

use dvstab::{Case, Simulation};

use crate::harness::Sandbox;
use crate::results::*;

const GAS: &str = "model = { preset = 'bgk', dimension = 1, points = [6, 3, 3] }
    grid.n = 10
    time.steps = 8
    initial.value = 'sin(3*x + vx) + vy*vx^2 - x*vz'
";

fn run(text: &str, settings: &[&str]) -> Simulation {
    let case = Case::from_toml(text).unwrap().with_overrides(settings).unwrap();
    let mut simulation = Simulation::new(&case).unwrap();
    simulation.advance(case.steps());
    simulation
}

fn signals(mut simulation: Simulation) -> Vec<f64> {
    simulation.signals().into_iter().map(|signal| signal.1).collect()
}

fn assert_same_field(a: &Simulation, b: &Simulation, components: usize) {
    for k in 1..=components {
        for (a, b) in a.component(k).unwrap().iter().zip(b.component(k).unwrap().iter()) {
            assert!((a - b).abs() <= 1e-12 * (1.0 + a.abs()), "component {k}: {a} and {b}");
        }
    }
}

/// Σ w m(v) for each expression m.
fn means(model: &str, moments: &[String]) -> Vec<f64> {
    let sensor = |(index, m)| format!("[[sensor]]\nname = 'm{index}'\nmoment = '{m}'\n");
    let sensors: String = moments.iter().enumerate().map(sensor).collect();
    let text = format!("model = {{ {model} }}\ngrid.n = 2\ntime.steps = 0\ninitial.value = 1\n");
    let found = signals(run(&format!("{text}{sensors}[[sensor]]\nname = 'all'\nmoment = 1"), &[]));
    found[..moments.len()].iter().map(|sum| sum / found[moments.len()]).collect()
}

#[test]
fn the_hermite_rules_give_exact_moments() {
    // ∫ vᵖ exp(−v²) dv / √π over v > 0.
    let mut exact = vec![0.5, 0.5 / std::f64::consts::PI.sqrt()];
    (2..256).for_each(|p| exact.push(exact[p - 2] * (p - 1) as f64 / 2.0));
    for count in [4, 6, 16, 50, 128] {
        let model = format!("preset = 'bgk', dimension = 1, points = [{count}, 1, 1]");
        let powers: Vec<_> = (0..count).map(|p| format!("(vx > 0)*vx^{p}")).collect();
        for (found, &exact) in means(&model, &powers).into_iter().zip(&exact) {
            assert_close(found, exact, 1e-12);
        }
    }
    for count in [3, 8, 31] {
        let model = format!("preset = 'bgk', dimension = 1, points = [4, {count}, 1]");
        let powers: Vec<_> = (0..count).map(|p| format!("vy^{}", 2 * p)).collect();
        for (found, &exact) in means(&model, &powers).into_iter().zip(exact.iter().step_by(2)) {
            assert_close(found, 2.0 * exact, 1e-12);
        }
    }
}

#[test]
fn ordinates_give_exact_moments_and_mirror_exactly() {
    for count in [2, 10, 4096] {
        let model = format!("preset = 'ordinates', dimension = 1, points = {count}");
        let powers: Vec<_> = (0..count.min(10)).map(|p| format!("(vx > 0)*vx^{p}")).collect();
        for (found, p) in means(&model, &powers).into_iter().zip(1..) {
            assert_close(found, 0.5 / f64::from(p), 1e-12);
        }
    }
    for dimension in [2, 3] {
        let model = format!("preset = 'ordinates', dimension = {dimension}, points = [6, 12]");
        let moments = ["vx^2", "vz^2", "vx^2*vy^2", "vx^3", "vy*vx^2"].map(String::from);
        let found = means(&model, &moments);
        for (&found, exact) in found.iter().zip([3.0, 3.0, 15.0]) {
            assert_close(found, 1.0 / exact, 1e-14);
        }
        assert_eq!(found[3..], [0.0; 2]);
    }
}

#[test]
fn a_uniform_gas_keeps_its_invariants_and_relaxes_the_rest() {
    let text = "model = { preset = 'bgk', dimension = 1, points = [16, 16, 16] }
        grid = { n = 2, periodic = ['x'] }
        time = { dt = 0.01, steps = 2, collision = 'exponential' }
        initial.value = '1 + vy + vx^2 + 4*vx*vz'
        sensor = [{ name = 'a', moment = 'vy' }, { name = 'b', moment = 'vx^2 + vy^2 + vz^2' }, { name = 'c', moment = 'vx*vz' }]";
    for sigma in [0.5, 0.004, 1e-200] {
        let found = signals(run(text, &[&format!("model.sigma={sigma:e}")]));
        for (found, exact) in found.into_iter().zip([0.5, 2.75, f64::exp(-0.02 / sigma)]) {
            assert!((found - exact).abs() < 1e-13, "{sigma}: {found} for {exact}");
        }
    }
}

/// Four velocities with two parts, on a line.
const OWN: &str = "grid.n = 12
    time.steps = 9
    initial.value = 'cos(2*x*vx) + vy'
    [model]
    dimension = 1
    velocities = [[1, 1], [-1, 1], [0.5, -1], [-0.5, -1]]
    weights = [0.1, 0.1, 0.4, 0.4]
";

#[test]
fn what_is_conserved_gives_the_step_of_its_matrix() {
    let matrix =
        "matrix = [[-0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0], [0, 0, -0.5, 0.5], [0, 0, 0.5, -0.5]]";
    let cases = ["conserved = [1, 'vy']", matrix].map(|last| format!("{OWN}{last}"));
    for order in ["scheme.order=1", "scheme.order=3"] {
        for setting in [
            "model.sigma=2",
            "model.sigma=0.001",
            "medium.strength=40*x",
            "time.collision=explicit",
        ] {
            let [given, typed] = cases.each_ref().map(|case| run(case, &[order, setting]));
            assert_same_field(&given, &typed, 4);
        }
    }
}

#[test]
fn the_norm_takes_the_weights() {
    let text = format!("{OWN}conserved = [1]");
    let simulation = run(&text, &[]);
    let square = |(w, k): (f64, usize)| -> f64 {
        simulation.component(k).unwrap().iter().map(|f| w * f * f / 12.0).sum()
    };
    let exact: f64 = [0.1, 0.1, 0.4, 0.4].into_iter().zip(1..).map(square).sum();
    let mut simulation = simulation;
    assert_close(simulation.diagnostics().l2_norm, exact.sqrt(), 1e-14);
    assert!(Case::from_toml(&text).unwrap().to_toml().contains("alpha = 1.0\n"));

    // f stays zero, so the error is the norm of vx.
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", text);
    let still = "--set initial.value=0 --set exact.value=vx --set grid.periodic=['x']";
    let found =
        sandbox.dvstab(&format!("converge case.toml --n 8,16 {still} --set time.end=0.1")).json();
    assert_close(number(&found["levels"][0]["l2_error"]), 0.4f64.sqrt(), 1e-14);
}

#[test]
fn one_expression_stands_for_a_list_and_a_parameter_hides_a_velocity() {
    let text =
        "model.preset = 'carleman'\ngrid.n = 12\ntime.steps = 7\ninitial.value = ['x', '-x']";
    for source in ["V", "-V*x/(2 + V)*cos(t)", "sin(x + V)*V", "(V < 0.5 < x)", "(1 + V)/-(1 + x)"]
    {
        let [one, first, second] = ["vx", "(1)", "(-1)"].map(|v| source.replace('V', v));
        let short = run(text, &[&format!("medium.source='{one}'"), "initial.value=x*vx"]);
        let listed = run(text, &[&format!("medium.source=['{first}', '{second}']")]);
        assert_same_field(&short, &listed, 2);
    }
    let hidden = run(&format!("parameters.vx = 3\n{text}"), &["initial.value=vx"]);
    assert_same_field(&hidden, &run(text, &["initial.value=[3, 3]"]), 2);
}

#[test]
fn a_source_that_separates_takes_one_array_and_any_other_is_planned() {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", GAS);
    let gibibytes = |source: &str| -> f64 {
        let plan =
            format!("run case.toml --dry-run --set grid.n=10000000 --set medium.source={source}");
        let report = sandbox.dvstab(&plan).succeeds().out;
        report.split(" GiB in all").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
    };
    let (plain, field) = (gibibytes("vy"), 54.0 * 8e7 / f64::from(1 << 30));
    assert!(gibibytes("vy*sin(x)*exp(vx)") < plain + 0.3 * field);
    assert!(gibibytes("sin(x+vx+vy+vz)") > plain + 0.9 * field);
}

#[test]
fn mirrors_reverse_the_parts_beyond_the_box_as_they_should() {
    // A uniform flow along the walls slips past a mirror, and bounces back with its sign changed.
    for (kind, sign) in [("specular", 1.0), ("bounce-back", -1.0)] {
        let walls = format!("wall=[{{face='x-', kind='{kind}'}}]");
        let free = ["initial.value=vy*(vx<0)", "medium.strength=0", "time.steps=1"];
        let sensor = "sensor=[{name='back', moment='vy*(vx>0)'}]";
        assert!(sign * signals(run(GAS, &[&free[..], &[&walls, sensor]].concat()))[0] > 1e-3);
    }
    // In a plane, a direction also stands for its image in z.
    let plane = "model={preset='ordinates', dimension=2, points=[2, 8]}";
    let walls = "wall=[{face=['x-', 'x+', 'y-', 'y+'], kind='bounce-back'}]";
    let kept = run(GAS, &[plane, walls, "initial.value=vz"]);
    assert_same_field(&kept, &run(GAS, &[plane, "initial.value=vz", "time.steps=0"]), 8);
}

#[test]
fn the_record_repeats_a_run_on_any_ranks_and_a_restart_refuses_another_model() {
    let sandbox = Sandbox::new();
    let rest =
        "parameters.a = 1\nmedium.source = 'vy*x*a'\nsensor = [{ name = 's', moment = 'vx*x' }]
        inflow = [{ to = { face = 'x-' }, value = 'vy - s' }]\n";
    sandbox.write("gas.toml", format!("{rest}{GAS}"));
    sandbox.write("own.toml", format!("parameters.b = 1\n{rest}{OWN}conserved = ['vy + b']"));
    for (name, changes) in [
        (
            "gas",
            [
                ("model.points=[6,1,9]", "model.points"),
                ("a=2", "medium.source"),
                ("sensor.1.moment=vx", "sensor"),
            ],
        ),
        (
            "own",
            [
                ("b=2", "model.conserved"),
                ("model.weights.1=0.2", "model.weights"),
                ("inflow.1.value=vx", "inflow"),
            ],
        ),
    ] {
        sandbox.dvstab(&format!("run {name}.toml --out {name}")).succeeds();
        sandbox.mpirun(2, &format!("run {name}/case.toml --out again --overwrite")).succeeds();
        assert_eq!(last_field(&sandbox.path(name)), last_field(&sandbox.path("again")));
        let restart = format!("run {name}.toml --out {name} --restart --set time.steps=12");
        for (change, key) in changes {
            sandbox.dvstab(&format!("{restart} --set {change}")).fails(2, key);
        }
        sandbox.dvstab(&restart).succeeds();
    }
}

#[test]
fn bad_models_are_refused_by_name() {
    let own = format!("{OWN}conserved = [1]");
    for (text, setting, cause) in [
        (GAS, "model.points=7", "must be even"),
        (GAS, "model.points=[16, 16, 17]", "4352 velocities; the limit is 4096"),
        (GAS, "model.points=[2, 1, 1]", "nothing to relax"),
        (GAS, "model.nonlinear=true", "is linear"),
        (GAS, "model.preset=carleman", "velocities are fixed"),
        (GAS, "model.weights=[1]", "together with model.preset"),
        (GAS, "medium.source=x/vy", "not finite for component"),
        (GAS, "medium.strength=vx", "unknown name `vx`"),
        (GAS, "initial.value=vw", "unknown name `vw`"),
        (&own, "model.conserved=[1, 'vy^2']", "conserved.2: on these velocities"),
        (&own, "model.dimension=3", "from 1 to 2"),
        (&own, "model.weights.2=0", "a positive number"),
    ] {
        let message =
            Case::from_toml(text).unwrap().with_overrides([setting]).unwrap_err().to_string();
        assert!(message.contains(cause), "{setting}: {message}");
    }
}

#[test]
fn the_examples_meet_their_published_figures() {
    for (name, published, tolerance) in [
        ("couette-1d", &[-0.041_556_077_8][..], 1e-3),
        ("poiseuille-1d", &[1.5386], 1e-3),
        ("lit-square-2d", &[0.5108, 0.1981], 5e-3),
    ] {
        let found = dvstab::steady(&Case::example(name).unwrap(), &Default::default()).unwrap();
        assert!(found.converged && found.signals.len() == published.len(), "{name}");
        for (signal, &published) in found.signals.iter().zip(published) {
            assert_close(signal.1, published, tolerance);
        }
    }
}

#[test]
fn with_many_velocities_rate_warns_of_fine_modes_unless_nothing_adds_energy() {
    let sandbox = Sandbox::new();
    let walls = "wall = [{ face = 'x-', kind = 'diffuse' }, { face = 'x+', kind = 'specular', gain = 0.5 }]";
    let rest = "grid.n = 4\nmedium.absorption = 1\nsensor = [{ name = 's', moment = 1 }]";
    let model = "model = { preset = 'ordinates', dimension = 1, points = 66 }";
    sandbox.write("case.toml", [walls, rest, model].join("\n"));
    for (setting, cause) in [
        ("inflow=[{to={face='x-'},value='vx'}]", None),
        ("inflow=[{to={face='x-'},value='-s'}]", Some("the controller")),
        ("wall.2.gain=-1.1", Some("the feedback")),
        ("wall.1.gain=1.1", Some("the feedback")),
        ("medium.absorption=x-0.1", Some("a negative absorption")),
    ] {
        let found = sandbox.dvstab(&format!("rate case.toml --set {setting}")).json();
        let mut warnings = found["warnings"].as_array().unwrap().iter();
        let text =
            warnings.find(|own| own["kind"] == "fine-modes").map(|own| own["text"].to_string());
        assert_eq!(text.is_some(), cause.is_some(), "{setting}: {text:?}");
        assert!(text.zip(cause).is_none_or(|(text, cause)| text.contains(cause)), "{setting}");
    }
}

#[test]
fn what_is_conserved_gives_the_rate_of_its_matrix() {
    let sandbox = Sandbox::new();
    let row = |k: usize| {
        [0.1, 0.1, 0.4, 0.4].iter().enumerate().map(|(l, w)| w - f64::from(k == l)).collect()
    };
    let matrix: Vec<Vec<f64>> = (0..4).map(row).collect();
    let rates = ["conserved = [1]".into(), format!("matrix = {matrix:?}")].map(|last| {
        sandbox.write("case.toml", format!("{OWN}{last}"));
        number(&sandbox.dvstab("rate case.toml").json()["decay_rate"])
    });
    assert_close(rates[0], rates[1], 1e-8);
}
