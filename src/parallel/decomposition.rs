//! The Cartesian grid of ranks, and the block that each owns.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::error::{Result, refuse};
use crate::problem::Problem;
use crate::problem::grid::{AXIS_NAMES, Face, Index, MAX_AXES, Region};
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decomposition {
    pub dimension: usize,
    pub nodes: Index,
    /// Ranks along each axis. Ranks are numbered with x fastest.
    pub ranks: Index,
}

impl Decomposition {
    /// The rank grid that the user asked for, or else the cheapest for `size` ranks.
    pub fn new(problem: &Problem, size: usize, wanted: Option<&[usize]>) -> Result<Self> {
        let (dimension, nodes) = (problem.grid.dimension(), problem.grid.nodes());
        let Some(wanted) = wanted else {
            return Self::cheapest(problem, size).map_or_else(|| refuse_size(problem, size), Ok);
        };
        let (shown, most) = (text::join(wanted, "x"), most_ranks(problem));
        if wanted.len() != dimension {
            refuse!("--ranks {shown} must give one count for each of the {dimension} axes");
        }
        let total = wanted.iter().fold(1usize, |total, &count| total.saturating_mul(count));
        if total != size {
            refuse!("--ranks {shown} makes {}, but the job has {size}", text::count(total, "rank"));
        }
        if let Some(axis) = (0..dimension).find(|&axis| wanted[axis] > most[axis]) {
            let (name, nodes, most) = (AXIS_NAMES[axis], nodes[axis], most[axis]);
            let need = match problem.order.outflow_layers() {
                1 => String::new(),
                layers => format!(" and a block needs {layers} at this scheme.order"),
            };
            refuse!(
                "--ranks {shown}: {name} has {nodes} interior nodes{need}, so at most {most} ranks"
            );
        }
        let ranks = std::array::from_fn(|axis| wanted.get(axis).copied().unwrap_or(1));
        Ok(Self { dimension, nodes, ranks })
    }

    pub fn cheapest(problem: &Problem, size: usize) -> Option<Self> {
        Self::by_cost(problem, size).first().map(|own| own.1)
    }

