//! Reads `[model]`: the velocities and the collision operator.

use super::item::Item;
use super::limits;
use super::record::{Record, table};
use super::syntax::Variables;
use crate::error::Result;
use crate::linalg::dense::Matrix;
use crate::problem::collision::symmetrizer::{find_symmetrizer, symmetrizes};
use crate::problem::collision::{BinaryCollision, Collision, Gas};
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
    section.exclude("preset", &["velocities", "collisions", "matrix", "symmetrizer"])?;
    section.exclude("velocities", &["speed"])?;
    section.exclude("matrix", &["collisions", "steady_state"])?;
    if let (Some(symmetrizer), None) = (section.get("symmetrizer"), section.get("matrix")) {
        return symmetrizer.fail("goes with model.matrix; with collisions, it is 1 / steady_state");
    }
    record.open("[model]");
    let Preset { dimension, velocities, collisions } =
        match (section.get("preset"), section.get("velocities")) {
            (Some(name), _) => read_preset(section, &name, record)?,
            (_, Some(velocities)) => read_own(section, &velocities, record)?,
            _ => return section.fail("needs a preset or velocities"),
        };
    let sigma = section.get("sigma").map_or(Ok(1.0), |sigma| sigma.positive())?;
    let nonlinear = section.get("nonlinear").map_or(Ok(false), |flag| flag.flag())?;
    if nonlinear && collisions.is_empty() {
        return section.require("nonlinear")?.fail("needs a preset or a list of collisions");
    }
    let mut varying = Vec::new();
    let collision = match section.get("matrix") {
        Some(rows) => {
            let matrix;
            (matrix, varying) = read_matrix(&rows, velocities.len(), dimension, sigma, record)?;
            let symmetrizer = read_symmetrizer(section, &matrix, varying.is_empty(), record)?;
            Collision::of_matrix(&matrix, sigma, symmetrizer)
        }
        None => {
            let steady_state = read_steady_state(section, velocities.len(), &collisions)?;
            record.put("steady_state", steady_state.clone());
            Collision::of_gas(Gas { steady_state, collisions, sigma })
        }
    };
    if !collision.dense().is_all_finite() {
        return section.fail("the collision matrix overflows; check sigma and the rates");
    }
    record.put("sigma", sigma);
    record.put("nonlinear", nonlinear);
    Ok((Model { dimension, velocities, collision, nonlinear }, varying))
}

fn read_preset(section: &Item, name: &Item, record: &mut Record) -> Result<Preset> {
    let name = presets::NAMES[name.choice(&presets::NAMES)?];
    let speed = section.get("speed").map_or(Ok(1.0), |speed| speed.positive())?;
    let mut preset = presets::preset(name).expect("every listed preset exists");
    preset.velocities.as_flattened_mut().iter_mut().for_each(|part| *part *= speed);
    record.put("preset", name);
    record.put("speed", speed);
    Ok(preset)
}

fn numbers(list: &Item, length: usize, each: &str) -> Result<Vec<f64>> {
    list.list_of(length, each)?.iter().map(Item::number).collect()
}

fn read_own(section: &Item, velocities: &Item, record: &mut Record) -> Result<Preset> {
    let items = velocities.list(limits::COMPONENTS)?;
    let dimension =
        items.first().map_or(Ok(0), |first| first.list(MAX_AXES).map(|parts| parts.len()))?;
    if dimension == 0 {
        return velocities.fail("needs at least one velocity, with one part for each axis");
    }
    let rows: Vec<Vec<f64>> =
        items.iter().map(|item| numbers(item, dimension, "axis")).collect::<Result<_>>()?;
    let point = |row: &Vec<f64>| -> Point {
        std::array::from_fn(|axis| row.get(axis).copied().unwrap_or(0.0))
    };
    let velocities: Vec<Point> = rows.iter().map(point).collect();
    record.put("velocities", rows);
    let listed =
        section.get("collisions").map_or(Ok(Vec::new()), |list| list.list(limits::COLLISIONS))?;
    let collisions: Vec<_> =
        listed.iter().map(|item| read_collision(item, velocities.len())).collect::<Result<_>>()?;
    if !collisions.is_empty() {
        let pair = |pair: [usize; 2]| pair.map(|k| k as i64 + 1).to_vec().into();
        let entry = |c: &BinaryCollision| {
            table([("before", pair(c.before)), ("after", pair(c.after)), ("rate", c.rate.into())])
        };
        record.put("collisions", collisions.iter().map(entry).collect::<Vec<_>>());
    }
    Ok(Preset { dimension, velocities, collisions })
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
    let steady: Vec<f64> =
        list.list_of(components, "component")?.iter().map(Item::positive).collect::<Result<_>>()?;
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
    let items = given.list_of(matrix.nrows(), "component")?;
    let diagonal: Vec<f64> = items.iter().map(Item::positive).collect::<Result<_>>()?;
    if is_uniform && !symmetrizes(matrix, &diagonal) {
        return given.fail("does not make the matrix symmetric and negative semi-definite; leave it out to have one found");
    }
    record.put("symmetrizer", diagonal.clone());
    Ok(Some(diagonal))
}
