//! Newton's method on Sᵐ(x) = x. Each correction solves (I − Jᵐ) d = Sᵐ(x) − x by a cycle of GMRES,
//! so for a linear case this is restarted GMRES.
//!
//! Every correction is made of differences of states and their images. So it leaves each linear
//! conserved quantity as it was. Vectors are scaled so that their length is a root mean square.

use crate::activity;
use crate::error::Result;
use crate::linalg::gmres;
use crate::linalg::krylov::{Arnoldi, Operator, Ranks, add_multiple, norm};
use crate::study::operator::StepOperator;
use crate::study::rate::steps_per_vector;

/// The rounds with next to no gain after which a search gives up, and the most rounds of any kind.
pub const STALLS: usize = 4;
const ROUNDS: usize = 100;
/// How far m may rise above half a crossing.
const LONGEST: u64 = 64;
/// A state that has run away changes little for its size. So its change must also be below this
/// share of each earlier state's, unless it meets the tolerance for that one's size.
const RUNAWAY: f64 = 1e-6;
/// A mode that changes by less in a step cannot be told from a conserved quantity.
pub const RESOLUTION: f64 = 1e3 * f64::EPSILON;

/// How the differences that stand for Jᵐ are taken, and how far they can be trusted.
struct Accuracy {
    /// The length of the displacement, over the state's.
    displacement: f64,
    /// Their relative error.
    noise: f64,
    /// The least share of its residual that a cycle aims for.
    forcing: f64,
    /// m is lowered if Jᵐ magnifies a vector by more.
    gain: f64,
}

/// A difference of an affine map is exact, however large.
const LINEAR: Accuracy = Accuracy { displacement: 1.0, noise: 1e-14, forcing: 0.0, gain: 1e4 };
/// The displacement is long, since only its rounding changes conserved quantities.
const NONLINEAR: Accuracy = Accuracy { displacement: 1e-5, noise: 1e-9, forcing: 1e-4, gain: 1e2 };

/// A state on its way to being steady.
pub struct Attempt {
    pub state: Vec<f64>,
    /// Its change in a crossing time, over the larger of its size and the start's.
    pub residual: f64,
    tolerance: f64,
    /// The size of the start.
    pub start: f64,
    /// The larger of that and the start's change in a crossing time.
    pub given: f64,
    /// The largest change that the states so far allow: see [`RUNAWAY`].
    ceiling: f64,
}

impl Attempt {
    /// The largest change in a crossing time that counts as steady, for a state of this size.
    fn allowed(&self, size: f64) -> f64 {
        (self.tolerance * size.max(self.start)).min(self.ceiling)
    }
}

/// The step, on scaled vectors.
pub struct Scaled<'a> {
    pub step: &'a mut StepOperator,
    scale: Vec<f64>,
}

