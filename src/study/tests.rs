//! The rate and the randomised certificate, against dense powers of the step.

use fastrand::Rng;

use super::operator::StepOperator;
use super::verdict::Verdict;
use super::{randomised, rate};
use crate::Case;
use crate::linalg::dense::{self, Matrix, scaled};
use crate::parallel::Team;
use crate::solver::Plan;
use crate::solver::tests::reference::{
    Collisions, Limits, Reference, Spec, Term, add_random_controller, add_random_plant, random_case,
};

fn operator(spec: &Spec) -> StepOperator {
    let (problem, team) = (Case::from_toml(&spec.toml()).unwrap().problem, Team::alone());
    StepOperator::new(&problem, Plan::new(&problem, &team, None).unwrap(), &team, 0).unwrap()
}

/// ln ‖Sⁿ‖ for n = 1, 2, 4, …, until a power is zero.
fn log_norms_of_squares(step: &Matrix, count: usize, norm: fn(&Matrix) -> f64) -> Vec<f64> {
    let (mut power, mut logs) = (step.clone(), Vec::<f64>::new());
    while logs.len() < count && norm(&power) > 1e-280 {
        let size = norm(&power);
        logs.push(size.ln() + 2.0 * logs.last().unwrap_or(&0.0));
        power = scaled(&power, 1.0 / size);
        power = &power * &power;
    }
    logs
}

#[test]
fn the_randomised_bound_holds_for_dense_powers_of_the_step() {
    let (mut certified, mut growing, mut controlled) = ([0; 2], 0, 0);
    for seed in 0..400 {
        let random = &mut Rng::with_seed(seed);
        let (order, intervals) =
            if seed % 3 > 0 { (1, [12, 5, 3, 3]) } else { (3, [14, 10, 10, 10]) };
        let mut spec = random_case(
            random,
            &Limits { order, intervals, components: 3, gain: 2.5, nonlinear: false },
        );
        if spec.intervals.iter().map(|n| n - 1).product::<usize>() > 20 {
            continue;
        }
        add_random_plant(&mut spec, random);
        if random.bool() {
            add_random_controller(&mut spec, random);
            // A steady source would move a limited loop's equilibrium.
            spec.plant.source.clear();
            spec.controller
                .controls
                .iter_mut()
                .for_each(|control| control.1 = control.1.map(|_| 2.0 * spec.dt));
        }
        let mut operator = operator(&spec);
        let (step, dt) = (operator.dense(), operator.dt());
        let search = randomised::Search { seed, budget: 600, known: &[] };
        let Some(bound) = search.run(&mut operator) else { continue };
        let logs = log_norms_of_squares(&step, 14, dense::spectral_norm);
        let mut powers: Vec<(f64, f64)> =
            (0..).map(|k| 2f64.powi(k)).zip(logs.iter().copied()).collect();
        let mut power = step.clone();
        for n in 2..12 {
            power = &power * &step;
            powers.push((f64::from(n), dense::spectral_norm(&power).ln()));
        }
        for (n, log) in powers {
            assert!(
                log <= bound.constant.ln() - bound.nu * n * dt + 1e-9,
                "seed {seed}, n = {n}: {log}, {bound:?}"
            );
        }
        let grows = logs.len() == 14 && logs[13] > logs[12].max(0.0);
        assert!(!grows || bound.nu < 0.0, "seed {seed}: {bound:?}");
        growing += usize::from(grows);
        certified[order / 3] += usize::from(bound.nu > 0.0);
        controlled += usize::from(bound.nu > 0.0 && !spec.controller.inflows.is_empty());
    }
    assert!(
        certified[0] > 50 && certified[1] > 4 && growing > 10 && controlled > 10,
        "{certified:?}, {growing}, {controlled}"
    );
}

