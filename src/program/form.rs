//! The forms in which functions of A = Δt (strength · Q − absorption) are applied.

use super::Program;
use super::operation::{MatrixFunctions, Operation, ScalarFunctions};
use super::row::{Row, Sum, Weight};
use super::series::Series;
use crate::linalg::dense::{Matrix, identity, product, scaled};
use crate::linalg::low_rank::Factors;
use crate::problem::Problem;
use crate::problem::collision::modes::Eigenspace;
use crate::problem::medium::{Coefficient, Extremes};
use crate::scheme::functions::{Outcome, Scheme, weighted, weighted_matrices};

/// A row for each component, or none where it is zero.
pub type Term = Vec<Option<Row>>;

pub enum Form<'a> {
    /// A = z I + U V is the same everywhere, and g(A) = g(z) I + U M: gather moments, and spread them.
    LowRank(Factors),
    /// That product, multiplied out.
    Dense(Factors),
    /// g(A) = g(z₀) I + Σ (g(z) − g(z₀)) × the projector of each other eigenvalue z. A medium changes
    /// only the scalars. z₀ has the largest eigenspace, so that scattering costs one mode.
    Modes(&'a [Eigenspace]),
    /// A has no such structure, and is formed at each node.
    AtEachNode,
}

/// The one eigenspace of Q = 0.
pub static NO_COLLISIONS: [Eigenspace; 1] = [Eigenspace { eigenvalue: 0.0, modes: Vec::new() }];

impl<'a> Form<'a> {
    /// Each form that gives a problem's step to rounding.
    pub fn all(problem: &'a Problem) -> Vec<Self> {
        let (collision, medium) = (&problem.model.collision, &problem.medium);
        if problem.model.nonlinear && problem.scheme != Scheme::Exponential {
            // Only the exponential step takes a nonlinear gas's linearisation into A.
            return vec![Self::Modes(&NO_COLLISIONS)];
        }
        let modes =
            || collision.eigenspaces().filter(|_| medium.entries.is_empty()).map(Self::Modes);
        let (Coefficient::Uniform(strength), Coefficient::Uniform(absorption), []) =
            (medium.strength, medium.absorption, &medium.entries[..])
        else {
            return vec![modes().unwrap_or(Self::AtEachNode)];
        };
        // A large shift cancels against U V on what Q conserves, and would leave its rounding there.
        // Eigenvalues of exactly zero, or factors with no shift, do not.
        let is_stiff = (problem.dt * strength * collision.factors().shift).abs() > 1.0;
        if is_stiff && collision.relaxation().is_some() {
            return modes().into_iter().collect();
        }
        let factors = if is_stiff { collision.range() } else { collision.factors() };
        let mut rates = factors.scaled(problem.dt * strength);
        rates.shift -= problem.dt * absorption;
        let (rank, size) = (rates.rank(), problem.model.components());
        let low_rank = (rank < size).then(|| Self::LowRank(rates.clone()));
        let dense = (3 * rank > size).then_some(Self::Dense(rates));
        low_rank.into_iter().chain(dense).chain(is_stiff.then(modes).flatten()).collect()
    }

    #[cfg(feature = "cli")]
    pub fn name(&self) -> String {
        match self {
            Self::LowRank(rates) => format!("a shift plus a rank of {}", rates.rank()),
            Self::Dense(_) => "a dense matrix".into(),
            Self::Modes(spaces) => {
                let count: usize = spaces[1..].iter().map(|space| space.modes.len()).sum();
                format!("a shift plus {}", crate::text::count(count, "mode"))
            }
            Self::AtEachNode => "a matrix at each node".into(),
        }
    }
}

/// The functions of A under one scheme.
pub struct Functions<'a> {
    pub problem: &'a Problem,
    pub extremes: &'a Extremes,
    pub form: &'a Form<'a>,
    pub scheme: Scheme,
    pub absorption: Coefficient,
}

/// Adds a matrix times a term to the sums.
fn add_product(sums: &mut [Sum], matrix: impl Fn(usize, usize) -> f64, term: &[Option<Row>]) {
    for (index, sum) in sums.iter_mut().enumerate() {
        let entries =
            term.iter().enumerate().filter_map(|(k, row)| Some(((*row)?, matrix(index, k))));
        sum.extend(
            entries.filter(|entry| entry.1 != 0.0).map(|(row, by)| (row, Weight::Number(by))),
        );
    }
}

