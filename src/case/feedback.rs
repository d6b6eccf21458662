//! Reads `[[feedback]]`, the boundary feedback law.

use super::item::Item;
use super::limits;
use super::record::{Record, table};
use super::syntax::Variables;
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::feedback::{FeedbackTerm, Pairing, Port};
use crate::problem::grid::{AXIS_NAMES, Face, Grid};
use crate::problem::model::Model;
use crate::text;

pub const KEYS: &[&str] = &["to", "from", "gain", "axes", "delay", "limit"];

pub fn read(
    root: &Item,
    model: &Model,
    grid: &Grid,
    record: &mut Record,
) -> Result<Vec<FeedbackTerm>> {
    let mut terms = Vec::new();
    for item in root.tables("feedback", limits::FEEDBACK_TERMS)? {
        terms.push(read_term(&item, model, grid, record)?);
    }
    Ok(terms)
}

/// A gain, which is 1 if it is left out.
pub fn read_gain(item: Option<Item>, model: &Model, record: &mut Record) -> Result<Expression> {
    let Some(item) = item else { return Ok(Expression::constant(1.0)) };
    let gain = item.expression(Variables { axes: model.dimension, time: false })?;
    if gain.variables() == 0 {
        item.number()?;
    }
    record.put("gain", item.as_typed());
    Ok(gain)
}

pub fn read_face(item: &Item, grid: &Grid) -> Result<Face> {
    let faces = ["x-", "x+", "y-", "y+", "z-", "z+", "w-", "w+"];
    let position = item.choice(&faces[..2 * grid.dimension()])?;
    let face = Face { axis: position / 2, upper: position % 2 == 1 };
    if grid.periodic[face.axis] {
        return item
            .fail(format!("{} is periodic, so there is no face {face}", AXIS_NAMES[face.axis]));
    }
    Ok(face)
}

fn read_term(item: &Item, model: &Model, grid: &Grid, record: &mut Record) -> Result<FeedbackTerm> {
    item.allow(KEYS)?;
    let to = read_port(&item.require("to")?, model, grid, true)?;
    let from = read_port(&item.require("from")?, model, grid, false)?;
    let pairing = read_pairing(item, to.face, from.face, grid)?;

    record.open("[[feedback]]");
    for (key, Port { face, component }) in [("to", to), ("from", from)] {
        record.put(
            key,
            table([
                ("face", face.to_string().into()),
                ("component", (component as i64 + 1).into()),
            ]),
        );
    }
    let gain = read_gain(Some(item.require("gain")?), model, record)?;
    let name = |axis: usize| {
        format!(
            "{}{}",
            if pairing.reversed[axis] { "-" } else { "" },
            AXIS_NAMES[pairing.axis[axis]]
        )
    };
    record.put("axes", to.face.tangential_axes(model.dimension).map(name).collect::<Vec<_>>());
    let mut optional = |key: &str, read: &dyn Fn(&Item) -> Result<f64>| {
        let value = item.get(key).map(|given| read(&given)).transpose()?;
        value.into_iter().for_each(|value| record.put(key, value));
        Result::<_>::Ok(value)
    };
    let delay = optional("delay", &|given| given.non_negative())?.unwrap_or(0.0);
    let limit = optional("limit", &|given| given.positive())?;
    Ok(FeedbackTerm { to, from, gain, pairing, delay, limit, key: item.key.clone() })
}

pub fn read_port(item: &Item, model: &Model, grid: &Grid, incoming: bool) -> Result<Port> {
    item.allow(&["face", "component"])?;
    let face = read_face(&item.require("face")?, grid)?;
    let component = item.require("component")?.whole(1..=model.components() as u64)? as usize - 1;
    let entry = if incoming { face } else { face.opposite() };
    let fits = |component: &usize| model.inflow_face(*component, face.axis) == Some(entry);
    if !fits(&component) {
        let others: Vec<_> = (0..model.components()).filter(fits).map(|k| k + 1).collect();
        let others = match others.len() {
            0 => "none".into(),
            1..=12 => text::join(others, ", "),
            count => format!("{}, and {} more", text::join(&others[..8], ", "), count - 8),
        };
        let way = if incoming { "incoming" } else { "outgoing" };
        return item.fail(format!(
            "component {} is not {way} on face {face} ({way} there: {others})",
            component + 1
        ));
    }
    Ok(Port { face, component })
}

fn read_pairing(term: &Item, to: Face, from: Face, grid: &Grid) -> Result<Pairing> {
    let dimension = grid.dimension();
    let free: Vec<usize> = from.tangential_axes(dimension).collect();
    let mut paired: Vec<(usize, bool)> = free.iter().map(|&axis| (axis, false)).collect();
    let given = term.get("axes");
    if let Some(list) = &given {
        let spell =
            |&axis: &usize| ["", "-", "+"].map(|sign| format!("{sign}{}", AXIS_NAMES[axis]));
        let names: Vec<String> = free.iter().flat_map(spell).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        paired.clear();
        for item in list.list_of(free.len(), &format!("tangential axis of face {to}"))? {
            let position = item.choice(&names)?;
            let axis = free[position / 3];
            if paired.iter().any(|earlier| earlier.0 == axis) {
                return list.fail(format!("names {} twice", AXIS_NAMES[axis]));
            }
            paired.push((axis, position % 3 == 1));
        }
    }
    let mut pairing = Pairing::IDENTITY;
    pairing.axis[to.axis] = from.axis;
    let nodes = grid.nodes();
    for (axis, (other, reversed)) in to.tangential_axes(dimension).zip(paired) {
        if grid.periodic[axis] != grid.periodic[other] || (reversed && grid.periodic[axis]) {
            return given.as_ref().unwrap_or(term).fail(format!(
                "pairs {} on face {to} with {} on face {from}; a periodic axis can only be paired with a periodic one, and not reversed",
                AXIS_NAMES[axis], AXIS_NAMES[other]
            ));
        }
        if nodes[axis] != nodes[other] {
            return given.as_ref().unwrap_or(term).fail(format!(
                "pairs {} on face {to} ({} nodes) with {} on face {from} ({} nodes); paired axes need the same grid.n",
                AXIS_NAMES[axis], nodes[axis], AXIS_NAMES[other], nodes[other]
            ));
        }
        (pairing.axis[axis], pairing.reversed[axis]) = (other, reversed);
    }
    Ok(pairing)
}