impl Scaled<'_> {
    fn with(&mut self, vector: &mut [f64], work: impl FnOnce(&mut StepOperator, &mut [f64])) {
        vector.iter_mut().zip(&self.scale).for_each(|(value, scale)| *value /= scale);
        work(self.step, vector);
        vector.iter_mut().zip(&self.scale).for_each(|(value, scale)| *value *= scale);
    }

    fn apply(&mut self, power: u64, vector: &mut [f64]) {
        self.with(vector, |step, vector| step.apply(power, vector));
    }

    pub fn norm(&self, vector: &[f64]) -> f64 {
        // Where the squares underflow, a vector must still not pass for zero.
        let length = norm(self.step.team(), vector);
        if length < 1e-150 { self.step.largest(vector) } else { length }
    }

    /// Sᵐ(x) − x.
    pub fn gap(&mut self, power: u64, state: &[f64]) -> Vec<f64> {
        let mut gap = state.to_vec();
        self.apply(power, &mut gap);
        add_multiple(&mut gap, -1.0, state);
        gap
    }

    /// How many times S goes into a crossing time, or 1 if it is longer.
    pub fn per_crossing(&self) -> f64 {
        (self.step.problem().time_scale() / self.step.dt()).max(1.0)
    }

    /// The change in a crossing time, at the pace of one step. With holds, a whole period counts too.
    /// A change that rounding would hide is taken to be there.
    fn change(&mut self, state: &[f64]) -> f64 {
        let hidden = f64::EPSILON * self.norm(state);
        let at_least = |change: f64, least: f64| if change < least { least } else { change };
        let mut gap = self.gap(1, state);
        let change = at_least(self.norm(&gap), hidden) * self.per_crossing();
        if self.step.period() == 1 || self.step.is_differenced() {
            return change;
        }
        gap.copy_from_slice(state);
        self.with(&mut gap, StepOperator::step_once);
        add_multiple(&mut gap, -1.0, state);
        let problem = self.step.problem();
        at_least(change, self.norm(&gap) * problem.time_scale() / problem.dt)
    }

    /// Replaces x by the mean of x, …, Sᵐ⁻¹(x). For a linear case, S moves that by (Sᵐ(x) − x) / m.
    /// So a state that only repeats after m steps becomes a steady one.
    fn average(&mut self, power: u64, state: &mut [f64]) {
        let (mut later, mut shift) = (state.to_vec(), vec![0.0; state.len()]);
        for _ in 1..power {
            self.apply(1, &mut later);
            for ((shift, later), first) in shift.iter_mut().zip(&later).zip(&*state) {
                *shift += later - first;
            }
        }
        add_multiple(state, 1.0 / power as f64, &shift);
    }
}

/// I − Jᵐ at a state, for unit vectors.
struct Correction<'a, 'b> {
    map: &'a mut Scaled<'b>,
    power: u64,
    state: &'a [f64],
    gap: &'a [f64],
    displacement: f64,
}

impl Operator for Correction<'_, '_> {
    fn ranks(&self) -> &impl Ranks {
        self.map.step.team()
    }

    fn apply(&mut self, vector: &mut [f64]) {
        vector.iter_mut().zip(self.state).for_each(|(v, x)| *v = x + self.displacement * *v);
        let moved = self.map.gap(self.power, vector);
        for ((value, gap), moved) in vector.iter_mut().zip(self.gap).zip(moved) {
            *value = (gap - moved) / self.displacement;
        }
    }
}

/// Its methods are collective.
pub struct Search<'a> {
    pub map: Scaled<'a>,
    arnoldi: Arnoldi,
}

impl<'a> Search<'a> {
    pub fn new(step: &'a mut StepOperator, basis: usize) -> Self {
        let scale = step.mean_weights().into_iter().map(f64::sqrt).collect();
        Self { arnoldi: Arnoldi::new(step.length(), basis), map: Scaled { step, scale } }
    }

    pub fn unscaled(&self, mut vector: Vec<f64>) -> Vec<f64> {
        vector.iter_mut().zip(&self.map.scale).for_each(|(value, scale)| *value /= scale);
        vector
    }

    pub fn begin_at_solver(&mut self, tolerance: f64) -> Attempt {
        let mut state = vec![0.0; self.map.step.length()];
        self.map.with(&mut state, StepOperator::store);
        self.begin(state, tolerance)
    }

    pub fn begin(&mut self, state: Vec<f64>, tolerance: f64) -> Attempt {
        let start = self.map.norm(&state);
        let given = start.max(self.map.change(&state));
        Attempt { state, residual: f64::NAN, tolerance, start, given, ceiling: f64::INFINITY }
    }

    /// Whether the state is steady. This alone sets the residual.
    fn judge(&mut self, attempt: &mut Attempt) -> bool {
        let (size, change) = (self.map.norm(&attempt.state), self.map.change(&attempt.state));
        let reference = Some(size.max(attempt.start)).filter(|&size| size > 0.0);
        attempt.residual =
            if change == 0.0 { 0.0 } else { change / reference.unwrap_or(attempt.given) };
        let allowed = attempt.allowed(size);
        attempt.ceiling = attempt.ceiling.min(allowed.max(attempt.tolerance.max(RUNAWAY) * change));
        change.is_finite() && change <= allowed
    }

