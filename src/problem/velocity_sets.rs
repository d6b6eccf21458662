//! The presets that are quadratures of a continuous model: a BGK gas, and discrete ordinates.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use super::gauss::{self, Rule};
use super::grid::Point;

/// Each velocity with its weight. The weights sum to 1.
pub type VelocitySet = Vec<(Point, f64)>;

/// For Maxwell's distribution exp(−|v|²), with vx varying slowest. Walls make f jump at zero along
/// the box's axes, so those take a rule on each side, and need even counts.
pub fn maxwellian(dimension: usize, points: [usize; 3]) -> VelocitySet {
    let [along_x, along_y, along_z]: [Rule; 3] =
        std::array::from_fn(|axis| match axis < dimension {
            true => gauss::on_both_sides(&gauss::half_range_hermite(points[axis] / 2)),
            false => gauss::hermite(points[axis]),
        });
    let mut set = Vec::new();
    for x in &along_x {
        for y in &along_y {
            set.extend(along_z.iter().map(|z| ([x.0, y.0, z.0, 0.0], x.1 * y.1 * z.1)));
        }
    }
    set
}

/// What collisions conserve in a gas: mass, momentum and energy.
pub const COLLISION_INVARIANTS: [fn(&Point) -> f64; 5] =
    [|_| 1.0, |v| v[0], |v| v[1], |v| v[2], |v| v[0] * v[0] + v[1] * v[1] + v[2] * v[2]];

/// An even number of direction cosines in a slab.
pub fn cosines(count: usize) -> VelocitySet {
    let rule = gauss::on_both_sides(&gauss::legendre(count / 2));
    rule.into_iter().map(|(cosine, weight)| ([cosine, 0.0, 0.0, 0.0], weight)).collect()
}

/// Unit vectors: an even number of cosines about z, times some azimuths. In a plane, each with
/// vz > 0 also stands for its image.
pub fn directions(dimension: usize, [cosines, azimuths]: [usize; 2]) -> VelocitySet {
    let upper = gauss::legendre(cosines / 2);
    let polar = if dimension == 2 { upper } else { gauss::on_both_sides(&upper) };
    let ring = |(cosine, weight): (f64, f64)| {
        let radius = ((1.0 - cosine) * (1.0 + cosine)).sqrt();
        (0..azimuths).map(move |index| {
            let [x, y] = on_circle(index, azimuths);
            ([radius * x, radius * y, cosine, 0.0], weight / azimuths as f64)
        })
    };
    polar.into_iter().flat_map(ring).collect()
}

/// The point at the angle 2π (index + ½) / count. It is folded into the first octant, so that
/// images agree to the bit.
fn on_circle(index: usize, count: usize) -> [f64; 2] {
    // An octant is `count` units of the angle.
    let fold =
        |angle: usize, at: usize| if angle > at { (2 * at - angle, -1.0) } else { (angle, 1.0) };
    let (angle, sign_y) = fold(8 * index + 4, 4 * count);
    let (angle, sign_x) = fold(angle, 2 * count);
    let (least, side) = fold(angle, count);
    let (sine, cosine) = match least == count {
        true => (FRAC_1_SQRT_2, FRAC_1_SQRT_2),
        false => libm::sincos(PI * least as f64 / (4 * count) as f64),
    };
    let [x, y] = if side > 0.0 { [cosine, sine] } else { [sine, cosine] };
    [sign_x * x, sign_y * y]
}
