//! The collision terms that a third-order stage treats explicitly, as it does transport.

use pulp::Simd;

use super::gas::ExplicitGas;
use crate::kernel::chunk::Chunk;
use crate::kernel::simd::instruction_set::vectorized;
use crate::kernel::simd::lanes::Values;
use crate::linalg::low_rank::Factors;
use crate::problem::Problem;
use crate::problem::collision::Scheme;

pub enum LocalTerms {
    /// ΔtQ = Σ u vᵀ, as a list of the pairs u, v.
    Linear(Vec<[Vec<f64>; 2]>),
    /// A gas's whole collision term, or its quadratic part.
    Gas(ExplicitGas),
}

impl LocalTerms {
    pub fn new(problem: &Problem) -> Option<Self> {
        let (model, explicit) = (&problem.model, problem.scheme == Scheme::Explicit);
        if let Some(gas) = model.nonlinear_gas() {
            let whole = ExplicitGas::new(gas, problem.dt);
            return Some(Self::Gas(if explicit { whole } else { whole.quadratic_part() }));
        }
        let Factors { spread, moments: rates, .. } = explicit.then(|| model.collision.range())?;
        let pair = |r: usize| {
            let scaled = rates.row(r).iter().map(|rate| problem.dt * rate);
            [spread.col_as_slice(r).to_vec(), scaled.collect()]
        };
        (spread.ncols() > 0).then(|| Self::Linear((0..spread.ncols()).map(pair).collect()))
    }

    pub fn work_size(&self) -> usize {
        match self {
            Self::Linear(_) => 0,
            Self::Gas(gas) => gas.components() + gas.fluxes(),
        }
    }

    /// Sets `changes` to Δt times these terms. All stages share one copy of the code.
    #[inline(never)]
    pub fn evaluate<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        changes: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        vectorized(
            chunk.lanes.0,
            #[inline(always)]
            || self.evaluate_inline(chunk, changes, work),
        );
    }

    #[inline(always)]
    fn evaluate_inline<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        changes: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        let (lanes, zero) = (chunk.lanes, chunk.lanes.splat(0.0));
        match self {
            Self::Linear(pairs) => {
                changes.fill(zero);
                for [spread, rates] in pairs {
                    let mut moment = zero;
                    for (component, &rate) in chunk.components().zip(rates) {
                        moment = lanes.add_multiple(moment, rate, component.source());
                    }
                    for (change, &share) in changes.iter_mut().zip(spread) {
                        *change = lanes.add_multiple(*change, share, moment);
                    }
                }
            }
            Self::Gas(gas) => {
                let (values, fluxes) = work.split_at_mut(changes.len());
                for (component, values) in chunk.components().zip(&mut *values) {
                    *values = component.source();
                }
                gas.evaluate_fluxes(lanes, values, fluxes);
                for (component, change) in changes.iter_mut().enumerate() {
                    *change = gas.add_change(lanes, zero, component, fluxes);
                }
            }
        }
    }
}
