//! The depth and tile size of a pass, from a model of its cost.
//!
//! A deeper pass passes over memory less often, but needs more cache, and thicker slabs behind the
//! faces that feedback reads. Costs are in node updates, for each node and stage.

use crate::kernel::Tiling;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::machine::Caches;
use crate::problem::Problem;
use crate::scheme::order::Order;

/// Bringing a node from memory and writing it back.
const MEMORY_PASS: f64 = 1.2;
/// The share of that which the prefetch of the next plane does not hide.
const EXPOSED: f64 = 0.6;
/// Starting on a span of rows.
const SPAN: f64 = 80.0;
/// The planes of a ring, on average, for each level of a pass.
const RING_PLANES: f64 = 1.5;
const DEEPEST: usize = 24;
/// The memory that a plan may take beyond the smallest one: this share of the arrays, or these bytes.
const EXTRA_MEMORY: (f64, f64) = (0.18, 8e6);
/// It may also take this many times the arrays of all stages, as if none were a ring.
const WHOLE_ARRAYS: f64 = 1.1;

/// The cheapest tiling that the memory allows. `bytes` tells what a rank takes with one.
pub fn choose(
    problem: &Problem,
    decomposition: &Decomposition,
    caches: Caches,
    bytes: impl Fn(Tiling) -> f64,
) -> Tiling {
    let model = CostModel::new(problem, decomposition, caches);
    let candidates = model.candidates(deepest(problem, decomposition).min(DEEPEST));
    if let [(only, _)] = candidates[..] {
        return only;
    }
    let limit = model.memory_limit(&candidates, &bytes);
    let mut tilings = candidates.into_iter().map(|candidate| candidate.0);
    tilings.find(|&tiling| bytes(tiling) <= limit).unwrap_or(model.plain)
}

/// The best tiles for passes of so many steps, or of as many as are possible. With 0, each stage has
/// its own.
pub fn of_steps(
    problem: &Problem,
    decomposition: &Decomposition,
    caches: Caches,
    steps: usize,
) -> Tiling {
    let model = CostModel::new(problem, decomposition, caches);
    match (steps * problem.order.stages()).min(deepest(problem, decomposition)) {
        0 | 1 => model.plain,
        depth => model.at_depth(depth).0,
    }
}

/// The most stages that a pass can take.
pub fn deepest(problem: &Problem, decomposition: &Decomposition) -> usize {
    // A line is a single row, which leaves nothing to skew. Slabs cannot serve a sensor in the interior.
    if problem.grid.dimension() == 1 || problem.controller.senses_interior() {
        return 1;
    }
    // A slab must not reach into the next rank's block.
    let (nodes, ranks) = (decomposition.nodes, decomposition.ranks);
    let read = problem.read_faces().into_iter().map(|face| face.axis);
    let thickness = read.filter(|&axis| ranks[axis] > 1).map(|axis| nodes[axis] / ranks[axis]);
    let (order, thinnest) = (problem.order, thickness.min().unwrap_or(usize::MAX));
    let whole_steps = (order.stages()..=Tiling::MOST_LEVELS).step_by(order.stages());
    whole_steps.take_while(|&depth| order.layers_behind_face(depth) <= thinnest).last().unwrap_or(1)
}

struct CostModel {
    dimension: usize,
    order: Order,
    extent: [f64; 4],
    /// Of the largest block, with the arrays of all stages.
    bytes: f64,
    /// The share of those arrays that a skewed pass keeps in rings.
    ringed: f64,
    /// The bytes that can be counted on to stay in cache.
    cache: f64,
    /// Along each axis, the most faces that feedback reads on one rank.
    faces: [f64; 4],
    /// The tiling without skew, in which each stage has a pass of its own.
    plain: Tiling,
}

impl CostModel {
    fn new(problem: &Problem, decomposition: &Decomposition, caches: Caches) -> Self {
        let extent = decomposition.largest_block().map(|extent| extent as f64);
        let (components, read) = (problem.model.components() as f64, problem.read_faces());
        let faces = |axis: usize| {
            let fed_back = read.iter().filter(|face| face.axis == axis).count();
            fed_back.min(if decomposition.ranks[axis] > 1 { 1 } else { 2 }) as f64
        };
        let arrays =
            components * problem.order.stages() as f64 + problem.medium.arrays.len() as f64;
        let has_rings = problem.order == Order::Third && extent[3] == 1.0;
        let [_, ny, nz, nw] = decomposition.largest_block();
        // A block of one plane goes in halves, so that the halos of one travel during the other.
        let halves = nz * nw == 1 && decomposition.size() > 1;
        Self {
            dimension: problem.grid.dimension(),
            order: problem.order,
            extent,
            bytes: 8.0 * arrays * extent.iter().product::<f64>(),
            ringed: if has_rings { 2.0 * components / arrays } else { 0.0 },
            cache: caches.private as f64 / 2.0 + caches.shared as f64 / 3.0,
            faces: std::array::from_fn(faces),
            plain: Tiling { depth: 1, rows: if halves { ny.div_ceil(2) } else { ny } },
        }
    }

