//! A linear system x′ = A x + B u, y = C x + D u, in real modal form.
//!
//! A is block diagonal. A real pole has one state, and a pair α ± iβ has the block [α β; −β α].

use std::ops::Range;

use num_complex::Complex64;

use super::dense::{self, Matrix};

#[derive(Clone)]
pub struct Modal {
    /// One of each pair.
    pub poles: Vec<Complex64>,
    pub b: Matrix,
    pub c: Matrix,
    pub d: Matrix,
}

fn block(value: Complex64, size: usize) -> Matrix {
    let entries = [[value.re, value.im], [-value.im, value.re]];
    Matrix::from_fn(size, size, |i, j| entries[i][j])
}

impl Modal {
    /// With D = 0. `None` if A has no basis of eigenvectors.
    pub fn new(a: &Matrix, b: &Matrix, c: &Matrix) -> Option<Self> {
        let (mut poles, mut columns) = (Vec::new(), Vec::<Vec<f64>>::new());
        for (pole, vector) in dense::eigenpairs(a)?.into_iter().filter(|pair| pair.0.im >= 0.0) {
            poles.push(pole);
            columns.push(vector.iter().map(|entry| entry.re).collect());
            columns.extend((pole.im > 0.0).then(|| vector.iter().map(|entry| entry.im).collect()));
        }
        (columns.len() == a.nrows()).then_some(())?;
        let basis = Matrix::from_fn(a.nrows(), a.nrows(), |i, j| columns[j][i]);
        let (b, c) = (dense::solve(&basis, b), dense::product(c, &basis));
        let d = Matrix::zeros(c.nrows(), b.ncols());
        b.is_all_finite().then(|| Self { poles, b, c, d }.balanced())
    }

    pub fn states(&self) -> usize {
        self.b.nrows()
    }

    /// Each pole with its states.
    pub fn blocks(&self) -> impl Iterator<Item = (Complex64, Range<usize>)> {
        self.poles.iter().scan(0, |end, &pole| {
            let start = std::mem::replace(end, *end + 1 + usize::from(pole.im != 0.0));
            Some((pole, start..*end))
        })
    }

    /// Scales each block so that its parts of B and C have one size.
    pub fn balanced(mut self) -> Self {
        for (_, states) in self.blocks().collect::<Vec<_>>() {
            let mut b = self.b.subrows_mut(states.start, states.len());
            let mut c = self.c.subcols_mut(states.start, states.len());
            let factor = (c.norm_l2() / b.norm_l2()).sqrt();
            if factor.is_normal() {
                b *= factor;
                c /= factor;
            }
        }
        self
    }

    /// f(A), for a function that is real on the real axis.
    pub fn function(&self, function: impl Fn(Complex64) -> Complex64) -> Matrix {
        let mut matrix = Matrix::zeros(self.states(), self.states());
        for (pole, states) in self.blocks() {
            let (start, size) = (states.start, states.len());
            matrix.submatrix_mut(start, start, size, size).copy_from(block(function(pole), size));
        }
        matrix
    }

    pub fn a(&self) -> Matrix {
        self.function(|pole| pole)
    }

    fn states_where(&self, keep: impl Fn(Complex64) -> bool) -> Vec<usize> {
        self.blocks().filter(|own| keep(own.0)).flat_map(|own| own.1).collect()
    }

    /// The part that some of the poles make up.
    pub fn part(&self, keep: impl Fn(Complex64) -> bool) -> Self {
        let states = self.states_where(&keep);
        Self {
            poles: self.poles.iter().copied().filter(|&pole| keep(pole)).collect(),
            b: Matrix::from_fn(states.len(), self.b.ncols(), |i, j| self.b[(states[i], j)]),
            c: Matrix::from_fn(self.c.nrows(), states.len(), |i, j| self.c[(i, states[j])]),
            d: self.d.clone(),
        }
    }

    /// The modes that count most at some frequencies, up to so many states. Those that grow come first.
    pub fn dominant(&self, states: usize, frequencies: &[f64]) -> Self {
        let weight = |(pole, own): (Complex64, Range<usize>)| {
            let (b, c) =
                (self.b.subrows(own.start, own.len()), self.c.subcols(own.start, own.len()));
            let distances =
                frequencies.iter().map(|frequency| pole.re.hypot(pole.im.abs() - frequency));
            let weight = b.norm_l2() * c.norm_l2() / distances.fold(f64::INFINITY, f64::min);
            (pole, own.len(), weight)
        };
        let mut modes: Vec<_> = self.blocks().map(weight).collect();
        let least = 1e-6 * modes.iter().fold(0.0, |most, mode| mode.2.max(most));
        let grows = |mode: &(Complex64, usize, f64)| mode.0.re >= 0.0 && mode.2 >= least;
        modes.sort_by(|a, b| grows(b).cmp(&grows(a)).then(b.2.total_cmp(&a.2)));
        let mut left = states;
        modes.retain(|mode| left.checked_sub(mode.1).map(|rest| left = rest).is_some());
        self.part(|pole| modes.iter().any(|mode| mode.0 == pole))
    }