/// Stiff, lossless, long, or pure transport.
fn harsh_case(seed: u64) -> Spec {
    let random = &mut Rng::with_seed(seed);
    let limits =
        Limits { order: 1, intervals: [20, 6, 4, 3], components: 3, gain: 1.6, nonlinear: false };
    let mut spec = random_case(random, &limits);
    let (count, dimension) = (spec.velocities.len(), spec.intervals.len());
    let none = Collisions::Matrix(vec![vec![0.0; count]; count], None);
    match seed % 4 {
        0 => (spec.sigma, spec.scheme) = (spec.sigma * 10f64.powi(-random.i32(3..9)), "implicit"),
        1 => {
            spec.collisions = none;
            spec.velocities.iter_mut().for_each(|v| v[1..].fill(0.0));
            spec.velocities.iter_mut().for_each(|v| v[0] = 1f64.copysign(v[0]));
            spec.dt = spec.length[0] / spec.intervals[0] as f64;
            let term = |k: usize| {
                let (from, gain) = ((k + 1) % count, [1.0, -1.0, 0.6, 1.3][random.usize(..4)]);
                let end = |k: usize, enters: bool| (0, (spec.velocities[k][0] < 0.0) == enters, k);
                let axes = (1..dimension).map(|axis| (axis, false)).collect();
                Term { to: end(k, true), from: end(from, false), axes, gain: vec![gain] }
            };
            spec.terms = (0..count).map(term).collect();
        }
        2 => {
            spec.terms.retain(|term| term.to.0 == 0 && term.from.0 == 0);
            spec.terms.iter_mut().for_each(|term| term.gain.truncate(1));
            let stretch = 40 / spec.intervals.iter().map(|n| n - 1).product::<usize>().min(20);
            spec.intervals[0] *= stretch;
            spec.length[0] *= 3.0 * stretch as f64;
            spec.beta /= 3.0 * stretch as f64;
        }
        _ => {
            spec.collisions = none;
            spec.terms.truncate(random.usize(..2));
        }
    }
    spec
}

#[test]
fn harsh_cases_get_a_rate_or_a_bound_and_none_a_wrong_one() {
    let mut unanswered = Vec::new();
    for seed in 0..200 {
        let spec = harsh_case(seed);
        let mut operator = operator(&spec);
        let (step, dt) = (operator.dense(), operator.dt());
        // Gelfand's formula, which unlike an eigensolver is not misled by a Jordan block.
        let logs = log_norms_of_squares(&step, 36, |matrix| matrix.norm_max());
        let slope = |k: usize| (logs[k - 1] - logs[k]) / (2f64.powi(k as i32 - 1) * dt);
        let truth = match logs.len() {
            36 => slope(35),
            // Beyond here the corner of a Jordan block outgrows its diagonal by more than numbers hold.
            count @ 13.. => slope(count - 3),
            _ => f64::INFINITY,
        };
        let found = rate::find(&mut operator, rate::DEFAULT_BASIS);
        let (unit, context) =
            (1.0 / operator.problem().time_scale(), format!("seed {seed}: {truth}, {found:?}"));
        let slack = truth.abs().max(unit) * if logs.len() == 36 { 1e-5 } else { 0.2 };
        match (found.decay_rate.filter(|_| found.converged), found.at_least) {
            (Some(rate), _) => assert!((rate - truth).abs() <= slack, "{context}"),
            (_, Some(bound)) => {
                assert!(bound <= truth + slack, "{context}");
                // A bound that misses the sign of a clear decay is no answer.
                unanswered.extend((truth > 0.1 * unit && bound <= 0.0).then_some(seed));
            }
            _ => unanswered.push(seed),
        }
        let wrong = if truth > 1e-8 * unit { Verdict::Grows } else { Verdict::Decays };
        assert!(found.verdict != wrong, "{context}");
    }
    assert!(unanswered.len() <= 6, "{unanswered:?}");
}

#[test]
fn the_operator_is_the_references_step() {
    let limits =
        Limits { order: 1, intervals: [12, 6, 4, 3], components: 3, gain: 1.0, nonlinear: false };
    let spec = random_case(&mut Rng::with_seed(4), &limits);
    let mut reference = Reference::new(&spec);
    let flat = |values: &[Vec<f64>]| {
        (0..values[0].len()).flat_map(|k| values.iter().map(move |f| f[k])).collect::<Vec<_>>()
    };
    let before = flat(&reference.values);
    reference.step();
    let image = operator(&spec).dense() * Matrix::from_fn(before.len(), 1, |row, _| before[row]);
    assert!(image.col(0).iter().zip(flat(&reference.values)).all(|(a, b)| (a - b).abs() < 1e-14));
}
