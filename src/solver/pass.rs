//! One pass: the feedback for all its steps, and then the block with its halos.

use super::Solver;
use crate::kernel::{self, Field, Inflow, ScaledSums};
use crate::problem::feedback::Port;
use crate::problem::grid::Region;

impl Solver {
    /// Takes `steps` steps, and measures those that are `wanted`.
    pub(super) fn pass(&mut self, steps: u64, wanted: &impl Fn(u64) -> bool) {
        self.step_totals.clear();
        self.step_totals
            .extend((1..=steps).map(|step| wanted(self.step + step).then(ScaledSums::default)));
        let steps = self.step_totals.len();
        if !std::mem::replace(&mut self.up_to_date.halos, true) {
            self.send_halos();
        }
        self.record_feedback(steps);
        self.advance_block(steps);
        self.up_to_date.underflow = false;
        for level in 1..=steps {
            self.step += 1;
            // The inflow after the last step is the first of the next pass.
            if level == steps {
                self.inflow.finish(steps);
            }
            if let Some(mut totals) = self.step_totals[level - 1] {
                if level == steps {
                    self.feed_back();
                }
                self.meter.add_inflow(&self.inflow, level % steps, &mut totals);
                self.measured.push((self.step, totals));
            }
        }
    }

    /// Sends the halos of a field that has been set. From then on each pass sends the next one's.
    fn send_halos(&mut self) {
        let Self { field, inflow, halos, .. } = self;
        let block = Region::of_extent(field.extent());
        halos.begin(usize::MAX);
        halos.expect(block, 0, inflow);
        for span in kernel::plane_spans(block, 0) {
            halos.send(field, (span.region(block.extent), 0), 0, inflow);
        }
        halos.flush();
    }

    fn record_feedback(&mut self, steps: usize) {
        let Self { field, inner_loop, inflow, exchange, halos, slabs, .. } = self;
        if std::mem::take(&mut self.up_to_date.feedback) {
            slabs.load(field, steps);
        } else {
            let load = |field: &mut Field, _: &mut Inflow| slabs.load(field, steps);
            exchange.run(inflow, 0, field, read_outgoing, load);
        }
        if slabs.are_needed(steps) {
            halos.await_all(inflow);
        }
        if steps > 1 {
            slabs.record_feedback(inner_loop, exchange, inflow, steps);
        }
    }

    fn advance_block(&mut self, steps: usize) {
        let Self { field, inner_loop, inflow, halos, meter, step_totals, .. } = self;
        let (extent, tiling) = (field.extent(), self.plan.tiling);
        halos.begin(tiling.lead(extent, steps));
        (1..=steps).for_each(|level| halos.expect(Region::of_extent(extent), level, inflow));
        kernel::skewed_spans(extent, self.plan.decomposition.nodes, steps, tiling.rows, |span| {
            let (region, next) = (span.region(extent), span.level + 1);
            halos.receive(region, span.level, inflow);
            let measure = step_totals[span.level].as_mut().map(|totals| (&*meter, totals));
            field.update(inner_loop, inflow, span, measure);
            halos.send(field, (region, next), next, inflow);
        });
        halos.flush();
        field.finish(steps);
    }

    /// Makes level 0 of the inflow hold the feedback of the field as it is now.
    pub(super) fn feed_back(&mut self) {
        if !std::mem::replace(&mut self.up_to_date.feedback, true) {
            self.exchange.run(&mut self.inflow, 0, &mut self.field, read_outgoing, |_, _| {});
        }
    }
}

fn read_outgoing(field: &Field, port: Port, values: &mut [f64]) {
    field.read(port.component, Region::of_extent(field.extent()).layer(port.face), values);
}
