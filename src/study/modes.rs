//! The slowest modes: the leading eigenpairs of the step.
//!
//! As for the rate, Arnoldi works on a power of S, and a mode is trusted only if a second search,
//! from another vector and with another power, finds its rate too.

use num_complex::Complex64;

use super::mode::Mode;
use super::operator::StepOperator;
use super::power::Power;
use super::rate::{self, ACCEPTED, ATTEMPTS};
use crate::activity;
use crate::error::Result;
use crate::linalg::krylov::{Arnoldi, RitzPair, add_multiple, dot, normalise};

const TARGET: f64 = 1e-11;
const RESTARTS: usize = 12;

/// The Krylov vectors for so many modes, each of which may be a conjugate pair.
pub fn basis(count: usize, least: usize) -> usize {
    least.max(4 * count + 24)
}

/// The vectors that a search for so many modes holds.
pub fn vectors(count: usize, least: usize) -> usize {
    basis(count, least) + 5
}

/// Up to `count` modes, slowest first. A conjugate pair or a multiple eigenvalue counts once.
/// `visit` gets each one's position and real part, of length 1. Collective.
pub fn find(
    step: &mut StepOperator,
    count: usize,
    least_basis: usize,
    mut visit: impl FnMut(&mut StepOperator, usize, &[f64]) -> Result<()>,
) -> Result<Vec<Mode>> {
    let _activity = activity::begin("seeking the slowest modes");
    let arnoldi = Arnoldi::new(step.length(), basis(count, least_basis));
    // After half a crossing, the waves of a periodic box would all have real eigenvalues.
    let mut power = (rate::steps_per_vector(step.problem(), step.dt()) * 61).div_ceil(100);
    let mut search = Search { step, arnoldi, count };
    let mut pairs = search.pairs(power, 1);
    for _ in 1..ATTEMPTS {
        let spread = pairs
            .first()
            .zip(pairs.last())
            .map(|(a, b)| (a.value().norm() / b.value().norm()).ln());
        // Modes that lie close together come apart under a higher power, and fast ones drown under it.
        power = match spread {
            _ if !pairs.is_empty()
                && pairs.iter().all(|pair| pair.residual <= TARGET)
                && spread < Some(12.0) =>
            {
                break;
            }
            Some(..2.0) => 4 * power + 1,
            Some(..12.0) => break,
            _ => power.div_ceil(4),
        };
        pairs = search.pairs(power, 1);
    }
    let mut modes = Vec::new();
    for (position, pair) in pairs.iter().enumerate() {
        let (mode, shape) = search.mode(pair, power);
        visit(search.step, position, &shape)?;
        modes.push(mode);
    }
    let power = power + power / 3 + 1;
    search.count += 2;
    let others: Vec<Mode> =
        search.pairs(power, 2).iter().map(|pair| search.mode(pair, power).0).collect();
    for mode in &mut modes {
        let tolerance = rate::tolerance(search.step.problem(), mode.decay_rate);
        mode.converged &=
            others.iter().any(|other| (other.decay_rate - mode.decay_rate).abs() <= tolerance);
    }
    Ok(modes)
}

/// The rate of the slowest mode that is not neutral, and how well it is known, given that the
/// leading rate is zero to within `error`. Collective.
pub fn past_neutral(step: &mut StepOperator, error: f64) -> Option<(f64, f64)> {
    let zero = error.max(1e-2 * rate::tolerance(step.problem(), 0.0));
    for count in [2, MOST_NEUTRAL] {
        let modes = find(step, count, 0, |_, _, _| Ok(())).ok()?;
        if let Some(mode) = modes.iter().find(|mode| mode.decay_rate.abs() > zero) {
            let error = rate::tolerance(step.problem(), mode.decay_rate);
            return mode.converged.then_some((mode.decay_rate, error));
        }
    }
    None
}

/// The most modes that are searched for one that is not neutral.
pub const MOST_NEUTRAL: usize = 8;

struct Search<'a> {
    step: &'a mut StepOperator,
    arnoldi: Arnoldi,
    count: usize,
}

impl Search<'_> {
    /// The leading eigenpairs of a power of S.
    fn pairs(&mut self, power: u64, seed: u64) -> Vec<RitzPair> {
        let mut start: Vec<f64> = self.step.noise(seed).map(|noise| noise - 0.3).collect();
        // What only passes through the box would crowd the space.
        for _ in 0..4 {
            self.step.apply(power, &mut start);
            normalise(self.step.team(), &mut start);
        }
        self.arnoldi.start(self.step.team(), &start);
        let (mut restarts, mut grew) = (0, true);
        loop {
            while grew && !self.arnoldi.is_full() {
                grew = self.arnoldi.extend(&mut Power(self.step, power));
            }
            let pairs = self.arnoldi.ritz_pairs(self.step.team());
            let mut wanted: Vec<RitzPair> = Vec::new();
            for pair in pairs.iter().filter(|pair| pair.value().norm().is_normal()) {
                let upper =
                    |pair: &RitzPair| Complex64::new(pair.value().re, pair.value().im.abs());
                let repeats = |other: &RitzPair| {
                    (upper(other) - upper(pair)).norm() <= 1e-8 * pair.value().norm()
                };
                if wanted.len() < self.count && !wanted.iter().any(repeats) {
                    wanted.push(pair.clone());
                }
            }
            if !grew || restarts == RESTARTS || wanted.iter().all(|pair| pair.residual <= TARGET) {
                return wanted;
            }
            (restarts, grew) = (restarts + 1, self.arnoldi.restart(self.step.team(), &pairs));
        }
    }

    /// The phase of a power fixes no frequency, so that comes from one step of the eigenvector.
    fn mode(&mut self, pair: &RitzPair, power: u64) -> (Mode, Vec<f64>) {
        let [real, imaginary] = [Complex64::ONE, -Complex64::I].map(|part| {
            let mut vector = vec![0.0; self.step.length()];
            self.arnoldi.ritz_vector(pair, part, &mut vector);
            vector
        });
        let [mut u, mut v] = [real.clone(), imaginary.clone()];
        [&mut u, &mut v].into_iter().for_each(|image| self.step.apply(1, image));
        let (team, dt) = (self.step.team(), self.step.dt());
        let mut sums = [
            dot(&real, &real),
            dot(&imaginary, &imaginary),
            dot(&real, &u) + dot(&imaginary, &v),
            dot(&real, &v) - dot(&imaginary, &u),
        ];
        team.sum(&mut sums);
        let square = sums[0] + sums[1];
        let value = Complex64::new(sums[2], sums[3]) / square;
        add_multiple(&mut u, -value.re, &real);
        add_multiple(&mut u, value.im, &imaginary);
        add_multiple(&mut v, -value.re, &imaginary);
        add_multiple(&mut v, -value.im, &real);
        let mut misfit = [dot(&u, &u) + dot(&v, &v)];
        team.sum(&mut misfit);
        let residual = (misfit[0] / square).sqrt() / value.norm();
        let decay_rate = -pair.value().norm().ln() / (power as f64 * dt) + 0.0;
        let mut shape = if sums[0] >= sums[1] { real } else { imaginary };
        normalise(team, &mut shape);
        (
            Mode {
                decay_rate,
                frequency: value.arg().abs() / dt,
                residual,
                converged: residual <= ACCEPTED,
                field: None,
            },
            shape,
        )
    }
}
