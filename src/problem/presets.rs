//! The presets: named discrete-velocity gases, such as those of Carleman, Broadwell and Cabannes.

use super::collision::BinaryCollision;
use super::grid::Point;

pub const NAMES: [&str; 6] =
    ["carleman", "coplanar", "hexagonal", "broadwell-3d", "broadwell-8", "cabannes-14"];

/// A model at unit speed.
pub struct Preset {
    pub dimension: usize,
    pub velocities: Vec<Point>,
    pub collisions: Vec<BinaryCollision>,
}

pub fn preset(name: &str) -> Option<Preset> {
    let (dimension, velocities) = match name {
        "carleman" => {
            let collisions = vec![BinaryCollision { before: [0, 0], after: [1, 1], rate: 0.5 }];
            return Some(Preset { dimension: 1, velocities: along_axes(1), collisions });
        }
        "coplanar" => (2, along_axes(2)),
        "hexagonal" => (2, hexagon()),
        "broadwell-3d" => (3, along_axes(3)),
        "broadwell-8" => (3, cube_corners()),
        "cabannes-14" => (3, [along_axes(3), cube_corners()].concat()),
        _ => return None,
    };
    Some(Preset { dimension, collisions: elastic_collisions(&velocities), velocities })
}

fn along_axes(dimension: usize) -> Vec<Point> {
    let velocity = |k: usize| {
        let mut velocity = Point::default();
        velocity[k / 2] = [1.0, -1.0][k % 2];
        velocity
    };
    (0..2 * dimension).map(velocity).collect()
}

/// Written out, because sin(π) in floating point would give the fourth velocity a y part.
fn hexagon() -> Vec<Point> {
    let sine = 0.75f64.sqrt();
    [(1.0, 0.0), (0.5, sine), (-0.5, sine), (-1.0, 0.0), (-0.5, -sine), (0.5, -sine)]
        .map(|(x, y)| [x, y, 0.0, 0.0])
        .to_vec()
}

fn cube_corners() -> Vec<Point> {
    let sign = |bit: usize| if bit == 0 { 1.0 } else { -1.0 };
    (0..8).map(|k| [sign(k & 4), sign(k & 2), sign(k & 1), 0.0]).collect()
}

/// Every pair collision that conserves momentum and energy, at unit rate.
fn elastic_collisions(velocities: &[Point]) -> Vec<BinaryCollision> {
    let count = velocities.len();
    let pairs: Vec<[usize; 2]> = (0..count).flat_map(|i| (i..count).map(move |j| [i, j])).collect();
    let invariants = |[i, j]: [usize; 2]| {
        let (u, v) = (velocities[i], velocities[j]);
        let energy = u.iter().chain(&v).map(|part| part * part).sum();
        [u[0] + v[0], u[1] + v[1], u[2] + v[2], energy]
    };
    let mut collisions = Vec::new();
    for (position, &before) in pairs.iter().enumerate() {
        for &after in &pairs[position + 1..] {
            let (a, b): ([f64; 4], [f64; 4]) = (invariants(before), invariants(after));
            if a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-12) {
                collisions.push(BinaryCollision { before, after, rate: 1.0 });
            }
        }
    }
    collisions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::collision::{Collision, Gas};

    #[test]
    fn presets_have_their_known_collisions_and_invariants() {
        let known = [(1, 1), (1, 3), (3, 4), (3, 4), (12, 4), (27, 5)];
        for (name, expected) in NAMES.into_iter().zip(known) {
            let Preset { velocities, collisions, .. } = preset(name).unwrap();
            let gas = Gas { steady_state: vec![1.0; velocities.len()], collisions, sigma: 0.3 };
            let rank = Collision::of_gas(gas.clone()).range().rank();
            assert_eq!((gas.collisions.len(), velocities.len() - rank), expected, "{name}");
        }
    }
}