    /// Improves the state until it is steady, or has stalled so many times. Returns whether it is.
    pub fn settle(&mut self, attempt: &mut Attempt, mut stalls: usize) -> Result<bool> {
        let step = &self.map.step;
        let is_linear = !step.problem().is_nonlinear() || step.is_differenced();
        let accuracy = if is_linear { LINEAR } else { NONLINEAR };
        let mut power = steps_per_vector(step.problem(), step.dt());
        let (mut longest, mut known_gap) = (LONGEST * power, None);
        for round in 0.. {
            let is_steady = self.judge(attempt);
            activity::checkpoint()?;
            log::debug!("residual {:.1e} after {} steps", attempt.residual, self.map.step.steps);
            if is_steady || stalls == 0 || round == ROUNDS || !attempt.residual.is_finite() {
                return Ok(is_steady);
            }
            let gap = known_gap.take().unwrap_or_else(|| self.map.gap(power, &attempt.state));
            let (size, before) = (self.map.norm(&attempt.state), self.map.norm(&gap));
            let crossings = power as f64 / self.map.per_crossing();
            let target = |size: f64| {
                (0.5 * attempt.allowed(size) * crossings).max(2.0 * f64::EPSILON * size)
            };
            if before <= 1.5 * target(size) {
                drop(gap);
                self.map.average(power, &mut attempt.state);
                stalls -= usize::from(!self.judge(attempt));
                continue;
            }
            let displacement = accuracy.displacement * size.max(attempt.start).max(before);
            let resolution =
                accuracy.noise.max(RESOLUTION * (power * self.map.step.period()) as f64);
            let (state, mut correction) = (&attempt.state, gap.clone());
            let cycle = gmres::cycle(
                &mut Correction { map: &mut self.map, power, state, gap: &gap, displacement },
                &mut self.arnoldi,
                &mut correction,
                resolution,
                |left, length| {
                    let floor = (accuracy.forcing * before).max(accuracy.noise * length);
                    left <= target((length - size).abs()).max(floor)
                },
            );
            drop(gap);
            if cycle.gain > accuracy.gain && power > 1 {
                power = power.div_ceil(4);
                longest = power;
                continue;
            }
            let halvings = if is_linear { 0 } else { 10 };
            known_gap = self.descend(power, &mut attempt.state, &correction, before, halvings);
            let share = known_gap.as_ref().map_or(1.0, |gap| self.map.norm(gap) / before);
            stalls -= usize::from(share > 0.9);
            if share > 0.9 && !is_linear && stalls > 0 {
                // Where a law is saturated its slope says nothing, but time may lead out of there.
                correction.copy_from_slice(&attempt.state);
                self.map.apply(4 * power, &mut correction);
                if self.map.norm(&correction) <= accuracy.gain * size.max(attempt.given) {
                    (attempt.state, known_gap) = (correction, None);
                }
            }
            // Slow modes come apart under a higher power.
            if (share > 0.9 || cycle.filled && share > 0.01) && 4 * power <= longest {
                (power, known_gap) = (4 * power, None);
            }
        }
        unreachable!("the rounds are limited")
    }

    /// Adds the correction, halved until ‖Sᵐ(x) − x‖ falls below `before`. Returns that new gap.
    fn descend(
        &mut self,
        power: u64,
        state: &mut Vec<f64>,
        correction: &[f64],
        before: f64,
        halvings: u32,
    ) -> Option<Vec<f64>> {
        (0..=halvings).find_map(|halved| {
            let (mut trial, share) = (state.clone(), 1.0 / f64::from(1 << halved));
            add_multiple(&mut trial, share, correction);
            let gap = self.map.gap(power, &trial);
            (self.map.norm(&gap) < (1.0 - 0.01 * share) * before).then(|| {
                *state = trial;
                gap
            })
        })
    }
}
