//! One pass: the feedback for all its levels, and then the block with its halos.

use std::time::Instant;

use super::Solver;
use crate::kernel::{self, Field, Inflow, ScaledSums};
use crate::problem::feedback::Port;
use crate::problem::grid::Region;

impl Solver {
    /// Takes `steps` steps in as few passes as it can, and measures those that are `wanted`.
    pub(super) fn take_steps(&mut self, steps: u64, wanted: &impl Fn(u64) -> bool) {
        let stages = steps as usize * self.problem.order.stages();
        let levels = stages.min(self.plan.tiling.depth);
        (0..stages / levels).for_each(|_| self.pass(levels, wanted));
    }

    fn pass(&mut self, levels: usize, wanted: &impl Fn(u64) -> bool) {
        let mut step = self.step;
        self.level_totals.clear();
        self.level_totals.extend((1..=levels).map(|level| {
            self.inflow.source_times[level - 1] =
                self.problem.source_time(step, self.field.stage(level - 1));
            let ends_step = self.field.stage(level) == 0;
            step += u64::from(ends_step);
            (ends_step && wanted(step)).then(|| (step, ScaledSums::default()))
        }));
        if !std::mem::replace(&mut self.up_to_date.halos, true) {
            self.send_halos();
        }
        let (started, of_halos) = (Instant::now(), self.halos.elapsed);
        self.record_feedback(levels);
        self.feedback_time += started.elapsed().saturating_sub(self.halos.elapsed - of_halos);
        self.advance_block(levels);
        (self.step, self.up_to_date.underflow) = (step, false);
        for level in 1..=levels {
            // The inflow after the last level is the first of the next pass.
            if level == levels {
                self.inflow.finish(levels);
            }
            if let Some((step, mut totals)) = self.level_totals[level - 1] {
                if level == levels {
                    self.feed_back();
                }
                self.meter.add_inflow(&self.inflow, level % levels, &mut totals);
                self.note_measurement(step, totals);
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

    fn record_feedback(&mut self, levels: usize) {
        self.sum_domain();
        let Self { field, inner_loop, inflow, exchange, control, halos, slabs, .. } = self;
        if std::mem::take(&mut self.up_to_date.feedback) {
            slabs.load(field, levels);
        } else {
            let load = |field: &mut Field, _: &mut Inflow| slabs.load(field, levels);
            exchange.run(inflow, 0, field, read_outgoing, load);
            control.act(exchange, field, inflow, 0);
        }
        if slabs.are_needed(levels) {
            halos.await_all(inflow);
        }
        if levels > 1 {
            slabs.record_feedback(
                inner_loop,
                exchange,
                inflow,
                levels,
                |exchange, inflow, level| {
                    control.act(exchange, field, inflow, level);
                },
            );
        }
    }

    fn advance_block(&mut self, levels: usize) {
        let Self { field, inner_loop, inflow, halos, meter, level_totals, control, .. } = self;
        control.sensors.clear_domain_sums();
        let (extent, tiling) = (field.extent(), self.plan.tiling);
        halos.begin(tiling.lead(extent, levels));
        (1..=levels).for_each(|level| halos.expect(Region::of_extent(extent), level, inflow));
        let (nodes, reach) = (self.plan.decomposition.nodes, self.problem.order.reach());
        kernel::skewed_spans(extent, nodes, levels, reach, tiling.rows, |span| {
            let (region, next) = (span.region(extent), span.level + 1);
            halos.receive(region, span.level, inflow);
            let measure = level_totals[span.level].as_mut().map(|(_, totals)| (&*meter, totals));
            field.update(inner_loop, inflow, span, measure);
            halos.send(field, (region, next), next, inflow);
            control.sensors.add_rows(field, region, next);
        });
        halos.flush();
        field.finish(levels);
    }

    fn sum_domain(&mut self) {
        if !std::mem::replace(&mut self.up_to_date.domain_sums, true) {
            self.control.sensors.clear_domain_sums();
            self.control.sensors.add_rows(&self.field, Region::of_extent(self.field.extent()), 0);
        }
    }

    /// Makes level 0 of the inflow hold the feedback of the field as it is now.
    pub(super) fn feed_back(&mut self) {
        if !std::mem::replace(&mut self.up_to_date.feedback, true) {
            let started = Instant::now();
            self.sum_domain();
            self.field.gather_all_fluxes(&mut self.inflow);
            self.exchange.run(&mut self.inflow, 0, &mut self.field, read_outgoing, |_, _| {});
            self.control.act(&self.exchange, &self.field, &mut self.inflow, 0);
            self.feedback_time += started.elapsed();
        }
    }
}

fn read_outgoing(field: &Field, port: Port, gap: usize, values: &mut [f64]) {
    let layer = Region::of_extent(field.extent()).layer_behind(port.face, gap);
    field.read(port.component, layer, values);
}
