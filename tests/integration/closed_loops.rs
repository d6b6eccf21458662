//! What is said of a controlled loop must be about its run.

use dvstab::{Case, Simulation, Verdict};
use fastrand::Rng;

use crate::harness::{Sandbox, project};
use crate::results::*;

fn case(name: &str, settings: &[&str]) -> Case {
    let case = Case::load(project(&format!("tests/cases/{name}.toml"))).unwrap();
    case.with_overrides(settings).unwrap()
}

fn sandbox_with(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("case.toml", std::fs::read(project(&format!("tests/cases/{name}.toml"))).unwrap());
    sandbox
}

fn rate(case: &Case) -> f64 {
    let rate = dvstab::rate(case).unwrap();
    assert!(rate.converged, "{rate:?}");
    rate.decay_rate.unwrap()
}

#[track_caller]
fn assert_refused(case: &Case, cause: &str) {
    for error in [dvstab::rate(case).unwrap_err(), dvstab::certify_randomised(case, 0).unwrap_err()]
    {
        assert!(error.to_string().contains(cause), "{error}");
    }
}

fn signal(simulation: &mut Simulation, name: &str) -> f64 {
    simulation.signals().into_iter().find(|signal| signal.0 == name).unwrap().1
}

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// The rate at which the envelope of a history of (t, size) falls, over its last two thirds.
fn envelope_rate(history: &[(f64, f64)]) -> f64 {
    let third = history.len() / 3;
    let [earlier, later] = [1, 2].map(|part| &history[part * third..][..third]);
    let energy = |rows: &[(f64, f64)]| rows.iter().map(|row| row.1 * row.1).sum::<f64>();
    0.5 * (energy(earlier) / energy(later)).ln() / (later[0].0 - earlier[0].0)
}

fn rate_of_run(case: &Case) -> f64 {
    let mut simulation = Simulation::new(case).unwrap();
    let row = |_| {
        simulation.advance(1);
        let row = simulation.diagnostics();
        (row.time, row.l2_norm)
    };
    envelope_rate(&(0..case.steps()).map(row).collect::<Vec<_>>())
}

/// A transport loop under a random law, with the controls in a random order.
struct Loop {
    text: String,
    has_set_point: bool,
    /// A nonlinear law with a set point, or a gain that depends on t.
    has_no_rate: bool,
}

impl Loop {
    fn random(random: &mut Rng) -> Self {
        let (n, order) = (random.usize(10..16), [1, 3][random.usize(..2)]);
        let dt = 0.9 / n as f64;
        let mut names = ["g", "h", "e", "u"];
        random.shuffle(&mut names);
        let read = |random: &mut Rng, reader: &str, name: &str| {
            let place = |name: &str| names.iter().position(|own| *own == name);
            let steps =
                [1.0, between(random, 1.0, 2.0), between(random, 2.0, 6.0)][random.usize(..3)];
            match place(name) < place(reader) && random.u8(..4) > 0 {
                true => name.to_owned(),
                false => format!("delayed({name}, {})", steps * dt),
            }
        };
        let [is_timed, has_set_point, bends] = [8, 3, 2].map(|odds| random.u8(..odds) == 0);
        let values = [
            (
                "h",
                if is_timed {
                    "1 + 0.5*sin(t)".into()
                } else {
                    between(random, 0.5, 1.5).to_string()
                },
            ),
            ("g", format!("{}*{}", between(random, -1.5, 1.5), read(random, "g", "h"))),
            ("e", format!("{} - {}", u8::from(has_set_point), read(random, "e", "level"))),
            ("u", {
                let (gain, error) = (read(random, "u", "g"), read(random, "u", "e"));
                let (memory, own) = (between(random, -0.95, 0.95), read(random, "u", "u"));
                format!("{}({gain}*{error}) + {memory}*{own}", if bends { "tanh" } else { "" })
            }),
        ];
        let unit = between(random, 0.6, 3.0) * dt;
        let mut text = format!(
            "model.velocities = [[1]]\ngrid.n = {n}\nscheme.order = {order}\ninitial.value = [0]\n\
             time = {{ end = 90.01, {} }}\n\
             feedback = [{{ to = {{ face = 'x-', component = 1 }}, from = {{ face = 'x+', component = 1 }}, gain = 0.4 }}]\n\
             sensor = [{{ name = 'level', face = 'x+', component = 1 }}]\n\
             inflow = [{{ to = {{ face = 'x-', component = 1 }}, value = '{}' }}]\n",
            if random.bool() { "cfl = 0.9".into() } else { format!("dt = {dt}") },
            if random.bool() { "u".into() } else { read(random, "u", "u") },
        );
        for name in names {
            let (_, value) = values.iter().find(|own| own.0 == name).unwrap();
            text += &format!("[[control]]\nname = '{name}'\nvalue = '{value}'\n");
            if random.u8(..4) == 0 {
                text += &format!("hold = {}\n", unit * f64::from(random.u8(1..3)));
            }
        }
        Self { text, has_set_point, has_no_rate: is_timed || (bends && has_set_point) }
    }

