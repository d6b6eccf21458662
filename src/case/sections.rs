//! The short sections: `[scheme]`, `[grid]`, `[initial]`, `[lyapunov]` and `[output]`.

use std::path::{Path, PathBuf};

use super::item::Item;
use super::limits;
use super::node::Origin;
use super::record::Record;
use super::velocity;
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::grid::{AXIS_NAMES, Grid, MAX_AXES};
use crate::problem::model::Model;
use crate::scheme::order::Order;
use crate::text;

fn per_axis<T>(item: &Item, dimension: usize, read: impl Fn(&Item) -> Result<T>) -> Result<Vec<T>> {
    let items = if item.is_list() {
        item.list_of(dimension, "axis")?
    } else {
        vec![item.clone(); dimension]
    };
    items.iter().map(read).collect()
}

/// The default is not recorded, so that a release without the key reads the case.
pub fn read_order(section: &Item, record: &mut Record) -> Result<Order> {
    let Some(item) = section.get("order") else {
        return Ok(Order::First);
    };
    let order = match item.number()? {
        1.0 => Order::First,
        3.0 => Order::Third,
        other => return item.fail(format!("must be 1 or 3, not {}", text::exact(other))),
    };
    if order != Order::First || !item.parameters().is_empty() {
        record.open("[scheme]");
        record.put("order", order.number() as i64);
    }
    Ok(order)
}

/// The closures at the two faces of a line take five of its nodes. This leaves the interior stencil some.
const FEWEST_AT_THIRD_ORDER: usize = 10;

pub fn read_grid(section: &Item, model: &Model, order: Order, record: &mut Record) -> Result<Grid> {
    let (dimension, n) = (model.dimension, section.require("n")?);
    let intervals = per_axis(&n, dimension, |n| Ok(n.whole(2..=limits::INTERVALS)? as usize))?;
    let mut periodic = [false; MAX_AXES];
    for name in section.get("periodic").map_or(Ok(Vec::new()), |axes| axes.one_or_more())? {
        periodic[name.choice(&AXIS_NAMES[..dimension])?] = true;
    }
    let mut bounded = (0..dimension).filter(|&axis| !periodic[axis]).map(|axis| intervals[axis]);
    if let Some(few) = bounded.find(|&n| n < FEWEST_AT_THIRD_ORDER)
        && order.has_closure()
    {
        return n.fail(format!(
            "scheme.order = 3 needs at least {FEWEST_AT_THIRD_ORDER} intervals along each axis that is not periodic, not {few}"
        ));
    }
    let length = section.get("length").map_or(Ok(vec![1.0; dimension]), |item| {
        per_axis(&item, dimension, |length| length.positive())
    })?;
    let grid = Grid { intervals, length, periodic };
    let values =
        grid.nodes().iter().fold(model.components() as f64, |values, &n| values * n as f64);
    if values > limits::VALUES {
        return n.fail(format!(
            "the field would need {} of memory; the limit of the index is {}",
            text::bytes(8.0 * values),
            text::bytes(8.0 * limits::VALUES)
        ));
    }
    if !grid.cell_volume().is_normal() || !model.exponent_range(&grid).is_finite() {
        return section
            .fail("the lengths are too large or too small to compute with; change the units");
    }
    record.open("[grid]");
    record.put("n", grid.intervals.iter().map(|&n| n as i64).collect::<Vec<_>>());
    record.put("length", grid.length.clone());
    if grid.has_periodic_axis() {
        let axes = (0..dimension).filter(|&axis| periodic[axis]);
        record.put("periodic", axes.map(|axis| AXIS_NAMES[axis]).collect::<Vec<_>>());
    }
    Ok(grid)
}

#[derive(Clone, Debug, PartialEq)]
pub enum Initial {
    Expressions(Vec<Expression>),
    File(PathBuf),
}

pub fn read_values(
    list: &Item,
    model: &Model,
    time: bool,
    record: &mut Record,
) -> Result<Vec<Expression>> {
    record.put("value", list.as_typed());
    velocity::for_each_component(list, model, time)
}

pub fn read_initial(
    section: &Item,
    model: &Model,
    case_folder: &Path,
    record: &mut Record,
) -> Result<Option<Initial>> {
    section.exclude("value", &["file"])?;
    record.open("[initial]");
    let Some(item) = section.get("file") else {
        let values = section.get("value").map(|list| read_values(&list, model, false, record));
        return Ok(values.transpose()?.map(Initial::Expressions));
    };
    let typed = Path::new(item.text()?);
    let beside_case = case_folder.join(typed);
    // The shell completes a path on the command line from the working folder.
    let from_shell =
        !matches!(item.node.origin, Origin::Line(_)) && !beside_case.exists() && typed.exists();
    let path = std::path::absolute(if from_shell { typed } else { &beside_case })
        .map_err(|cause| item.error(cause))?;
    record.put("file", path.to_string_lossy().as_ref());
    Ok(Some(Initial::File(path)))
}

/// β, which by default keeps the weight within e¹⁰.
pub fn read_beta(section: &Item, exponent_range: f64) -> Result<f64> {
    let Some(item) = section.get("beta") else {
        return Ok((10.0 / exponent_range).min(1.0));
    };
    let most = limits::WEIGHT_EXPONENT / exponent_range;
    match item.positive()? {
        beta if beta > most.next_up() => {
            let most = text::limit(most);
            item.fail(format!("makes the weight exp(-beta v.x) too large to compute with; the limit here is {most}"))
        }
        beta => Ok(beta),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Snapshots {
    None,
    Final,
    /// Step 0, the multiples of this count, and the last step.
    Every(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub history_every: u64,
    /// `history_every` follows from the number of steps.
    pub default_history: bool,
    pub snapshots: Snapshots,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
    pub keep: Option<usize>,
}

pub fn read_output(section: &Item, steps: u64, record: &mut Record) -> Result<Output> {
    let count = |key: &str| section.get(key).map(|item| item.whole(1..=limits::STEPS)).transpose();
    let given = count("history_every")?;
    let history_every = given.unwrap_or(steps.div_ceil(1000).max(1));
    record.open("[output]");
    record.put("history_every", history_every as i64);
    let snapshots = match section.get("snapshots") {
        None => Snapshots::Final,
        Some(item) => match item.whole(1..=limits::STEPS) {
            Ok(every) => Snapshots::Every(every),
            Err(error) if item.text().is_err() => return Err(error),
            Err(_) => [Snapshots::None, Snapshots::Final][item.choice(&["none", "final"])?],
        },
    };
    match snapshots {
        Snapshots::None => record.put("snapshots", "none"),
        Snapshots::Final => record.put("snapshots", "final"),
        Snapshots::Every(every) => record.put("snapshots", every as i64),
    }
    let keep = if section.section("keep").is_word("all") { None } else { count("keep")? };
    keep.inspect(|&keep| record.put("keep", keep as i64));
    Ok(Output {
        history_every,
        default_history: given.is_none(),
        snapshots,
        keep: keep.map(|keep| keep as usize),
    })
}
