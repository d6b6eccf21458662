//! The general loop: any model, in any medium, at both orders.
//!
//! It runs a stage's [`Program`] on a segment of a few rows at a time. So an operation has few
//! streams, and finds in cache what the one before has written.

mod band;
mod closure;
mod matrix;
mod nonlinear;
mod scalar;
mod segment;

use nonlinear::Densities;
use pulp::{Simd, WithSimd};
use segment::{CHUNK, Segment};

use super::newton::ImplicitGas;
use crate::kernel::rows::{Apply, Rows};
use crate::kernel::simd::instruction_set::{InstructionSet, Line, WIDEST};
use crate::kernel::simd::prefetch::{SECOND_LEVEL, prefetch};
use crate::kernel::storage::layout::Layout;
use crate::kernel::storage::plane_ring::Lifetime;
use crate::problem::Problem;
use crate::problem::collision::Scheme;
use crate::problem::medium::Extremes;
use crate::program::operation::Operation;
use crate::program::row::Place;
use crate::program::{Program, stage};

/// The lifetimes of the array a, and of the array that holds n₀ and then b.
pub const LIFETIMES: [Lifetime; 2] =
    [Lifetime { to_stencil: 1, to_last_read: 1 }, Lifetime { to_stencil: 2, to_last_read: 2 }];

/// The values in a segment. Fewer cut the streams short, and more overflow the cache.
const SEGMENT: usize = 512;
/// With many components even such a segment overflows it. Then all that counts is that the streams
/// are long enough for the processor to fetch ahead.
const LONG_SEGMENT: usize = 4096;

fn segment(problem: &Problem, layout: &Layout) -> usize {
    let plane = (layout.frame.extent[1] * layout.row_stride).next_multiple_of(WIDEST);
    if problem.model.has_many_components() { plane.clamp(SEGMENT, LONG_SEGMENT) } else { SEGMENT }
}

/// The most values in a row of work. The last part of a long row may have a line more than a segment,
/// so that it holds all the nodes of the closure, and then comes its padding.
fn longest(segment: usize) -> usize {
    segment + 2 * WIDEST
}

/// About the bytes of a stage's program for each component, with what is made on the way to it.
const PROGRAM_BYTES: usize = 2000;

/// About the memory of the programs and their rows of work. A component has one such row if it has
/// a source, or at order 3. Writing the programs would take longer than all the rest of a plan.
pub fn bytes(problem: &Problem, layout: &Layout) -> usize {
    let has_row = !problem.order.is_single_stage() || problem.medium.has_source();
    let row = usize::from(has_row) * size_of::<f64>() * longest(segment(problem, layout));
    problem.model.components() * (row + problem.order.stages() * PROGRAM_BYTES)
}

pub struct General {
    stages: Vec<Program>,
    segment: usize,
    gas: Option<ImplicitGas>,
    /// A row of ones, and then the other rows of work.
    rows: Vec<Line>,
    /// For operations that keep chunks of their own.
    chunks: Vec<Line>,
    /// The address of each row of the program under way.
    table: Vec<usize>,
}

impl General {
    pub fn new(problem: &Problem, layout: &Layout, extremes: &Extremes) -> Self {
        let segment = segment(problem, layout);
        let stages = stage::programs(problem, extremes).0;
        let gas = problem.model.nonlinear_gas().filter(|_| problem.scheme == Scheme::Implicit);
        let gas = gas.map(|gas| ImplicitGas::new(gas, problem.dt));
        let most = |size: fn(&Program) -> usize| stages.iter().map(size).max().unwrap_or(0);
        let mut rows = vec![
            Line::default();
            (1 + most(|own| own.work.len())) * ((longest(segment) / WIDEST) | 1)
        ];
        bytemuck::cast_slice_mut(&mut rows)[..longest(segment)].fill(1.0);
        let chunks = stages.iter().flat_map(|own| &own.operations).map(|own| match (own, &gas) {
            (Operation::Matrix(functions), _) => functions.work_size(),
            (Operation::Implicit(_), Some(gas)) => gas.work_size(),
            _ => 0,
        });
        let chunks = vec![Line::default(); CHUNK * chunks.max().unwrap_or(0)];
        Self { table: vec![0; most(|own| own.places.len())], stages, segment, gas, rows, chunks }
    }

