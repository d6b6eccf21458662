//! Reading cases: what is accepted, what is refused and with which words, and what is recorded.

mod resolution;

use super::examples::EXAMPLES;
use super::*;

fn example(name: &str) -> &'static str {
    EXAMPLES.iter().find(|example| example.0 == name).unwrap().1
}

pub fn read(bytes: &[u8], settings: &[&str]) -> Result<Case> {
    let mut source = Source::from_bytes(Path::new("case.toml"), bytes)?;
    settings.iter().try_for_each(|setting| source.assign(setting))?;
    Case::new(&source)
}

#[test]
fn the_theorems_constants_are_found_only_when_needed() {
    let case =
        |settings: &[&str]| read(b"model.preset = 'coplanar'\ngrid.n = 8", settings).unwrap();
    let (usual, given) = (case(&[]), case(&["lyapunov.alpha=2"]));
    assert!(usual.constants.get().is_some() && given.constants.get().is_none());
    assert_eq!(given.theorem().unwrap().alpha, usual.problem.weight.alpha);
}

fn message(text: &str, settings: &[&str]) -> String {
    match read(text.as_bytes(), settings) {
        Err(Error::Input(message)) => message,
        other => panic!("{settings:?} was not refused as bad input: {other:?}"),
    }
}

#[test]
fn every_config_is_built_in_and_its_resolved_text_is_the_same_case() {
    let configs = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs")).unwrap();
    assert_eq!(configs.count(), EXAMPLES.len());
    for (name, text) in EXAMPLES {
        let case = Case::from_toml(text).unwrap();
        let again = Case::from_toml(&case.resolved_text()).unwrap();
        assert_eq!(format!("{:?}", case.problem), format!("{:?}", again.problem), "{name}");
        assert_eq!(
            (case.steps(), &case.initial, &case.exact),
            (again.steps(), &again.initial, &again.exact)
        );
    }
}

#[test]
fn a_file_as_people_save_it_is_the_same_case() {
    let clean = example("sim2-cross");
    let windows = clean.replace('\n', "\r\n");
    let wide = |bytes: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let variants: Vec<Vec<u8>> = vec![
        format!("\u{feff}{clean}").into(),
        wide(u16::to_le_bytes, &format!("\u{feff}{windows}")),
        wide(u16::to_be_bytes, &format!("\u{feff}{clean}")),
        wide(u16::to_le_bytes, clean),
        windows.clone().into(),
        clean.replace('\n', "\r").into(),
        [b"# Schr\xf6dinger, 20 \xb0C\n", clean.as_bytes()].concat(),
        clean.replace("k = 1.0", "k = 1").replace("end = 10.0", "end = 10").into(),
        clean.replace("n = 20", "n = 20.0").replace("component = 3", "component = 3.0").into(),
        clean
            .replace("n = 20", "n = \"20\"")
            .replace("0.01", "' 1e-2 '")
            .replace("0.6]", "\"0.6\"]")
            .into(),
        clean.to_uppercase().replace("\"K\"", "\"k\"").into(),
    ];
    let expected = Case::from_toml(clean).unwrap().resolved_text();
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(read(variant, &[]).unwrap().resolved_text(), expected, "variant {number}");
    }
}

#[test]
fn a_slip_in_the_file_is_named_with_its_line_and_the_likely_fix() {
    let slips = [
        ("dt = 0.01", "dt = 0,01", "with a point"),
        ("dt = 0.01", "dt = \"0,01\"", "with a point"),
        ("dt = 0.01", "dt = .01", "digit on each side"),
        ("[0.4, 0.3, 0.2, 0.6]", "[0,4, 0,3, 0,2, 0,6]", "with a point"),
        ("\"explicit\"", "“explicit”", "straight quotes"),
        ("steady_state", "stedy_state", "did you mean `steady_state`"),
        ("collision =", "colision =", "did you mean `collision`"),
        ("[grid]", "[gird]", "did you mean `grid`"),
        ("[[feedback]]", "[feedback]", "[[feedback]]"),
        ("gain =", "gian =", "did you mean `gain`"),
        ("n = 20", "sigma = 2", "did you mean `model.sigma`"),
        ("\"coplanar\"", "\"coplaner\"", "did you mean `coplanar`"),
        ("component = 3 }", "component = 3, x = 1 }", "feedback.1.to.x: unknown key"),
    ];
    let clean = example("sim2-cross");
    for (right, wrong, fix) in slips {
        let line = 1 + clean.lines().position(|line| line.contains(right)).unwrap();
        let message = message(&clean.replace(right, wrong), &[]);
        assert!(
            message.starts_with(&format!("case.toml:{line}: ")) && message.contains(fix),
            "{message}"
        );
    }
}

