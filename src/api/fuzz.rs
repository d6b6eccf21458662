//! Fuzz tests: no text of a case and no setting causes a panic, up to the first steps and the
//! certificates.

use crate::case::examples::EXAMPLES;
use crate::case::tests::read;
use crate::case::{Case, SECTIONS};
use crate::parallel::Team;
use crate::solver::Plan;

const FRAGMENTS: [&str; 44] = [
    "0",
    "1",
    "2",
    "-1",
    "3",
    "64",
    "0.5",
    "1e308",
    "-1e308",
    "1e-308",
    "5e-324",
    "1e150",
    "1e-150",
    "nan",
    "inf",
    "9223372036854775807",
    "99999999999999999999999999999999999999999",
    "0x7f",
    "true",
    "\"\"",
    "\"x\"",
    "\"1/0\"",
    "\"log(-x)\"",
    "\"theorem\"",
    "\"é\\u0000İ\"",
    "\"1e\"",
    "[]",
    "[[]]",
    "[1]",
    "[0, 0]",
    "[[0], [0]]",
    "[1e308, 1e-308]",
    "[[1e308, 1e308], [-1e308, 1e308]]",
    "{}",
    "[{}]",
    "1979-05-27",
    "\"-y\"",
    "explicit",
    "exponential",
    "=",
    "\n",
    "\"",
    ",",
    "ß",
];

/// Takes whatever is accepted as far as a few steps and its certificates.
fn exercise(bytes: &[u8], settings: &[&str]) -> bool {
    let Ok(case) = read(bytes, settings) else {
        return false;
    };
    assert!(Case::from_toml(&case.resolved_text()).is_ok(), "{}", case.resolved_text());
    Plan::new(&case.problem, &Team::alone(), None).unwrap().bytes(&case.problem, 0);
    if case.problem.grid.node_count() < 5000
        && let Ok(mut simulation) = crate::Simulation::new(&case)
    {
        simulation.advance(3);
        assert_eq!(simulation.diagnostics().step, 3);
        let _ = crate::certificate::coverage::Coverage::new(&case.problem, case.theorem());
        if case.problem.model.components() == 2 {
            let _ = crate::certificate::sharp::find(&case.problem);
            let _ = crate::certificate::equation::find(&case.problem);
        }
    }
    true
}

#[test]
fn no_case_text_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..6000 {
        let mut bytes = EXAMPLES[random.usize(..EXAMPLES.len())].1.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let start = random.usize(..=bytes.len());
            let end = bytes.len().min(start + random.usize(..6));
            match random.u8(..8) {
                0 => bytes.truncate(start),
                1 => drop(bytes.splice(start..end, [random.u8(..)])),
                2 => drop(bytes.drain(start..end)),
                _ => drop(
                    bytes.splice(start..end, FRAGMENTS[random.usize(..FRAGMENTS.len())].bytes()),
                ),
            }
        }
        accepted += usize::from(exercise(&bytes, &[]));
    }
    assert!((100..5900).contains(&accepted), "{accepted}");
}

#[test]
fn no_setting_causes_a_panic() {
    let mut keys: Vec<String> = SECTIONS
        .iter()
        .flat_map(|(name, keys)| keys.iter().map(move |key| format!("{name}.{key}")))
        .collect();
    let others = "k parameters.k parameters.é feedback feedback.1 feedback.1.gain feedback.1.axes feedback.1.to.component \
                  feedback.0.to model model.matrix.1.2 model.velocities.1 model.velocities.1.1 initial.value.1 grid.n.1 . [";
    keys.extend(others.split(' ').map(String::from));
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..12_000 {
        let count = random.usize(1..3);
        let setting = |_| {
            format!(
                "{}={}",
                keys[random.usize(..keys.len())],
                FRAGMENTS[random.usize(..FRAGMENTS.len())]
            )
        };
        let settings: Vec<String> = (0..count).map(setting).collect();
        let text = EXAMPLES[random.usize(..EXAMPLES.len())].1;
        accepted += usize::from(exercise(
            text.as_bytes(),
            &settings.iter().map(String::as_str).collect::<Vec<_>>(),
        ));
    }
    assert!((200..11_000).contains(&accepted), "{accepted}");
}
