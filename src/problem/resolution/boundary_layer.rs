//! A boundary layer is thinner than a cell where Δx ‖M‖ / v > 1 at a face. Here M is
//! strength · Q − absorption, and v is the root mean square of the speeds normal to the face.
//!
//! The norm is ‖Λ₀^½ M Λ₀^−½‖₂. For a Q that Λ₀ symmetrizes, that is the fastest collision rate,
//! whatever the number of velocities and the units of the components.

use super::patch::{GAP, Judgement, Patch};
use crate::linalg::dense::{Matrix, spectral_norm};
use crate::problem::Problem;
use crate::problem::grid::Face;
use crate::problem::interval::Interval;
use crate::problem::medium::Coefficient;
use crate::text;
use crate::warning::{Kind, Warning};

/// The most parts of a face at which the norm is taken.
const BUDGET: usize = 512;
/// A part of a face is not searched for a ratio between 1 and this.
const SLACK: f64 = 1.2;

/// Names the face with the thinnest layer, if one is thinner than a cell.
pub fn boundary_layer(problem: &Problem) -> Option<Warning> {
    let grid = &problem.grid;
    let faces = Face::all(grid.dimension()).filter(|face| !grid.periodic[face.axis]);
    let (face, ratio) = faces
        .filter_map(|face| Some((face, ratio_above_one(problem, face)?)))
        .reduce(|first, other| if other.1 > first.1 { other } else { first })?;
    let intervals = grid.intervals[face.axis];
    let text = format!(
        "at n = {intervals}, a boundary layer at the face {face} is thinner than a cell, by a factor of {}. The results may be far from the equation's, even if they converge, until n is about {}",
        text::significant(ratio, 3),
        text::number((ratio * intervals as f64).round())
    );
    Some(Warning { kind: Kind::BoundaryLayer, text })
}

/// Δx ‖M‖ / v at some point of the face where that is above 1.
fn ratio_above_one(problem: &Problem, face: Face) -> Option<f64> {
    let Problem { model, medium, grid, .. } = problem;
    let components = || 0..model.components();
    let square = |k: usize| model.weight(k) * model.velocities[k][face.axis].powi(2);
    let squares: f64 = components().map(square).sum();
    if squares == 0.0 {
        return None;
    }
    let total: f64 = components().map(|k| model.weight(k)).sum();
    let crossing = grid.spacing(face.axis) / (squares / total).sqrt();
    let dense_norm = |matrix: &Matrix| {
        let scale = |k: usize| model.symmetrizer_entry(k).sqrt();
        let entry = |i: usize, j: usize| matrix[(i, j)] * (scale(i) / scale(j));
        spectral_norm(&Matrix::from_fn(matrix.nrows(), matrix.ncols(), entry))
    };
    let relaxation_rate = model.collision.relaxation().map(|relaxation| relaxation.rate);
    let model_norm = relaxation_rate.unwrap_or_else(|| dense_norm(model.collision.dense()));
    let norm = |values: &[f64]| match relaxation_rate {
        Some(rate) => (values[0] * rate + values[1]).abs().max(values[1].abs()),
        None => dense_norm(&medium.matrix(model.collision.dense(), values)),
    };
    let coefficients = |patch: Patch| -> Vec<Interval> {
        let enclosure = |coefficient| match coefficient {
            Coefficient::Uniform(value) => Interval::point(value),
            Coefficient::Varying(array) => medium.arrays[array].expression.enclosure(&patch.sides),
        };
        medium.collision_coefficients().map(enclosure).collect()
    };
    let is_outside = |patch: Patch| {
        medium.inside.as_ref().is_some_and(|inside| inside.enclosure(&patch.sides).high <= 0.0)
    };
    let found = Patch::face(grid, face, GAP).search(BUDGET, |patch| {
        if is_outside(patch) {
            return Judgement::Clear;
        }
        let centre = patch.at(patch.centre());
        let values: Vec<f64> = coefficients(centre).into_iter().map(Interval::middle).collect();
        let ratio = crossing * norm(&values);
        if ratio > 1.0 + 1e-9 && ratio.is_finite() && !is_outside(centre) {
            return Judgement::Found(ratio);
        }
        // How far ‖M‖ can be from its value at the centre.
        let ranges = coefficients(patch);
        let (strength, absorption, entries) = (ranges[0], ranges[1], ranges[2..].iter());
        let spread = absorption.width()
            + strength.width() * (model_norm + entries.clone().map(|e| e.abs().high).sum::<f64>())
            + strength.abs().high * entries.map(|entry| entry.width()).sum::<f64>();
        if ratio + crossing * spread <= SLACK {
            return Judgement::Clear;
        }
        patch.cuts_at_nodes(GAP).next().into()
    });
    found.ok()?
}
