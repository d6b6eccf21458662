//! Reads the controller: `[[sensor]]`, `[[state]]`, `[[control]]`, `[[inflow]]` and `[[compensator]]`.

use super::KINDS;
use super::compensator::Compensator;
use super::feedback::{read_face, read_port};
use super::item::Item;
use super::node::{Node, Value};
use super::record::Record;
use super::syntax::{Signals, Variables, is_name_character};
use super::{limits, velocity};
use crate::error::{Result, refuse};
use crate::problem::Problem;
use crate::problem::controller::{Actuator, Control, Controller, Place, Sensor, State};
use crate::problem::expression::{Binary, Expression};
use crate::problem::feedback::Port;
use crate::problem::grid::{Grid, Point};
use crate::problem::medium::Medium;
use crate::problem::model::Model;
use crate::text;

pub fn kinds() -> [&'static str; 5] {
    KINDS.map(|(header, _)| header.trim_matches(['[', ']']))
}

/// The entries of each kind. The signals' names come before all else, since a source may use them.
pub struct Entries<'a> {
    items: [Vec<Item<'a>>; 5],
    pub compensators: Vec<Compensator<'a>>,
    pub names: Vec<String>,
}

impl<'a> Entries<'a> {
    pub fn new(root: &Item<'a>, axes: usize) -> Result<Self> {
        let mut items: [Vec<Item>; 5] = Default::default();
        for ((items, kind), (_, keys)) in items.iter_mut().zip(kinds()).zip(KINDS) {
            *items = root.tables(kind, limits::CONTROLLER_ENTRIES)?;
            items.iter().try_for_each(|item| item.allow(keys).map(drop))?;
        }
        let [sensors, states, controls, _, compensators] = &items;
        let compensators: Vec<_> =
            compensators.iter().cloned().map(Compensator::new).collect::<Result<_>>()?;
        let mut names = Vec::new();
        let mut add = |item: &Item, ending: &str| {
            let name = read_name(&item.require("name")?, ending, &names, axes)?;
            names.push(name);
            Result::<_>::Ok(())
        };
        sensors.iter().chain(states).try_for_each(|item| add(item, ""))?;
        let mut count = states.len();
        for own in &compensators {
            own.item.require("name")?.text()?;
            count += own.states();
            if count > limits::CONTROLLER_ENTRIES {
                let most = limits::CONTROLLER_ENTRIES;
                return own.item.fail(format!("brings the states to {count}; the limit is {most}"));
            }
            (1..=own.states()).try_for_each(|number| add(&own.item, &number.to_string()))?;
        }
        controls.iter().try_for_each(|item| add(item, ""))?;
        Ok(Self { items, compensators, names })
    }

    pub fn read(
        &self,
        model: &Model,
        grid: &Grid,
        medium: &Medium,
        record: &mut Record,
    ) -> Result<Controller> {
        for (items, (header, _)) in self.items.iter().zip(KINDS) {
            for item in items {
                record.open(header);
                for (key, value) in item.entries()? {
                    // A compensator's matrices are known by their capitals.
                    let key = if key.len() == 1 { key.to_uppercase() } else { key.into() };
                    record.put(&key, as_typed(value.node));
                }
            }
        }
        let (names, sources) = (self.names.clone(), medium.controlled_sources());
        let mut controller = Controller { names, sources, ..Controller::default() };
        let names: Vec<String> = self.names.iter().map(|name| name.to_lowercase()).collect();
        let template = |item: Item, axes: usize, known: usize, parts: usize| {
            item.template(Variables { axes, time: true }, Signals { names: &names, known }, parts)
        };
        let expression =
            |item: Item, known: usize| template(item, 0, known, 0).map(|own| own.expression);
        let [sensors, states, controls, inflows, _] = &self.items;
        for item in sensors {
            controller.sensors.push(read_sensor(item, model, grid)?);
        }
        for item in states {
            controller.states.push(State {
                derivative: expression(item.require("derivative")?, names.len())?,
                initial: item.get("initial").map_or(Ok(0.0), |initial| initial.number())?,
            });
        }
        let first_control = names.len() - controls.len();
        for (item, known) in controls.iter().zip(first_control..) {
            controller.controls.push(Control {
                value: expression(item.require("value")?, known)?,
                hold: item.get("hold").map(|hold| hold.positive()).transpose()?,
            });
        }
        self.compensators.iter().try_for_each(|own| own.add_to(&mut controller, first_control))?;
        for (entry, item) in inflows.iter().enumerate() {
            let ports = read_targets(&item.require("to")?, model, grid)?;
            let value =
                template(item.require("value")?, model.dimension, names.len(), model.parts)?;
            let actuator = |to: Port| Actuator {
                entry,
                to,
                value: value.at(model.whole_velocities[to.component]),
            };
            controller.inflows.extend(ports.into_iter().map(actuator));
        }
        Ok(controller)
    }
}

/// The component that is named, or else all that enter through the face.
fn read_targets(item: &Item, model: &Model, grid: &Grid) -> Result<Vec<Port>> {
    if item.allow(&["face", "component"])?.get("component").is_some() {
        return Ok(vec![read_port(item, model, grid, true)?]);
    }
    let face = read_face(&item.require("face")?, grid)?;
    let entering =
        (0..model.components()).filter(|&k| model.inflow_face(k, face.axis) == Some(face));
    let ports: Vec<Port> = entering.map(|component| Port { face, component }).collect();
    if ports.is_empty() {
        return item.fail(format!("no component enters through face {face}"));
    }
    Ok(ports)
}

