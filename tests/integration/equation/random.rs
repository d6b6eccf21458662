//! Random systems on a line, held against the roots of their characteristic equations.

use fastrand::Rng;
use num_complex::Complex64;
use serde_json::Value;

use super::characteristic::{Layer, System, Term};
use crate::harness::Sandbox;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    /// Smooth and not stiff, with distinct speeds and no delay.
    Plain,
    Stiff,
    CloseSpeeds,
    Delays,
    Jumps,
}

const FAMILIES: [Family; 6] = {
    use Family::*;
    [Plain, Stiff, CloseSpeeds, Plain, Delays, Jumps]
};

fn between(random: &mut Rng, from: f64, to: f64) -> f64 {
    from + (to - from) * random.f64()
}

fn signed(random: &mut Rng, from: f64, to: f64) -> f64 {
    between(random, from, to) * if random.bool() { 1.0 } else { -1.0 }
}

fn velocities(random: &mut Rng, family: Family) -> Vec<f64> {
    let (size, mut velocities) = (random.usize(2..=4), Vec::<f64>::new());
    while velocities.len() < size {
        let velocity = signed(random, 0.5, 2.0);
        if velocities.iter().all(|other| (other - velocity).abs() > 0.2) {
            velocities.push(velocity);
        }
    }
    if family == Family::CloseSpeeds {
        velocities[1] = velocities[0] * (1.0 + 10f64.powf(between(random, -3.0, -1.0)));
    }
    velocities
}

/// Half of those that are not stiff have any entries. The others exchange mass and conserve it.
fn matrix(random: &mut Rng, family: Family, size: usize) -> Vec<Vec<f64>> {
    let mut square = |from: f64| -> Vec<Vec<f64>> {
        (0..size).map(|_| (0..size).map(|_| between(random, from, 1.0)).collect()).collect()
    };
    let (any, mut exchange) = (square(-1.0), square(0.1));
    for k in 0..size {
        exchange[k][k] -= exchange.iter().map(|row| row[k]).sum::<f64>();
    }
    if family != Family::Stiff && random.bool() { any } else { exchange }
}

fn system(random: &mut Rng, family: Family) -> System {
    let velocities = velocities(random, family);
    let size = velocities.len();
    let matrix = matrix(random, family, size);

    let (scale, mut terms) = (between(random, 0.5, 2.5) / (size as f64).sqrt(), Vec::new());
    for (to, from) in (0..size).flat_map(|to| (0..size).map(move |from| (to, from))) {
        if from == (to + 1) % size || random.bool() {
            terms.push(Term { to, from, gain: scale * signed(random, 0.1, 1.0), delay: 0.0 });
        }
    }
    for _ in 0..if family == Family::Delays { random.usize(1..=2) } else { 0 } {
        let (to, from) = (random.usize(..size), random.usize(..size));
        let delay = 10f64.powf(between(random, -2.0, 0.0));
        terms.push(Term { to, from, gain: signed(random, 0.1, 0.8), delay });
    }

    let outer = |width: f64| Layer { width, strength: 1.0, absorption: 0.0 };
    let layers = match family {
        Family::Stiff => {
            vec![Layer { strength: 10f64.powf(between(random, 1.0, 6.0)), ..outer(1.0) }]
        }
        Family::Jumps => {
            // On nodes, between them, or so thin that it may miss them all.
            let (start, width) = match random.usize(..4) {
                0 => (between(random, 0.1, 0.5), between(random, 0.1, 0.4)),
                1 => (between(random, 0.1, 0.5), between(random, 0.002, 0.02)),
                _ => (0.1 * random.f64().mul_add(5.0, 1.0).floor(), 0.3),
            };
            let (strength, depth) = (between(random, 0.0, 3.0), between(random, -0.5, 1.0));
            let inner = Layer { width, strength, absorption: depth / width };
            vec![outer(start), inner, outer(1.0 - start - width)]
        }
        _ => vec![outer(1.0)],
    };
    System { velocities, matrix, layers, terms }
}