    /// The time and the distance between runs from zero and from noise, over that at the start.
    fn response(&self, case: &Case, random: &mut Rng) -> Vec<(f64, f64)> {
        let [mut calm, mut disturbed] = [0; 2].map(|_| Simulation::new(case).unwrap());
        let (size, range) =
            if self.has_set_point { (1.0, 1e-11..1e30) } else { (1e-60, 1e-30..1e30) };
        disturbed.set_field(calm.field().map(|_| size * (random.f64() - 0.3)).view()).unwrap();
        let (first, mut probe) = (disturbed.diagnostics().l2_norm, Simulation::new(case).unwrap());
        let row = |step: u64| {
            probe.set_field((disturbed.field() - calm.field()).view()).unwrap();
            calm.advance(1);
            disturbed.advance(1);
            (step as f64 * case.dt(), probe.diagnostics().l2_norm / first)
        };
        (0..case.steps()).map(row).take_while(|row| range.contains(&row.1)).collect()
    }
}

#[test]
fn rates_and_certificates_of_random_controllers_agree_with_their_runs() {
    let [mut refused, mut growing, mut decaying, mut certified, mut other_step] = [0; 5];
    for seed in 0..120 {
        let random = &mut Rng::with_seed(seed);
        let drawn = Loop::random(random);
        let (mut case, text) = (Case::from_toml(&drawn.text).unwrap(), &drawn.text);
        if drawn.has_no_rate {
            assert_refused(&case, "has no linearisation at zero");
            refused += 1;
            continue;
        }
        let found = dvstab::rate(&case).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let certificates = (seed % 2 == 0 && found.decay_rate > Some(0.1))
            .then(|| dvstab::certify_randomised(&case, seed));
        if found.dt != case.dt() {
            assert!(text.contains("dt =") && text.contains("hold"), "{text}");
            let steps = (90.0 / found.dt) as u64;
            let settings = [format!("time.dt={}", found.dt), format!("time.steps={steps}")];
            case = case.with_overrides(settings).unwrap();
            other_step += 1;
        }
        let response = drawn.response(&case, random);
        if let Some(rate) = found.decay_rate.filter(|_| found.converged) {
            let seen = envelope_rate(&response);
            assert!((seen - rate).abs() < 0.03 + 0.05 * rate.abs(), "{seen}, {found:?}\n{text}");
            growing += usize::from(found.verdict == Verdict::Grows);
            decaying += usize::from(found.verdict == Verdict::Decays);
        }
        match certificates {
            Some(Ok(certificates)) => {
                let bound = certificates.randomised.unwrap();
                assert_eq!([certificates.dt, bound.dt], [case.dt(); 2]);
                let Some((constant, nu)) = bound.constant.zip(bound.nu) else { continue };
                let holds = |&(time, size): &(f64, f64)| size <= constant * (-nu * time).exp();
                assert!(response.iter().all(holds), "{bound:?}\n{text}");
                certified += 1;
            }
            Some(Err(error)) => assert!(error.to_string().contains("read with a delay"), "{error}"),
            None => {}
        }
    }
    let counts = [refused, growing, decaying, certified, other_step];
    assert!(counts.iter().zip([15, 15, 15, 2, 10]).all(|(&own, least)| own >= least), "{counts:?}");
}