fn as_typed(node: &Node) -> toml::Value {
    match &node.value {
        &Value::Number(number) if f64::from(number as i32) == number => (number as i32).into(),
        &Value::Number(number) => number.into(),
        &Value::Flag(flag) => flag.into(),
        Value::Text(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(as_typed).collect::<Vec<_>>().into(),
        Value::Table(entries) => toml::Value::Table(
            entries.iter().map(|(key, node)| (key.clone(), as_typed(node))).collect(),
        ),
    }
}

fn read_name(item: &Item, ending: &str, earlier: &[String], axes: usize) -> Result<String> {
    let name = &format!("{}{ending}", item.text()?.trim());
    let lower = name.to_lowercase();
    let cause =
        if !name.chars().all(is_name_character) || !name.starts_with(|c: char| !c.is_numeric()) {
            "is not a name, which is made of letters, digits and _, and does not start with a digit"
        } else if (Variables { axes, time: true }).reserves(&lower) {
            "is a coordinate, the time or a function; choose another name"
        } else if ["step", "time"].contains(&lower.as_str()) {
            "is already a column of signals.csv; choose another name"
        } else if item.has_parameter(&lower) {
            "is already the name of a parameter"
        } else if earlier.iter().any(|other| other.to_lowercase() == lower) {
            "is already the name of a sensor, state or control"
        } else {
            return Ok(name.into());
        };
    item.fail(format!("`{}` {cause}", text::excerpt(name)))
}

fn read_sensor(item: &Item, model: &Model, grid: &Grid) -> Result<Sensor> {
    item.exclude("face", &["at"])?;
    item.exclude("weights", &["component", "weight"])?;
    item.exclude("moment", &["component", "weight", "weights"])?;
    let place = match (item.get("face"), item.get("at")) {
        (Some(face), _) => Place::Face(read_face(&face, grid)?),
        (_, Some(point)) => Place::Point(read_point(&point, grid)?),
        _ => Place::Domain,
    };
    let all = match (item.get("moment"), item.get("weights")) {
        (Some(moment), _) => read_moment(&moment, model)?,
        (_, Some(list)) => velocity::for_each_component(&list, model, false)?,
        _ => {
            let component =
                item.require("component")?.whole(1..=model.components() as u64)? as usize - 1;
            let weight = match item.get("weight") {
                Some(given) => {
                    velocity::template(&given, model, false)?.at(model.whole_velocities[component])
                }
                None => Expression::constant(1.0),
            };
            return Ok(Sensor { place, weights: vec![(component, weight)] });
        }
    };
    let weights = all.into_iter().enumerate().filter(|own| own.1 != Expression::constant(0.0));
    Ok(Sensor { place, weights: weights.collect() })
}

/// w_k m(x, v_k) for each component.
fn read_moment(item: &Item, model: &Model) -> Result<Vec<Expression>> {
    let moment = velocity::template(item, model, false)?;
    if moment.expression.variables() == 0 {
        let weights = velocity::moment_weights(item, model)?;
        return Ok(weights.into_iter().map(Expression::constant).collect());
    }
    let weighted = |(k, &velocity)| moment.at(velocity).combined(Binary::Multiply, model.weight(k));
    Ok(model.whole_velocities.iter().enumerate().map(weighted).collect())
}

fn read_point(item: &Item, grid: &Grid) -> Result<Point> {
    let mut point = Point::default();
    let bare = grid.dimension() == 1 && !item.is_list();
    let parts = if bare { vec![item.clone()] } else { item.list_of(grid.dimension(), "axis")? };
    for (coordinate, part) in point.iter_mut().zip(parts) {
        *coordinate = part.number()?;
    }
    if grid.length.iter().zip(point).any(|(&length, x)| !(0.0..=length).contains(&x)) {
        let sides = text::join(grid.length.iter().map(|&length| text::number(length)), " x ");
        return item
            .fail(format!("{} is outside the domain, a box of {sides}", grid.describe(point)));
    }
    Ok(point)
}

pub fn check_sensors(problem: &Problem) -> Result<()> {
    for (sensor, number) in problem.controller.sensors.iter().zip(1..) {
        if let (Place::Point(point), Some(inside)) = (sensor.place, &problem.medium.inside)
            && inside.evaluate(point, 0.0) <= 0.0
        {
            let place = problem.grid.describe(point);
            refuse!("sensor.{number}.at: {place} is outside the domain that medium.inside gives");
        }
    }
    Ok(())
}

/// Refuses a delay that is too short or too long for Δt.
pub fn check_delays(problem: &Problem) -> Result<()> {
    let (controller, dt) = (&problem.controller, problem.dt);
    if let Some((reader, tap)) =
        controller.recursive_taps().find(|(_, tap)| tap.delay < dt * (1.0 - 1e-9))
    {
        refuse!(
            "control `{}` uses `{}`, which is not above it, with a delay of {}. That needs a whole step, and dt is {}",
            controller.names[reader],
            controller.names[tap.signal],
            text::number(tap.delay),
            text::number(dt)
        );
    }
    let taps = controller.expressions().flat_map(Expression::taps).map(|tap| tap.delay);
    let mut delays = problem.feedback.terms.iter().map(|term| term.delay).chain(taps);
    match delays.find(|delay| delay / dt > limits::DELAY_STEPS) {
        Some(delay) => {
            refuse!("the delay line for a delay of {} cannot fit in memory", text::number(delay))
        }
        None => Ok(()),
    }
}
