use super::{Collisions, Spec};

/// The field as `values[node][component]`, x fastest. A node is its index j, from 1 to N − 1.
pub struct Reference<'a> {
    spec: &'a Spec,
    pub nodes: Vec<Vec<usize>>,
    pub values: Vec<Vec<f64>>,
}

fn affine(coefficients: &[f64], point: &[f64]) -> f64 {
    coefficients[0] + coefficients[1..].iter().zip(point).map(|(slope, x)| slope * x).sum::<f64>()
}

impl<'a> Reference<'a> {
    pub fn new(spec: &'a Spec) -> Self {
        let mut nodes = vec![vec![]];
        for &n in &spec.intervals {
            nodes = (1..n)
                .flat_map(|j| nodes.iter().map(move |node| [&node[..], &[j]].concat()))
                .collect();
        }
        let mut reference = Self { spec, nodes, values: Vec::new() };
        let dimension = spec.intervals.len();
        let average = |node: &[usize], phase: &[f64]| {
            let value = |corner: usize| {
                let side = |i: usize| if corner >> i & 1 == 1 { 0.5 } else { -0.5 };
                let x = |i: usize| (node[i] as f64 + side(i) / 3f64.sqrt()) * reference.spacing(i);
                0.2 * affine(phase, &(0..dimension).map(x).collect::<Vec<_>>()).sin()
            };
            (0..1 << dimension).map(value).sum::<f64>() / f64::from(1 << dimension)
        };
        let at =
            |node: &Vec<usize>| spec.initial.iter().map(|phase| average(node, phase)).collect();
        reference.values = reference.nodes.iter().map(at).collect();
        reference
    }

    pub fn spacing(&self, axis: usize) -> f64 {
        self.spec.length[axis] / self.spec.intervals[axis] as f64
    }

    pub fn point(&self, node: &[usize]) -> Vec<f64> {
        node.iter().enumerate().map(|(axis, &j)| j as f64 * self.spacing(axis)).collect()
    }

    fn is_boundary(&self, node: &[usize], axis: usize) -> bool {
        node[axis] == 0 || node[axis] == self.spec.intervals[axis]
    }

    fn interior(&self, node: &[usize], component: usize) -> f64 {
        let index = node
            .iter()
            .zip(&self.spec.intervals)
            .rev()
            .fold(0, |index, (j, n)| index * (n - 1) + j - 1);
        self.values[index][component]
    }

    /// The value at a node's upwind neighbour, which may be an incoming one.
    fn upwind(&self, node: &[usize], component: usize, axis: usize) -> f64 {
        let neighbour = self.shifted(node, component, axis, -1.0);
        if !self.is_boundary(&neighbour, axis) {
            return self.interior(&neighbour, component);
        }
        let n = &self.spec.intervals;
        let mut incoming = 0.0;
        for term in
            self.spec.terms.iter().filter(|term| term.to == (axis, neighbour[axis] > 0, component))
        {
            let mut source = vec![0; n.len()];
            source[term.from.0] = if term.from.1 { n[term.from.0] - 1 } else { 1 };
            for (own, &(other, reversed)) in (0..n.len()).filter(|&own| own != axis).zip(&term.axes)
            {
                source[other] = if reversed { n[own] - node[own] } else { node[own] };
            }
            incoming +=
                affine(&term.gain, &self.point(&neighbour)) * self.interior(&source, term.from.2);
        }
        incoming
    }

    /// The next node along the component's velocity (`way` 1), or against it (−1).
    fn shifted(&self, node: &[usize], component: usize, axis: usize, way: f64) -> Vec<usize> {
        let mut node = node.to_vec();
        node[axis] = node[axis]
            .wrapping_add_signed((way * self.spec.velocities[component][axis]).signum() as isize);
        node
    }

    /// Each axis along which a component moves, with |v| / Δx.
    pub fn motion(&self, component: usize) -> impl Iterator<Item = (usize, f64)> {
        let parts = self.spec.velocities[component].iter().enumerate().filter(|(_, v)| **v != 0.0);
        parts.map(|(axis, v)| (axis, v.abs() / self.spacing(axis)))
    }

    /// Δt times the right-hand side.
    fn source(&self, f: &[f64]) -> Vec<f64> {
        let factor = self.spec.dt / self.spec.sigma;
        match &self.spec.collisions {
            Collisions::Matrix(matrix, _) => matrix
                .iter()
                .map(|row| factor * row.iter().zip(f).map(|(q, f)| q * f).sum::<f64>())
                .collect(),
            Collisions::Gas(steady, collisions) => {
                let mut source = vec![0.0; f.len()];
                let quadratic = f64::from(self.spec.nonlinear);
                let product = |a: usize, b: usize| {
                    steady[a] * f[b] + f[a] * steady[b] + quadratic * f[a] * f[b]
                };
                for &([i, j, k, l], rate) in collisions {
                    for (partner, sign) in [(i, 1.0), (j, 1.0), (k, -1.0), (l, -1.0)] {
                        source[partner] += sign * factor * rate * (product(k, l) - product(i, j));
                    }
                }
                source
            }
        }
    }

