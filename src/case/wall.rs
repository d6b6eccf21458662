//! Reads `[[wall]]`, the reflecting boundary conditions.

use super::feedback::{read_face, read_gain};
use super::item::Item;
use super::limits;
#[cfg(feature = "cli")]
use super::node::{Node, Value};
use super::record::Record;
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::feedback::{DiffuseWall, FeedbackTerm, Law};
use crate::problem::grid::{Face, Grid, Region};
use crate::problem::model::Model;
use crate::problem::wall::{Reflection, Shares, Wall, is_guessed};
use crate::text;
use crate::warning::warning;

pub const KEYS: &[&str] = &["face", "kind", "gain"];

/// The most nodes along an axis at which the walls' gains are added up.
const SAMPLES: usize = 256;

/// The law that has these feedback terms, and all the walls.
pub fn read(
    root: &Item,
    terms: Vec<FeedbackTerm>,
    model: &Model,
    grid: &Grid,
    record: &mut Record,
) -> Result<Law> {
    let (mut law, mut gains) = (Law { terms, diffuse: Vec::new() }, Vec::new());
    for item in root.tables("wall", limits::WALLS)? {
        read_entry(&item, model, grid, record, &mut law, &mut gains)?;
    }
    let giving = Face::all(grid.dimension()).filter(|&face| gives_back_more(&gains, grid, face));
    let faces = text::join(giving, ", ");
    if !faces.is_empty() {
        warning!(
            WallGain,
            "the walls on {faces} give back more than leaves: their gains add up to over 1"
        );
    }
    Ok(law)
}

/// Walls of one kind may cancel, but those of different kinds feed different components.
fn gives_back_more(gains: &[(Face, Wall, Expression)], grid: &Grid, face: Face) -> bool {
    let own: Vec<_> = gains.iter().filter(|gain| gain.0 == face).collect();
    let variables = own.iter().fold(0, |bits, gain| bits | gain.2.variables());
    let layer = grid.region().layer(face);
    let count =
        |axis: usize| if variables & 1 << axis == 0 { 1 } else { layer.extent[axis].min(SAMPLES) };
    Region::of_extent(std::array::from_fn(count)).nodes().any(|sample| {
        let node = std::array::from_fn(|axis| sample[axis] * layer.extent[axis] / count(axis));
        let point = grid.boundary_point(face, node);
        let of_kind = |kind: Wall| -> f64 {
            own.iter().filter(|gain| gain.1 == kind).map(|gain| gain.2.evaluate(point, 0.0)).sum()
        };
        Wall::ALL.into_iter().map(|kind| of_kind(kind).abs()).sum::<f64>() > 1.0 + 1e-9
    })
}

/// Adds the entry to the law, and notes its gain on each of its faces.
fn read_entry(
    item: &Item,
    model: &Model,
    grid: &Grid,
    record: &mut Record,
    law: &mut Law,
    gains: &mut Vec<(Face, Wall, Expression)>,
) -> Result<()> {
    item.allow(KEYS)?;
    let typed_faces = item.require("face")?;
    let mut faces: Vec<Face> = Vec::new();
    for typed in typed_faces.one_or_more()? {
        let face = read_face(&typed, grid)?;
        if faces.contains(&face) {
            return typed_faces.fail(format!("names {face} twice"));
        }
        faces.push(face);
    }
    if faces.is_empty() {
        return typed_faces.fail("names no face; give one, such as \"x-\", or leave this wall out");
    }
    let wall = Wall::ALL[item.require("kind")?.choice(&Wall::ALL.map(Wall::name))?];
    record.open("[[wall]]");
    record.put("face", faces.iter().map(Face::to_string).collect::<Vec<_>>());
    record.put("kind", wall.name());
    let gain = read_gain(item.get("gain"), model, record)?;

    if wall == Wall::Diffuse && faces.iter().any(|&face| is_guessed(model, face)) {
        warning!(
            DiffuseWall,
            "neither the rows nor the columns of model.matrix sum to zero, so diffuse walls take the components for densities. \
             If they are intensities, make each row sum to zero, and give the loss as medium.absorption"
        );
    }
    for face in faces {
        gains.push((face, wall, gain.clone()));
        let reflection = wall.reflection(model, face).map_err(|lacking| {
            item.error(format!(
                "a {} wall on face {face} needs {lacking}, which the model lacks",
                wall.name()
            ))
        })?;
        match reflection {
            Reflection::Mirrored(pairs) => {
                let term = |pair| FeedbackTerm::reflection(face, pair, gain.clone(), &item.key);
                law.terms.extend(pairs.into_iter().map(term));
            }
            Reflection::Diffuse(Shares { gather, spread }) => {
                let (gain, key) = (gain.clone(), item.key.clone());
                law.diffuse.push(DiffuseWall { face, gather, spread, gain, key });
            }
        }
    }
    Ok(())
}

/// Drops the entries with `face = []`, which release 0.1 took, and stored.
#[cfg(feature = "cli")]
pub fn drop_those_without_faces(root: &mut Node) {
    let Value::Table(sections) = &mut root.value else { return };
    for (_, walls) in sections.iter_mut().filter(|section| section.0 == "wall") {
        if let Value::List(walls) = &mut walls.value {
            let is_empty =
                |faces: &Node| matches!(&faces.value, Value::List(list) if list.is_empty());
            walls.retain(|wall| !wall.child("face").is_some_and(is_empty));
        }
    }
}
