//! Transport at order 3, by a summation-by-parts (SBP) operator: the stencil, its closure at the
//! faces, and the quadrature that goes with them.
//!
//! Number the unknowns of a grid line 1 … N − 1 along the velocity, and let g be the incoming value.
//! The closure sums by parts. So in the quadrature below, transport conserves mass exactly and
//! cannot create energy:
//!
//! ```text
//!   d/dt ∫ f = |v| (g − f_out)        d/dt ∫ f² ≤ |v| (g² − f_out²)
//! ```
//!
//! The closures with these properties are a family of three parameters. This member is stable at a
//! Courant number of 1 under any lossless feedback.

/// One node's equation: (T f)_j = −|v| r_j / (12 Δx h_j).
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// h_j, the node's weight in an integral, over Δx.
    pub quadrature: f64,
    /// The factors in r_j on f_{j−2}, f_{j−1}, f_j and f_{j+1}, as far as those are unknowns.
    pub unknowns: [f64; 4],
    /// The factor in r_j on g.
    pub incoming: f64,
}

/// The upwind-biased stencil of four points.
pub const INTERIOR: Row = Row { quadrature: 1.0, unknowns: [2.0, -12.0, 6.0, 4.0], incoming: 0.0 };

/// The rows j = 1, 2 and 3.
pub const ENTRY: [Row; 3] = [
    Row { quadrature: 23.0 / 12.0, unknowns: [0.0, 0.0, 19.0, 2.0], incoming: -21.0 },
    Row { quadrature: 7.0 / 12.0, unknowns: [0.0, -15.0, 5.0, 4.0], incoming: 6.0 },
    Row { quadrature: 1.0, unknowns: [-4.0, -9.0, 6.0, 4.0], incoming: 3.0 },
];

/// The rows j = N − 2 and N − 1.
pub const EXIT: [Row; 2] = [
    Row { quadrature: 7.0 / 12.0, unknowns: [2.0, -9.0, 5.0, 2.0], incoming: 0.0 },
    Row { quadrature: 23.0 / 12.0, unknowns: [-4.0, -15.0, 19.0, 0.0], incoming: 0.0 },
];

/// The factors in f_out on f_{N−1}, f_{N−2} and f_{N−3}.
pub const OUTGOING: [f64; 3] = [7.0 / 4.0, -2.0 / 4.0, -1.0 / 4.0];

impl Row {
    /// The weights of its unknowns in Δt T f, for a Courant number of 1.
    pub const fn weights(&self) -> [f64; 4] {
        let [second, upwind, own, downwind] = self.unknowns;
        [self.weight(second), self.weight(upwind), self.weight(own), self.weight(downwind)]
    }

    /// The weight in Δt T f that goes with a factor in r_j.
    pub const fn weight(&self, factor: f64) -> f64 {
        -factor / (12.0 * self.quadrature)
    }
}

/// The value on a face, from the three nodes behind it, of which the nearest comes first.
#[inline(always)]
pub fn face_value([near, middle, far]: [f64; 3]) -> f64 {
    OUTGOING[0] * near + OUTGOING[1] * middle + OUTGOING[2] * far
}

/// h_j for one of the nodes of a line between two faces. It is the same from either end.
pub fn quadrature(index: usize, nodes: usize) -> f64 {
    ENTRY.get(index.min(nodes - 1 - index)).unwrap_or(&INTERIOR).quadrature
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::Matrix;

    /// For a line of so many unknowns with |v| = Δx: h_j (T f)_j, and f_out. Both act on (f, g).
    fn line(nodes: usize) -> (Matrix, Vec<f64>) {
        let mut transport = Matrix::zeros(nodes + 1, nodes + 1);
        for j in 0..nodes {
            let exit = (j + EXIT.len()).checked_sub(nodes).map(|j| &EXIT[j]);
            let row = ENTRY.get(j).or(exit).unwrap_or(&INTERIOR);
            assert_eq!(row.quadrature, quadrature(j, nodes));
            for (place, weight) in row.weights().into_iter().enumerate() {
                if weight != 0.0 {
                    transport[(j, j + place - 2)] = row.quadrature * weight;
                }
            }
            transport[(j, nodes)] = row.quadrature * row.weight(row.incoming);
        }
        let outgoing =
            |j: usize| OUTGOING.get(nodes.wrapping_sub(j + 1)).copied().unwrap_or_default();
        (transport, (0..=nodes).map(outgoing).collect())
    }

    #[test]
    fn mass_changes_by_what_enters_less_what_leaves() {
        for nodes in [9, 10, 23] {
            let (transport, outgoing) = line(nodes);
            for (column, outgoing) in outgoing.into_iter().enumerate() {
                let change: f64 = transport.col(column).iter().sum();
                assert!((change - (f64::from(column == nodes) - outgoing)).abs() < 1e-15);
            }
        }
    }

    #[test]
    fn energy_grows_by_no_more_than_what_enters_less_what_leaves() {
        for nodes in [9, 10, 23] {
            let (transport, outgoing) = line(nodes);
            // The quadratic form d/dt Σ h f² − g² + f_out².
            let excess = Matrix::from_fn(nodes + 1, nodes + 1, |i, j| {
                transport[(i, j)] + transport[(j, i)] - f64::from(i == nodes && j == nodes)
                    + outgoing[i] * outgoing[j]
            });
            let values = excess.self_adjoint_eigenvalues(faer::Side::Lower).unwrap();
            assert!(values.iter().all(|&value| value < 1e-14), "{values:?}");
        }
    }

    #[test]
    fn the_transpose_is_the_transport_of_the_reversed_velocity() {
        for nodes in [9, 10, 23] {
            let transport = line(nodes).0;
            let difference = Matrix::from_fn(nodes, nodes, |i, j| {
                transport[(j, i)] - transport[(nodes - 1 - i, nodes - 1 - j)]
            });
            assert!(difference.norm_max() < 1e-15);
        }
    }
}