    /// Enters the rows of the field in the table.
    fn aim(&mut self, stage: usize, rows: &mut Rows) {
        let (streams, base) = (rows.streams, rows.values.as_mut_ptr().expose_provenance());
        for (place, entry) in self.stages[stage].places.iter().zip(&mut self.table) {
            let offset = match *place {
                Place::Source(k) => streams[k].source,
                Place::Target(k) => streams[k].target,
                Place::Spare(k) => streams[k].spare,
                Place::Upwind(k, term) => streams[k].upwind[term],
                Place::Downwind(k, term) => streams[k].downwind[term],
                Place::Second(k, term) => streams[k].second[term].addresses[0],
                Place::Incoming(k, term) => rows.components[k].upwind[term].ghost_planes[0],
                Place::Coefficient(position) => rows.coefficients[position],
                Place::Ones | Place::Work(_) => continue,
            };
            *entry = base + 8 * offset;
        }
    }

    #[inline(always)]
    fn run<S: Simd>(
        &mut self,
        simd: S,
        stage: usize,
        rows: &Rows,
        segment: Segment,
        lowest: &mut S::f64s,
    ) {
        let (operations, segment) =
            (&self.stages[stage].operations, &Segment { table: &self.table, ..segment });
        let [first, end] = segment.rows;
        // What later spans need from memory is fetched a few lines before each operation.
        let (lagging, each) = rows.lagging;
        let lagging = &lagging[lagging.len().min(first * each)..lagging.len().min(end * each)];
        let width = (segment.nodes[1] + WIDEST).min(rows.stride) - segment.nodes[0];
        let runs = [
            (rows.upcoming, first * rows.stride, (end - first - 1) * rows.stride + width),
            (lagging, 0, width),
        ];
        let (mut fetched, steps) =
            ([0; 2], runs.map(|run| (run.2 << 16).div_ceil(operations.len())));
        for (done, operation) in (1..).zip(operations) {
            for (((addresses, start, _), fetched), step) in runs.iter().zip(&mut fetched).zip(steps)
            {
                while *fetched < (done * step) >> 16 {
                    let values =
                        rows.values.as_ptr().wrapping_add(start + segment.nodes[0] + *fetched);
                    addresses
                        .iter()
                        .for_each(|&own| prefetch::<SECOND_LEVEL, f64>(values.wrapping_add(own)));
                    *fetched += WIDEST;
                }
            }
            let work = bytemuck::cast_slice_mut(&mut self.chunks);
            match operation {
                Operation::Sum(band) => band.run(simd, segment),
                Operation::Bands(bands) => segment.visit::<S, CHUNK>(simd, &bands[..]),
                Operation::Closure(closure) => closure.run(simd, segment, rows),
                Operation::Scalar(functions) => segment.visit::<S, CHUNK>(simd, functions),
                Operation::Matrix(functions) => segment.visit::<S, 2>(simd, (functions, work)),
                Operation::Implicit(step) => {
                    let gas = self.gas.as_ref().expect("only a gas has this step");
                    segment.visit::<S, CHUNK>(simd, (step, gas, work));
                }
                Operation::Densities(rows) => {
                    segment.visit::<S, CHUNK>(simd, Densities { rows, lowest })
                }
                Operation::ClearPadding(rows) => segment.clear_padding(simd, rows),
            }
        }
    }
}

impl Apply for General {
    fn apply(&mut self, instructions: InstructionSet, stage: usize, rows: &mut Rows) -> f64 {
        instructions.dispatch(Dispatched(self, stage, rows))
    }
}

struct Dispatched<'a, 'b>(&'a mut General, usize, &'a mut Rows<'b>);

impl WithSimd for Dispatched<'_, '_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let Self(general, stage, rows) = self;
        // With these checks, the field's entries of the table are what a `Segment` asks for.
        rows.check_bounds(1);
        general.aim(stage, rows);
        let (length, stride, most) = (rows.length, rows.stride, general.segment);
        let (together, longest) = ((most / stride).max(1), longest(most));
        // An odd number of lines keeps the rows of work out of each other's cache sets.
        let pitch = WIDEST * ((together * stride).min(longest).div_ceil(WIDEST) | 1);
        let (work, mut lowest) =
            (general.rows.as_mut_ptr().expose_provenance(), simd.splat_f64s(0.0));
        for row in rows.rows.clone().step_by(together) {
            let (end, mut x) = (rows.rows.end.min(row + together), 0);
            while x < length {
                let nodes = [x, if x + most + WIDEST < length { x + most } else { length }];
                let (program, origin) =
                    (&general.stages[stage], work.wrapping_sub(8 * (row * stride + x)));
                general.table[0] = origin;
                for (index, row) in program.work.iter().enumerate() {
                    general.table[row.0 as usize] =
                        origin.wrapping_add(8 * (longest + index * pitch));
                }
                let segment = Segment { table: &[], rows: [row, end], stride, nodes };
                general.run(simd, stage, rows, segment, &mut lowest);
                x = nodes[1];
            }
        }
        simd.reduce_min_f64s(lowest)
    }
}
