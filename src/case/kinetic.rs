//! Reads the models of `[model]` that relax, with Q = (P − I) / σ: two presets, or a set of one's own.

use super::item::Item;
use super::record::Record;
use super::{limits, velocity};
use crate::error::Result;
use crate::problem::collision::{Collision, Relaxation};
use crate::problem::grid::{AXIS_NAMES, Point};
use crate::problem::model::Model;
use crate::problem::velocity_sets::{self, COLLISION_INVARIANTS, VelocitySet};

pub const PRESETS: [&str; 2] = ["bgk", "ordinates"];

pub fn read_preset(section: &Item, name: &str, sigma: f64, record: &mut Record) -> Result<Model> {
    section.exclude("preset", &["steady_state"])?;
    let dimension = section.require("dimension")?.whole(1..=3)? as usize;
    let points = section.require("points")?;
    let (set, parts, invariants) = match (name, dimension) {
        ("bgk", _) => (read_maxwellian(&points, dimension)?, 3, &COLLISION_INVARIANTS[..]),
        (_, 1) => (read_cosines(&points)?, 1, &COLLISION_INVARIANTS[..1]),
        _ => (read_directions(&points, dimension)?, 3, &COLLISION_INVARIANTS[..1]),
    };
    let (mut velocities, weights): (Vec<Point>, Vec<f64>) = set.into_iter().unzip();
    let mut relaxation = Relaxation::new(weights, sigma);
    for invariant in invariants {
        // On a small set, some of them coincide.
        relaxation.conserve(velocities.iter().map(invariant).collect());
    }
    record.put("preset", name);
    record.put("dimension", dimension as i64);
    let counts = points.one_or_more()?.into_iter().map(|count| Ok(count.number()? as i64));
    match counts.collect::<Result<Vec<_>>>()? {
        counts if points.is_list() => record.put("points", counts),
        counts => record.put("points", counts[0]),
    }
    velocity::read_speed(section, &mut velocities, record)?;
    model(&points, [dimension, parts], velocities, relaxation)
}

/// For velocities and weights that the case has listed.
pub fn read_conserved(
    list: &Item,
    [dimension, parts]: [usize; 2],
    velocities: Vec<Point>,
    mut relaxation: Relaxation,
    record: &mut Record,
) -> Result<Model> {
    let items = list.list(limits::CONSERVED)?;
    if items.is_empty() {
        return list.fail("needs at least one expression, such as \"1\"");
    }
    for item in &items {
        if !relaxation.conserve(velocity::values(item, &velocities, parts)?) {
            return item
                .fail("on these velocities it is zero, or a combination of those before it");
        }
    }
    record.put("conserved", items.iter().map(Item::as_typed).collect::<Vec<_>>());
    model(list, [dimension, parts], velocities, relaxation)
}

/// `item` is blamed if nothing is left to relax.
fn model(
    item: &Item,
    shape: [usize; 2],
    velocities: Vec<Point>,
    relaxation: Relaxation,
) -> Result<Model> {
    if relaxation.rank() >= velocities.len() {
        return item.fail(
            "leaves nothing to relax: there must be more velocities than conserved quantities",
        );
    }
    let weights = Some(relaxation.weights.clone());
    Ok(Model::new(shape, velocities, weights, Collision::of_relaxation(relaxation)))
}

/// A count of which half lie on each side of zero.
fn even(item: &Item, most: usize, part: &str) -> Result<usize> {
    match item.whole(1..=most as u64)? as usize {
        count if count % 2 == 0 => Ok(count),
        count => item.fail(format!(
            "must be even, not {count}: half of the points lie on each side of v{part} = 0"
        )),
    }
}

fn check_count(points: &Item, count: usize) -> Result<()> {
    if count > limits::STRUCTURED_COMPONENTS {
        let most = limits::STRUCTURED_COMPONENTS;
        return points.fail(format!("gives {count} velocities; the limit is {most}"));
    }
    Ok(())
}

fn read_maxwellian(points: &Item, dimension: usize) -> Result<VelocitySet> {
    let items = match points.is_list() {
        true => points.list_of(3, "of vx, vy and vz")?,
        false => vec![points.clone(); dimension],
    };
    let mut counts = [3; 3];
    for (axis, item) in items.iter().enumerate() {
        counts[axis] = match axis < dimension {
            true => even(item, limits::HERMITE_POINTS, AXIS_NAMES[axis])?,
            false => item.whole(1..=limits::HERMITE_POINTS as u64)? as usize,
        };
    }
    check_count(points, counts.iter().product())?;
    Ok(velocity_sets::maxwellian(dimension, counts))
}

fn read_cosines(points: &Item) -> Result<VelocitySet> {
    even(points, limits::STRUCTURED_COMPONENTS, "x").map(velocity_sets::cosines)
}

fn read_directions(points: &Item, dimension: usize) -> Result<VelocitySet> {
    if !points.is_list() {
        return points.fail("needs the numbers of cosines and of azimuths, such as [4, 32]");
    }
    let items = points.list_of(2, "of the cosines and the azimuths")?;
    let cosines = even(&items[0], limits::STRUCTURED_COMPONENTS, "z")?;
    let azimuths = items[1].whole(2..=limits::STRUCTURED_COMPONENTS as u64)? as usize;
    check_count(points, azimuths * if dimension == 2 { cosines / 2 } else { cosines })?;
    Ok(velocity_sets::directions(dimension, [cosines, azimuths]))
}
