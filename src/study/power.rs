//! A power of the step, as an operator for the Krylov methods.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::operator::StepOperator;
use crate::linalg::krylov::{Operator, Ranks};
use crate::parallel::Team;

/// Sᵐ, as S and m.
pub struct Power<'a>(pub &'a mut StepOperator, pub u64);

impl Operator for Power<'_> {
    fn ranks(&self) -> &impl Ranks {
        self.0.team()
    }

    fn apply(&mut self, vector: &mut [f64]) {
        self.0.apply(self.1, vector);
    }
}

impl Ranks for Team {
    fn sum(&self, values: &mut [f64]) {
        Team::sum(self, values);
    }

    fn once<T: Serialize + DeserializeOwned>(&self, work: impl FnOnce() -> Option<T>) -> Option<T> {
        self.on_root(|| Ok(work())).ok().flatten()
    }
}
