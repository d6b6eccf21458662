//! One cycle of GMRES (Saad and Schultz, 1986): the d in a Krylov space with the least ‖b − A d‖.

use super::krylov::{Arnoldi, Operator, add_multiple, dot, norm};

/// A larger space is taken only if it lowers the residual by this factor. Where A is singular and b
/// is outside its range, further columns only add a large part in the null space.
const PLATEAU: f64 = 1.05;

/// What a cycle saw.
pub struct Cycle {
    /// The largest ‖A v‖ of a unit vector, or infinity if one was not finite.
    pub gain: f64,
    /// It ended for lack of room.
    pub filled: bool,
}

/// Replaces b by d. A direction that A shortens to under `resolution` counts as its null space. The
/// cycle ends once `is_enough` accepts ‖b − A d‖ and ‖d‖. Collective.
pub fn cycle(
    operator: &mut impl Operator,
    arnoldi: &mut Arnoldi,
    vector: &mut [f64],
    resolution: f64,
    is_enough: impl Fn(f64, f64) -> bool,
) -> Cycle {
    let mut fit = LeastSquares::new(norm(operator.ranks(), vector));
    let (mut least, mut best) = (fit.residual(), Vec::new());
    let (mut gain, mut goes_on) = (0.0f64, true);
    arnoldi.start(operator.ranks(), vector);
    while goes_on && !arnoldi.is_full() {
        let grew = arnoldi.extend(operator);
        let column = arnoldi.last_column();
        let length = dot(column, column).sqrt();
        gain = if length.is_finite() { gain.max(length) } else { f64::INFINITY };
        let coefficients = fit.add(column.to_vec());
        let size = dot(&coefficients, &coefficients).sqrt();
        let mut added = coefficients.clone();
        add_multiple(&mut added, -1.0, &best);
        let is_enough = is_enough(fit.residual(), size);
        let margin = if is_enough { 1.0 } else { PLATEAU };
        if margin * fit.residual() + resolution * dot(&added, &added).sqrt() < least {
            (least, best) = (fit.residual(), coefficients);
        }
        goes_on = grew && size.is_finite() && !is_enough;
    }
    arnoldi.combine(&best, vector);
    Cycle { gain, filled: goes_on }
}

/// The least ‖β e₁ − H y‖ as H gains columns, by Givens rotations. Its arithmetic is exactly
/// rounded, so all ranks get the same bits.
struct LeastSquares {
    /// The columns of the triangular factor.
    triangle: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    right_side: Vec<f64>,
}

impl LeastSquares {
    fn new(length: f64) -> Self {
        Self { triangle: Vec::new(), rotations: Vec::new(), right_side: vec![length] }
    }

    fn residual(&self) -> f64 {
        self.right_side[self.triangle.len()].abs()
    }

    /// Returns y.
    fn add(&mut self, mut column: Vec<f64>) -> Vec<f64> {
        let turn = |values: &mut [f64], row: usize, (cosine, sine): (f64, f64)| {
            let (upper, lower) = (values[row], values[row + 1]);
            values[row] = cosine * upper + sine * lower;
            values[row + 1] = cosine * lower - sine * upper;
        };
        let last = self.triangle.len();
        for (row, &rotation) in self.rotations.iter().enumerate() {
            turn(&mut column, row, rotation);
        }
        let length = dot(&column[last..], &column[last..]).sqrt();
        let rotation = (column[last] / length, column[last + 1] / length);
        self.right_side.push(0.0);
        turn(&mut column, last, rotation);
        turn(&mut self.right_side, last, rotation);
        self.rotations.push(rotation);
        self.triangle.push(column);

        let mut solution = self.right_side[..=last].to_vec();
        for (index, column) in self.triangle.iter().enumerate().rev() {
            solution[index] /= column[index];
            (0..index).for_each(|row| solution[row] -= column[row] * solution[index]);
        }
        solution
    }
}
