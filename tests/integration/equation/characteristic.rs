//! Roots of the characteristic equation of a system on the unit interval. It shares no code with
//! the program.
//!
//! A mode exp(s t) f(x) solves V f′ = (Q − s) f. The line's scattering matrix S takes incoming
//! values to outgoing ones, and the feedback G takes them back, so det(I − G S) = 0. Unlike the
//! transfer matrix, S stays small however stiff Q is.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

const MOST: usize = 4;
const ZERO: Complex64 = Complex64::ZERO;

/// incoming `to` += `gain` × outgoing `from`, of `delay` ago.
#[derive(Clone, Debug)]
pub struct Term {
    pub to: usize,
    pub from: usize,
    pub gain: f64,
    pub delay: f64,
}

/// Over its width, the collision matrix is strength · Q − absorption.
#[derive(Clone, Debug)]
pub struct Layer {
    pub width: f64,
    pub strength: f64,
    pub absorption: f64,
}

/// Up to four velocities, none of them zero.
#[derive(Clone, Debug)]
pub struct System {
    pub velocities: Vec<f64>,
    pub matrix: Vec<Vec<f64>>,
    pub layers: Vec<Layer>,
    pub terms: Vec<Term>,
}

#[derive(Clone, Copy)]
struct Square {
    size: usize,
    rows: [[Complex64; MOST]; MOST],
}

impl Square {
    fn new(size: usize, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        let mut rows = [[ZERO; MOST]; MOST];
        for (i, row) in rows[..size].iter_mut().enumerate() {
            row[..size].iter_mut().enumerate().for_each(|(j, own)| *own = entry(i, j));
        }
        Self { size, rows }
    }

    fn identity(size: usize) -> Self {
        Self::new(size, unit)
    }

    fn times(&self, other: &Self) -> Self {
        let mut rows = [[ZERO; MOST]; MOST];
        for (sums, own) in rows.iter_mut().zip(&self.rows).take(self.size) {
            for (a, [b, c, d, e]) in own.iter().zip(&other.rows).take(self.size) {
                *sums = [sums[0] + a * b, sums[1] + a * c, sums[2] + a * d, sums[3] + a * e];
            }
        }
        Self { size: self.size, rows }
    }

    /// self⁻¹ right, and det self.
    fn solve(mut self, mut right: Self) -> (Self, Complex64) {
        let mut determinant = Complex64::ONE;
        for k in 0..self.size {
            let size = |&row: &usize| self.rows[row][k].l1_norm();
            let best = (k..self.size).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap();
            self.rows.swap(k, best);
            right.rows.swap(k, best);
            determinant *= self.rows[k][k] * if best == k { 1.0 } else { -1.0 };
            let inverse = self.rows[k][k].inv();
            let pivot = [self.rows[k], right.rows[k]].map(|row| row.map(|own| own * inverse));
            for i in 0..self.size {
                let factor = self.rows[i][k] - unit(i, k);
                for (j, (own, other)) in pivot[0].iter().zip(&pivot[1]).enumerate() {
                    self.rows[i][j] -= factor * own;
                    right.rows[i][j] -= factor * other;
                }
            }
        }
        (right, determinant)
    }
}

fn unit(i: usize, j: usize) -> Complex64 {
    f64::from(i == j).into()
}

/// A stretch of the line: its S, and the logarithm of the factor that clears S of its poles.
#[derive(Clone, Copy)]
struct Slab(Square, Complex64);

impl System {
    fn size(&self) -> usize {
        self.velocities.len()
    }

    /// The longest that a wave can take round the loop.
    fn round_trip(&self) -> f64 {
        let crossings: f64 = self.velocities.iter().map(|v| 1.0 / v.abs()).sum();
        crossings + self.terms.iter().map(|term| term.delay).sum::<f64>()
    }

    fn rate_in(&self, layer: &Layer, i: usize, j: usize) -> f64 {
        layer.strength * self.matrix[i][j] - layer.absorption * f64::from(i == j)
    }

