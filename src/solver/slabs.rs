//! The feedback for all steps of a pass, worked out before it starts.
//!
//! Step n + 1 needs the outgoing values of step n from anywhere on another face, which a skewed
//! pass does not have in time. But the outgoing values of the next T steps depend only on the T
//! layers behind their face. So those layers are copied into thin slabs, which advance step by
//! step, one layer fewer each time, and the feedback is recorded.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::{self, Field, Frame, Inflow, InnerLoop, Layout};
use crate::parallel::Team;
use crate::parallel::feedback::exchange::Exchange;
use crate::parallel::feedback::links::LinkPlan;
use crate::parallel::halo::borders::Border;
use crate::parallel::halo::halos::Halos;
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::{Face, Index, Region};

struct Slab {
    face: Face,
    field: Field,
    /// With the slabs that other ranks have behind the same face.
    halos: Halos,
    /// The storage axis along which the layers are stacked.
    normal: usize,
}

impl Slab {
    fn layers(&self, layers: Range<usize>) -> Region {
        let whole = Region::of_extent(self.field.extent());
        whole.with_range(self.normal, layers.start..layers.end.min(whole.extent[self.normal]))
    }

    /// Takes the step that leads to `level`. The calls for one step must go upward.
    fn advance(
        &mut self,
        inner_loop: &mut InnerLoop,
        inflow: &mut Inflow,
        level: usize,
        layers: Range<usize>,
    ) {
        for span in kernel::plane_spans(self.layers(layers), level - 1) {
            let region = span.region(self.field.extent());
            if level > 1 {
                self.halos.receive(region, level - 1, inflow);
            }
            self.field.update(inner_loop, inflow, &span, None);
            self.halos.send(&self.field, (region, 1), level, inflow);
        }
        self.halos.flush();
    }
}

/// One slab for each face of the block that feedback reads.
pub struct Slabs(Vec<Slab>);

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

    pub fn new(
        layouts: Vec<(Face, Layout)>,
        dimension: usize,
        borders: &[Border],
        team: &Team,
        inflow: &mut Inflow,
    ) -> Result<Self> {
        let slab = |(face, layout): (Face, Layout)| {
            let borders = borders.iter().filter(|border| border.face.axis != face.axis);
            let halos = Halos::new(borders, layout.frame, team, Some(face), inflow);
            Ok(Slab { face, field: Field::new(layout)?, halos, normal: dimension - 1 })
        };
        layouts.into_iter().map(slab).collect::<Result<_>>().map(Self)
    }

    pub fn halos(&self) -> impl Iterator<Item = &Halos> {
        self.0.iter().map(|slab| &slab.halos)
    }

    /// Whether a pass of so many steps needs them.
    pub fn are_needed(&self, steps: usize) -> bool {
        steps > 1 && !self.0.is_empty()
    }

    pub fn load(&mut self, block: &Field, steps: usize) {
        if steps > 1 {
            self.0.iter_mut().for_each(|slab| slab.field.load(block, slab.normal, steps));
        }
    }

    /// Fills in the feedback for the levels of `inflow` after the first, which must be complete.
    pub fn record_feedback(
        &mut self,
        inner_loop: &mut InnerLoop,
        exchange: &mut Exchange,
        inflow: &mut Inflow,
        steps: usize,
    ) {
        for slab in &mut self.0 {
            slab.halos.begin(slab.layers(0..steps).count());
            for level in 1..steps {
                slab.halos.expect(slab.layers(0..steps - level), level, inflow);
            }
        }
        for level in 1..steps {
            // The face goes first, so that the other layers advance while its values travel.
            self.0.iter_mut().for_each(|slab| slab.advance(inner_loop, inflow, level, 0..1));
            let read = |slabs: &Vec<Slab>, port: Port, values: &mut [f64]| {
                let slab = &slabs[slabs.partition_point(|slab| slab.face < port.face)];
                let face = slab.layers(0..1);
                let planes = values.chunks_exact_mut(face.extent[0] * face.extent[1]);
                for (span, plane) in kernel::plane_spans(face, 0).zip(planes) {
                    slab.field.read_patch(port.component, span.region(face.extent), 1, plane);
                }
            };
            exchange.run(inflow, level, &mut self.0, read, |slabs, inflow| {
                for slab in slabs {
                    slab.advance(inner_loop, inflow, level, 1..steps - level);
                    slab.field.finish(1);
                }
            });
        }
        self.0.iter_mut().for_each(|slab| slab.halos.drain(inflow));
    }
}
