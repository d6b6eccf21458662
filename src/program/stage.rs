//! The program of one stage: transport, what forces it, and collisions.
//!
//! At order 3 the three arrays of a component change their parts like this:
//!
//! | stage | source | target | spare |
//! | --- | --- | --- | --- |
//! | 1 | f | becomes a | becomes n₀ |
//! | 2 | a | n₀, and becomes b | f, and becomes p |
//! | 3 | b | p, and becomes fⁿ⁺¹ | |

use std::collections::BTreeMap;

use super::Program;
use super::form::{Form, Functions, NO_COLLISIONS, Term, term};
use super::operation::{Closure, Implicit, Operation};
use super::row::{Place, Row, Sum, Weight};
use crate::problem::Problem;
use crate::problem::medium::{Coefficient, Extremes};
use crate::scheme::functions::{Outcome, Scheme};
use crate::scheme::transport::INTERIOR;

/// A program for each stage, in the form of the collisions that costs least.
pub fn programs<'a>(problem: &'a Problem, extremes: &Extremes) -> (Vec<Program>, Form<'a>) {
    let write = |form| {
        let stages =
            (0..problem.order.stages()).map(|stage| program(problem, extremes, &form, stage));
        (stages.collect::<Vec<_>>(), form)
    };
    let cost = |own: &(Vec<Program>, Form)| own.0.iter().map(Program::cost).sum::<usize>();
    Form::all(problem).into_iter().map(write).min_by_key(cost).expect("every problem has a form")
}

fn program(problem: &Problem, extremes: &Extremes, form: &Form, stage: usize) -> Program {
    let (scheme, absorption) = (problem.scheme, problem.medium.absorption);
    let functions = Functions { problem, extremes, form, scheme, absorption };
    let mut writer = Writer { problem, program: Program::new() };
    match problem.order.is_single_stage() {
        true => writer.single_stage(&functions),
        false => writer.heun_stage(functions, stage),
    }
    let targets = writer.rows(Place::Target);
    let spares =
        if stage + 1 < problem.order.stages() { writer.rows(Place::Spare) } else { Vec::new() };
    writer.program.operations.push(Operation::ClearPadding([&targets[..], &spares].concat()));
    if let Some(gas) = problem.model.nonlinear_gas().filter(|_| stage + 1 == problem.order.stages())
    {
        let rows = targets.into_iter().zip(gas.steady_state.iter().copied());
        writer.program.operations.push(Operation::Densities(rows.collect()));
    }
    writer.program
}

struct Writer<'a> {
    problem: &'a Problem,
    program: Program,
}

fn whole(rows: &[Row]) -> Term {
    rows.iter().copied().map(Some).collect()
}

fn with_rows(rows: &[Row], sums: Vec<Sum>) -> Vec<(Row, Sum)> {
    rows.iter().copied().zip(sums).collect()
}