#[test]
fn digital_controllers_follow_their_difference_equations() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let (order, is_fitted) = ([1, 3][random.usize(..2)], random.bool());
        let [hold, a, b, lag] = [(0.09, 0.4), (-0.9, 0.9), (-0.4, 0.4), (0.0, 2.0)]
            .map(|(low, high)| between(random, low, high));
        // Only a step that fits the hold samples the state on time.
        let (step, k) = if is_fitted { ("cfl = 0.9", random.f64()) } else { ("dt = 0.09", 0.0) };
        let text = format!(
            "parameters.h = {hold}\nmodel.velocities = [[1]]\ngrid.n = 10\nscheme.order = {order}\n\
             time = {{ steps = 150, {step} }}\ninitial.value = [0]\n\
             state = [{{ name = 's', derivative = 'delayed(u, {lag}*h)' }}]\n\
             control = [{{ name = 'last', value = 'delayed(u, h)' }},\n\
             {{ name = 'u', value = '1 + {a}*last + {b}*delayed(twice, 2*h)/2 - {k}*s', hold = 'h' }},\n\
             {{ name = 'twice', value = '2*u' }}]"
        );
        let case = Case::from_toml(&text).unwrap();
        let mut simulation = Simulation::new(&case).unwrap();
        let (mut samples, mut state) = (vec![0.0; 3], 0.0);
        for step in 0..150 {
            if step as f64 * case.dt() / hold + 1e-9 >= (samples.len() - 3) as f64 {
                assert!(
                    !is_fitted || (signal(&mut simulation, "s") - state).abs() < 1e-10,
                    "{text}"
                );
                let back = |samples: &[f64], count: usize| samples[samples.len() - 1 - count];
                samples.push(1.0 + a * back(&samples, 0) + b * back(&samples, 1) - k * state);
                let [newer, older] = [0, 1].map(|more| back(&samples, lag as usize + more));
                state += hold * ((1.0 - lag.fract()) * newer + lag.fract() * older);
            }
            let (found, exact) = (signal(&mut simulation, "u"), samples[samples.len() - 1]);
            assert!((found - exact).abs() < 1e-10 * exact.abs().max(1.0), "step {step}\n{text}");
            simulation.advance(1);
        }
    }
}

#[test]
fn a_gain_may_come_through_another_control() {
    let delayed = case("delayed-gain", &["time.end=90"]);
    let inline = delayed.with_overrides(["control.1.value=2*level"]).unwrap();
    assert_close(rate(&delayed), rate(&inline), 1e-8);
    assert_close(rate(&delayed), rate_of_run(&delayed), 0.01);
    assert_close(rate(&delayed), 0.1 - 2.5f64.ln(), 0.04);
    // Until t = 5 this loop has the gain 3.
    let late = ["feedback.1.gain=3", "control.1.value=-1.4*delayed(g,5)*level"];
    let error = dvstab::certify_randomised(&case("delayed-gain", &late), 0).unwrap_err();
    assert!(error.to_string().contains("control `g` is read with a delay"), "{error}");
    assert_refused(&case("timed-gain", &[]), "depends on t");
    for gain in ["level+2+sin(t)", "delayed(g,0.1)+1", "heaviside(t-1)"] {
        assert_refused(&case("timed-gain", &[&format!("control.1.value={gain}")]), "depends on t");
    }
}

