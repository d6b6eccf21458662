//! `[[wall]]`.

use super::feedback::{read_face, read_gain};
use super::item::Item;
use super::record::Record;
use crate::error::Result;
use crate::problem::expression::Binary;
use crate::problem::feedback::{FeedbackTerm, Pairing};
use crate::problem::grid::{Face, Grid};
use crate::problem::model::Model;
use crate::problem::wall::{Reflection, Wall};

/// The feedback terms of one entry.
pub fn read(
    item: &Item,
    model: &Model,
    grid: &Grid,
    record: &mut Record,
) -> Result<Vec<FeedbackTerm>> {
    item.allow(&["face", "kind", "gain"])?;
    let typed_faces = item.require("face")?;
    let mut faces: Vec<Face> = Vec::new();
    for typed in typed_faces.one_or_more()? {
        let face = read_face(&typed, grid)?;
        if faces.contains(&face) {
            return typed_faces.fail(format!("names {face} twice"));
        }
        faces.push(face);
    }
    let wall = Wall::ALL[item.require("kind")?.choice(&Wall::ALL.map(Wall::name))?];
    record.open("[[wall]]");
    record.put("face", faces.iter().map(Face::to_string).collect::<Vec<_>>());
    record.put("kind", wall.name());
    let gain = read_gain(item.get("gain"), model, record)?;

    let mut terms = Vec::new();
    for face in faces {
        let reflections = wall.reflections(model, face).map_err(|lacking| {
            item.error(format!(
                "a {} wall on face {face} needs {lacking}, which the model lacks",
                wall.name()
            ))
        })?;
        terms.extend(reflections.into_iter().map(|Reflection { to, from, share }| FeedbackTerm {
            to,
            from,
            gain: gain.clone().combined(Binary::Multiply, share),
            pairing: Pairing::IDENTITY,
            delay: 0.0,
            limit: None,
            key: item.key.clone(),
        }));
    }
    Ok(terms)
}
