//! Reads `[model]`: the velocities and the collision operator.

use super::item::Item;
use super::record::{Record, table};
use super::syntax::Variables;
use super::{kinetic, limits, velocity};
use crate::error::Result;
use crate::linalg::dense::Matrix;
use crate::problem::collision::symmetrizer::{find_symmetrizer, symmetrizes};
use crate::problem::collision::{BinaryCollision, Collision, Gas, Relaxation};
use crate::problem::expression::{Binary, Expression};
use crate::problem::grid::{MAX_AXES, Point};
use crate::problem::model::Model;
use crate::problem::presets::{self, Preset};
use crate::text;

/// An entry of `model.matrix` that uses the coordinates.
pub struct VaryingEntry<'a> {
    pub row: usize,
    pub column: usize,
    pub item: Item<'a>,
    /// With the factor 1/σ.
    pub expression: Expression,
}

pub fn read<'a>(section: &Item<'a>, record: &mut Record) -> Result<(Model, Vec<VaryingEntry<'a>>)> {
    let own = ["velocities", "collisions", "matrix", "symmetrizer", "weights", "conserved"];
    section.exclude("preset", &own)?;
    section.exclude("velocities", &["speed", "points"])?;
    section.exclude("matrix", &["collisions", "steady_state", "conserved"])?;
    section.exclude("weights", &["collisions", "steady_state", "symmetrizer"])?;
    if let (Some(symmetrizer), None) = (section.get("symmetrizer"), section.get("matrix")) {
        return symmetrizer.fail("goes with model.matrix; with collisions, it is 1 / steady_state");
    }
    record.open("[model]");
    let sigma = section.get("sigma").map_or(Ok(1.0), |sigma| sigma.positive())?;
    let (mut model, varying) = match (section.get("preset"), section.get("velocities")) {
        (Some(name), _) => (read_preset(section, &name, sigma, record)?, Vec::new()),
        (_, Some(velocities)) => read_own(section, &velocities, sigma, record)?,
        _ => return section.fail("needs a preset or velocities"),
    };
    model.nonlinear = section.get("nonlinear").map_or(Ok(false), |flag| flag.flag())?;
    if model.nonlinear && model.collision.gas().is_none_or(|gas| gas.collisions.is_empty()) {
        return section.require("nonlinear")?.fail(match model.weights() {
            Some(_) => "a model with weights is linear",
            None => "needs a preset or a list of collisions",
        });
    }
    if !model.collision.is_finite() {
        return section.fail("the collision matrix overflows; check sigma and the rates");
    }
    record.put("sigma", sigma);
    record.put("nonlinear", model.nonlinear);
    Ok((model, varying))
}

fn read_preset(section: &Item, name: &Item, sigma: f64, record: &mut Record) -> Result<Model> {
    let names = [&presets::NAMES[..], &kinetic::PRESETS].concat();
    let name = names[name.choice(&names)?];
    let Some(Preset { dimension, mut velocities, collisions }) = presets::preset(name) else {
        return kinetic::read_preset(section, name, sigma, record);
    };
    if let Some(item) = section.get("points").or(section.get("dimension")) {
        return item
            .fail(format!("does not go with the preset {name}, whose velocities are fixed"));
    }
    record.put("preset", name);
    velocity::read_speed(section, &mut velocities, record)?;
    let collision = read_gas(section, velocities.len(), collisions, sigma, record)?;
    Ok(Model::new([dimension; 2], velocities, None, collision))
}

fn numbers(list: &Item, length: usize, each: &str) -> Result<Vec<f64>> {
    list.list_of(length, each)?.iter().map(Item::number).collect()
}

fn positive_numbers(list: &Item, components: usize) -> Result<Vec<f64>> {
    list.list_of(components, "component")?.iter().map(Item::positive).collect()
}

fn read_own<'a>(
    section: &Item<'a>,
    list: &Item,
    sigma: f64,
    record: &mut Record,
) -> Result<(Model, Vec<VaryingEntry<'a>>)> {
    let (shape, velocities) = read_velocities(section, list, record)?;
    let size = velocities.len();
    let weights = section.get("weights").map(|list| positive_numbers(&list, size)).transpose()?;
    weights.iter().for_each(|weights| record.put("weights", weights.clone()));
    let mut varying = Vec::new();
    let collision = match (section.get("conserved"), section.get("matrix"), &weights) {
        (Some(conserved), _, None) => return conserved.fail("needs model.weights"),
        (Some(conserved), _, Some(weights)) => {
            let relaxation = Relaxation::new(weights.clone(), sigma);
            let model = kinetic::read_conserved(&conserved, shape, velocities, relaxation, record)?;
            return Ok((model, varying));
        }
        (None, Some(rows), _) => {
            let matrix;
            (matrix, varying) = read_matrix(&rows, size, shape[0], sigma, record)?;
            let symmetrizer = match weights.clone() {
                Some(own) => {
                    Some(own).filter(|own| varying.is_empty() && symmetrizes(&matrix, own))
                }
                None => read_symmetrizer(section, &matrix, varying.is_empty(), record)?,
            };
            Collision::of_matrix(&matrix, sigma, symmetrizer)
        }
        (None, None, Some(_)) => {
            return section.require("weights")?.fail("needs model.conserved or model.matrix");
        }
        (None, None, None) => {
            read_gas(section, size, read_collisions(section, size, record)?, sigma, record)?
        }
    };
    Ok((Model::new(shape, velocities, weights, collision), varying))
}

