//! A step or a stage in a medium, from sums of functions of A.

use pulp::Simd;

use super::general::General;
use super::modal::Modal;
use super::{Functions, Sum};
use crate::kernel::chunk::Chunk;
use crate::kernel::loops::collide::{Collide, Colliding};
use crate::kernel::loops::gas::{ExplicitGas, note_density};
use crate::kernel::loops::newton::ImplicitGas;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::{Line, vectorized};
use crate::kernel::simd::lanes::Values;
use crate::problem::Problem;
use crate::problem::collision::Scheme;
use crate::problem::collision::modes::Eigenspace;
use crate::problem::medium::{Extremes, Medium};
use crate::scheme::order::{EXPONENTIAL_HEUN, ExponentialSum};

enum Algebra {
    Modal(Modal),
    General(General),
}

pub struct InMedium {
    /// At order 3, which of its stages this is.
    stage: Option<usize>,
    functions: Functions,
    dt: f64,
    medium: Medium,
    components: usize,
    algebra: Algebra,
    /// What A leaves of a nonlinear gas: terms that are explicit, or else solved for.
    explicit_gas: Option<ExplicitGas>,
    implicit_gas: Option<ImplicitGas>,
    /// fᵉ, if the densities are watched.
    steady: Vec<f64>,
}

/// A chunk's work: f, two more terms of a sum, its result, and room for what makes it.
struct Work<'a, V> {
    state: &'a mut [V],
    forcing: &'a mut [V],
    change: &'a mut [V],
    result: &'a mut [V],
    rest: &'a mut [V],
}

impl InMedium {
    pub fn new(problem: &Problem, extremes: &Extremes, stage: usize) -> Self {
        let (model, dt, scheme) = (&problem.model, problem.dt, problem.scheme);
        let gas = model.nonlinear_gas();
        // Only the exponential step takes a nonlinear gas's linearisation into A.
        let spaces = if gas.is_some() && scheme != Scheme::Exponential {
            Some(vec![Eigenspace { eigenvalue: 0.0, modes: Vec::new() }])
        } else {
            let uniform = problem.medium.entries.is_empty();
            uniform.then(|| model.collision.eigenspaces()).flatten().map(<[_]>::to_vec)
        };
        let (functions, explicit_gas) = match (scheme, gas.map(|gas| ExplicitGas::new(gas, dt))) {
            (Scheme::Explicit, whole) => (Functions::Explicit, whole),
            (Scheme::Implicit, _) => (Functions::Implicit, None),
            (_, whole) => (Functions::Exponential, whole.map(ExplicitGas::quadratic_part)),
        };
        Self {
            stage: (!problem.order.is_single_stage()).then_some(stage),
            functions,
            dt,
            medium: problem.medium.clone(),
            components: model.components(),
            algebra: match spaces {
                Some(spaces) => Algebra::Modal(Modal::new(spaces, extremes, dt)),
                None => Algebra::General(General::new(problem, extremes)),
            },
            explicit_gas,
            implicit_gas: gas
                .filter(|_| scheme == Scheme::Implicit)
                .map(|g| ImplicitGas::new(g, dt)),
            steady: gas.map_or(Vec::new(), |gas| gas.steady_state.clone()),
        }
    }