    /// A thin slice's transfer matrix is squared for as long as it stays moderate, and its
    /// scattering matrix doubled from there.
    fn slab(&self, layer: &Layer, s: Complex64) -> Slab {
        let (size, v) = (self.size(), &self.velocities);
        let exponent = Square::new(size, |i, j| {
            (self.rate_in(layer, i, j) - s * unit(i, j)) * layer.width / v[i]
        });
        let halvings = |part: fn(&Complex64) -> f64, most: f64| {
            let norm =
                exponent.rows.iter().map(|row| row.iter().map(part).sum()).fold(most, f64::max);
            (norm / most).log2().ceil() as i32
        };
        let (all, stiff) = (halvings(Complex64::l1_norm, 0.1), halvings(|a| a.re.abs(), 4.0));
        let slice = Square::new(size, |i, j| exponent.rows[i][j] * 0.5f64.powi(all));
        let mut transfer = Square::identity(size);
        for order in (1..=8).rev() {
            let product = slice.times(&transfer);
            transfer = Square::new(size, |i, j| unit(i, j) + product.rows[i][j] / f64::from(order));
        }
        (stiff..all).for_each(|_| transfer = transfer.times(&transfer));
        // f(right) = transfer · f(left), with the outgoing values on one side.
        let side = |outgoing: bool| {
            Square::new(size, |i, j| {
                let entry = if (v[j] > 0.0) == outgoing { unit(i, j) } else { transfer.rows[i][j] };
                entry * v[j].signum()
            })
        };
        let (scattering, determinant) = side(true).solve(side(false));
        (0..stiff).fold(Slab(scattering, determinant.ln()), |half, _| self.joined(&half, &half))
    }

    /// Redheffer's star product.
    fn joined(&self, left: &Slab, right: &Slab) -> Slab {
        let (size, v) = (self.size(), &self.velocities);
        // The rows of the slab that each component crosses first or last, in some of the columns.
        let part = |first: bool, onward: bool| {
            Square::new(size, |i, j| {
                let slab = if (v[i] > 0.0) == first { left } else { right };
                if (v[i] * v[j] > 0.0) == onward { slab.0.rows[i][j] } else { ZERO }
            })
        };
        let echo = part(true, false);
        let (middle, determinant) =
            Square::new(size, |i, j| unit(i, j) - echo.rows[i][j]).solve(part(true, true));
        let (through, back) = (part(false, true).times(&middle), part(false, false));
        let whole = Square::new(size, |i, j| through.rows[i][j] + back.rows[i][j]);
        Slab(whole, left.1 + right.1 + determinant.ln())
    }

    /// ln det(I − G S), where each delayed term is turned by `phase` too.
    fn closed(&self, scattering: &Square, s: Complex64, phase: impl Fn(usize) -> f64) -> Complex64 {
        let mut matrix = Square::identity(self.size());
        for (index, term) in self.terms.iter().enumerate() {
            let turn = if term.delay > 0.0 { phase(index) } else { 0.0 };
            let gain = term.gain * (Complex64::I * turn - s * term.delay).exp();
            for (entry, own) in matrix.rows[term.to].iter_mut().zip(scattering.rows[term.from]) {
                *entry -= gain * own;
            }
        }
        matrix.solve(matrix).1.ln()
    }

    /// The logarithm of an entire function, whose zeros are the modes.
    fn characteristic(&self, s: Complex64) -> Complex64 {
        let slabs = self.layers.iter().map(|layer| self.slab(layer, s));
        let Slab(scattering, clearing) = slabs.reduce(|a, b| self.joined(&a, &b)).unwrap();
        let leftward: f64 = self.velocities.iter().map(|v| (-1.0 / v).max(0.0)).sum();
        self.closed(&scattering, s, |_| 0.0) + clearing - s * leftward
    }

