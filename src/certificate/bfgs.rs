//! BFGS with a weak Wolfe line search, which unlike the strong one copes with functions that are
//! barely smooth (Lewis and Overton, 2013).

/// Keeps its estimate of the inverse Hessian from one function to the next, similar one.
pub struct Minimiser {
    pub point: Vec<f64>,
    inverse_hessian: Vec<Vec<f64>>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Minimiser {
    pub fn new(point: Vec<f64>) -> Self {
        let unit = |i: usize| (0..point.len()).map(|j| f64::from(i == j)).collect();
        Self { inverse_hessian: (0..point.len()).map(unit).collect(), point }
    }

    /// `function` gives the value and the gradient, or `None` outside its domain. Stops when a few
    /// steps in a row gain less than `tolerance`.
    pub fn descend(
        &mut self,
        function: impl Fn(&[f64]) -> Option<(f64, Vec<f64>)>,
        tolerance: f64,
        iterations: usize,
    ) {
        let Some((mut value, mut gradient)) = function(&self.point) else {
            return;
        };
        let mut idle = 0;
        for _ in 0..iterations {
            let direction: Vec<f64> =
                self.inverse_hessian.iter().map(|row| -dot(row, &gradient)).collect();
            let Some((point, next_value, next_gradient)) =
                self.search(&function, value, &gradient, &direction)
            else {
                return;
            };
            let difference =
                |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
            self.update(&difference(&point, &self.point), &difference(&next_gradient, &gradient));
            idle = if value - next_value < tolerance { idle + 1 } else { 0 };
            (self.point, value, gradient) = (point, next_value, next_gradient);
            if idle == 8 {
                return;
            }
        }
    }

    fn search(
        &self,
        function: impl Fn(&[f64]) -> Option<(f64, Vec<f64>)>,
        value: f64,
        gradient: &[f64],
        direction: &[f64],
    ) -> Option<(Vec<f64>, f64, Vec<f64>)> {
        let slope = Some(dot(gradient, direction)).filter(|&slope| slope < 0.0)?;
        let (mut low, mut high, mut length) = (0.0, f64::INFINITY, 1.0);
        let mut best = None;
        for _ in 0..40 {
            let point: Vec<f64> =
                self.point.iter().zip(direction).map(|(x, d)| x + length * d).collect();
            match function(&point) {
                Some((trial, gradient)) if trial < value + 1e-4 * length * slope => {
                    let flat_enough = dot(&gradient, direction) >= 0.9 * slope;
                    best = Some((point, trial, gradient));
                    if flat_enough {
                        break;
                    }
                    low = length;
                }
                _ => high = length,
            }
            length = if high.is_finite() { 0.5 * (low + high) } else { 2.0 * length };
        }
        best
    }

    fn update(&mut self, step: &[f64], change: &[f64]) {
        let curvature = dot(step, change);
        if curvature <= 0.0 {
            return;
        }
        let mapped: Vec<f64> = self.inverse_hessian.iter().map(|row| dot(row, change)).collect();
        let stretch = 1.0 + dot(change, &mapped) / curvature;
        for (i, row) in self.inverse_hessian.iter_mut().enumerate() {
            for (j, entry) in row.iter_mut().enumerate() {
                *entry += (stretch * step[i] * step[j] - step[i] * mapped[j] - mapped[i] * step[j])
                    / curvature;
            }
        }
    }
}
