//! Lagrange interpolation on equally spaced nodes.

/// The weight of `node` in the polynomial through the nodes 0 … `count` − 1, at `position`.
pub fn lagrange(position: f64, node: usize, count: usize) -> f64 {
    let others = (0..count).filter(|&other| other != node).map(|other| other as f64);
    others.map(|other| (position - other) / (node as f64 - other)).product()
}
