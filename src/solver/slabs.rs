//! The incoming values for all steps of a sweep, worked out before it starts.
//!
//! Step n + 1 of a block needs outgoing values of step n from other blocks and faces, which a
//! skewed sweep does not have in time. But the outgoing values of the next T steps depend only on
//! the T layers behind their face. So those layers are copied into thin slabs, which advance step
//! by step with the ordinary exchange, one layer fewer each time, and the inflow is recorded.

use crate::error::Result;
use crate::kernel::{self, Field, Frame, Inflow, Layout, Rule};
use crate::parallel::exchange::Exchange;
use crate::parallel::links::LinkPlan;
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::{Face, Index};

pub struct Slabs {
    /// One for each face of the block that a link reads.
    slabs: Vec<(Face, Field)>,
    /// The storage axis along which a slab's layers are stacked.
    normal: usize,
}

impl Slabs {
    pub fn layouts(
        problem: &Problem,
        links: &LinkPlan,
        block: Index,
        depth: usize,
    ) -> Vec<(Face, Layout)> {
        let mut faces: Vec<Face> = links.source_ports().iter().map(|port| port.face).collect();
        faces.dedup();
        let frame = |face| Frame::slab(block, problem.grid.dimension(), face, depth);
        let layout = |face| (face, Layout::new(problem, frame(face), 1));
        faces.into_iter().filter(|_| depth > 1).map(layout).collect()
    }

    pub fn new(problem: &Problem, links: &LinkPlan, block: Index, depth: usize) -> Result<Self> {
        let layouts = Self::layouts(problem, links, block, depth).into_iter();
        let slabs = layouts.map(|(face, layout)| Ok((face, Field::new(layout)?)));
        Ok(Self { slabs: slabs.collect::<Result<_>>()?, normal: problem.grid.dimension() - 1 })
    }

    pub fn load(&mut self, block: &Field, steps: usize) {
        if steps > 1 {
            self.slabs.iter_mut().for_each(|(_, slab)| slab.load(block, self.normal, steps));
        }
    }

    /// Fills the levels of `inflow` after the first.
    pub fn record_inflow(
        &mut self,
        rule: &mut Rule,
        exchange: &mut Exchange,
        inflow: &mut Inflow,
        steps: usize,
    ) {
        let normal = self.normal;
        for level in 1..steps {
            // The face goes first, so that the other layers advance while its values travel.
            for (_, slab) in &mut self.slabs {
                kernel::advance_layers(slab, rule, inflow, level - 1, normal, 0..1);
            }
            let read = |slabs: &Vec<(Face, Field)>, port: Port, values: &mut [f64]| {
                let (_, slab) = &slabs[slabs.partition_point(|slab| slab.0 < port.face)];
                slab.read_layer(port.component, Face { axis: normal, upper: false }, 1, values);
            };
            exchange.run(inflow, level, &mut self.slabs, read, |slabs, inflow| {
                for (_, slab) in slabs {
                    let layers = 1..slab.extent()[normal].min(steps - level);
                    kernel::advance_layers(slab, rule, inflow, level - 1, normal, layers);
                    slab.finish(1);
                }
            });
        }
    }
}
