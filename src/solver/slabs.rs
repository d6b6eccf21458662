//! The feedback for all levels of a pass, worked out before it starts.
//!
//! Each level needs the outgoing values of the one before from anywhere on another face, which a
//! skewed pass does not have in time. But the outgoing values of the next few levels depend only on
//! a few layers behind their face. So those layers are copied into thin slabs, which advance level
//! by level, thinner by the stencil's reach each time, and the feedback is recorded.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::{self, Field, Frame, Inflow, InnerLoop, Layout, Tiling};
use crate::parallel::Team;
use crate::parallel::feedback::exchange::Exchange;
use crate::parallel::feedback::links::LinkPlan;
use crate::parallel::halo::borders::Border;
use crate::parallel::halo::halos::Halos;
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::{Face, Index, Region};
use crate::scheme::order::Order;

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

    /// Takes the stage that leads to `level`. The calls for one stage must go upward.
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
pub struct Slabs {
    slabs: Vec<Slab>,
    order: Order,
}

impl Slabs {
    pub fn layouts(
        problem: &Problem,
        links: &LinkPlan,
        block: Index,
        depth: usize,
    ) -> Vec<(Face, Layout)> {
        let layers = problem.order.layers_behind_face(depth);
        let frame = |face| Frame::slab(block, problem.grid.dimension(), face, layers);
        let (needs, planes) = (InnerLoop::needs(problem), Tiling { depth: 1, rows: usize::MAX });
        let layout = |face| (face, Layout::new(problem, frame(face), planes, needs));
        links.read_faces().into_iter().filter(|_| depth > 1).map(layout).collect()
    }

    pub fn new(
        layouts: Vec<(Face, Layout)>,
        problem: &Problem,
        block: Region,
        borders: &[Border],
        team: &Team,
        inflow: &mut Inflow,
    ) -> Result<Self> {
        let slab = |(face, layout): (Face, Layout)| {
            let borders = borders.iter().filter(|border| border.face.axis != face.axis);
            let halos = Halos::new(borders, &layout, team, Some(face), inflow);
            Ok(Slab {
                face,
                field: Field::new(layout, problem, block)?,
                halos,
                normal: problem.grid.dimension() - 1,
            })
        };
        let slabs = layouts.into_iter().map(slab).collect::<Result<_>>()?;
        Ok(Self { slabs, order: problem.order })
    }

    pub fn halos(&self) -> impl Iterator<Item = &Halos> {
        self.slabs.iter().map(|slab| &slab.halos)
    }

    /// Whether a pass of so many levels needs them.
    pub fn are_needed(&self, levels: usize) -> bool {
        levels > 1 && !self.slabs.is_empty()
    }

    pub fn load(&mut self, block: &Field, levels: usize) {
        if levels > 1 {
            let layers = self.order.layers_behind_face(levels);
            self.slabs.iter_mut().for_each(|slab| slab.field.load(block, slab.normal, layers));
        }
    }

    /// Fills in the feedback for the levels of `inflow` after the first, which must be complete.
    /// `complete` then adds to each.
    pub fn record_feedback(
        &mut self,
        inner_loop: &mut InnerLoop,
        exchange: &mut Exchange,
        inflow: &mut Inflow,
        levels: usize,
        mut complete: impl FnMut(&Exchange, &mut Inflow, usize),
    ) {
        let (order, outflow) = (self.order, self.order.outflow_layers());
        let thickness = |level: usize| order.layers_behind_face(levels - level);
        for slab in &mut self.slabs {
            slab.halos.begin(slab.layers(0..thickness(0)).count());
            for level in 1..levels {
                slab.halos.expect(slab.layers(0..thickness(level)), level, inflow);
            }
        }
        for level in 1..levels {
            // The face goes first, so that the other layers advance while its values travel.
            self.slabs
                .iter_mut()
                .for_each(|slab| slab.advance(inner_loop, inflow, level, 0..outflow));
            let read = |slabs: &Vec<Slab>, port: Port, gap: usize, values: &mut [f64]| {
                let slab = &slabs[slabs.partition_point(|slab| slab.face < port.face)];
                let face = slab.layers(gap..gap + 1);
                let planes = values.chunks_exact_mut(face.extent[0] * face.extent[1]);
                for (span, plane) in kernel::plane_spans(face, 0).zip(planes) {
                    slab.field.read_patch(port.component, span.region(face.extent), 1, plane);
                }
            };
            exchange.run(inflow, level, &mut self.slabs, read, |slabs, inflow| {
                for slab in slabs {
                    slab.advance(inner_loop, inflow, level, outflow..thickness(level));
                    slab.field.finish(1);
                }
            });
            complete(exchange, inflow, level);
        }
        self.slabs.iter_mut().for_each(|slab| slab.halos.drain(inflow));
    }
}