#[test]
fn a_wrong_value_is_refused_by_key_and_cause() {
    let wrong = [
        (
            "time.dt=0.06",
            "time.dt: 0.06 breaks the CFL condition (3.5); the largest dt allowed is 0.05",
        ),
        ("time.cfl=1.1", "time.cfl: 1.1 breaks"),
        ("grid.n=1", "grid.n: expected a whole number from 2"),
        ("grid.n=20.5", "grid.n: expected a whole number"),
        ("grid.n=[20,21]", "paired axes need the same grid.n"),
        ("grid.n=[4,4,4]", "grid.n: needs 2 entries"),
        ("grid.n=2000000000", "grid.n: the field would need"),
        ("model.sigma=0", "model.sigma: expected a positive number"),
        ("model.sigma=nan", "model.sigma: expected a finite number"),
        ("model.steady_state=[1,1,1,2]", "f1 f2 = 1 must equal f3 f4 = 2"),
        ("model.velocities=[[1]]", "cannot be given together with model.preset"),
        ("feedback.1.to.component=4", "component 4 is not incoming on face y- (incoming there: 3)"),
        ("feedback[1].from.face=x+", "component 2 is not outgoing on face x+"),
        ("feedback.1.axes=[\"x\"]", "feedback.1.axes.1: `x` is not known here"),
        ("feedback.1.gain=1/0", "feedback.1.gain: expected a finite number"),
        ("feedback.2.gain=1", "pick an entry from 1 to 1"),
        ("initial.value=[1,1,1,\"z\"]", "initial.value.4: in \"z\": unknown name `z`"),
        ("parameters.kk=2", "no such parameter; did you mean `k`?"),
        ("parameters.pi=3", "already has a meaning"),
        ("lyapunov.beta=1000", "lyapunov.beta"),
        ("output.snapshots=al", "output.snapshots"),
        ("time.end=1e300", "the limit is 1e15"),
        ("grid", "expected KEY=VALUE"),
    ];
    for (setting, expected) in wrong {
        let message = message(example("sim2-cross"), &[setting]);
        assert!(message.contains(expected), "{setting}: {message}");
    }
    assert!(
        message(example("nonlinear-2d"), &["time.collision=exponential"])
            .contains("time.collision")
    );
    assert!(message(example("rod-1d"), &["model.nonlinear=true"]).contains("model.nonlinear"));
    assert!(message(example("rod-1d"), &["model.symmetrizer=[1,2]"]).contains("model.symmetrizer"));
    assert!(
        message(example("unsymmetric-1d"), &["time.dt=theorem"]).contains("needs a symmetrizer")
    );
}

#[test]
fn input_past_a_limit_is_refused_with_that_limit() {
    let case = example("sim2-cross");
    let term = &case[case.find("[[feedback]]").unwrap()..];
    assert!(message(&(case.to_owned() + &"#".repeat(limits::FILE_BYTES)), &[]).contains("4 MiB"));
    assert!(
        message(&(case.to_owned() + &term.repeat(limits::FEEDBACK_TERMS)), &[])
            .contains("limit is 1024")
    );
    assert!(
        read((case.to_owned() + &term.repeat(limits::FEEDBACK_TERMS - 1)).as_bytes(), &[]).is_ok()
    );
    let gain = |text: String| format!("feedback.1.gain={text}");
    assert!(message(case, &[&gain("x+".repeat(5000) + "x")]).contains("limit of 10000"));
    assert!(read(case.as_bytes(), &[&gain("x+".repeat(4999) + "x")]).is_ok());
    for nested in [
        "(".repeat(4000) + "x" + &")".repeat(4000),
        "-".repeat(9000) + "x",
        "x^".repeat(4000) + "x",
    ] {
        assert!(message(case, &[&gain(nested)]).contains("limit of 100"));
    }
    let velocities = format!("model.velocities=[{}]", "[1],".repeat(65));
    assert!(message(example("rod-1d"), &[&velocities]).contains("limit is 64"));
    for deep in [format!("a = {}", "[".repeat(100_000)), format!("{}a = 1", "a.".repeat(100_000))] {
        assert!(message(&deep, &[]).starts_with("case.toml:1:"));
    }
}

