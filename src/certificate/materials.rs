//! The collision steps that occur in a medium, and where, for the sharp certificate.
//!
//! For one step C, the weighted norm is log-convex in x, so the corners of a box around its nodes
//! bound it. A strength and an absorption with many values are bounded over their whole ranges.

use super::strength_range::StrengthRange;
use crate::error::Result;
use crate::linalg::dense::Matrix;
use crate::problem::Problem;
use crate::problem::collision::{CollisionStep, Scheme};
use crate::problem::grid::{Index, Point, Region};
use crate::problem::medium::MediumRows;

/// The most distinct matrices that are checked one by one.
const FEW: usize = 32;

/// A collision step, and the corners of a box around the nodes that take it.
pub struct Material {
    pub step: Matrix,
    pub corners: Vec<Point>,
}

pub struct Materials {
    /// All that occur, or those of which all are convex combinations, or else samples of `range`.
    pub samples: Vec<Material>,
    pub range: Option<StrengthRange>,
    /// A bound on the norm of Δt (strength · Q − absorption), or 0 if the medium has neither.
    pub stiffness: f64,
}

/// The least and the greatest index along each axis.
#[derive(Clone, Copy)]
struct Bounds([Index; 2]);

impl Bounds {
    fn include(&mut self, node: Index) {
        for (axis, index) in node.into_iter().enumerate() {
            self.0[0][axis] = self.0[0][axis].min(index);
            self.0[1][axis] = self.0[1][axis].max(index);
        }
    }

    /// The weights do not vary along a periodic axis.
    fn corners(&self, problem: &Problem) -> Vec<Point> {
        let ([low, high], grid) = (self.0, &problem.grid);
        let varies = |axis: usize| low[axis] < high[axis] && !grid.periodic[axis];
        let sides = Region::of_extent(std::array::from_fn(|axis| 1 + usize::from(varies(axis))));
        let corner = |side: Index| grid.point(std::array::from_fn(|axis| self.0[side[axis]][axis]));
        sides.nodes().map(corner).collect()
    }
}

/// The corners of the whole grid.
pub fn corners(problem: &Problem) -> Vec<Point> {
    Bounds([[0; 4], problem.grid.nodes().map(|count| count - 1)]).corners(problem)
}

impl Materials {
    /// `None` if the matrix's entries take too many values.
    pub fn survey(problem: &Problem) -> Result<Option<Self>> {
        let (medium, region) = (&problem.medium, problem.grid.region());
        let material = |values: &[f64], corners| {
            let matrix = medium.matrix(problem.model.collision.dense(), values);
            Material {
                step: CollisionStep::of_matrix(&matrix, problem.dt, problem.scheme).matrix,
                corners,
            }
        };
        let mut rows = MediumRows::new(problem, 0, region.range(0));
        // The values of the coefficients, and the least and greatest strength and absorption.
        let mut distinct: Vec<(Vec<f64>, Bounds)> = Vec::new();
        let (mut values, mut ranges) = (Vec::new(), [[f64::INFINITY, f64::NEG_INFINITY]; 2]);
        let uniform = medium.arrays.is_empty() && medium.inside.is_none();
        for mut node in region.rows().take(if uniform { 1 } else { usize::MAX }) {
            rows.evaluate(node)?;
            for x in region.range(0).filter(|&x| rows.inside[x] > 0.0) {
                node[0] = x;
                values.clear();
                let at_node = |array: usize| rows.values[array][x];
                values.extend(medium.collision_coefficients().map(|own| own.value(at_node)));
                for ([least, most], &value) in ranges.iter_mut().zip(&values) {
                    (*least, *most) = (least.min(value), most.max(value));
                }
                if distinct.len() <= FEW {
                    match distinct.iter_mut().find(|known| known.0 == values) {
                        Some((_, bounds)) => bounds.include(node),
                        None => distinct.push((values.clone(), Bounds([node; 2]))),
                    }
                }
            }
        }
        rows.extremes.check(problem)?;
        let stiffness = if medium.changes_collisions() { rows.extremes.norm(problem) } else { 0.0 };
        let [strength, absorption] = ranges;
        let (samples, range) = if uniform {
            (vec![material(&values, corners(problem))], None)
        } else if distinct.len() <= FEW {
            let own =
                |(values, bounds): &(Vec<f64>, Bounds)| material(values, bounds.corners(problem));
            (distinct.iter().map(own).collect(), None)
        } else if !medium.entries.is_empty() {
            return Ok(None);
        } else if problem.scheme == Scheme::Explicit {
            // C is affine in both, and a norm is convex.
            let ends = strength.into_iter().flat_map(|s| absorption.map(|a| [s, a]));
            (ends.map(|values| material(&values, corners(problem))).collect(), None)
        } else {
            let range = StrengthRange::new(problem, strength, absorption);
            let sample = |s| Material { step: range.step(s), corners: corners(problem) };
            (range.samples().into_iter().map(sample).collect(), Some(range))
        };
        Ok(Some(Self { samples, range, stiffness }))
    }
}
