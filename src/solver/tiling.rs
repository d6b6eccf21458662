//! The depth and tile size of a pass, from a model of its cost.
//!
//! A deeper pass passes over memory less often, but needs more cache, and thicker slabs behind the
//! faces that feedback reads. Costs are in node updates, for each node and stage.

use crate::kernel::Tiling;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::feedback::links::read_faces;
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
/// The memory that sliding, halos and slabs may add to a large field.
const EXTRA_MEMORY: f64 = 0.18;

pub fn choose(problem: &Problem, decomposition: &Decomposition, caches: Caches) -> Tiling {
    let model = CostModel::new(problem, decomposition, caches);
    let [_, ny, nz, nw] = decomposition.largest_block();
    // A block of one plane goes in halves, so that the halos of one travel during the other.
    let halves = nz * nw == 1 && decomposition.size() > 1;
    let plain = Tiling { depth: 1, rows: if halves { ny.div_ceil(2) } else { ny } };
    if model.bytes <= model.cache {
        return plain;
    }
    let (stages, deepest) = (problem.order.stages(), deepest(problem, decomposition).min(DEEPEST));
    let skewed = (stages.max(2)..=deepest).step_by(stages).filter_map(|depth| model.skewed(depth));
    let cheapest = skewed.min_by(|a, b| a.1.total_cmp(&b.1));
    cheapest.filter(|cheapest| cheapest.1 < MEMORY_PASS).map_or(plain, |cheapest| cheapest.0)
}

/// The most stages that a pass can take.
pub fn deepest(problem: &Problem, decomposition: &Decomposition) -> usize {
    // A line is a single row, which leaves nothing to skew. Slabs cannot serve a sensor in the interior.
    if problem.grid.dimension() == 1 || problem.controller.senses_interior() {
        return 1;
    }
    // A slab must not reach into the next rank's block.
    let (nodes, ranks) = (decomposition.nodes, decomposition.ranks);
    let read = read_faces(problem).into_iter().map(|face| face.axis);
    let thickness = read.filter(|&axis| ranks[axis] > 1).map(|axis| nodes[axis] / ranks[axis]);
    let (order, thinnest) = (problem.order, thickness.min().unwrap_or(usize::MAX));
    let whole_steps = (order.stages()..=Tiling::MOST_LEVELS).step_by(order.stages());
    whole_steps.take_while(|&depth| order.layers_behind_face(depth) <= thinnest).last().unwrap_or(1)
}

struct CostModel {
    dimension: usize,
    reach: f64,
    extent: [f64; 4],
    /// Of the largest block, with the arrays of all stages.
    bytes: f64,
    /// The share of those arrays that a skewed pass keeps in rings.
    ringed: f64,
    /// The bytes that can be counted on to stay in cache.
    cache: f64,
    /// Along each axis, the most faces that feedback reads on one rank.
    faces: [f64; 4],
    /// Along each axis, the layers that sliding and halos keep for each stage.
    kept: [f64; 4],
}

impl CostModel {
    fn new(problem: &Problem, decomposition: &Decomposition, caches: Caches) -> Self {
        let extent = decomposition.largest_block().map(|extent| extent as f64);
        let (velocities, components) =
            (&problem.model.velocities, problem.model.components() as f64);
        let read = read_faces(problem);
        let faces = |axis: usize| {
            let fed_back = read.iter().filter(|face| face.axis == axis).count();
            fed_back.min(if decomposition.ranks[axis] > 1 { 1 } else { 2 }) as f64
        };
        let arrays =
            components * problem.order.stages() as f64 + problem.medium.arrays.len() as f64;
        let has_rings = problem.order == Order::Third && extent[3] == 1.0;
        let kept = |axis: usize| {
            let moving = velocities.iter().filter(|v| v[axis] != 0.0).count();
            let sliding = velocities.iter().filter(|v| axis > 0 && v[axis] > 0.0).count();
            let sliding = if problem.order == Order::First { sliding } else { 0 };
            let borders = (decomposition.ranks[axis] - 1).min(2);
            (sliding as f64 + (borders * moving) as f64 / 2.0) / components
        };
        Self {
            dimension: problem.grid.dimension(),
            reach: problem.order.reach() as f64,
            extent,
            bytes: 8.0 * arrays * extent.iter().product::<f64>(),
            ringed: if has_rings { 2.0 * components / arrays } else { 0.0 },
            cache: caches.private as f64 / 2.0 + caches.shared as f64 / 3.0,
            faces: std::array::from_fn(faces),
            kept: std::array::from_fn(kept),
        }
    }

    /// The best tiles for a depth, with their cost, if the cache and the memory allow it.
    fn skewed(&self, depth: usize) -> Option<(Tiling, f64)> {
        let ([nx, ny, nz, nw], levels) = (self.extent, depth as f64);
        // The layers by which the last level lags behind the first, or that a slab has.
        let lag = self.reach * levels;
        let extra =
            |axis: usize| (self.faces[axis] * lag + self.kept[axis] * levels) / self.extent[axis];
        if self.bytes * (0..self.dimension).map(extra).sum::<f64>()
            > (EXTRA_MEMORY * self.bytes).max(8e6)
        {
            return None;
        }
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
            let reloaded = self.reach * (tiles - 1.0) / ny;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;

    const PLAIN: &str = include_str!("../../configs/bench-broadwell-3d.toml");
    const FEEDBACK: &str = include_str!("../../configs/bench-feedback-3d.toml");

    fn depth(case: &str, n: usize, ranks: usize, shared: usize) -> usize {
        let problem = Case::from_toml(&case.replace("256", &n.to_string())).unwrap().problem;
        let decomposition = Decomposition::cheapest(&problem, ranks).unwrap();
        choose(&problem, &decomposition, Caches { private: 1 << 20, shared }).depth
    }

    #[test]
    fn depth_follows_the_cache_the_block_and_the_feedback() {
        let large = 16 << 20;
        assert_eq!((depth(PLAIN, 32, 1, large), depth(PLAIN, 128, 64, large)), (1, 1));
        assert!(depth(PLAIN, 256, 1, large) > depth(PLAIN, 256, 1, 2 << 20));
        assert_eq!(depth(PLAIN, 256, 1, large), depth(PLAIN, 256, 2, large));
        assert!(depth(PLAIN, 256, 2, large) > depth(FEEDBACK, 256, 2, large));
        assert!(depth(FEEDBACK, 1024, 64, 2 << 20) > 1);
    }
}