fn case(system: &System) -> String {
    let System { velocities, matrix, layers, terms } = system;
    let medium = match &layers[..] {
        [first, inner, _] => {
            let within = format!("({} < x < {})", first.width, first.width + inner.width);
            let (more, absorption) = (inner.strength - 1.0, inner.absorption);
            format!(
                "medium = {{ strength = '1 + {more}*{within}', absorption = '{absorption}*{within}' }}"
            )
        }
        _ => format!("model.sigma = {:?}", 1.0 / layers[0].strength),
    };
    let port = |k: usize, incoming: bool| {
        let side = if (velocities[k] > 0.0) == incoming { '-' } else { '+' };
        format!("{{ face = 'x{side}', component = {} }}", k + 1)
    };
    let term = |Term { to, from, gain, delay }: &Term| {
        let (to, from) = (port(*to, true), port(*from, false));
        format!("[[feedback]]\nto = {to}\nfrom = {from}\ngain = {gain}\ndelay = {delay}\n")
    };
    format!(
        "model.velocities = {:?}\nmodel.matrix = {matrix:?}\n{medium}\ngrid.n = 20\nscheme.order = 3\n\
         time.end = 1\ninitial.value = {:?}\n{}",
        velocities.iter().map(|&v| [v]).collect::<Vec<_>>(),
        vec![1; velocities.len()],
        terms.iter().map(term).collect::<String>()
    )
}

/// Of the systems that count, how many passed.
#[derive(Debug, Default)]
struct Share {
    passed: usize,
    of: usize,
}

impl Share {
    fn count(&mut self, passes: bool) {
        (self.passed, self.of) = (self.passed + usize::from(passes), self.of + 1);
    }

    fn reaches(&self, percent: usize, at_least_of: usize) -> bool {
        self.of >= at_least_of && 100 * self.passed >= percent * self.of
    }
}

/// `SEED=2 cargo test random_systems -- --nocapture` tries others, and prints the shares.
#[test]
fn nothing_false_is_said_of_random_systems() {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let (sandbox, mut random) = (Sandbox::new(), Rng::with_seed(seed));
    let [mut enclosed, mut decided, mut within_error, mut certified] = <[Share; 4]>::default();
    for (index, family) in FAMILIES.into_iter().cycle().take(108).enumerate() {
        let system = system(&mut random, family);
        let (case, rate) = (case(&system), system.decay_rate(&mut random.fork()));
        sandbox.write("case.toml", &case);
        let study = sandbox.dvstab("converge case.toml --rate --n 20,40,80 --overwrite").json();
        let found: &Value = &study["equation"];
        let context =
            format!("{index}, {family:?}: the rate is {rate}, and not {found}, of\n{case}");
        println!("{index} {family:?}: {rate}, {}, {found}", study["limit"]);
        let slack = 0.01 * system.velocities.iter().fold(0.0, |fastest, v| v.abs().max(fastest));
        let right = match found["verdict"].as_str().unwrap() {
            "decays" => rate > 0.0,
            "grows" => rate < 0.0,
            "neutral" => rate.abs() < 0.01 * slack,
            other => other == "unknown",
        };
        assert!(right, "{context}");
        if let Some((least, most)) = found["at_least"].as_f64().zip(found["at_most"].as_f64()) {
            enclosed.count((least - slack..=most + slack).contains(&rate));
        }
        if family == Family::Plain {
            decided.count(found["verdict"] != "unknown");
        }
        if let Some(limit) = study["limit"]["decay_rate"].as_f64() {
            // The limit is that of the mode which leads on the finest grid.
            let frequency = study["levels"][2]["frequency"].as_f64().unwrap();
            let root = system.root_near(Complex64::new(-limit, frequency));
            let error = study["limit"]["error"].as_f64().unwrap() + 1e-7;
            within_error.count(root.is_some_and(|root| (root.re + limit).abs() <= error));
        }
        let proved = found["proved"].as_f64();
        assert!(proved.is_none_or(|nu| nu <= rate + 1e-9), "{proved:?} is proved for {context}");
        certified.count(proved.is_some());
    }
    let shares = format!(
        "enclosed: {enclosed:?}, decided: {decided:?}, within error: {within_error:?}, certified: {certified:?}"
    );
    println!("{shares}");
    assert!(enclosed.reaches(95, 40) && decided.reaches(80, 30), "{shares}");
    assert!(within_error.reaches(95, 60) && certified.passed >= 10, "{shares}");
}