    /// The tilings of up to so many stages, with their costs, cheapest first.
    fn candidates(&self, deepest: usize) -> Vec<(Tiling, f64)> {
        let (stages, plain) = (self.order.stages(), (self.plain, self.plain_cost()));
        if self.bytes <= self.cache {
            return vec![plain];
        }
        let mut all: Vec<_> =
            (stages.max(2)..=deepest).step_by(stages).map(|own| self.at_depth(own)).collect();
        // One that is no faster is still worth its rings, which save memory. It then wins a tie.
        let has_rings = self.ringed > 0.0 && self.extent[2] > 1.0;
        all.retain(|own| own.1 < plain.1 || (has_rings && own.0.depth == stages));
        all.push(plain);
        all.sort_by(|a, b| a.1.total_cmp(&b.1));
        all
    }

    fn plain_cost(&self) -> f64 {
        MEMORY_PASS + SPAN / (self.extent[0] * self.extent[1])
    }

    /// The best tiles for a depth, with their cost. Whole planes serve where the cache is too small.
    fn at_depth(&self, depth: usize) -> (Tiling, f64) {
        let lag = self.order.reach() * depth;
        let whole_planes = Tiling { depth, rows: self.extent[1] as usize + lag };
        let cost = self.plain_cost() + self.slabs(lag as f64);
        self.skewed(depth).filter(|own| own.1 < cost).unwrap_or((whole_planes, cost))
    }

    fn memory_limit(&self, candidates: &[(Tiling, f64)], bytes: impl Fn(Tiling) -> f64) -> f64 {
        // A pass of more than one step only adds to the memory.
        let shallow = candidates.iter().filter(|own| own.0.depth <= self.order.stages());
        let least = shallow.map(|own| bytes(own.0)).fold(f64::INFINITY, f64::min);
        (least + (EXTRA_MEMORY.0 * self.bytes).max(EXTRA_MEMORY.1)).max(WHOLE_ARRAYS * self.bytes)
    }

    /// The best tiles for a depth, with their cost, if the cache allows it.
    fn skewed(&self, depth: usize) -> Option<(Tiling, f64)> {
        let ([nx, ny, nz, nw], levels) = (self.extent, depth as f64);
        // The layers by which the last level lags behind the first, or that a slab has.
        let reach = self.order.reach() as f64;
        let lag = reach * levels;
        let cached_rows = self.cache / (self.bytes / (ny * nz * nw));
        let (rows, passes) = if nz * nw == 1.0 {
            // The next tile follows at once, and finds the rows that the skew left in cache.
            ((cached_rows - lag).min(ny), 1.0 / levels)
        } else {
            // Each layer of the lag is a plane of the tile in cache, or in four dimensions a stack of planes.
            let whole = 1.0 - self.ringed;
            let planes = whole * (lag + 1.0) + self.ringed * RING_PLANES * levels;
            let rows = cached_rows / (planes * if nw > 1.0 { nz } else { 1.0 });
            let tiles = ((ny + lag) / rows.floor()).ceil();
            let reloaded = reach * (tiles - 1.0) / ny;
            (((ny + lag) / tiles).ceil().min(rows), whole * EXPOSED / levels + reloaded)
        };
        let cost = MEMORY_PASS * passes + SPAN / (nx * rows.min(ny)) + self.slabs(lag);
        (rows >= 1.0).then_some((Tiling { depth, rows: rows as usize }, cost))
    }

    /// A slab is copied, which is slower behind an x face, and then grows thinner at each level.
    fn slabs(&self, layers: f64) -> f64 {
        let share: f64 = (0..self.dimension).map(|axis| self.faces[axis] / self.extent[axis]).sum();
        let update = 1.0 + if share * layers * self.bytes > self.cache { MEMORY_PASS } else { 0.0 };
        share * (MEMORY_PASS + update * (layers - 1.0) / 2.0) + 2.0 * self.faces[0] / self.extent[0]
    }
}

/// Every tiling with its cost, and the limit of memory. There are none if the block fits the cache.
#[cfg(test)]
pub fn alternatives(
    problem: &Problem,
    decomposition: &Decomposition,
    caches: Caches,
    bytes: impl Fn(Tiling) -> f64,
) -> Option<(Vec<(Tiling, f64)>, f64)> {
    let (model, stages) = (CostModel::new(problem, decomposition, caches), problem.order.stages());
    let depths = (stages..=deepest(problem, decomposition).min(DEEPEST)).step_by(stages);
    let skewed = depths.filter(|&depth| depth > 1).map(|depth| model.at_depth(depth));
    let all: Vec<_> = skewed.chain([(model.plain, model.plain_cost())]).collect();
    let limit = model.memory_limit(&all, bytes);
    (model.bytes > model.cache).then_some((all, limit))
}
