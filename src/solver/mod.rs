//! A distributed field that advances n steps and reports its diagnostics.

mod auxiliary;
mod control;
mod footprint;
mod pass;
mod plan;
mod profile;
mod saved;
mod slabs;
mod state;
#[cfg(test)]
pub mod tests;
mod tiling;

use std::time::{Duration, Instant};

pub use auxiliary::AuxiliaryPart;
use control::Control;
pub use footprint::check_memory;
pub use plan::{Plan, Wishes};
#[cfg(feature = "cli")]
pub use profile::Profile;
pub use saved::Saved;
use slabs::Slabs;

use crate::activity;
use crate::error::Result;
use crate::kernel::{Field, Inflow, InnerLoop, Meter, ScaledSums, Underflow};
use crate::parallel::Team;
use crate::parallel::feedback::exchange::Exchange;
use crate::parallel::halo::borders::borders;
use crate::parallel::halo::halos::Halos;
use crate::parallel::stall::Stepping;
use crate::problem::Problem;
use crate::problem::grid::Region;
use crate::problem::medium::Extremes;

/// The norm, the Lyapunov value and the boundary term at one step: a row of `history.csv`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The number of steps taken.
    pub step: u64,
    /// The number of steps times Δt.
    pub time: f64,
    /// ‖f‖. It is NaN if the field is not finite.
    pub l2_norm: f64,
    /// L, the weighted sum of squares.
    pub lyapunov: f64,
    /// B, the weighted inflow less the weighted outflow.
    pub boundary_term: f64,
}

/// What has been derived from the field as it is now. Setting the field ends all of it.
#[derive(Default)]
struct UpToDate {
    /// The feedback in level 0 of the inflow. A pass leaves it out, unless its last step is measured.
    feedback: bool,
    /// The halos of that level, which may still be on their way. Each pass sends the next one's.
    halos: bool,
    /// The sensors' sums over the domain, which a pass takes as it goes.
    domain_sums: bool,
    /// The underflow mode, which only some steps choose anew.
    underflow: bool,
}

/// One rank's part of the field. Methods that step or measure are collective.
pub struct Solver {
    problem: Problem,
    plan: Plan,
    team: Team,
    block: Region,
    extremes: Extremes,
    field: Field,
    inner_loop: InnerLoop,
    meter: Meter,
    inflow: Inflow,
    exchange: Exchange,
    control: Control,
    halos: Halos,
    slabs: Slabs,
    step: u64,
    underflow: Underflow,
    up_to_date: UpToDate,
    /// For each level of the pass under way, the step that it ends, if that is measured.
    level_totals: Vec<Option<(u64, ScaledSums)>>,
    /// Measured steps that await their reduction.
    measured: Vec<(u64, ScaledSums)>,
    /// The signals at those steps, if there are any.
    signal_rows: Vec<(u64, Vec<f64>)>,
    /// The time spent on feedback, with its waits, and on the reductions of diagnostics.
    feedback_time: Duration,
    reduction_time: Duration,
    /// On several ranks.
    stepping: Option<Stepping>,
}

impl Solver {
    /// A field of zeros at step 0.
    pub fn new(problem: &Problem, plan: Plan, team: &Team) -> Result<Self> {
        Self::for_rank(problem, plan, team, team.rank())
    }

    /// With a team that is alone, this does the work of any rank of a larger job, but for sending.
    pub fn for_rank(problem: &Problem, plan: Plan, team: &Team, rank: usize) -> Result<Self> {
        let _activity = activity::begin("setting up the solver");
        check_memory(problem, team, plan.bytes(problem, rank))?;
        // The theorem's Δt and α come from factorisations whose last bits depend on the processor.
        let mut problem = problem.clone();
        (problem.dt, problem.weight.alpha) =
            team.on_root(|| Ok((problem.dt, problem.weight.alpha)))?;
        let problem = &problem;
        let (block, layout) = (plan.decomposition.block(rank), plan.layout(problem, rank));
        let field = team.agree(Field::new(layout.clone(), problem, block))?;
        let extremes = Self::extremes(field.extremes, team);
        if team.size() == plan.decomposition.size() {
            extremes.check(problem)?;
        }
        let build = || {
            let (links, depth) = (plan.links(problem, rank), plan.tiling.depth);
            let mut inflow = Inflow::new(problem, block, depth)?;
            let borders = borders(problem, &plan.decomposition, rank);
            let slabs = Slabs::layouts(problem, &links, block.extent, depth);
            Ok(Self {
                problem: problem.clone(),
                plan,
                team: team.clone(),
                block,
                extremes,
                inner_loop: InnerLoop::new(problem, &layout, &extremes, plan.instructions),
                meter: Meter::new(problem, block, &layout.frame, plan.instructions),
                exchange: Exchange::new(problem, &links, block, team, &mut inflow)?,
                control: Control::new(problem, block, team, depth, plan.instructions)?,
                halos: Halos::new(borders.iter(), &layout, team, None, &mut inflow),
                field,
                slabs: Slabs::new(slabs, problem, block, &borders, team, &mut inflow)?,
                inflow,
                step: 0,
                underflow: Underflow::Flush,
                up_to_date: UpToDate::default(),
                level_totals: Vec::with_capacity(depth),
                measured: Vec::new(),
                signal_rows: Vec::new(),
                feedback_time: Duration::ZERO,
                reduction_time: Duration::ZERO,
                stepping: None,
            })
        };
        let solver = team.agree(build())?;
        Ok(Self { stepping: (team.size() > 1).then(Stepping::begin), ..solver })
    }