#[test]
fn a_nonlinear_law_is_linearised_only_at_an_equilibrium() {
    assert_refused(&case("tanh-set-point", &[]), "a set point or a constant term in inflow.1");
    assert_close(rate(&case("tanh-set-point", &["r=0"])), -(2f64.ln()), 0.03);
    for law in ["r+tanh(-k*level)", "r+sin(t)-k*level^2", "x+tanh(r*k*level)"] {
        assert_refused(&case("tanh-set-point", &[&format!("inflow.1.value={law}")]), "equilibrium");
    }
    assert_refused(&case("tanh-set-point", &["r=0", "medium.source=[1]"]), "medium.source");
    for step in ["heaviside(t-2)", "(t>2)", "tanh(t)", "min(1,t)"] {
        let law = format!("inflow.1.value={step}+level^2");
        assert_refused(&case("tanh-set-point", &[&law]), "a step in t");
    }
    let state = "state=[{name='z',derivative='-0.01*z',initial=3}]";
    for law in ["z*level", "g*level"] {
        let law = format!("inflow.1.value={law}");
        let settings = [state, "control=[{name='g',value='2*z'}]", &law];
        assert_refused(&case("tanh-set-point", &settings), "state `z` starts away");
    }
    let added = case("tanh-set-point", &[state, "inflow.1.value=tanh(z-2*level)"]);
    assert_close(rate(&added), -(2f64.ln()), 0.03);
    let linear = ["inflow.1.value=r+k*(r-level)"];
    assert_close(rate(&case("tanh-set-point", &linear)), -(2f64.ln()), 0.03);
    let saturated = Case::example("saturated-pi-3d").unwrap();
    assert!(rate(&saturated.with_overrides(["grid.n=[6,3,3]"]).unwrap()) > 0.0);
}

#[test]
fn every_command_takes_the_step_that_fits_the_hold() {
    let held = case("hold", &[]);
    assert_close(held.dt(), 1.0 / 30.0, 1e-15);
    assert_close(rate_of_run(&held), rate(&held), 0.02);
    let sandbox = sandbox_with("hold");
    sandbox.dvstab("run case.toml --set time.end=1.01 --out past").succeeds();
    let summary = json(sandbox.path("past/summary.json"));
    assert_close(number(&summary["time"]), 31.0 / 30.0, 1e-15);
    let study = sandbox.dvstab("converge case.toml --n 10,20,40 --set time.end=1.01").succeeds();
    assert!(study.err.contains("every level ends at t = 1.05"), "{study:?}");
    let levels = &json(sandbox.path("out/case-converge/converge.json"))["levels"];
    assert_eq!([0, 1, 2].map(|level| number(&levels[level]["steps"])), [21.0, 42.0, 84.0]);
    for command in ["rate", "certify --randomised"] {
        let found = sandbox.dvstab(&format!("{command} case.toml --set time.dt=0.045")).json();
        assert_close(number(&found["dt"]), 1.0 / 30.0, 1e-15);
        assert!(found["warnings"].to_string().contains("other-step"), "{found}");
    }
}

#[test]
fn an_unstable_digital_integrator_grows_with_any_step() {
    for settings in [&[][..], &["time.dt=0.009"]] {
        let digital = case("digital-integrator", settings);
        assert_close(rate_of_run(&digital), -0.05182, 0.1);
        let mut simulation = Simulation::new(&digital).unwrap();
        simulation.advance(digital.steps());
        assert_eq!(signal(&mut simulation, "count"), 334.0);
    }
}

#[test]
fn a_short_delay_amplifies_no_mode() {
    for steps in [1.0, 1.2, 1.5, 1.78, 1.99, 2.3, 2.8] {
        let law = format!("control.1.value=0.02*y+0.95*delayed(u,{steps}*0.045)");
        // The slowest mode of the equation is real: 0.02 exp(ν) + 0.95 exp(ν delay) = 1.
        let nu = rate(&case("self-delay", &[&law]));
        assert_close(0.02 * nu.exp() + 0.95 * (nu * steps * 0.045).exp(), 1.0, 1e-4);
    }
}

