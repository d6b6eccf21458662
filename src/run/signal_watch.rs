//! Warns where the default rows of `signals.csv` are too far apart to follow a signal.

use super::sampling::Sampling;
use crate::case::Case;
use crate::solver::{Diagnostics, Solver};
use crate::text;
use crate::warning::warning;

/// One row in so many is compared with the step after it, which costs a measurement.
const ROWS_A_PROBE: u64 = 7;

pub struct SignalWatch {
    /// The steps between rows, if there is anything to watch.
    stride: Option<u64>,
    /// The signals in the row that is being probed, and then one step later.
    probe: Vec<Vec<f64>>,
    signals: Vec<Sampling>,
}

impl SignalWatch {
    pub fn new(case: &Case) -> Self {
        let (count, every) = (case.problem.controller.names.len(), case.output.history_every);
        Self {
            stride: (count > 0 && every > 1 && case.output.default_history).then_some(every),
            probe: Vec::new(),
            signals: vec![Sampling::default(); count],
        }
    }

    /// Whether this step must be measured, though it has no row.
    pub fn wants(&self, step: u64) -> bool {
        self.stride.is_some_and(|stride| step % (ROWS_A_PROBE * stride) == 1)
    }

    /// For steps that the solver has just measured.
    pub fn observe(&mut self, measured: &[Diagnostics], solver: &Solver) {
        let Some(stride) = self.stride else { return };
        for step in measured.iter().map(|row| row.step) {
            let values = solver.signals_at(step);
            match (step % (ROWS_A_PROBE * stride), &self.probe[..]) {
                (0, _) => self.probe = vec![values.to_vec()],
                (1, [_]) => self.probe.push(values.to_vec()),
                (offset, [row, stepped]) if offset == stride => {
                    for (index, signal) in self.signals.iter_mut().enumerate().take(values.len()) {
                        let three = [row, stepped, values].map(|all| &all[index..=index]);
                        signal.observe(three, stride);
                    }
                }
                _ => {}
            }
        }
    }

    pub fn warn(&self, case: &Case) {
        let signals = case.problem.controller.names.iter().zip(&self.signals);
        let missed: Vec<String> = signals
            .filter(|(_, signal)| signal.is_too_sparse())
            .map(|(name, _)| format!("`{name}`"))
            .collect();
        if !missed.is_empty() {
            warning!(
                SparseRows,
                "the rows of signals.csv are {} steps apart, too far to follow {}, which may seem slower or constant there; set a smaller output.history_every",
                case.output.history_every,
                text::excerpt(&missed.join(", "))
            );
        }
    }
}