    /// The random cases are far from stiff, so plain iteration and the plain series converge.
    fn collide(&self, moved: Vec<f64>) -> Vec<f64> {
        let plus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + b).collect::<Vec<_>>();
        let size = |a: &[f64]| a.iter().fold(0.0, |size: f64, a| size.max(a.abs()));
        let (mut f, mut term) = (moved.clone(), moved.clone());
        for order in 1..5000 {
            match self.spec.scheme {
                "explicit" => return plus(&moved, &self.source(&moved)),
                // Damped, so that a rate somewhat above 1 / Δt converges too.
                "implicit" => {
                    term = plus(&moved, &self.source(&f))
                        .iter()
                        .zip(&f)
                        .map(|(new, old)| 0.7 * (new - old))
                        .collect()
                }
                _ => term = self.source(&term).iter().map(|term| term / f64::from(order)).collect(),
            }
            f = plus(&f, &term);
            if size(&term) <= 1e-15 * size(&f) {
                return f;
            }
        }
        panic!("the reference did not converge");
    }

    pub fn step(&mut self) {
        let advance = |(node, f): (&Vec<usize>, &Vec<f64>)| {
            let change = |k: usize| {
                self.motion(k)
                    .map(|(axis, rate)| rate * (f[k] - self.upwind(node, k, axis)))
                    .sum::<f64>()
            };
            self.collide((0..f.len()).map(|k| f[k] - self.spec.dt * change(k)).collect())
        };
        self.values = self.nodes.iter().zip(&self.values).map(advance).collect();
    }

    pub fn weight(&self, component: usize, node: &[usize], alpha: f64) -> f64 {
        let symmetrizer = match &self.spec.collisions {
            Collisions::Matrix(_, diagonal) => {
                diagonal.as_ref().map_or(1.0, |diagonal| diagonal[component])
            }
            Collisions::Gas(steady, _) => 1.0 / steady[component],
        };
        let along: f64 =
            self.spec.velocities[component].iter().zip(self.point(node)).map(|(v, x)| v * x).sum();
        alpha * symmetrizer + (-self.spec.beta * along).exp()
    }

    /// ‖f‖, L, and the incoming and outgoing parts of B.
    pub fn diagnostics(&self) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for (node, values) in self.nodes.iter().zip(&self.values) {
            for (k, f) in values.iter().enumerate() {
                let weight = |node: &[usize]| self.weight(k, node, self.spec.alpha);
                sums[0] += f * f;
                sums[1] += weight(node) * f * f;
                for (axis, rate) in self.motion(k) {
                    if self.is_boundary(&self.shifted(node, k, axis, -1.0), axis) {
                        sums[2] += rate * self.upwind(node, k, axis).powi(2) * weight(node);
                    }
                    let downwind = self.shifted(node, k, axis, 1.0);
                    if self.is_boundary(&downwind, axis) {
                        sums[3] += rate * f * f * weight(&downwind);
                    }
                }
            }
        }
        let volume: f64 = (0..self.spec.intervals.len()).map(|axis| self.spacing(axis)).product();
        let [squares, lyapunov, incoming, outgoing] = sums.map(|sum| volume * sum);
        [squares.sqrt(), lyapunov, incoming, outgoing]
    }

    /// Steps through the case, and holds a run's history (‖f‖, L and B from step 0 on) and its last
    /// field (one component after another) against its own.
    pub fn check(spec: &'a Spec, history: &[[f64; 3]], field: &[f64]) {
        let mut reference = Self::new(spec);
        assert_eq!(history.len() as u64, spec.steps + 1);
        // Rounding is relative to the largest values so far, of which a decaying run keeps a trace.
        let mut scale = [0.0f64; 4];
        for (step, row) in history.iter().enumerate() {
            if step > 0 {
                reference.step();
            }
            let own = reference.diagnostics();
            scale = std::array::from_fn(|i| scale[i].max(own[i]));
            let expected =
                [(own[0], scale[0]), (own[1], scale[1]), (own[2] - own[3], scale[2] + scale[3])];
            for (found, (expected, scale)) in row.iter().zip(expected) {
                assert!(
                    (found - expected).abs() <= 1e-11 * scale,
                    "step {step}: {row:?}, {own:?}\n{}",
                    spec.toml()
                );
            }
        }
        let expected: Vec<f64> = (0..spec.velocities.len())
            .flat_map(|k| reference.values.iter().map(move |f| f[k]))
            .collect();
        let size = expected.iter().fold(0.2f64, |size, f| size.max(f.abs()));
        assert_eq!(field.len(), expected.len());
        assert!(
            field.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-12 * size),
            "{}",
            spec.toml()
        );
    }
}
