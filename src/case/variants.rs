//! Cases that are made from another: on another grid, with a start and an end, or with a compensator.

use super::Case;
use super::node::Node;
use crate::error::Result;

impl Case {
    /// On a grid that is finer by a factor, with Δt in proportion.
    pub(crate) fn refined(&self, factor: f64) -> Result<Self> {
        let (mut source, intervals) = (self.source.clone(), &self.problem.grid.intervals);
        let refined = |&count: &usize| (factor * count as f64) as usize;
        source.set_intervals(&intervals.iter().map(refined).collect::<Vec<_>>())?;
        if self.courant_step.is_none() {
            let ratio = |count: &usize| *count as f64 / refined(count) as f64;
            source.set_number(
                "time.dt",
                self.problem.dt * intervals.iter().map(ratio).fold(f64::INFINITY, f64::min),
            )?;
        }
        Self::new(&source)
    }

    /// With a start that has no symmetry. It is small if the case is nonlinear.
    pub(crate) fn with_default_start(&self) -> Result<Self> {
        let axes = ["x", "y/2", "z/3", "w/5"].into_iter().zip(&self.problem.grid.length);
        let term = |(axis, &length): (&str, &f64)| match length {
            1.0 => format!(" + {axis}"),
            _ => format!(" + {axis}/{length}"),
        };
        let shape = format!("1{}", axes.map(term).collect::<String>());
        let value = if self.problem.is_nonlinear() { format!("1e-6*({shape})") } else { shape };
        let mut source = self.source.clone();
        source.assign(&format!("initial.value=\"{value}\""))?;
        Self::new(&source)
    }

    /// With that start and this `end`, wherever it has none of its own.
    pub(crate) fn runnable(&self, end: f64) -> Result<Self> {
        let gives = |section: &str, keys: [&str; 2]| {
            self.source
                .root
                .child(section)
                .is_some_and(|own| own.keys().any(|key| keys.contains(&key)))
        };
        let mut source = match gives("initial", ["value", "file"]) {
            true => self.source.clone(),
            false => self.with_default_start()?.source,
        };
        if !gives("time", ["end", "steps"]) {
            source.set_number("time.end", end)?;
        }
        Self::new(&source)
    }

    /// This case with one more `[[compensator]]`. `keys` is an inline table of all but its name.
    pub(crate) fn with_compensator(&self, name: Option<&str>, keys: &str) -> Result<Self> {
        let names = self.problem.controller.names.iter().map(|name| name.to_lowercase());
        let parameters = self.source.root.child("parameters").into_iter().flat_map(Node::keys);
        let taken: Vec<String> = names.chain(parameters.map(String::from)).collect();
        let is_free = |stem: &String| {
            let is_state = |rest: &str| rest.parse::<usize>().is_ok();
            !taken.iter().any(|own| own.strip_prefix(&stem[..]).is_some_and(is_state))
        };
        let mut stems = (0..).map(|count| format!("compensator{}", "_".repeat(count)));
        let name = name.map(String::from).or_else(|| stems.find(is_free)).unwrap_or_default();
        let mut source = self.source.clone();
        let keys = keys.strip_prefix('{').unwrap_or(keys);
        source.append("compensator", &format!("{{name = {}, {keys}", toml::Value::from(name)))?;
        Self::new(&source)
    }
}