#[test]
fn an_extreme_hold_is_refused_by_name() {
    for hold in ["h=1e-20", "h=1e-7", "h=1e9", "h=1e300"] {
        for step in ["time.cfl=0.9", "time.dt=0.045"] {
            assert_refused(&case("extreme-hold", &[hold, step]), "control `u` has a hold of");
        }
    }
    let error = Simulation::new(&case("extreme-hold", &["h=1e-7"])).err().unwrap();
    assert!(error.to_string().contains("control `u` has a hold of"), "{error}");
}

#[test]
fn a_restart_keeps_a_step_that_does_not_fit_and_the_length_of_each_line() {
    let sandbox = sandbox_with("extreme-hold");
    // The stages that release 0.1 stores, for the sensor and for the control.
    for (order, hold, stored) in [(1, 0.1, 3 + 2), (3, 0.1, 12 + 12), (3, 1e-7, 12 + 12)] {
        let run = format!(
            "run case.toml --set scheme.order={order} --set h={hold} \
             --set control.1.value=delayed(level,0.126)-0.5*delayed(u,0.054)"
        );
        let given = format!("{run} --set time.dt=0.045 --overwrite");
        sandbox.dvstab(&format!("{given} --out whole")).succeeds();
        sandbox.dvstab(&format!("{given} --set time.steps=37 --out parts")).succeeds();
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .open(sandbox.path("parts/snapshot_00000037.h5"));
        assert_eq!(file.unwrap().dataset("controller").unwrap().size(), stored);
        sandbox.dvstab(&format!("{run} --out parts --restart")).succeeds();
        assert_eq!(last_field(&sandbox.path("parts")), last_field(&sandbox.path("whole")));
    }
}

#[test]
fn a_driven_run_is_said_to_grow_only_if_it_does() {
    let sandbox = sandbox_with("delayed-gain");
    let report = |settings: &str| {
        sandbox.dvstab(&format!("run case.toml --overwrite {settings}")).succeeds().out
    };
    for drive in ["medium.source=['sin(t)']", "inflow.1.value=sin(t)"] {
        let report = report(&format!("--set control.2.value=0 --set time.end=13 --set {drive}"));
        assert!(number(&json(sandbox.path("out/case/summary.json"))["fitted_slope"]) < 0.0);
        assert!(report.contains("driven") && !report.contains("grows"), "{report}");
    }
    assert!(report("--set time.end=60 --set medium.source=['sin(t)']").contains("the field grows"));
}

#[test]
fn a_study_is_judged_by_the_steps_of_its_own_levels() {
    let sandbox = sandbox_with("self-delay");
    let study = "converge case.toml --set time.steps=4 --set control.1.value=y+delayed(u,0.02)/2";
    sandbox.dvstab(&format!("{study} --n 100,200")).succeeds();
    sandbox.dvstab(&format!("{study} --n 20,40 --overwrite")).fails(2, "needs a whole step");
}

#[test]
fn slips_in_a_controller_are_named() {
    let pi = Case::example("pi-1d").unwrap();
    for (setting, cause) in [
        ("control.1.value=delay(u, 1)", "did you mean `delayed`"),
        ("state.1.value=level", "name, derivative, initial"),
        ("control.1.value=1 – level", "plain minus sign"),
        ("control.1.value=1e–3*level", "plain minus sign"),
    ] {
        let error = pi.with_overrides([setting]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let sandbox = Sandbox::new();
    for value in ["1/x", "u+log(x)", "u+1/t"] {
        let run = format!("run pi-1d.toml --set inflow.1.value={value}");
        sandbox.mpirun(2, &run).fails(2, "inflow.1.value is not finite");
    }
    assert!(!sandbox.path("out").exists());
}
