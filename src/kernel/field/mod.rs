//! A block's values, and one step of some of its rows.
//!
//! A row is padded, as a rule to whole cache lines. The *ghost value*, which stands for the upwind neighbour
//! beyond the block, is written into the padding just before the row's step:
//!
//! ```text
//!   v_x > 0:   … . g | f f f f f . . g | f f f f f . . . |     g ends the row before
//!   v_x < 0:   … . . | f f f f f g . . | f f f f f g . . |
//! ```
//!
//! The rows take their step upward and in place. With v_y > 0, row y needs the old row y − 1, so
//! the component *slides*: each new row goes where that old one was, which no later row needs.
//!
//! ```text
//!   in memory    before   after row 0   after row 1   after row 2
//!       3        old 2       old 2         old 2        (free)
//!       2        old 1       old 1         old 1         new 2
//!       1        old 0       old 0         new 1         new 1
//!       0        ghost       new 0         new 0         new 0
//! ```
//!
//! So an address depends on the number of steps that the row has taken. Planes slide likewise.

mod closure;
mod copy;
mod ghosts;
mod medium;
mod walls;

use std::ops::Range;

use memmap2::MmapMut;

use crate::error::{Error, Result};
use crate::kernel::diagnostics::lane_sums::{FusedSums, LaneSums};
use crate::kernel::diagnostics::measure::{Meter, StoredRows};
use crate::kernel::diagnostics::scaled_sums::ScaledSums;
use crate::kernel::loops::InnerLoop;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::InstructionSet;
use crate::kernel::skewing::{Span, Upcoming};
use crate::kernel::storage::frame::Frame;
use crate::kernel::storage::inflow::Inflow;
use crate::kernel::storage::layout::{Component, Layout, MOST_ROWS};
use crate::kernel::stream::{Stream, Zones};
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES, Region};
use crate::problem::medium::Extremes;
use crate::scheme::order::Order;
use crate::text;
use closure::{Closure, Stencil};
use medium::{Outside, Sources, clear};

/// Nodes are given in the storage axes of its frame, unless they are called the block's.
pub struct Field {
    layout: Layout,
    buffer: MmapMut,
    /// The stages of the present step that were done before the pass under way.
    stage: usize,
    /// How far the sliding components have slid along y, z and w.
    slid: Index,
    outside: Outside,
    sources: Option<Sources>,
    /// The largest magnitudes of the medium's coefficients in this field.
    pub extremes: Extremes,
    closure: Closure,
    streams: Vec<Stream>,
    /// For the [`Rows`] under way.
    upcoming: Vec<usize>,
    lagging: Vec<usize>,
    coefficients: Vec<usize>,
}

/// The values that are updated and then measured while still in the core's own cache.
const MEASURED_TOGETHER: usize = 1 << 15;
/// The values in the largest span whose successor is worth fetching. More leave the cache unused.
const MOST_FETCHED: usize = 1 << 19;
const PAGE: usize = 4 << 10;
const HUGE_PAGE: usize = 2 << 20;

impl Field {
    /// A field of zeros, over all or part of `block`.
    pub fn new(layout: Layout, problem: &Problem, block: Region) -> Result<Self> {
        let huge = layout.bytes() >= HUGE_PAGE / 2;
        let bytes = layout.bytes().next_multiple_of(if huge { HUGE_PAGE } else { 64 });
        let mut buffer = MmapMut::map_anon(bytes).map_err(|cause| {
            Error::Input(format!("cannot allocate {}: {cause}", text::bytes(bytes as f64)))
        })?;
        #[cfg(target_os = "linux")]
        if huge && let Err(cause) = buffer.advise(memmap2::Advice::HugePage) {
            log::debug!("no huge pages: {cause}");
        }
        // The system finds the pages now, so that the first pass takes no longer than the others.
        buffer.iter_mut().step_by(PAGE).for_each(|byte| *byte = 0);
        let components = layout.components.iter();
        let streams = components.map(|part| Stream::new(&part.upwind)).collect();
        let list = || Vec::with_capacity(3 * layout.components.len() + layout.coefficients.len());
        let most_lagging = |part: &Component| -> usize {
            part.rings.iter().map(|ring| ring.as_ref().map_or(2, |ring| 2 * ring.kept)).sum()
        };
        let mut field = Self {
            closure: Closure::new(&layout, layout.frame.faces(&problem.grid, block)),
            upcoming: list(),
            lagging: Vec::with_capacity(layout.components.iter().map(most_lagging).sum()),
            coefficients: list(),
            layout,
            buffer,
            stage: 0,
            slid: [0; MAX_AXES],
            outside: Outside::default(),
            sources: None,
            extremes: Extremes::default(),
            streams,
        };
        field.extremes = field.store_medium(problem, block)?;
        Ok(field)
    }