    /// The system of Aᵀ, Cᵀ and Bᵀ, whose feedback is this one's observer.
    pub fn dual(&self) -> Self {
        let [b, c, d] = [&self.c, &self.b, &self.d].map(|own| own.transpose().to_owned());
        Self { poles: self.poles.iter().map(Complex64::conj).collect(), b, c, d }
    }

    /// One row of C (s I − A)⁻¹.
    pub fn observed(&self, output: usize, s: Complex64) -> Vec<Complex64> {
        let of_block = |(pole, states): (Complex64, Range<usize>)| {
            let (shifted, c) = (s - pole.re, |offset| self.c[(output, states.start + offset)]);
            if states.len() == 1 {
                return vec![c(0) / shifted];
            }
            let determinant = shifted * shifted + pole.im * pole.im;
            let row = [c(0) * shifted - c(1) * pole.im, c(0) * pole.im + c(1) * shifted];
            row.map(|entry| entry / determinant).into()
        };
        self.blocks().flat_map(of_block).collect()
    }

    /// One entry of the transfer function, C (s I − A)⁻¹ B + D.
    pub fn transfer(&self, output: usize, input: usize, s: Complex64) -> Complex64 {
        let terms = self.observed(output, s).into_iter().zip(self.b.col_as_slice(input));
        terms.map(|(observed, b)| observed * b).sum::<Complex64>() + self.d[(output, input)]
    }

    /// The K for which u = −K x moves each pole to the left of −ν with the least energy. That mirrors
    /// each slower pole about −ν. On those states K = Bᵀ P⁻¹, where (A + ν) P + P (A + ν)ᵀ = B Bᵀ.
    pub fn mirroring_feedback(&self, nu: f64) -> Matrix {
        let is_slow = |pole: Complex64| pole.re > -nu;
        let slow = self.part(is_slow);
        let drive = dense::product(&slow.b, &slow.b.transpose().to_owned());
        let mut gramian = Matrix::zeros(slow.states(), slow.states());
        for (pole, rows) in slow.blocks() {
            for (other, columns) in slow.blocks() {
                let (left, right) =
                    (block(pole + nu, rows.len()), block(other + nu, columns.len()));
                let (count, place) =
                    (rows.len() * columns.len(), |k| (k % rows.len(), k / rows.len()));
                let equations = Matrix::from_fn(count, count, |one, two| {
                    let ((i, j), (k, l)) = (place(one), place(two));
                    f64::from(j == l) * left[(i, k)] + f64::from(i == k) * right[(j, l)]
                });
                let entry = |k: usize| (rows.start + place(k).0, columns.start + place(k).1);
                let solved =
                    dense::solve(&equations, &Matrix::from_fn(count, 1, |k, _| drive[entry(k)]));
                (0..count).for_each(|k| gramian[entry(k)] = solved[(k, 0)]);
            }
        }
        let (gains, mut feedback) =
            (dense::solve(&gramian, &slow.b), Matrix::zeros(self.b.ncols(), self.states()));
        for (row, state) in self.states_where(is_slow).into_iter().enumerate() {
            feedback.col_mut(state).copy_from(gains.row(row).transpose());
        }
        feedback
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random(rows: usize, columns: usize, seed: u64) -> Matrix {
        let mut random = fastrand::Rng::with_seed(seed);
        Matrix::from_fn(rows, columns, |_, _| 2.0 * random.f64() - 1.0)
    }

    #[test]
    fn the_modal_form_has_the_transfer_function_of_its_matrices() {
        let (a, b, c) = (random(7, 7, 1), random(7, 2, 2), random(3, 7, 3));
        let modal = Modal::new(&a, &b, &c).unwrap();
        let shifted = dense::scaled(&dense::identity(7), 0.7) - &a;
        let exact = dense::product(&c, &dense::solve(&shifted, &b));
        for (output, input) in [(0, 0), (2, 1)] {
            let found = modal.transfer(output, input, 0.7.into());
            assert!((found - exact[(output, input)]).norm() < 1e-10);
        }
    }

    #[test]
    fn feedback_and_observer_mirror_the_slow_poles_and_leave_the_others() {
        let modal = Modal::new(&random(8, 8, 4), &random(8, 2, 5), &random(1, 8, 6)).unwrap();
        let nu = 0.3;
        assert!(modal.poles.iter().any(|pole| pole.re > -nu && pole.im != 0.0));
        for system in [modal.dual(), modal] {
            let closed = system.a() - dense::product(&system.b, &system.mirroring_feedback(nu));
            let found = dense::eigenvalues(&closed).unwrap();
            for pole in &system.poles {
                let mirrored = Complex64::new(-nu - (pole.re + nu).abs(), pole.im);
                assert!(found.iter().any(|own| (own - mirrored).norm() < 1e-7), "{pole}");
            }
        }
    }
}