    /// The medium's extremes on the whole grid, so that every rank takes the same operations.
    fn extremes(own: Extremes, team: &Team) -> Extremes {
        let [strength, absorption, entry, production, has_nodes] = team.max([
            own.strength,
            own.absorption,
            own.entry,
            own.production,
            own.has_nodes.into(),
        ]);
        Extremes { strength, absorption, entry, production, has_nodes: has_nodes > 0.0 }
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    pub fn block(&self) -> Region {
        self.block
    }

    pub fn step(&self) -> u64 {
        self.step
    }

    /// Takes `steps` steps.
    pub fn advance(&mut self, steps: u64) {
        self.advance_measuring(steps, |_| false);
    }

    /// Takes `steps` steps, and returns the diagnostics after those that are `wanted`. They share
    /// one reduction.
    pub fn advance_measuring(
        &mut self,
        steps: u64,
        wanted: impl Fn(u64) -> bool,
    ) -> Vec<Diagnostics> {
        self.advance_towards(self.step + steps, u64::MAX, wanted)
    }

    /// Steps and measures up to the step `end`, with a break after `passes` passes or at an
    /// interruption. The passes' lengths fix the order of the sums, so they follow from `end` and
    /// not from the breaks.
    pub fn advance_towards(
        &mut self,
        end: u64,
        mut passes: u64,
        wanted: impl Fn(u64) -> bool,
    ) -> Vec<Diagnostics> {
        self.signal_rows.clear();
        let depth = self.plan.steps_per_pass(&self.problem);
        let furthest = end.min(self.step.saturating_add(passes.saturating_mul(depth)));
        self.measured.reserve((self.step + 1..=furthest).filter(|&step| wanted(step)).count());
        let (started, first) = (Instant::now(), self.step);
        while self.step < end && passes > 0 {
            self.choose_underflow();
            let stop = end.min((self.step + 1).next_multiple_of(self.underflow.period()));
            self.underflow.apply(|| {
                while self.step < stop && passes > 0 {
                    // Passes of equal depth, since a shallow one costs a whole pass over memory.
                    let left = stop - self.step;
                    self.take_steps(left.div_ceil(left.div_ceil(depth)), &wanted);
                    passes = if activity::is_interrupted() { 0 } else { passes - 1 };
                }
            });
        }
        self.halos.drain(&mut self.inflow);
        if let Some(stepping) = self.stepping.as_ref().filter(|_| self.step > first) {
            stepping
                .note_pass(started.elapsed().div_f64((self.step - first).div_ceil(depth) as f64));
        }
        self.reduce()
    }

    /// The choice depends only on the field and the step, so not on the ranks or the passes.
    fn choose_underflow(&mut self) {
        if self.step.is_multiple_of(self.underflow.period()) && !self.up_to_date.underflow {
            let [largest] = self.team.max([self.field.largest_magnitude()]);
            self.resume(self.step, Underflow::for_field(largest));
            self.up_to_date.underflow = true;
        }
    }

    /// The diagnostics of the field as it is.
    pub fn diagnostics(&mut self) -> Diagnostics {
        self.choose_underflow();
        self.underflow.apply(|| self.feed_back());
        let mut totals = ScaledSums::default();
        self.field.measure(&self.meter, &mut totals);
        self.meter.add_inflow(&self.inflow, 0, &mut totals);
        self.signal_rows.clear();
        self.note_measurement(self.step, totals);
        self.reduce()[0]
    }

    fn note_measurement(&mut self, step: u64, totals: ScaledSums) {
        self.measured.push((step, totals));
        if !self.problem.controller.names.is_empty() {
            let clock = step * self.problem.order.stages() as u64;
            self.signal_rows.push((step, self.control.signals.at(clock).collect()));
        }
    }

    fn reduce(&mut self) -> Vec<Diagnostics> {
        if self.measured.is_empty() {
            return Vec::new();
        }
        let mut sums: Vec<_> = self.measured.iter().map(|(_, totals)| totals.sums).collect();
        let started = Instant::now();
        self.team.sum(sums.as_flattened_mut().as_flattened_mut());
        self.reduction_time += started.elapsed();
        let row = |((step, mut totals), sums): ((u64, ScaledSums), _)| {
            totals.sums = sums;
            let [l2_norm, lyapunov, boundary_term] =
                totals.diagnostics(self.problem.grid.cell_volume());
            Diagnostics {
                step,
                time: step as f64 * self.problem.dt,
                l2_norm,
                lyapunov,
                boundary_term,
            }
        };
        self.measured.drain(..).zip(sums).map(row).collect()
    }
}