    pub fn frame(&self) -> &Frame {
        &self.layout.frame
    }

    pub fn extent(&self) -> Index {
        self.layout.frame.extent
    }

    /// The stage of a step, from 0, that follows `level` stages of the pass under way.
    #[inline]
    pub fn stage(&self, level: usize) -> usize {
        match self.layout.order {
            Order::First => 0,
            Order::Third => (self.stage + level) % 3,
        }
    }

    pub(in crate::kernel) fn row_stride(&self) -> usize {
        self.layout.row_stride
    }

    pub(in crate::kernel) fn components(&self) -> usize {
        self.streams.len()
    }

    pub(in crate::kernel) fn values(&self) -> &[f64] {
        bytemuck::cast_slice(&self.buffer)
    }

    pub(in crate::kernel) fn values_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.buffer)
    }

    /// The address of a node's value after `level` stages of the pass under way.
    #[inline]
    pub(in crate::kernel) fn address(&self, component: usize, node: Index, level: usize) -> usize {
        let component = &self.layout.components[component];
        let mut address = component.origin + node[0] + node[1] * self.layout.row_stride;
        let stage = self.stage(level);
        if stage > 0 {
            address += component.stage_offsets[stage];
            if let Some(ring) = &component.rings[stage] {
                return address + ring.first_row(level / 3, node[2]) * self.layout.row_stride;
            }
        }
        if component.slides[1] {
            address -= (self.slid[1] + level) * self.layout.row_stride;
        }
        for axis in [2, 3] {
            let mut slot = node[axis];
            if component.slides[axis] {
                let ring = self.extent()[axis] + self.layout.depth;
                slot += 2 * ring - self.slid[axis] - level;
                while slot >= ring {
                    slot -= ring;
                }
            }
            address += slot * component.stride[axis];
        }
        address
    }

    /// The values from `node` to the end of its row.
    pub fn row(&self, component: usize, node: Index) -> &[f64] {
        self.row_after(component, node, 0)
    }

    /// The values from `node` to the end of its row, after `level` stages of the pass under way.
    pub fn row_after(&self, component: usize, node: Index, level: usize) -> &[f64] {
        &self.values()[self.address(component, node, level)..][..self.extent()[0] - node[0]]
    }

    pub fn row_mut(&mut self, component: usize, node: Index) -> &mut [f64] {
        let (start, length) = (self.address(component, node, 0), self.extent()[0] - node[0]);
        &mut self.values_mut()[start..][..length]
    }

    /// Takes one stage on a span, and adds its new values to the totals if any are given.
    pub fn update(
        &mut self,
        inner_loop: &mut InnerLoop,
        inflow: &mut Inflow,
        span: &Span,
        mut measure: Option<(&Meter, &mut ScaledSums)>,
    ) {
        self.gather_fluxes(inflow, span);
        let Some(chunk) = inner_loop.substitutes().filter(|_| self.layout.order.has_closure())
        else {
            return self.update_rows(inner_loop, inflow, span, None, measure);
        };
        for start in span.rows.clone().step_by(MOST_ROWS) {
            let upcoming = span.upcoming.map(|mut upcoming| {
                upcoming.node[1] += start - span.rows.start;
                upcoming
            });
            let part =
                Span { rows: start..span.rows.end.min(start + MOST_ROWS), upcoming, ..*span };
            let zones = self.closure.zones(start, chunk);
            let measure = measure.as_mut().map(|(meter, totals)| (*meter, &mut **totals));
            self.update_rows(inner_loop, inflow, &part, Some(zones), measure);
        }
    }

    fn update_rows(
        &mut self,
        inner_loop: &mut InnerLoop,
        inflow: &Inflow,
        span: &Span,
        zones: Option<[Zones; 2]>,
        measure: Option<(&Meter, &mut ScaledSums)>,
    ) {
        let first = [0, span.rows.start, span.z, span.w];
        for component in 0..self.streams.len() {
            self.aim_stream(component, inflow, span, zones, inner_loop.instructions);
        }
        self.upcoming.clear();
        self.lagging.clear();
        if span.rows.len() * self.layout.row_stride * self.streams.len() <= MOST_FETCHED {
            self.list_upcoming_addresses(span.upcoming);
            self.list_lagging_rows(span);
        }
        self.refresh_sources(span, inflow);
        self.coefficients.clear();
        self.coefficients.extend(self.layout.coefficients.iter().map(|array| array.address(first)));
        let (coefficients, outside) = (&self.coefficients[..], &self.outside);
        let obstructed = !outside.runs(first, span.rows.len()).is_empty();
        let (stage, measures) = (self.stage(span.level), inner_loop.measures() && !obstructed);
        let (length, stride) = (self.extent()[0], self.layout.row_stride);
        let upcoming = &self.upcoming[..];
        let values: &mut [f64] = bytemuck::cast_slice_mut(&mut self.buffer);
        let (streams, count) = (&self.streams[..], span.rows.len());
        let lagging = (&self.lagging[..], self.lagging.len().div_ceil(count.max(1)));
        let mut apply = |values: &mut [f64], rows: Range<usize>, fused_sums: Option<FusedSums>| {
            let mut work = Rows {
                values,
                streams,
                zones: zones.unwrap_or([Zones::NONE; 2]),
                components: &self.layout.components,
                faces: &self.closure.faces,
                span: span.region(self.layout.frame.extent),
                rows,
                length,
                stride,
                coefficients,
                upcoming,
                lagging,
                fused_sums,
            };
            inner_loop.apply(stage, &mut work);
            for row in work.rows.filter(|_| obstructed) {
                let runs = outside.runs([0, first[1] + row, span.z, span.w], 1);
                for stream in streams {
                    clear(runs, 0, &mut work.values[stream.target + row * stride..]);
                }
            }
        };
        let Some((meter, totals)) = measure else {
            return apply(values, 0..count, None);
        };
        let mut gathered = LaneSums::new(totals.scale());
        if let Some(fused_sums) = meter.fused_sums(first, &mut gathered).filter(|_| measures) {
            apply(values, 0..count, Some(fused_sums));
        } else {
            let together = (MEASURED_TOGETHER / (stride * streams.len())).max(1);
            for done in (0..count).step_by(together) {
                let count = together.min(count - done);
                apply(values, done..done + count, None);
                let start = |component: usize| streams[component].target + done * stride;
                let node = [0, span.rows.start + done, span.z, span.w];
                meter.gather(&StoredRows { values, start, stride, node, count }, &mut gathered);
            }
        }
        let start = |component: usize| streams[component].target;
        let rows = StoredRows { values, start, stride, node: first, count };
        meter.add_rows(rows, Some(gathered), totals);
        self.measure_outflow(meter, span.region(self.extent()), span.level + 1, totals);
    }

    #[inline]
    fn measure_outflow(&self, meter: &Meter, rows: Region, level: usize, totals: &mut ScaledSums) {
        let address = |component: usize, node: Index| self.address(component, node, level);
        meter.add_outflow((self.values(), self.layout.row_stride), address, rows, totals);
    }

    /// Finds where a component of a span is read and written, and writes its ghost values.
    #[inline]
    fn aim_stream(
        &mut self,
        component: usize,
        inflow: &Inflow,
        span: &Span,
        zones: Option<[Zones; 2]>,
        instructions: InstructionSet,
    ) {
        let first = [0, span.rows.start, span.z, span.w];
        let source = self.address(component, first, span.level);
        self.streams[component].source = source;
        self.streams[component].target = self.address(component, first, span.level + 1);
        if !self.layout.order.is_single_stage() {
            // The third array, in the rings of the same step.
            let level = span.level / 3 * 3 + (span.level + 2) % 3;
            self.streams[component].spare = self.address(component, first, level);
        }
        for index in 0..self.streams[component].terms {
            if self.layout.order.reach() == 1 {
                self.streams[component].upwind[index] =
                    self.prepare_neighbour(component, index, source, inflow, span);
            } else {
                let addresses = self.prepare_neighbours(component, index, source, inflow, span);
                let term = &self.layout.components[component].upwind[index];
                let stencil = Stencil { term, addresses, span: span.region(self.extent()) };
                let (values, stream) =
                    (bytemuck::cast_slice_mut(&mut self.buffer), &mut self.streams[component]);
                stream.second[index].addresses = zones.map_or([addresses[0]; 3], |zones| {
                    self.closure.write(instructions, values, &stencil, zones)
                });
                stream.upwind[index] = addresses[1];
                stream.downwind[index] = addresses[3];
            }
        }
    }

    fn list_upcoming_addresses(&mut self, upcoming: Option<Upcoming>) {
        let Some(Upcoming { node, first, every }) = upcoming else { return };
        let count = self.streams.len();
        let arrays = count * self.layout.order.stages();
        for array in (first..arrays + self.layout.coefficients.len()).step_by(every) {
            self.upcoming.extend(match array.checked_sub(arrays) {
                None => self.furthest_read(array % count, array / count, node),
                Some(position) => (node[2] < self.extent()[2])
                    .then(|| self.layout.coefficients[position].address(node)),
            });
        }
    }

    /// Single rows of the next plane that were last touched long ago. Each level starts two rows below
    /// the one before, in rows that the last tile left. At order 1 they are too few to matter.
    fn list_lagging_rows(&mut self, span: &Span) {
        let node = [0, span.rows.start, span.z + 1, span.w];
        if self.layout.order.is_single_stage() || node[2] == self.extent()[2] {
            return;
        }
        let (stride, follows_a_tile) = (self.layout.row_stride, span.rows.start > 0);
        let written = self.stage(span.level + 1);
        for (component, stored) in self.layout.components.iter().enumerate() {
            for array in (0..3).filter(|_| follows_a_tile) {
                if let Some(row) = self.furthest_read(component, array, node) {
                    self.lagging.extend([row, row + stride]);
                }
            }
            // In a ring: the rows that the last tile kept, and as many that this round adds.
            if let Some(ring) = &stored.rings[written] {
                let kept = if follows_a_tile { ring.kept } else { 0 };
                let first = self.address(component, node, span.level + 1) - kept * stride;
                self.lagging.extend((0..kept + ring.kept).map(|row| first + row * stride));
            }
        }
    }

    /// The address in the highest plane of an array that a pass first touches for a node, if any.
    fn furthest_read(&self, component: usize, array: usize, mut node: Index) -> Option<usize> {
        let upwind = &self.layout.components[component].upwind;
        if let Some(term) = upwind.iter().find(|term| term.axis == 2 && array == 0) {
            node[2] += self.layout.order.reach() - usize::from(term.behind);
        }
        let is_whole = self.layout.components[component].rings[array].is_none();
        (is_whole && node[2] < self.extent()[2]).then(|| self.address(component, node, array))
    }

    /// Ends a pass of so many stages.
    pub fn finish(&mut self, levels: usize) {
        self.stage = self.stage(levels);
        for axis in [2, 3] {
            self.slid[axis] =
                (self.slid[axis] + levels) % (self.extent()[axis] + self.layout.depth);
        }
        self.slid[1] += levels;
        if self.slid[1] + self.layout.depth > self.layout.slack {
            let distance = std::mem::take(&mut self.slid[1]) * self.layout.row_stride;
            let values: &mut [f64] = bytemuck::cast_slice_mut(&mut self.buffer);
            for component in self.layout.components.iter().filter(|component| component.slides[1]) {
                let start = component.origin - distance;
                values.copy_within(start..start + component.length, component.origin);
            }
        }
    }

    /// Adds the whole field to the totals.
    pub fn measure(&self, meter: &Meter, totals: &mut ScaledSums) {
        let block = Region::of_extent(self.extent());
        for node in block.with_range(1, 0..1).rows() {
            let start = |component: usize| self.address(component, node, 0);
            let (values, stride, count) = (self.values(), self.layout.row_stride, block.extent[1]);
            meter.add_rows(StoredRows { values, start, stride, node, count }, None, totals);
        }
        self.measure_outflow(meter, block, 0, totals);
    }

    /// max |f|, not counting values that are not numbers.
    pub fn largest_magnitude(&self) -> f64 {
        let mut lanes = [0.0f64; 8];
        for component in 0..self.layout.components.len() {
            for node in Region::of_extent(self.extent()).rows() {
                for values in self.row(component, node).chunks(lanes.len()) {
                    for (lane, value) in lanes.iter_mut().zip(values) {
                        *lane = lane.max(value.abs());
                    }
                }
            }
        }
        lanes.into_iter().fold(0.0, f64::max)
    }
}
