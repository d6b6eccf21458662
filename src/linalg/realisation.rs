//! Small models of an impulse response, by the eigensystem realisation algorithm of Juang and Pappa
//! (J. Guid. Control Dyn. 8, 1985, 620–627).

use super::dense::{self, Matrix};
use super::modal::Modal;

/// The share of the largest singular value below which the others are rounding.
const NOISE: f64 = 1e-13;

/// The balanced model of all the states that a record holds. Its leading parts are the smaller ones.
pub struct Realisation {
    record: Vec<Vec<Vec<f64>>>,
    /// From one sample to the next.
    step: Matrix,
    b: Matrix,
    c: Matrix,
    interval: f64,
    shift: f64,
}

impl Realisation {
    /// `record[output][input]` has a sample after each `interval` from t = 0. It is weighted by
    /// exp(`shift` t), so the models fit best on Re s = −`shift`. `None` if it is zero or not finite.
    pub fn new(record: &[Vec<Vec<f64>>], interval: f64, shift: f64) -> Option<Self> {
        let (outputs, inputs, half) = (record.len(), record[0].len(), record[0][0].len() / 2);
        // The units of the signals must not decide which of them count.
        let size = |samples: &[f64]| samples.iter().fold(0.0, |size, own| own.abs().max(size));
        let unit = |largest: f64| if largest > 0.0 { largest } else { 1.0 };
        let of_outputs: Vec<f64> = record
            .iter()
            .map(|row| unit(row.iter().map(|own| size(own)).fold(0.0, f64::max)))
            .collect();
        let of_input = |j: usize| {
            unit((0..outputs).map(|i| size(&record[i][j]) / of_outputs[i]).fold(0.0, f64::max))
        };
        let of_inputs: Vec<f64> = (0..inputs).map(of_input).collect();
        let hankel = |later: usize| {
            Matrix::from_fn(half * outputs, half * inputs, |row, column| {
                let (i, j) = (row % outputs, column % inputs);
                let sample = row / outputs + column / inputs + later;
                let weight = (shift * interval * sample as f64).exp();
                weight * record[i][j][sample] / (of_outputs[i] * of_inputs[j])
            })
        };
        let (left, values, right) = dense::singular_triplets(&hankel(0))?;
        let rank = values.iter().filter(|&&value| value > NOISE * values[0]).count();
        let roots: Vec<f64> = values[..rank].iter().map(|value| value.sqrt()).collect();
        let shifted = left.subcols(0, rank).transpose() * hankel(1) * right.subcols(0, rank);
        (rank > 0).then(|| Self {
            record: record.into(),
            step: Matrix::from_fn(rank, rank, |i, j| shifted[(i, j)] / (roots[i] * roots[j])),
            b: Matrix::from_fn(rank, inputs, |i, j| roots[i] * right[(j, i)] * of_inputs[j]),
            c: Matrix::from_fn(outputs, rank, |i, j| roots[j] * left[(i, j)] * of_outputs[i]),
            interval,
            shift,
        })
    }

    /// In continuous time, with at most so many states. A mode that changes its sign at each sample
    /// has no such form, and is left out.
    pub fn model(&self, states: usize) -> Option<Modal> {
        let size = states.min(self.step.nrows());
        let (step, b, c) = (
            self.step.submatrix(0, 0, size, size),
            self.b.subrows(0, size),
            self.c.subcols(0, size),
        );
        let sampled = Modal::new(&step.to_owned(), &b.to_owned(), &c.to_owned())?;
        let mut model = sampled.part(|pole| pole.im != 0.0 || pole.re > 0.0);
        model.poles.iter_mut().for_each(|pole| *pole = pole.ln() / self.interval - self.shift);
        Some(model)
    }

    /// A large model, of up to so many states. The largest may be of no use: a delay becomes a cluster of
    /// poles that fits only at the samples.
    pub fn faithful_model(&self, states: usize) -> Option<Modal> {
        let smaller = |&size: &usize| Some(size * 7 / 8).filter(|&size| size > 0);
        let sizes = std::iter::successors(Some(states.min(self.step.nrows())), smaller).take(10);
        let models = sizes.filter_map(|size| self.model(size));
        let models: Vec<_> = models.map(|model| (self.misfit(&model), model)).collect();
        let least = models.iter().map(|own| own.0).fold(f64::INFINITY, f64::min);
        models.into_iter().find(|own| own.0 <= 2.0 * least).map(|own| own.1)
    }

    /// The largest relative distance from the first half of the record, midway between its samples.
    fn misfit(&self, model: &Modal) -> f64 {
        let mut sums = vec![[0.0; 2]; self.record.len()];
        for sample in 1..self.record[0][0].len() / 2 {
            let time = (sample as f64 + 0.5) * self.interval;
            let state = model.function(|pole| (pole * time).exp()) * &model.b;
            let (values, weight) = (dense::product(&model.c, &state), (self.shift * time).exp());
            for (i, row) in self.record.iter().enumerate() {
                for (j, y) in row.iter().map(|own| &own[sample - 1..]).enumerate() {
                    let cubic = (9.0 * (y[1] + y[2]) - y[0] - y[3]) / 16.0;
                    sums[i][0] += (weight * (values[(i, j)] - cubic)).powi(2);
                    sums[i][1] += (weight * cubic).powi(2);
                }
            }
        }
        let relative = |[distance, size]: [f64; 2]| {
            if distance.is_nan() { f64::INFINITY } else { (distance / size).sqrt() }
        };
        sums.into_iter().filter(|sums| sums[1] > 0.0).map(relative).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn exponentials_in_unlike_units_are_recovered() {
        let samples =
            |motion: fn(f64) -> f64| (0..60).map(|k| motion(0.1 * f64::from(k))).collect();
        let record = [
            vec![samples(|t| (0.5 * t).exp() * (3.0 * t).sin())],
            vec![samples(|t| 1e-15 * (-2.0 * t).exp())],
        ];
        let model = Realisation::new(&record, 0.1, 0.4).unwrap().model(9).unwrap();
        let s = Complex64::new(0.2, 1.0);
        let exact = [3.0 / ((s - 0.5).powi(2) + 9.0), 1e-15 / (s + 2.0)];
        assert_eq!(model.states(), 3);
        (0..2).for_each(|i| assert!((model.transfer(i, 0, s) / exact[i] - 1.0).norm() < 1e-9));
    }
}
