//! Strong and weak scaling, measured inside one job on its first ranks while the others sleep.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::case::{Case, Initial, Source};
use crate::error::{Result, refuse};
use crate::kernel::Tiling;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::feedback::links::LinkPlan;
use crate::parallel::halo::borders::borders;
use crate::parallel::{Team, machine};
use crate::problem::Problem;
use crate::solver::{Plan, Profile, Solver, Wishes};
use crate::text;
use crate::warning::warning;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    /// `measured` or `predicted`.
    pub kind: String,
    pub procs: usize,
    pub ranks: Vec<usize>,
    pub n: Vec<usize>,
    pub mlups: f64,
    /// `mlups` over that of the first measured run.
    pub speedup: f64,
    pub efficiency: f64,
    /// For all the steps, as a mean over the ranks.
    pub compute_seconds: f64,
    pub communication_seconds: f64,
    /// Sent by all ranks together.
    pub bytes_per_step: usize,
    pub messages_per_step: usize,
    /// Whether ranks outnumbered cores.
    pub oversubscribed: bool,
    /// The number of timings, with the slowest and the fastest.
    pub repeats: usize,
    pub mlups_min: f64,
    pub mlups_max: f64,
    /// The steps in a pass.
    pub depth: usize,
    #[serde(flatten)]
    pub parts: Parts,
    /// The most time that a rank has worked, without its waiting, over the mean. It is not predicted.
    pub slowest_over_mean: Option<f64>,
    pub slowest_rank: Option<usize>,
}

/// Where the time of all the steps goes, as a mean over the ranks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Parts {
    pub kernel_seconds: f64,
    pub feedback_seconds: f64,
    pub packing_seconds: f64,
    pub waiting_seconds: f64,
}

impl Parts {
    /// The kernel has what the others leave of so many seconds.
    fn new(seconds: f64, [feedback_seconds, packing_seconds, waiting_seconds]: [f64; 3]) -> Self {
        let kernel_seconds = seconds - feedback_seconds - packing_seconds - waiting_seconds;
        Self { kernel_seconds, feedback_seconds, packing_seconds, waiting_seconds }
    }

    pub fn all(&self) -> [f64; 4] {
        [self.kernel_seconds, self.feedback_seconds, self.packing_seconds, self.waiting_seconds]
    }
}

impl Run {
    /// The median of the timings, and their spread.
    pub fn new(kind: &str, case: &Case, plan: &Plan, mut timings: Vec<Timing>) -> Self {
        timings.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let (problem, repeats) = (&case.problem, timings.len());
        let Timing { seconds, communication, messages, parts, slowest } = timings[repeats / 2];
        let decomposition = &plan.decomposition;
        let mlups =
            |seconds| problem.grid.node_count() as f64 * case.schedule.steps as f64 / seconds / 1e6;
        let traffic = traffic(problem, decomposition);
        Self {
            kind: kind.into(),
            procs: decomposition.size(),
            ranks: decomposition.shape().to_vec(),
            n: problem.grid.intervals.clone(),
            mlups: mlups(seconds),
            speedup: 1.0,
            efficiency: 1.0,
            compute_seconds: seconds - communication,
            communication_seconds: communication,
            bytes_per_step: traffic.iter().map(|rank| rank.bytes).sum(),
            messages_per_step: messages.round() as usize,
            oversubscribed: false,
            repeats,
            mlups_min: mlups(timings[repeats - 1].seconds),
            mlups_max: mlups(timings[0].seconds),
            depth: plan.depth(problem),
            parts,
            slowest_over_mean: slowest.map(|own| own.1),
            slowest_rank: slowest.map(|own| own.0),
        }
    }

    pub fn relative_to(mut self, first: &Self) -> Self {
        self.speedup = self.mlups / first.mlups;
        self.efficiency = self.speedup * first.procs as f64 / self.procs as f64;
        self
    }
}

/// What one rank sends in a step, with one message for each halo and each receiver of feedback
/// at each stage.
pub struct Traffic {
    pub messages: usize,
    pub bytes: usize,
}

pub fn traffic(problem: &Problem, decomposition: &Decomposition) -> Vec<Traffic> {
    let of_rank = |rank: usize| {
        let feedback = LinkPlan::new(problem, decomposition, rank).outgoing_messages();
        let halos = borders(problem, decomposition, rank);
        let halos = halos.iter().map(|border| border.nodes * border.outgoing.len());
        let lengths = halos.chain(feedback.iter().map(|message| message.values));
        let messages = lengths.clone().filter(|&length| length > 0).count();
        let stages = problem.order.stages();
        Traffic { messages: stages * messages, bytes: stages * 8 * lengths.sum::<usize>() }
    };
    (0..decomposition.size()).map(of_rank).collect()
}

/// The case that each rank count solves.
pub struct Series<'a> {
    source: &'a Source,
    base: Case,
    /// For weak scaling, the rank count at which the grid is the case's own.
    weak_from: Option<usize>,
}

impl<'a> Series<'a> {
    pub fn new(source: &'a Source, weak_from: Option<usize>) -> Result<Self> {
        let base = Case::new(source)?;
        base.check_runnable()?;
        if base.schedule.steps == 0 {
            refuse!("time.steps: there must be at least one step to time");
        }
        if let (Initial::File(_), Some(_)) = (&base.initial, weak_from) {
            refuse!("initial.file fits one grid only; weak scaling needs initial.value");
        }
        Ok(Self { source, base, weak_from })
    }