impl Writer<'_> {
    fn rows(&mut self, place: fn(usize) -> Place) -> Vec<Row> {
        (0..self.problem.model.components()).map(|k| self.program.row(place(k))).collect()
    }

    /// At order 1, f̃ = (1 − Σ c) f + Σ c f₋₁. At order 3, Δt T f = Σ c (−f₋₂/6 + f₋₁ − f/2 − f₊₁/3).
    /// Nodes count along the velocity, and the terms go in the order of the problem's axes.
    fn transport(&mut self, k: usize) -> Sum {
        let (problem, is_single) = (self.problem, self.problem.order.is_single_stage());
        let [second, upwind, own, downwind] =
            if is_single { [0.0, 1.0, -1.0, 0.0] } else { INTERIOR.weights() };
        let axes = (0..problem.grid.dimension())
            .filter(|&axis| problem.model.inflow_face(k, axis).is_some());
        let courants: Vec<f64> = axes.map(|axis| problem.courant(k, axis)).collect();
        let mut terms =
            vec![(Place::Source(k), f64::from(is_single) + own * courants.iter().sum::<f64>())];
        for (term, courant) in courants.into_iter().enumerate() {
            terms.push((Place::Upwind(k, term), upwind * courant));
            if !is_single {
                terms.push((Place::Second(k, term), second * courant));
                terms.push((Place::Downwind(k, term), downwind * courant));
            }
        }
        terms
            .into_iter()
            .map(|(place, weight)| (self.program.row(place), Weight::Number(weight)))
            .collect()
    }

    fn stencils(&mut self, k: usize) -> Vec<[Row; 5]> {
        let terms = self.problem.model.velocities[k].iter().filter(|&&part| part != 0.0).count();
        let places = |term| {
            let (second, upwind) = (Place::Second(k, term), Place::Upwind(k, term));
            [second, upwind, Place::Source(k), Place::Downwind(k, term), Place::Incoming(k, term)]
        };
        (0..terms).map(|term| places(term).map(|place| self.program.row(place))).collect()
    }

    /// Adds Δt times the source to the sums.
    fn add_source(&mut self, sums: &mut [Sum]) {
        let (dt, medium) = (self.problem.dt, &self.problem.medium);
        for ((sum, &source), factor) in
            sums.iter_mut().zip(&medium.source).zip(&medium.source_factors)
        {
            sum.extend(match self.program.weight(source) {
                Weight::Number(0.0) => None,
                Weight::Number(value) => Some((Program::ONES, Weight::Number(dt * value))),
                Weight::Row(row) => Some((row, Weight::Number(dt * factor))),
            });
        }
    }

    /// Adds what A leaves of a nonlinear gas with the fluctuations `f`. Each flux is a difference of
    /// two pairs' products F_i F_j − fᵉ_i fᵉ_j, of which the exponential step leaves only f_i f_j.
    fn add_gas(&mut self, sums: &mut [Sum], f: &[Row]) {
        let Some(gas) = self.problem.model.nonlinear_gas() else { return };
        let strength = self.program.weight(self.problem.medium.strength);
        let mut products = BTreeMap::new();
        for collision in &gas.collisions {
            for (pair, sign) in [(collision.before, -1.0), (collision.after, 1.0)] {
                let [i, j] = [pair[0].min(pair[1]), pair[0].max(pair[1])];
                let product = *products.entry([i, j]).or_insert_with(|| {
                    let mut product = vec![(f[i], Weight::Row(f[j]))];
                    if self.problem.scheme == Scheme::Explicit {
                        let linear = |own: usize, other: usize| {
                            (f[own], Weight::Number(gas.steady_state[other]))
                        };
                        product.extend([linear(i, j), linear(j, i)]);
                    }
                    let product = self.program.evaluate([product])[0];
                    if let Weight::Row(_) = strength {
                        self.program.store(&[(product, vec![(product, strength)])]);
                    }
                    product
                });
                let uniform = if let Weight::Number(strength) = strength { strength } else { 1.0 };
                let rate = sign * uniform * collision.rate * self.problem.dt / gas.sigma;
                for (k, sum) in
                    sums.iter_mut().enumerate().filter(|(k, _)| collision.stoichiometry(*k) != 0.0)
                {
                    sum.push((product, Weight::Number(collision.stoichiometry(k) * rate)));
                }
            }
        }
    }

    fn single_stage(&mut self, functions: &Functions) {
        let (problem, targets) = (self.problem, self.rows(Place::Target));
        let mut moved: Vec<Sum> = (0..targets.len()).map(|k| self.transport(k)).collect();
        let mut forcing = vec![Sum::new(); targets.len()];
        // The implicit step has g₁ = C, so its source goes with the field.
        let is_implicit = problem.scheme == Scheme::Implicit;
        self.add_source(if is_implicit { &mut moved } else { &mut forcing });
        // A component that collisions read only through its moments can move in place.
        let moved = match functions.form {
            Form::Dense(_) => self.program.evaluate(moved),
            _ => {
                with_rows(&targets, moved).into_iter().for_each(|sum| self.program.store(&[sum]));
                targets.clone()
            }
        };
        if !is_implicit {
            self.add_gas(&mut forcing, &moved);
        }
        // The explicit step has g₁ = I, so its forcing needs no rows.
        let (mut terms, outcome) = (vec![whole(&moved)], [Outcome::of_single_stage()]);
        if problem.scheme == Scheme::Exponential && problem.medium.has_source() {
            terms.push(term(&mut self.program, std::mem::take(&mut forcing)));
        }
        let mut sums = functions.apply(&mut self.program, &terms, &outcome).remove(0);
        sums.iter_mut().zip(forcing).for_each(|(sum, forcing)| sum.extend(forcing));
        self.program.store(&with_rows(&targets, sums));
        if problem.model.nonlinear && is_implicit {
            let [strength, absorption] = [problem.medium.strength, problem.medium.absorption]
                .map(|own| self.program.weight(own));
            self.program.operations.push(Operation::ClearPadding(targets.clone()));
            let step = Implicit { rows: targets, strength, absorption, dt: problem.dt };
            self.program.operations.push(Operation::Implicit(step));
        }
    }

    fn heun_stage(&mut self, mut functions: Functions, stage: usize) {
        let [sources, targets] = [Place::Source, Place::Target].map(|place| self.rows(place));
        let mut sums: Vec<Sum> = (0..sources.len()).map(|k| self.transport(k)).collect();
        self.add_source(&mut sums);
        self.add_gas(&mut sums, &sources);
        let spares = if stage < 2 { self.rows(Place::Spare) } else { Vec::new() };
        let changes: Vec<Row> = match stage {
            0 => spares.clone(),
            _ => sources.iter().map(|_| self.program.new_row()).collect(),
        };
        for (component, sum) in with_rows(&changes, sums).into_iter().enumerate() {
            let (result, stencils) = (sum.0, self.stencils(component));
            self.program.store(&[sum]);
            self.program.operations.push(Operation::Closure(Closure {
                component,
                result,
                stencils,
            }));
        }
        static PLAIN: Form = Form::Modes(&NO_COLLISIONS);
        if functions.scheme == Scheme::Explicit {
            // A f joins n, and what is left is the plain method of Heun.
            let terms = [whole(&sources), whole(&changes)];
            let sums = functions
                .apply(&mut self.program, &terms, &[Outcome::of_explicit_change()])
                .remove(0);
            self.program.store(&with_rows(&changes, sums));
            let (scheme, absorption) = (Scheme::Exponential, Coefficient::Uniform(0.0));
            functions = Functions { form: &PLAIN, scheme, absorption, ..functions };
        }
        let terms = match stage {
            0 => vec![whole(&sources), whole(&changes)],
            1 => vec![whole(&spares), whole(&targets), whole(&changes)],
            _ => vec![whole(&targets), whole(&changes)],
        };
        let mut sums = functions.apply(&mut self.program, &terms, &Outcome::of_heun_stage(stage));
        let new = with_rows(&targets, sums.remove(0));
        match sums.pop() {
            Some(partial) => self.program.store_both(&new, &with_rows(&spares, partial)),
            None => self.program.store(&new),
        }
    }
}