/// For each component, the sum of the terms times their weights.
fn combine(terms: &[Term], weights: impl IntoIterator<Item = Weight>) -> Vec<Sum> {
    let mut sums = vec![Sum::new(); terms[0].len()];
    for (term, weight) in terms.iter().zip(weights).filter(|pair| pair.1 != Weight::Number(0.0)) {
        sums.iter_mut().zip(term).for_each(|(sum, row)| sum.extend(row.map(|row| (row, weight))));
    }
    sums
}

/// Evaluates the sums that have any terms.
pub fn term(program: &mut Program, sums: Vec<Sum>) -> Term {
    of_filled(sums, |filled| program.evaluate(filled))
}

/// [`term`], for sums over the components.
fn moments(program: &mut Program, sums: Vec<Sum>) -> Term {
    of_filled(sums, |filled| program.gather(filled))
}

fn of_filled(sums: Vec<Sum>, evaluate: impl FnOnce(Vec<Sum>) -> Vec<Row>) -> Term {
    let is_filled: Vec<bool> = sums.iter().map(|sum| !sum.is_empty()).collect();
    let mut rows = evaluate(sums.into_iter().filter(|sum| !sum.is_empty()).collect()).into_iter();
    is_filled.into_iter().map(|is_filled| if is_filled { rows.next() } else { None }).collect()
}