    /// Every rank grid for `size` ranks with its cost, the cheapest first.
    pub fn by_cost(problem: &Problem, size: usize) -> Vec<(f64, Self)> {
        let (dimension, nodes) = (problem.grid.dimension(), problem.grid.nodes());
        let divisors: BTreeSet<usize> = (1..=size.isqrt())
            .filter(|&d| size.is_multiple_of(d))
            .flat_map(|d| [d, size / d])
            .collect();
        let most = most_ranks(problem);
        let mut partial = vec![([1; MAX_AXES], size)];
        for axis in 0..dimension {
            let extend = |(ranks, left): (Index, usize)| {
                let fits = move |&&d: &&usize| left.is_multiple_of(d) && d <= most[axis];
                divisors.iter().filter(fits).map(move |&d| {
                    let mut ranks = ranks;
                    ranks[axis] = d;
                    (ranks, left / d)
                })
            };
            partial = partial.into_iter().flat_map(extend).collect();
        }
        let whole = partial.into_iter().filter(|&(_, left)| left == 1);
        let grids = whole.map(|(ranks, _)| Self { dimension, nodes, ranks });
        let read = problem.read_faces();
        let mut grids: Vec<_> = grids.map(|grid| (grid.cost(problem, &read), grid)).collect();
        grids.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.ranks.cmp(&b.1.ranks)));
        grids
    }

    /// The grid for as many of `size` ranks as can be used.
    pub fn at_most(problem: &Problem, size: usize) -> Self {
        let sizes = (1..=size.min(most_ranks(problem).iter().product())).rev();
        sizes.into_iter().find_map(|size| Self::cheapest(problem, size)).expect("one rank fits")
    }

    /// The time of a step on the busiest rank, in node updates.
    fn cost(&self, problem: &Problem, read: &[Face]) -> f64 {
        // Starting a row costs about 16 nodes. A value that is exchanged costs about 16 that are
        // updated, and half as much again on an x face, where it is gathered with a stride.
        let block = self.largest_block().map(|extent| extent as f64);
        let nodes: f64 = block.iter().product();
        let exchange = |axis: usize| {
            let moving = problem.model.velocities.iter().filter(|v| v[axis] != 0.0).count();
            let share = moving as f64 / problem.model.components() as f64;
            let sides = (self.ranks[axis] - 1).min(2) as f64 / 2.0;
            let price = if axis == 0 { 24.0 } else { 16.0 };
            // A face that feedback reads costs a slab, which is about 4 more layers.
            let faces = read.iter().filter(|face| face.axis == axis).count();
            let slabs = if self.ranks[axis] > 1 { faces.min(1) } else { faces };
            (price * share * sides + 4.0 * slabs as f64) * nodes / block[axis]
        };
        // Among equals, whole planes are the cheapest to pack.
        let preference = 1e-6 * nodes * (self.ranks[1] + self.ranks[0]) as f64 / self.size() as f64;
        nodes * (1.0 + 16.0 / block[0])
            + (0..self.dimension).map(exchange).sum::<f64>()
            + preference
    }

    pub fn size(&self) -> usize {
        self.ranks.iter().product()
    }

    pub fn shape(&self) -> &[usize] {
        &self.ranks[..self.dimension]
    }

    pub fn largest_block(&self) -> Index {
        self.block(0).extent
    }

    /// The first `nodes % ranks` ranks along an axis get one node more.
    fn share(&self, axis: usize, position: usize) -> Range<usize> {
        let (base, extra) =
            (self.nodes[axis] / self.ranks[axis], self.nodes[axis] % self.ranks[axis]);
        let start = |position: usize| position * base + position.min(extra);
        start(position)..start(position + 1)
    }

    fn position_of(&self, axis: usize, index: usize) -> usize {
        let (base, extra) =
            (self.nodes[axis] / self.ranks[axis], self.nodes[axis] % self.ranks[axis]);
        if index < extra * (base + 1) { index / (base + 1) } else { (index - extra) / base }
    }

    /// A rank's index along each axis of the rank grid.
    pub fn position(&self, rank: usize) -> Index {
        let strides = Region::of_extent(self.ranks).strides();
        std::array::from_fn(|axis| rank / strides[axis] % self.ranks[axis])
    }

    /// The rank beyond a face of a rank's block.
    pub fn neighbour(&self, rank: usize, face: Face) -> Option<usize> {
        let mut position = self.position(rank);
        let index = &mut position[face.axis];
        *index = if face.upper { *index + 1 } else { index.checked_sub(1)? };
        (*index < self.ranks[face.axis]).then(|| Region::of_extent(self.ranks).offset(position))
    }

    pub fn block(&self, rank: usize) -> Region {
        let position = self.position(rank);
        (0..MAX_AXES).fold(Region::of_extent(self.nodes), |block, axis| {
            block.with_range(axis, self.share(axis, position[axis]))
        })
    }

    /// The ranks that own part of `region`, in order, each with its part.
    pub fn owners(&self, region: Region) -> impl Iterator<Item = (usize, Region)> {
        let grid = Region::of_extent(self.ranks);
        let positions = (0..MAX_AXES).fold(grid, |positions, axis| {
            let range = region.range(axis);
            let (first, last) =
                (self.position_of(axis, range.start), self.position_of(axis, range.end - 1));
            positions.with_range(axis, first..last + 1)
        });
        positions.nodes().filter_map(move |position| {
            let rank = grid.offset(position);
            Some((rank, self.block(rank).intersection(&region)?))
        })
    }
}

/// Along each axis, so that no block is too thin.
fn most_ranks(problem: &Problem) -> Index {
    problem.grid.nodes().map(|nodes| (nodes / problem.order.outflow_layers()).max(1))
}

fn refuse_size(problem: &Problem, size: usize) -> Result<Decomposition> {
    let fits = |&size: &usize| Decomposition::cheapest(problem, size).is_some();
    let most: usize = most_ranks(problem).iter().product();
    let mut sizes: Vec<usize> = (1..size.min(most + 1)).rev().filter(fits).take(3).collect();
    sizes.reverse();
    sizes.extend((size..=most.min(2 * size)).filter(fits).take(2));
    refuse!(
        "grid.n: {} interior nodes cannot be divided among {size} ranks, since each needs a block \
         at least {} thick. Rank counts that work: {}",
        text::join(&problem.grid.nodes()[..problem.grid.dimension()], " x "),
        match problem.order.outflow_layers() {
            1 => "one node".into(),
            layers => format!("{layers} nodes"),
        },
        text::join(sizes, ", ")
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;

    #[test]
    fn the_cheapest_grid_exchanges_little_and_keeps_rows_long() {
        let problem =
            Case::from_toml(include_str!("../../configs/bench-broadwell-3d.toml")).unwrap().problem;
        let ranks = |size| Decomposition::cheapest(&problem, size).map(|grid| grid.ranks);
        assert_eq!(ranks(2), Some([1, 1, 2, 1]));
        assert_eq!(ranks(64), Some([1, 8, 8, 1]));
        assert_eq!(ranks(4096), Some([4, 32, 32, 1]));
        assert_eq!(ranks(257), None);
        assert_eq!(Decomposition::at_most(&problem, 257).size(), 256);
    }
}
