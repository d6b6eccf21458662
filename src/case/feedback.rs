//! `[[feedback]]`.

use super::item::Item;
use super::limits;
use super::record::{Record, table};
use super::syntax::Variables;
use crate::error::Result;
use crate::problem::feedback::{FeedbackTerm, Pairing, Port};
use crate::problem::grid::{AXIS_NAMES, Face, Grid};
use crate::problem::model::Model;
use crate::text;

pub fn read(
    root: &Item,
    model: &Model,
    grid: &Grid,
    record: &mut Record,
) -> Result<Vec<FeedbackTerm>> {
    let terms = match root.get("feedback") {
        Some(list) if list.is_list() => list.list(limits::FEEDBACK_TERMS)?,
        Some(other) => return other.fail("must be a list of terms, each under [[feedback]]"),
        None => Vec::new(),
    };
    terms.iter().map(|term| read_term(term, model, grid, record)).collect()
}

fn read_term(item: &Item, model: &Model, grid: &Grid, record: &mut Record) -> Result<FeedbackTerm> {
    item.allow(&["to", "from", "gain", "axes"])?;
    let to = read_port(&item.require("to")?, model, true)?;
    let from = read_port(&item.require("from")?, model, false)?;
    let typed_gain = item.require("gain")?;
    let gain = typed_gain.expression(Variables { axes: model.dimension, time: false })?;
    if gain.variables() == 0 {
        typed_gain.number()?;
    }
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
    record.put("gain", typed_gain.as_typed());
    let name = |axis: usize| {
        format!(
            "{}{}",
            if pairing.reversed[axis] { "-" } else { "" },
            AXIS_NAMES[pairing.axis[axis]]
        )
    };
    record.put("axes", to.face.tangential_axes(model.dimension).map(name).collect::<Vec<_>>());
    Ok(FeedbackTerm { to, from, gain, pairing })
}

fn read_port(item: &Item, model: &Model, incoming: bool) -> Result<Port> {
    item.allow(&["face", "component"])?;
    let faces = ["x-", "x+", "y-", "y+", "z-", "z+", "w-", "w+"];
    let position = item.require("face")?.choice(&faces[..2 * model.dimension])?;
    let face = Face { axis: position / 2, upper: position % 2 == 1 };
    let component = item.require("component")?.whole(1..=model.components() as u64)? as usize - 1;
    let entry = if incoming { face } else { face.opposite() };
    let fits = |component: &usize| model.inflow_face(*component, face.axis) == Some(entry);
    if !fits(&component) {
        let others = text::join((0..model.components()).filter(fits).map(|k| k + 1), ", ");
        let others = if others.is_empty() { "none" } else { &others };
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
