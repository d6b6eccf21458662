//! A case as plain numbers, and its case file.

use super::controller::Controller;
use super::plant::Plant;

pub enum Collisions {
    /// Q before division by σ, with Λ₀ if it has one.
    Matrix(Vec<Vec<f64>>, Option<Vec<f64>>),
    /// The steady state, and i, j, k, l and A of each collision.
    Gas(Vec<f64>, Vec<([usize; 4], f64)>),
}

/// An axis, whether the face is the upper one, and a component.
pub type End = (usize, bool, usize);

pub struct Term {
    pub to: End,
    pub from: End,
    /// For each tangential axis of `to`, the axis of `from` and whether it is reversed.
    pub axes: Vec<(usize, bool)>,
    /// The gain is `gain[0] + gain[1] x + ...`.
    pub gain: Vec<f64>,
}

pub struct Spec {
    /// 1 or 3.
    pub order: usize,
    pub intervals: Vec<usize>,
    pub length: Vec<f64>,
    pub velocities: Vec<Vec<f64>>,
    pub collisions: Collisions,
    pub sigma: f64,
    pub nonlinear: bool,
    pub scheme: &'static str,
    pub dt: f64,
    pub steps: u64,
    pub terms: Vec<Term>,
    pub plant: Plant,
    pub controller: Controller,
    /// Component k starts as `0.2 sin(initial[k][0] + initial[k][1] x + ...)`.
    pub initial: Vec<Vec<f64>>,
    pub alpha: f64,
    pub beta: f64,
}

/// The value at a point of what [`affine_text`] writes.
pub fn affine(coefficients: &[f64], point: &[f64]) -> f64 {
    coefficients[0] + coefficients[1..].iter().zip(point).map(|(slope, x)| slope * x).sum::<f64>()
}

pub const AXES: [&str; 4] = ["x", "y", "z", "w"];

pub fn affine_text(coefficients: &[f64]) -> String {
    let slopes =
        coefficients[1..].iter().zip(AXES).map(|(slope, axis)| format!(" + {slope:?}*{axis}"));
    format!("{:?}{}", coefficients[0], slopes.collect::<String>())
}

impl Spec {
    pub fn toml(&self) -> String {
        let Self {
            intervals,
            length,
            velocities,
            sigma,
            nonlinear,
            scheme,
            dt,
            steps,
            alpha,
            beta,
            ..
        } = self;
        let mut text = format!(
            "[model]\nvelocities = {velocities:?}\nsigma = {sigma:?}\nnonlinear = {nonlinear}\n"
        );
        match &self.collisions {
            Collisions::Matrix(matrix, symmetrizer) => {
                let row = |row: &Vec<f64>| row.iter().map(|rate| format!("{rate:?}")).collect();
                let mut matrix: Vec<Vec<String>> = matrix.iter().map(row).collect();
                if let Some((row, column, entry)) = &self.plant.entry {
                    matrix[*row][*column] = entry.text();
                }
                text += &format!("matrix = {matrix:?}\n");
                symmetrizer
                    .iter()
                    .for_each(|diagonal| text += &format!("symmetrizer = {diagonal:?}\n"));
            }
            Collisions::Gas(steady, collisions) => {
                text += &format!("steady_state = {steady:?}\ncollisions = [\n");
                for (partners, rate) in collisions {
                    let [i, j, k, l] = partners.map(|k| k + 1);
                    text += &format!(
                        "{{ before = [{i}, {j}], after = [{k}, {l}], rate = {rate:?} }},\n"
                    );
                }
                text += "]\n";
            }
        }
        let initial: Vec<String> =
            self.initial.iter().map(|phase| format!("0.2*sin({})", affine_text(phase))).collect();
        let periodic = AXES.iter().zip(self.plant.periodic).filter(|axis| axis.1);
        let periodic: Vec<_> = periodic.map(|axis| axis.0).collect();
        text += &format!(
            "[grid]\nperiodic = {periodic:?}\nn = {intervals:?}\nlength = {length:?}\n[time]\nsteps = {steps}\ndt = {dt:?}\ncollision = {scheme:?}\n\
             [initial]\nvalue = {initial:?}\n[lyapunov]\nalpha = {alpha:?}\nbeta = {beta:?}\n"
        );
        if self.order != 1 {
            text += &format!("[scheme]\norder = {}\n", self.order);
        }
        for (index, term) in self.terms.iter().enumerate() {
            let end = |(axis, upper, k): End| {
                format!(
                    "{{ face = \"{}{}\", component = {} }}",
                    AXES[axis],
                    if upper { "+" } else { "-" },
                    k + 1
                )
            };
            let axis = |&(axis, reversed): &(usize, bool)| {
                format!("{}{}", if reversed { "-" } else { "" }, AXES[axis])
            };
            let axes: Vec<String> = term.axes.iter().map(axis).collect();
            text += &format!(
                "[[feedback]]\nto = {}\nfrom = {}\ngain = {:?}\naxes = {axes:?}\n",
                end(term.to),
                end(term.from),
                affine_text(&term.gain)
            );
            if let Some((delay, limit)) = self.controller.terms.get(index) {
                text += &format!("delay = {delay:?}\n");
                text.extend(limit.map(|limit| format!("limit = {limit:?}\n")));
            }
        }
        text + &self.plant.toml() + &self.controller.toml(*dt)
    }
}