    /// Weak scaling refines all axes alike, so that feedback still pairs equal faces, and keeps the
    /// Courant number and the number of steps.
    pub fn case(&self, size: usize) -> Result<Case> {
        let Some(first) = self.weak_from else {
            return Ok(self.base.clone());
        };
        let (mut source, problem) = (self.source.clone(), &self.base.problem);
        let factor = (size as f64 / first as f64).powf(1.0 / problem.grid.dimension() as f64);
        let refine = |&n: &usize| (((n - 1) as f64 * factor).round() as usize).max(1) + 1;
        source.set_intervals(&problem.grid.intervals.iter().map(refine).collect::<Vec<_>>())?;
        source.set_number("time.steps", self.base.schedule.steps as f64)?;
        source.set_number("time.cfl", problem.courant_number().min(1.0))?;
        Case::new(&source)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Timing {
    /// For all the steps, and the part of that in exchanges.
    pub seconds: f64,
    pub communication: f64,
    /// In a step, on average.
    pub messages: f64,
    pub parts: Parts,
    /// The rank that has worked longest, and its time over the mean.
    pub slowest: Option<(usize, f64)>,
}

impl Timing {
    /// That of all ranks together. One that ends early waits for the others.
    fn of_team(ranks: &[Self]) -> Self {
        let mean =
            |part: &dyn Fn(&Self) -> f64| ranks.iter().map(part).sum::<f64>() / ranks.len() as f64;
        let seconds = ranks.iter().map(|own| own.seconds).fold(0.0, f64::max);
        let work = |own: &Self| own.seconds - own.parts.waiting_seconds;
        let slowest = ranks.iter().map(work).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let [feedback, packing] = [1, 2].map(|part| mean(&|own| own.parts.all()[part]));
        Self {
            seconds,
            communication: mean(&|own| own.communication),
            messages: ranks.iter().map(|own| own.messages).sum(),
            parts: Parts::new(seconds, [feedback, packing, seconds - mean(&work)]),
            slowest: slowest.map(|(rank, most)| (rank, most / mean(&work))),
        }
    }
}

/// Times the case's steps on this rank, with its history.
pub fn time_steps(case: &Case, solver: &mut Solver) -> Timing {
    // The first pass touches memory for the first time.
    solver.advance(case.schedule.steps.min(solver.plan().steps_per_pass(&case.problem)));
    solver.time_packing();
    solver.team().barrier();
    let parts = |Profile { feedback, packing, waiting }| [feedback, packing, waiting];
    let earlier = parts(solver.profile());
    let (first, before, sent) = (solver.step(), solver.communication(), solver.messages());
    let started = Instant::now();
    solver.advance_measuring(case.schedule.steps, |step| {
        (step - first).is_multiple_of(case.output.history_every)
    });
    let (seconds, later) = (started.elapsed().as_secs_f64(), parts(solver.profile()));
    let spent = std::array::from_fn(|part| later[part].saturating_sub(earlier[part]).as_secs_f64());
    Timing {
        seconds,
        parts: Parts::new(seconds, spent),
        slowest: None,
        communication: (solver.communication() - before).as_secs_f64(),
        messages: (solver.messages() - sent) as f64 / case.schedule.steps as f64,
    }
}

/// Each rank count with its case, refusing one that the job or the grid cannot take.
pub fn prepare(series: &Series, sizes: &[usize], team: &Team) -> Result<Vec<(Case, Plan)>> {
    let prepare = |&size: &usize| {
        if size > team.size() {
            refuse!(
                "--procs {size} needs a job of that size, but this one has {}; start it with mpirun -n {size}",
                text::count(team.size(), "rank")
            );
        }
        let case = series.case(size)?;
        let decomposition = Decomposition::new(&case.problem, size, None)?;
        let plan = team.agree(Plan::for_decomposition(&case.problem, decomposition))?;
        let (depth, rows) = team.on_root(|| Ok((plan.tiling.depth, plan.tiling.rows)))?;
        Ok((case, Plan { tiling: Tiling { depth, rows }, ..plan }))
    };
    sizes.iter().map(prepare).collect()
}

/// The timing of all ranks together, and whether they outnumbered cores.
type Sample = (Timing, bool);

/// The median of `repeats` interleaved rounds, for each job. Collective.
pub fn measure(jobs: &[(Case, Plan)], repeats: usize, team: &Team) -> Result<Vec<Run>> {
    let mut samples = vec![Vec::new(); jobs.len()];
    for round in 1..=repeats {
        for ((case, plan), samples) in jobs.iter().zip(&mut samples) {
            let (decomposition, depth) = (&plan.decomposition, plan.depth(&case.problem));
            let sample = team.on_first(decomposition.size(), |team| {
                let wishes = Wishes { ranks: Some(decomposition.shape()), depth: Some(depth) };
                let own = time_steps(case, &mut crate::run::initialise(case, &team, wishes)?);
                Ok((Timing::of_team(&team.gather(own)), machine::is_oversubscribed(&team)))
            })?;
            let ranks = text::count(decomposition.size(), "rank");
            log::info!(
                "round {round} of {repeats}: {} s on {ranks}, as {} at a depth of {depth}",
                text::significant(sample.0.seconds, 3),
                text::join(decomposition.shape(), "x")
            );
            if sample.1 && round == 1 {
                warning!(
                    Oversubscribed,
                    "{ranks} outnumber the cores, so their timing says nothing about scaling"
                );
            }
            samples.push(sample);
        }
    }
    let run = |((case, plan), samples): (&(Case, Plan), Vec<Sample>)| {
        let oversubscribed = samples.iter().any(|sample| sample.1);
        let timings = samples.into_iter().map(|sample| sample.0).collect();
        Run { oversubscribed, ..Run::new("measured", case, plan, timings) }
    };
    let runs: Vec<Run> = jobs.iter().zip(samples).map(run).collect();
    Ok(runs.iter().map(|run| run.clone().relative_to(&runs[0])).collect())
}