    /// By the secant method on exp(`logarithm`). It gives up far to the left of `start`.
    fn root(
        &self,
        logarithm: impl Fn(Complex64) -> Complex64,
        start: Complex64,
    ) -> Option<Complex64> {
        let stride = 1.0 / self.round_trip();
        let (mut s, mut step) = (start, Complex64::new(0.01, 0.01) * stride);
        let mut before = logarithm(s - step);
        for _ in 0..30 {
            let (value, close) = (logarithm(s), step.norm() < 1e-4 * stride);
            step /= (before - value).exp() - 1.0;
            if (close && step.norm() < 1e-7 * stride) || value.re == f64::NEG_INFINITY {
                return Some(s);
            }
            step *= (1.5 * stride / step.norm()).min(1.0);
            (s, before) = (s + step, value);
            if s.is_nan() || s.re < start.re - 4.0 * stride {
                break;
            }
        }
        None
    }

    /// The largest real part that roots approach at high frequencies. Travel times and delays that
    /// are not commensurate take all phases there, and the coupling averages out.
    fn abscissa_at_infinity(&self, random: &mut fastrand::Rng) -> f64 {
        let size = self.size();
        let depth =
            |k: usize| self.layers.iter().map(move |own| own.width * self.rate_in(own, k, k));
        let depths: Vec<f64> = (0..size).map(|k| depth(k).sum()).collect();
        let root = |phases: &[f64], start: Complex64| {
            let logarithm = |s: Complex64| {
                let crossing = |k: usize| {
                    ((depths[k] - s) / self.velocities[k].abs() + Complex64::I * phases[k]).exp()
                };
                let scattering = Square::new(size, |i, j| if i == j { crossing(i) } else { ZERO });
                self.closed(&scattering, s, |term| phases[size + term])
            };
            self.root(logarithm, start)
        };
        let (mut phases, mut best) = (vec![0.0; size + self.terms.len()], None::<Complex64>);
        for trial in 0..700 {
            let reach = TAU * 0.99f64.powi((trial - 300).max(0));
            let tried: Vec<f64> =
                phases.iter().map(|own| own + reach * (random.f64() - 0.5)).collect();
            let start = best.unwrap_or((6.0 * random.f64() - 4.0).into());
            if let Some(found) = root(&tried, start)
                && best.is_none_or(|best| found.re > best.re)
            {
                (phases, best) = (tried, Some(found));
            }
        }
        best.map_or(f64::NEG_INFINITY, |best| best.re)
    }

    /// The root of largest real part that is found: among all low frequencies, at random ones up to
    /// 3e4, and then around the best.
    pub fn leading_root(&self, random: &mut fastrand::Rng) -> Complex64 {
        let spacing = 0.5 * PI / self.round_trip();
        let better = |best: Complex64, start: Complex64| {
            self.root_near(start).filter(|found| found.re > best.re).unwrap_or(best)
        };
        let mut best = Complex64::from(f64::NEG_INFINITY);
        for step in 0..40 {
            for turn in 0..4 {
                let start = Complex64::new(f64::from(8 - step), f64::from(turn)) * 2.0 * spacing;
                best = if start.re > best.re { better(best, start) } else { best };
            }
        }
        for trial in 0..600 {
            let frequency = match trial {
                ..200 => f64::from(trial) * spacing,
                200..500 => 100.0 * 300f64.powf(random.f64()),
                _ => best.im * (0.8 + 0.4 * random.f64()),
            };
            best = better(best, Complex64::new(best.re.max(-20.0), frequency));
        }
        best
    }

    /// The root to which the secant method leads from `start`.
    pub fn root_near(&self, start: Complex64) -> Option<Complex64> {
        self.root(|s| self.characteristic(s), start)
    }

    /// The least rate of all modes. Each root is a true one, so a miss could only raise it.
    pub fn decay_rate(&self, random: &mut fastrand::Rng) -> f64 {
        -self.leading_root(random).re.max(self.abscissa_at_infinity(random))
    }
}
