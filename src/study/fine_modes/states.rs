//! What a controller's states pass at high frequencies, with the phases between them.
//!
//! The modes of a designed controller cancel each other there, which their absolute values do not show.

use crate::linalg::dense::{self, Matrix};
use crate::problem::controller::Controller;
use crate::problem::expression::Tap;

/// The ratio of one frequency that is tried to the last.
const RATIO: f64 = 1.05;

pub struct StateResponse {
    /// The lowest frequency.
    pub frequency: f64,
    /// What the states read of the sensors.
    pub taps: Vec<Tap>,
    /// At each frequency, (iω − A)⁻¹ B, with the real parts above the imaginary ones.
    values: Vec<Matrix>,
}

impl StateResponse {
    /// From a frequency on. `None` if a state reads a control, or is read with a delay.
    pub fn new(controller: &Controller, frequency: f64) -> Option<Self> {
        let (first, size) = (controller.sensors.len(), controller.states.len());
        let mut all = controller.expressions().flat_map(|expression| expression.taps());
        all.all(|tap| tap.delay == 0.0 || !(first..first + size).contains(&tap.signal))
            .then_some(())?;
        let (mut a, mut taps, mut drives) = (Matrix::zeros(size, size), Vec::new(), Vec::new());
        for (row, state) in controller.states.iter().enumerate() {
            for (tap, slope) in state.derivative.slopes([0.0; 4]) {
                match tap.signal.checked_sub(first) {
                    Some(column) if column < size => a[(row, column)] = slope,
                    Some(_) => return None,
                    None => {
                        taps.extend((!taps.contains(&tap)).then_some(tap));
                        drives.push((row, taps.iter().position(|own| *own == tap)?, slope));
                    }
                }
            }
        }
        let mut b = Matrix::zeros(2 * size, taps.len());
        drives.into_iter().for_each(|(row, column, slope)| b[(row, column)] = slope);
        let poles = dense::eigenvalues(&a)?;
        let highest = 4.0 * poles.iter().fold(frequency, |highest, pole| pole.norm().max(highest));
        let even = std::iter::successors(Some(frequency), |own| Some(RATIO * own));
        let resonances = poles.iter().map(|pole| pole.im).filter(|&own| own > frequency);
        let at = |frequency: f64| {
            let turn = dense::scaled(&dense::identity(size), frequency);
            dense::solve(&faer::concat![[-&a, -&turn], [turn, -&a]], &b)
        };
        let values: Vec<_> =
            even.take_while(|&own| own <= highest).chain(resonances).map(at).collect();
        values.iter().all(|own| own.is_all_finite()).then_some(Self { frequency, taps, values })
    }

    /// The largest gain from one of the taps to a sum of the states, each with its factor.
    pub fn largest_gain(&self, tap: usize, sum: &[(usize, f64)]) -> f64 {
        let gain = |values: &Matrix| {
            let part = |first: usize| {
                sum.iter().map(|&(state, by)| by * values[(first + state, tap)]).sum::<f64>()
            };
            part(0).hypot(part(values.nrows() / 2))
        };
        self.values.iter().map(gain).fold(0.0, f64::max)
    }
}
