//! All of a rank's state, from which another solver of the same problem goes on with the same bits.

use serde::{Deserialize, Serialize};

use super::Solver;
use crate::error::{Result, refuse};
use crate::kernel::Underflow;

/// Python's pickles hold it.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    step: u64,
    gradual_underflow: bool,
    field: Vec<f64>,
    memory: Vec<f64>,
    overrides: Vec<Option<f64>>,
    failure: Option<(u64, usize)>,
}

impl Solver {
    /// Sets the block's values, one component after another.
    pub fn set_values(&mut self, values: &[f64]) {
        for (component, values) in values.chunks(self.block.count()).enumerate() {
            self.write(component, self.block, values);
        }
    }

    pub fn save(&self) -> Saved {
        Saved {
            step: self.step,
            gradual_underflow: self.underflow == Underflow::Gradual,
            field: self.block_field().into_raw_vec_and_offset().0,
            memory: self.auxiliary(),
            overrides: self.control.signals.overrides.clone(),
            failure: self.control.signals.failure,
        }
    }

    /// Collective.
    pub fn restore(&mut self, saved: Saved) -> Result<()> {
        if saved.field.len() != self.problem.model.components() * self.block.count()
            || saved.memory.len() != self.auxiliary_length()
            || saved.overrides.len() != self.problem.controller.controls.len()
        {
            refuse!("the saved state does not fit its case");
        }
        self.set_values(&saved.field);
        let underflow = if saved.gradual_underflow { Underflow::Gradual } else { Underflow::Flush };
        self.resume(saved.step, underflow);
        self.set_auxiliary(&saved.memory);
        self.control.signals.overrides = saved.overrides;
        self.control.signals.failure = saved.failure;
        Ok(())
    }
}
