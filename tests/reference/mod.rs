//! Random cases and a plain, slow stepper for them, which shares no code with the solver.

mod boundary;
mod check;
mod collisions;
mod controller;
mod diagnostics;
mod grid;
mod initial;
mod plant;
mod random;
mod signals;
mod spec;
mod stepper;
mod transport;

use std::rc::Rc;

pub use controller::add_random_controller;
pub use plant::add_random_plant;
pub use random::{Limits, random_case, random_paired_gas};
pub use spec::{Collisions, Spec, Term};

/// The field as `values[node][component]`, x fastest. A node is its index j, from 1 to N − 1, or
/// from 0 on a periodic axis.
#[derive(Clone)]
pub struct Reference<'a> {
    spec: &'a Spec,
    pub nodes: Vec<Vec<usize>>,
    pub values: Vec<Vec<f64>>,
    time: f64,
    states: Vec<f64>,
    signals: Vec<f64>,
    /// Every stage before this one.
    past: Vec<Rc<Reference<'a>>>,
}

impl<'a> Reference<'a> {
    pub fn new(spec: &'a Spec) -> Self {
        let mut reference = Self {
            spec,
            nodes: grid::interior_nodes(spec),
            values: Vec::new(),
            time: 0.0,
            states: spec.controller.states.iter().map(|state| state.1).collect(),
            signals: Vec::new(),
            past: Vec::new(),
        };
        reference.values = reference.nodes.iter().map(|node| reference.initial(node)).collect();
        reference.clear_outside();
        reference.respond();
        reference
    }
}