#[test]
fn settings_replace_their_alternative_and_defaults_follow_the_rules() {
    let case = |settings: &[&str]| read(example("sim2-cross").as_bytes(), settings).unwrap();
    let replaced = case(&["time.cfl=0.5", "time.steps=2001", "K=2"]);
    assert_eq!((replaced.dt(), replaced.steps(), replaced.output.history_every), (0.025, 2001, 3));
    assert_eq!(replaced.problem.feedback.terms[0].gain, Expression::constant(2.0));
    let landed = case(&["time.dt=0.03"]);
    assert_eq!(
        (landed.steps(), landed.schedule.adjusted_from, landed.time_at(334)),
        (334, Some(0.03), 10.0)
    );
    let fast = case(&["model.speed=40", "time.cfl=1"]);
    assert_eq!((fast.problem.weight.beta, fast.lowered_beta), (0.25, true));
    assert!(
        (case(&["time.dt=theorem", "time.steps=1"]).dt() / 1.626_752_137_500_616e-6 - 1.0).abs()
            < 1e-10
    );
}

#[test]
fn the_limit_on_beta_holds_as_printed() {
    for length in [3.0, 7.0, 0.3, 1000.0] {
        let length = format!("grid.length={length}");
        let refusal = message(example("sim2-cross"), &[&length, "lyapunov.beta=1e4"]);
        let limit = format!("lyapunov.beta={}", refusal.rsplit(' ').next().unwrap());
        read(example("sim2-cross").as_bytes(), &[&length, "time.cfl=1", &limit]).unwrap();
    }
}

fn with_parameters(parameters: &str) -> String {
    example("sim2-cross").replace("k = 1.0", parameters)
}

fn gain(parameters: &str, settings: &[&str]) -> f64 {
    let case = read(with_parameters(parameters).as_bytes(), settings).unwrap();
    case.problem.feedback.terms[0].gain.evaluate([0.0; 4], 0.0)
}

#[test]
fn a_parameter_may_use_those_above_it() {
    let chain = "s = 1\nb = '2*s'\nk = 'b + s'";
    assert_eq!(
        [&[][..], &["s=2"], &["b=5*s"], &["s=2", "b=1"]].map(|settings| gain(chain, settings)),
        [3.0, 6.0, 6.0, 3.0]
    );
    for parameters in ["k = '2*a'\na = 1", "k = 'k'", "k = 'e'\ne = 1"] {
        let message = message(&with_parameters(parameters), &[]);
        assert!(message.contains("parameters.k: ") && message.contains("above it"), "{message}");
    }
}

#[test]
fn a_parameter_may_have_the_name_of_a_newer_function_or_constant() {
    assert_eq!(gain("e = 0.25\nk = 1", &["feedback.1.gain=e"]), 0.25);
    assert_eq!(gain("sign = -2\nfloor = 3\nk = 'sign*floor + sign(floor)'", &[]), -5.0);
}

/// Between them, these give every number of a case in terms of parameters.
const PARAMETRIC: [&str; 3] = [
    "[model]\npreset = 'coplanar'\nspeed = '20*b'\nsigma = 'a'\nsteady_state = ['a', 1, 'a', 1]
     [grid]\nn = '4*a'\nlength = 'b'
     [time]\ndt = 'theorem'\nsteps = '3*a'
     [initial]\nvalue = ['a*x', 0, 0, 0]
     [output]\nhistory_every = 'a'\nsnapshots = 'b'\nkeep = 'a'",
    "[model]\nvelocities = [['a'], [-1], [2]]
     collisions = [{ before = ['a', 'a'], after = [3, 'a + 1'], rate = 'b' }]
     [grid]\nn = ['4*a']\nlength = ['b']
     [time]\ncfl = '1/b'\nend = 'a'
     [initial]\nvalue = [1, 0, 0]
     [lyapunov]\nbeta = '1/b'",
    "[model]\nvelocities = [[1], [2], [-1]]\nsymmetrizer = ['a', 'b', 1]
     matrix = [['-a', 0, 0], [0, '-b', 0], [0, 0, -1]]
     [grid]\nn = 8
     [time]\ndt = '0.01*a'\nsteps = 3
     [initial]\nvalue = [1, 0, 0]
     [exact]\nvalue = ['a*t', 0, 0]
     [lyapunov]\nalpha = 'b'
     [[feedback]]\nto = { face = 'x-', component = 1 }\nfrom = { face = 'x-', component = 3 }\ngain = 1
     [[feedback]]\nto = { face = 'x-', component = 'a' }\nfrom = { face = 'x+', component = 'a' }\ngain = '1/b'",
];