/// The number of the box's axes and of a velocity's parts, and the velocities.
fn read_velocities(
    section: &Item,
    list: &Item,
    record: &mut Record,
) -> Result<([usize; 2], Vec<Point>)> {
    let items = list.list(limits::STRUCTURED_COMPONENTS)?;
    if items.len() > limits::COMPONENTS && section.get("conserved").is_none() {
        return list.fail(format!(
            "has {} entries; the limit is {}, or {} with model.weights and model.conserved",
            items.len(),
            limits::COMPONENTS,
            limits::STRUCTURED_COMPONENTS
        ));
    }
    let parts = items.first().map_or(Ok(0), |first| first.list(MAX_AXES).map(|own| own.len()))?;
    if parts == 0 {
        return list.fail("needs at least one velocity, with one part for each axis");
    }
    let rows: Vec<Vec<f64>> =
        items.iter().map(|item| numbers(item, parts, "axis")).collect::<Result<_>>()?;
    let point = |row: &Vec<f64>| -> Point {
        std::array::from_fn(|axis| row.get(axis).copied().unwrap_or(0.0))
    };
    let velocities = rows.iter().map(point).collect();
    record.put("velocities", rows);
    let given = section.get("dimension").map(|item| item.whole(1..=parts as u64)).transpose()?;
    given.inspect(|&dimension| record.put("dimension", dimension as i64));
    Ok(([given.map_or(parts, |dimension| dimension as usize), parts], velocities))
}

fn read_gas(
    section: &Item,
    components: usize,
    collisions: Vec<BinaryCollision>,
    sigma: f64,
    record: &mut Record,
) -> Result<Collision> {
    let steady_state = read_steady_state(section, components, &collisions)?;
    record.put("steady_state", steady_state.clone());
    Ok(Collision::of_gas(Gas { steady_state, collisions, sigma }))
}

fn read_collisions(
    section: &Item,
    components: usize,
    record: &mut Record,
) -> Result<Vec<BinaryCollision>> {
    let listed =
        section.get("collisions").map_or(Ok(Vec::new()), |list| list.list(limits::COLLISIONS))?;
    let collisions: Vec<_> =
        listed.iter().map(|item| read_collision(item, components)).collect::<Result<_>>()?;
    if !collisions.is_empty() {
        let pair = |pair: [usize; 2]| pair.map(|k| k as i64 + 1).to_vec().into();
        let entry = |c: &BinaryCollision| {
            table([("before", pair(c.before)), ("after", pair(c.after)), ("rate", c.rate.into())])
        };
        record.put("collisions", collisions.iter().map(entry).collect::<Vec<_>>());
    }
    Ok(collisions)
}

fn read_collision(item: &Item, components: usize) -> Result<BinaryCollision> {
    item.allow(&["before", "after", "rate"])?;
    let pair = |key: &str| -> Result<[usize; 2]> {
        let partners = item.require(key)?.list_of(2, "partner")?;
        let component = |i: usize| partners[i].whole(1..=components as u64).map(|k| k as usize - 1);
        Ok([component(0)?, component(1)?])
    };
    let rate = item.get("rate").map_or(Ok(1.0), |rate| rate.non_negative())?;
    Ok(BinaryCollision { before: pair("before")?, after: pair("after")?, rate })
}

fn read_steady_state(
    section: &Item,
    components: usize,
    collisions: &[BinaryCollision],
) -> Result<Vec<f64>> {
    let Some(list) = section.get("steady_state") else {
        return Ok(vec![1.0; components]);
    };
    let steady = positive_numbers(&list, components)?;
    for &BinaryCollision { before: [i, j], after: [k, l], .. } in collisions {
        let (loss, gain) = (steady[i] * steady[j], steady[k] * steady[l]);
        if (loss - gain).abs() > 1e-9 * loss.max(gain) {
            let [i, j, k, l] = [i, j, k, l].map(|component| component + 1);
            let (loss, gain) = (text::significant(loss, 12), text::significant(gain, 12));
            return list
                .fail(format!("is not steady: f{i} f{j} = {loss} must equal f{k} f{l} = {gain}"));
        }
    }
    Ok(steady)
}

/// The matrix before division by σ, with zeros for the entries that vary.
fn read_matrix<'a>(
    list: &Item<'a>,
    size: usize,
    axes: usize,
    sigma: f64,
    record: &mut Record,
) -> Result<(Matrix, Vec<VaryingEntry<'a>>)> {
    let (mut matrix, mut varying) = (Matrix::zeros(size, size), Vec::new());
    let mut recorded: Vec<Vec<toml::Value>> = vec![Vec::new(); size];
    for (row, entries) in list.list_of(size, "component")?.iter().enumerate() {
        for (column, item) in entries.list_of(size, "component")?.into_iter().enumerate() {
            let expression = item.expression(Variables { axes, time: false })?;
            if expression.variables() == 0 {
                matrix[(row, column)] = item.number()?;
                recorded[row].push(matrix[(row, column)].into());
            } else {
                recorded[row].push(item.as_typed());
                let expression = expression.combined(Binary::Multiply, 1.0 / sigma);
                varying.push(VaryingEntry { row, column, item, expression });
            }
        }
    }
    record.put("matrix", recorded);
    Ok((matrix, varying))
}

/// For a matrix that is not uniform, a symmetrizer is only the weight of L.
fn read_symmetrizer(
    section: &Item,
    matrix: &Matrix,
    is_uniform: bool,
    record: &mut Record,
) -> Result<Option<Vec<f64>>> {
    let Some(given) = section.get("symmetrizer") else {
        return Ok(find_symmetrizer(matrix).filter(|_| is_uniform));
    };
    let diagonal = positive_numbers(&given, matrix.nrows())?;
    if is_uniform && !symmetrizes(matrix, &diagonal) {
        return given.fail("does not make the matrix symmetric and negative semi-definite; leave it out to have one found");
    }
    record.put("symmetrizer", diagonal.clone());
    Ok(Some(diagonal))
}