    /// Sets `result` to g₀(c A) x₀ + g₁(c A) x₁ + g₂(c A) x₂. Not inlined, since it has many callers.
    #[inline(never)]
    fn sum<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        share: f64,
        terms: [&[Values<S, W>]; 3],
        result: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        vectorized(
            chunk.lanes.0,
            #[inline(always)]
            || {
                let (lanes, time) = (chunk.lanes, chunk.lanes.splat(share * self.dt));
                let strength = lanes.mul(time, chunk.coefficient(self.medium.strength));
                let absorption = lanes.mul(time, chunk.coefficient(self.medium.absorption));
                let sum = Sum { chunk, functions: self.functions, strength, absorption, terms };
                match &self.algebra {
                    Algebra::Modal(modal) => modal.evaluate(sum, result),
                    Algebra::General(general) => general.evaluate(sum, result, work),
                }
            },
        );
    }

    /// Sets the forcing to Δt times the source and the explicit part of the gas. Returns its length,
    /// which is zero if there is neither.
    #[inline(always)]
    fn force<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut Work<Values<S, W>>,
    ) -> usize {
        let (lanes, zero) = (chunk.lanes, chunk.lanes.splat(0.0));
        if !self.medium.has_source() && self.explicit_gas.is_none() {
            return 0;
        }
        work.forcing.fill(zero);
        for (forcing, &source) in work.forcing.iter_mut().zip(&self.medium.source) {
            *forcing = lanes.mul(lanes.splat(self.dt), chunk.coefficient(source));
        }
        if let Some(gas) = &self.explicit_gas {
            let strength = chunk.coefficient(self.medium.strength);
            gas.evaluate_fluxes(lanes, work.state, work.rest);
            for (k, forcing) in work.forcing.iter_mut().enumerate() {
                *forcing =
                    lanes.mul_add(strength, gas.add_change(lanes, zero, k, work.rest), *forcing);
            }
        }
        self.components
    }

    /// Leaves fⁿ⁺¹ in the result.
    #[inline(always)]
    fn first_order<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut Work<Values<S, W>>,
    ) {
        let lanes = chunk.lanes;
        for (component, state) in chunk.components().zip(&mut *work.state) {
            *state = chunk.masked(component.transport());
        }
        let forced = self.force(chunk, work);
        self.sum(chunk, 1.0, [work.state, &work.forcing[..forced], &[]], work.result, work.rest);
        for (result, &state) in work.result.iter_mut().zip(&*work.state) {
            *result = lanes.add(*result, state);
        }
        if let Some(gas) = &self.implicit_gas {
            // f (1 + Δt absorption) = f̃ + Δt source + strength · Δt R(f), divided by that factor.
            let absorption = chunk.coefficient(self.medium.absorption);
            let divisor = lanes.add_multiple(lanes.splat(1.0), self.dt, absorption);
            let strength = lanes.div(chunk.coefficient(self.medium.strength), divisor);
            gas.solve(lanes, strength, work.result, work.rest);
        }
    }

    /// Stores the spare array, and leaves the target in the result. See `collision::stage`.
    #[inline(always)]
    fn third_order<S: Simd, const W: usize>(
        &self,
        stage: usize,
        chunk: Chunk<S, W>,
        work: &mut Work<Values<S, W>>,
    ) {
        let lanes = chunk.lanes;
        for (k, component) in chunk.components().enumerate() {
            [work.change[k], work.state[k]] = component.third_order_change();
        }
        let mut forced = self.force(chunk, work);
        let explicit = self.functions == Functions::Explicit;
        if explicit {
            self.sum(
                chunk,
                1.0,
                [work.state, &work.forcing[..forced], &[]],
                work.result,
                work.rest,
            );
            std::mem::swap(&mut work.forcing, &mut work.result);
            forced = self.components;
        }
        for (change, &forcing) in work.change.iter_mut().zip(&work.forcing[..forced]) {
            *change = lanes.add(*change, forcing);
        }
        // The second stage makes p first. Each result is its start plus a sum, with the share c and
        // the multiples of n₀ in x₁ and of n − n₀ in x₂.
        const SUMS: [ExponentialSum; 3] = EXPONENTIAL_HEUN;
        let results: &[ExponentialSum] = match stage {
            0 => &[SUMS[0]],
            1 => &[SUMS[2], SUMS[1]],
            _ => &[ExponentialSum { constant: 0.0, ..SUMS[2] }],
        };
        let (ramp, rest) = work.rest.split_at_mut(self.components);
        for (position, &ExponentialSum { time: share, constant, slope }) in
            results.iter().enumerate()
        {
            let is_partial = stage == 1 && position == 0;
            for (k, component) in chunk.components().enumerate() {
                let first = if stage == 0 { work.change[k] } else { component.target() };
                let difference = match stage {
                    1 if is_partial => lanes.neg(first),
                    1 => lanes.sub(work.change[k], first),
                    _ => work.change[k],
                };
                work.forcing[k] = lanes.mul(lanes.splat(constant), first);
                ramp[k] = lanes.mul(lanes.splat(slope), difference);
                match stage {
                    0 => component.store_spare(first),
                    1 if is_partial => work.state[k] = component.spare(),
                    1 => component.store_spare(work.result[k]),
                    _ => work.state[k] = first,
                }
            }
            if explicit {
                for (k, result) in work.result.iter_mut().enumerate() {
                    *result = lanes.add_multiple(work.forcing[k], 0.5, ramp[k]);
                }
            } else {
                let terms: [&[_]; 3] = match stage {
                    0 => [work.state, work.forcing, &[]],
                    1 => [work.state, work.forcing, ramp],
                    _ => [&[], &[], ramp],
                };
                self.sum(chunk, share, terms, work.result, rest);
            }
            for (result, &start) in work.result.iter_mut().zip(&*work.state) {
                *result = lanes.add(*result, start);
            }
        }
    }

    #[inline(always)]
    fn step<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        let (state, rest) = work.split_at_mut(self.components);
        let (forcing, rest) = rest.split_at_mut(self.components);
        let (change, rest) = rest.split_at_mut(self.components);
        let (result, rest) = rest.split_at_mut(self.components);
        let mut work = Work { state, forcing, change, result, rest };
        match self.stage {
            None => self.first_order(chunk, &mut work),
            Some(stage) => self.third_order(stage, chunk, &mut work),
        }
        for (component, &values) in chunk.components().zip(&*work.result) {
            component.store(values);
        }
        if matches!(self.stage, None | Some(2)) {
            for (&steady, &values) in self.steady.iter().zip(&*work.result) {
                note_density(chunk.lanes, lowest, steady, chunk.masked(values));
            }
        }
    }
}

impl Collide for InMedium {
    fn work_size(&self) -> usize {
        let algebra = match &self.algebra {
            Algebra::Modal(_) => 0,
            Algebra::General(general) => general.work_size(),
        };
        let gas = self.explicit_gas.as_ref().map_or(0, ExplicitGas::fluxes)
            + self.implicit_gas.as_ref().map_or(0, Collide::work_size);
        5 * self.components + algebra + gas
    }

    fn needs_uncached_addresses(&self) -> bool {
        false
    }

    #[inline(never)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        vectorized(
            chunk.lanes.0,
            #[inline(always)]
            || self.step(chunk, work, lowest),
        );
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let (streams, mut visitor) = (rows.streams, Colliding::new(simd, self, work));
        rows.for_each_chunk::<S, 2>(simd, streams, &mut visitor);
        visitor.lowest
    }
}