fn parametric(sections: &str, settings: &[&str]) -> Case {
    read(format!("[parameters]\na = 1\nb = '2*a'\n{sections}").as_bytes(), settings).unwrap()
}

#[test]
fn parameters_act_in_the_resolved_text_as_in_the_original() {
    let meaning = |case: &Case| {
        let Case { problem, schedule, initial, exact, output, .. } = case;
        let output = (output.history_every, output.snapshots, output.keep);
        format!("{problem:?} {schedule:?} {initial:?} {exact:?} {output:?}")
    };
    for sections in PARAMETRIC {
        let saved = parametric(sections, &[]).resolved_text();
        assert_eq!(Case::from_toml(&saved).unwrap().resolved_text(), saved);
        for settings in [&[][..], &["a=2"], &["b=3"]] {
            let again = read(saved.as_bytes(), settings).unwrap();
            assert_eq!(meaning(&again), meaning(&parametric(sections, settings)), "{saved}");
        }
    }
}

#[test]
fn a_restart_compares_values_and_not_their_spelling() {
    let spelt = parametric(PARAMETRIC[0], &[]);
    let numbers = [
        "model.speed=40",
        "model.sigma=1",
        "model.steady_state=[1,1,1,1]",
        "grid.n=4",
        "grid.length=2",
    ];
    let stored = |case: &Case| Case::from_toml(&case.resolved_text()).unwrap();
    for earlier in [stored(&spelt), stored(&parametric(PARAMETRIC[0], &numbers))] {
        assert_eq!(spelt.first_difference(&earlier), None);
        let difference =
            |setting| parametric(PARAMETRIC[0], &[setting]).first_difference(&earlier).unwrap();
        assert_eq!(difference("b=3"), "model.speed (from 40.0 to 60.0)");
        assert!(difference("lyapunov.alpha=3").starts_with("lyapunov.alpha"));
    }
}

#[test]
fn a_restart_that_keeps_the_old_parameters_records_the_new_end() {
    let text = with_parameters("k = 1\nheight = 1\nlast = 10\nevery = 2");
    let case = |setting| {
        let keys = [
            "initial.value.1=height*last",
            "time.steps=last",
            "output.history_every=every",
            setting,
        ];
        read(text.as_bytes(), &keys).unwrap()
    };
    let earlier = case("last=10");
    let saved = case("last=20").continuing(&earlier, earlier.dt()).resolved_text();
    let again = read(saved.as_bytes(), &["every=5"]).unwrap();
    assert_eq!(
        (again.steps(), again.output.history_every, again.initial),
        (20, 5, earlier.initial)
    );
}

#[test]
fn a_snapshot_of_a_case_that_the_theorem_no_longer_covers_can_be_continued() {
    let text = |rest: &str| {
        format!(
            "model = {{ velocities = [[1], [-1]], matrix = [[-1e10, 0], [0, 5]] }}\n\
             grid.n = 20\ninitial.value = [1, 1]\ntime.steps = 9\n{rest}"
        )
    };
    let stored = text("time.dt = 'theorem'\nlyapunov.alpha = 5.4");
    let source = Source::from_bytes("old.h5".as_ref(), stored.as_bytes()).unwrap();
    let (earlier, case) =
        (Case::of_snapshot(source, 0.05).unwrap(), Case::from_toml(&text("")).unwrap());
    assert_eq!(case.first_difference(&earlier), None);
    let problem = case.continuing(&earlier, 0.05).problem;
    assert_eq!((problem.dt, problem.weight.alpha), (0.05, 5.4));
}