impl Functions<'_> {
    /// For each outcome and component, the sum that gives it, once `program` has done all before that.
    pub fn apply(
        &self,
        program: &mut Program,
        terms: &[Term],
        outcomes: &[Outcome],
    ) -> Vec<Vec<Sum>> {
        match self.form {
            Form::LowRank(rates) => self.by_moments(program, rates, terms, outcomes),
            Form::Dense(rates) => {
                outcomes.iter().map(|one| self.dense(rates, terms, one)).collect()
            }
            Form::Modes(spaces) => self.by_modes(program, spaces, terms, outcomes),
            Form::AtEachNode => {
                outcomes.iter().map(|one| self.at_nodes(program, terms, one)).collect()
            }
        }
    }

    /// g(z) times the terms.
    fn shifted(&self, z: f64, terms: &[Term], outcome: &Outcome) -> Vec<Sum> {
        let values = self.scheme.values(z * outcome.time);
        combine(terms, outcome.weights.iter().map(|&own| Weight::Number(weighted(own, values))))
    }

    fn by_moments(
        &self,
        program: &mut Program,
        rates: &Factors,
        terms: &[Term],
        outcomes: &[Outcome],
    ) -> Vec<Vec<Sum>> {
        let mut gathered = Vec::new();
        for outcome in outcomes {
            let moments = self.scheme.moments(&rates.scaled(outcome.time));
            let mut sums = vec![Sum::new(); rates.rank()];
            for (term, &weights) in terms.iter().zip(&outcome.weights) {
                let matrix = weighted_matrices(weights, &moments);
                add_product(&mut sums, |r, k| matrix[(r, k)], term);
            }
            gathered.extend(sums);
        }
        let moments = moments(program, gathered);
        let spread = |(index, outcome)| {
            let mut sums = self.shifted(rates.shift, terms, outcome);
            let own = &moments[index * rates.rank()..][..rates.rank()];
            add_product(&mut sums, |k, r| rates.spread[(k, r)], own);
            sums
        };
        outcomes.iter().enumerate().map(spread).collect()
    }

    fn dense(&self, rates: &Factors, terms: &[Term], outcome: &Outcome) -> Vec<Sum> {
        let (own, size) = (rates.scaled(outcome.time), rates.spread.nrows());
        let (mut sums, matrices) = if own.rank() < size {
            let matrices = self.scheme.moments(&own).map(|moments| product(&own.spread, &moments));
            (self.shifted(rates.shift, terms, outcome), matrices)
        } else {
            // With nothing to conserve, this keeps the digits of a component that is damped strongly.
            let Coefficient::Uniform(strength) = self.problem.medium.strength else {
                unreachable!()
            };
            let time = self.problem.dt * outcome.time * strength;
            let whole: Matrix = scaled(self.problem.model.collision.dense(), time)
                + scaled(&identity(size), own.shift);
            let units = outcome.weights.iter().map(|own| Weight::Number(own[0]));
            (combine(terms, units), self.scheme.functions(&whole))
        };
        for (term, &weights) in terms.iter().zip(&outcome.weights) {
            let matrix = weighted_matrices(weights, &matrices);
            add_product(&mut sums, |i, k| matrix[(i, k)], term);
        }
        sums
    }

    fn by_modes(
        &self,
        program: &mut Program,
        spaces: &[Eigenspace],
        terms: &[Term],
        outcomes: &[Outcome],
    ) -> Vec<Vec<Sum>> {
        let modes: Vec<_> = spaces[1..].iter().flat_map(|space| &space.modes).collect();
        let mut amplitudes = Vec::new();
        for (index, own) in terms.iter().enumerate() {
            let mut sums = vec![Sum::new(); modes.len()];
            if outcomes.iter().any(|outcome| outcome.weights[index][1..] != [0.0; 3]) {
                add_product(&mut sums, |r, k| modes[r].left[k], own);
            }
            amplitudes.push(moments(program, sums));
        }
        let spread = |outcome: &Outcome| {
            let zeros = vec![Weight::Number(0.0); terms.len()];
            let base = self.scalars(program, spaces[0].eigenvalue, outcome, &zeros);
            let mut changes: Vec<Sum> = Vec::new();
            for space in &spaces[1..] {
                let range = changes.len()..changes.len() + space.modes.len();
                let own: Vec<Term> =
                    amplitudes.iter().map(|all| all[range.clone()].into()).collect();
                changes
                    .extend(combine(&own, self.scalars(program, space.eigenvalue, outcome, &base)));
            }
            let (mut sums, changes) = (combine(terms, base), term(program, changes));
            add_product(&mut sums, |k, r| modes[r].right[k], &changes);
            sums
        };
        outcomes.iter().map(spread).collect()
    }

    /// Each term's factor at an eigenvalue of Q, less its `base`.
    fn scalars(
        &self,
        program: &mut Program,
        eigenvalue: f64,
        outcome: &Outcome,
        base: &[Weight],
    ) -> Vec<Weight> {
        let strength = if eigenvalue == 0.0 {
            Coefficient::Uniform(0.0)
        } else {
            self.problem.medium.strength
        };
        let [strength, absorption] = [strength, self.absorption].map(|own| program.weight(own));
        let (time, mut results) = (outcome.time * self.problem.dt, Vec::new());
        let factor = |(&weights, &base): (&[f64; 4], &Weight)| match (strength, absorption, base) {
            (.., Weight::Number(base)) if weights[1..] == [0.0; 3] => {
                Weight::Number(weights[0] - base)
            }
            (Weight::Number(strength), Weight::Number(absorption), Weight::Number(base)) => {
                let values = self.scheme.values(time * (strength * eigenvalue - absorption));
                Weight::Number(weighted(weights, values) - base)
            }
            _ => {
                results.push((program.new_row(), weights, base));
                Weight::Row(results[results.len() - 1].0)
            }
        };
        let factors = outcome.weights.iter().zip(base).map(factor).collect();
        if !results.is_empty() {
            let largest = self.extremes.strength * eigenvalue.abs() + self.extremes.absorption;
            program.operations.push(Operation::Scalar(ScalarFunctions {
                scheme: self.scheme,
                series: Series::new(time * largest, 0.25),
                strength,
                absorption,
                rate: time * eigenvalue,
                time,
                results,
            }));
        }
        factors
    }

    fn at_nodes(&self, program: &mut Program, terms: &[Term], outcome: &Outcome) -> Vec<Sum> {
        let weights = |part: fn(&[f64; 4]) -> f64| {
            combine(terms, outcome.weights.iter().map(|own| Weight::Number(part(own))))
        };
        let arguments = [weights(|own| own[1]), weights(|own| own[2]), weights(|own| own[3])];
        let arguments = arguments.map(|sums| match sums.iter().all(Vec::is_empty) {
            true => Vec::new(),
            false => program.evaluate(sums),
        });
        let results: Vec<Row> = terms[0].iter().map(|_| program.new_row()).collect();
        let mut sums = weights(|own| own[0] + own[1]);
        sums.iter_mut().zip(&results).for_each(|(sum, &row)| sum.push((row, Weight::Number(1.0))));
        let (problem, time) = (self.problem, outcome.time * self.problem.dt);
        let weight = |coefficient| program.weight(coefficient);
        let functions =
            MatrixFunctions::new(problem, self.extremes, time, weight, arguments, results);
        program.operations.push(Operation::Matrix(functions));
        sums
    }
}
