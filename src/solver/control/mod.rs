//! A controller at work: at each stage, after the feedback, it reads its sensors, updates its
//! signals, adds to the inflow and notes what the sources read.

mod sensors;
mod signals;

pub use sensors::Sensors;
use signals::Signals;

use crate::error::Result;
use crate::kernel::{Field, Ghost, Inflow, InstructionSet};
use crate::parallel::Team;
use crate::parallel::feedback::exchange::Exchange;
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::Region;
use crate::problem::sampling::{RowSampler, Sampling};

/// An `[[inflow]]` on this block's part of its face.
struct Actuation {
    to: Port,
    sampler: RowSampler,
    /// The first node of each row of the face.
    starts: Region,
    row: Vec<f64>,
}

pub struct Control {
    problem: Problem,
    team: Team,
    pub sensors: Sensors,
    pub signals: Signals,
    actuations: Vec<Actuation>,
}

impl Control {
    pub fn new(
        problem: &Problem,
        block: Region,
        team: &Team,
        depth: usize,
        set: InstructionSet,
    ) -> Result<Self> {
        let (grid, mut actuations) = (&problem.grid, Vec::new());
        for (index, inflow) in problem.controller.inflows.iter().enumerate() {
            let Some(layer) = block.intersection(&grid.region().layer(inflow.to.face)) else {
                continue;
            };
            problem.check_inflow(index, layer)?;
            let axis = usize::from(inflow.to.face.axis == 0);
            let range = layer.range(axis);
            actuations.push(Actuation {
                to: inflow.to,
                starts: layer.with_range(axis, range.start..range.start + 1),
                row: vec![0.0; range.len()],
                sampler: RowSampler::new(&inflow.value, grid, axis, range, Sampling::Node),
            });
        }
        let (sensors, signals) = (Sensors::new(problem, block, set)?, Signals::new(problem, depth));
        Ok(Self { problem: problem.clone(), team: team.clone(), sensors, signals, actuations })
    }

    /// Completes a level of the inflow, which `exchange` has just filled. Collective.
    pub fn act(&mut self, exchange: &Exchange, field: &Field, inflow: &mut Inflow, level: usize) {
        let (problem, clock, slot) =
            (&self.problem, inflow.clock + level as u64, inflow.slot(level));
        if problem.controller.is_empty() {
            return;
        }
        self.signals.update(problem, clock, self.sensors.read(exchange, field, &self.team));
        for (tap, values) in &mut inflow.source_taps {
            values[slot] = self.signals.tap(problem, clock, *tap, usize::MAX);
        }
        for Actuation { to, sampler, starts, row } in &mut self.actuations {
            sampler.set_signals(|tap| self.signals.tap(problem, clock, tap, usize::MAX));
            let layer = inflow.open(to.component, to.face.axis, Ghost::Upwind).face_mut(slot);
            for (node, incoming) in starts.nodes().zip(layer.chunks_mut(row.len())) {
                sampler.fill(
                    problem.grid.boundary_point(to.face, node),
                    problem.stage_time(clock),
                    row,
                );
                incoming.iter_mut().zip(&*row).for_each(|(sum, value)| *sum += value);
            }
        }
    }
}
