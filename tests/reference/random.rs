use fastrand::Rng;

use super::{Collisions, Spec, Term};

pub struct Limits {
    pub order: usize,
    /// The most intervals along an axis, for each dimension.
    pub intervals: [usize; 4],
    pub components: usize,
    pub gain: f64,
    pub nonlinear: bool,
}

pub fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

pub fn numbers(random: &mut Rng, count: usize, low: f64, high: f64) -> Vec<f64> {
    (0..count).map(|_| between(random, low, high)).collect()
}

pub fn random_case(random: &mut Rng, limits: &Limits) -> Spec {
    let dimension = [1, 2, 2, 2, 3, 3, 3, 4][random.usize(..8)];
    let most = limits.intervals[dimension - 1];
    let fewest = if limits.order == 1 { 2 } else { 10 };
    // Equal axes are common, so that feedback can pair them.
    let common = random.usize(fewest..=most);
    let intervals: Vec<usize> = (0..dimension)
        .map(|_| if random.bool() { common } else { random.usize(fewest..=most) })
        .collect();
    let length = numbers(random, dimension, 0.5, 1.5);
    let count = random.usize(1..=limits.components);
    let mut part = || if random.u8(..3) == 0 { 0.0 } else { between(random, -1.5, 1.5) };
    let mut velocities: Vec<Vec<f64>> =
        (0..count).map(|_| (0..dimension).map(|_| part()).collect()).collect();
    velocities[0][0] = if random.bool() { 1.0 } else { -1.0 };
    let rate = |v: &Vec<f64>| {
        (0..dimension).map(|i| v[i].abs() * intervals[i] as f64 / length[i]).sum::<f64>()
    };
    let courant = if random.u8(..4) == 0 { 1.0 } else { between(random, 0.3, 1.0) };
    let dt = courant / velocities.iter().map(rate).fold(0.0, f64::max);

    let collisions = random_collisions(random, count);
    let nonlinear = limits.nonlinear && matches!(collisions, Collisions::Gas(..)) && random.bool();
    let schemes = if nonlinear && limits.order == 1 { 2 } else { 3 };
    let scheme = ["explicit", "implicit", "exponential"][random.usize(..schemes)];
    // The least grids of order 3 are large in three and four dimensions.
    let steps = if limits.order == 1 { 40 } else { [40, 30, 14, 5][dimension - 1] };
    let terms = (0..random.usize(..12))
        .filter_map(|_| random_term(random, &velocities, &intervals, limits.gain))
        .collect();
    Spec {
        order: limits.order,
        sigma: dt * between(random, 8.0, 30.0),
        steps: random.u64(1..steps),
        initial: (0..count).map(|_| numbers(random, dimension + 1, -4.0, 4.0)).collect(),
        alpha: between(random, 0.0, 2.0),
        beta: between(random, 0.2, 1.5),
        intervals,
        length,
        velocities,
        collisions,
        nonlinear,
        scheme,
        dt,
        terms,
        plant: Default::default(),
        controller: Default::default(),
    }
}

/// A gas that moves along the axes and collides in fixed pairs, as the Broadwell gas does, with its
/// components in any order.
pub fn random_paired_gas(random: &mut Rng, limits: &Limits) -> Spec {
    let mut spec = random_case(random, limits);
    let (dimension, pairs) = (spec.intervals.len(), random.usize(2..=3));
    let mut order: Vec<usize> = (0..2 * pairs).collect();
    random.shuffle(&mut order);
    let (usual, product) = (random.bool(), between(random, 0.5, 1.5));
    let mut steady = vec![0.0; order.len()];
    spec.velocities = vec![vec![0.0; dimension]; order.len()];
    for (pair, members) in order.chunks(2).enumerate() {
        steady[members[0]] = between(random, 0.7, 1.4);
        steady[members[1]] = product / steady[members[0]];
        for (&k, sign) in members.iter().zip([1.0, -1.0]) {
            let axis = if usual { pair % dimension } else { random.usize(..dimension) };
            let fastest = spec.length[axis] / spec.intervals[axis] as f64 / spec.dt;
            spec.velocities[k][axis] = sign * fastest * between(random, 0.3, 1.0);
        }
    }
    let collision = |pair: usize| {
        let other = (pair + 1) % pairs;
        let partners = [2 * pair, 2 * pair + 1, 2 * other + 1, 2 * other].map(|i| order[i]);
        (partners, between(random, 0.2, 1.0))
    };
    spec.collisions = Collisions::Gas(steady, (0..pairs).map(collision).collect());
    let linear_only = spec.order == 1 && spec.scheme == "exponential";
    spec.nonlinear = limits.nonlinear && !linear_only && random.bool();
    spec.initial = order.iter().map(|_| numbers(random, dimension + 1, -4.0, 4.0)).collect();
    // The weight must stay moderate at these speeds.
    spec.beta /= spec.velocities.concat().iter().fold(1.0, |most: f64, v| most.max(v.abs()));
    spec.terms = (0..random.usize(..24))
        .filter_map(|_| random_term(random, &spec.velocities, &spec.intervals, limits.gain))
        .collect();
    spec
}

fn random_collisions(random: &mut Rng, count: usize) -> Collisions {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    match random.u8(..4) {
        0 => {
            let bound = 1.0 / count as f64;
            let mut matrix: Vec<_> =
                (0..count).map(|_| numbers(random, count, -bound, bound)).collect();
            // A positive diagonal entry rules out a symmetrizer.
            matrix[0][0] = 0.1;
            Collisions::Matrix(matrix, None)
        }
        1 => {
            let (rank, diagonal) = (random.usize(..=3), numbers(random, count, 1.0, 3.0));
            let factors: Vec<_> = (0..count).map(|_| numbers(random, rank, -1.0, 1.0)).collect();
            let row = |i: usize| {
                factors.iter().map(|other| -dot(&factors[i], other) / diagonal[i]).collect()
            };
            Collisions::Matrix((0..count).map(row).collect(), Some(diagonal))
        }
        _ => {
            let collision =
                |_| (std::array::from_fn(|_| random.usize(..count)), between(random, 0.2, 1.0));
            let mut collisions: Vec<([usize; 4], f64)> =
                (0..1 + count / 2).map(collision).collect();
            // As in real gases, collisions share pairs, which form chains and loops.
            for later in 1..collisions.len() {
                for side in [0, 2] {
                    let (earlier, other) =
                        (collisions[random.usize(..later)].0, 2 * random.usize(..2));
                    if random.u8(..3) == 0 {
                        collisions[later].0[side..][..2]
                            .copy_from_slice(&[earlier[other + 1], earlier[other]]);
                    }
                }
            }
            // ln fᵉ must be orthogonal to every s.
            let mut vectors: Vec<Vec<f64>> = Vec::new();
            let project = |mut vector: Vec<f64>, vectors: &[Vec<f64>]| {
                for other in vectors {
                    let share = dot(&vector, other) / dot(other, other);
                    vector.iter_mut().zip(other).for_each(|(v, o)| *v -= share * o);
                }
                vector
            };
            for (partners, _) in &collisions {
                let mut s = vec![0.0; count];
                partners.iter().zip([1.0, 1.0, -1.0, -1.0]).for_each(|(&k, sign)| s[k] += sign);
                vectors.extend(Some(project(s, &vectors)).filter(|s| dot(s, s) > 1e-9));
            }
            let logs = project(numbers(random, count, -0.4, 0.4), &vectors);
            Collisions::Gas(logs.into_iter().map(f64::exp).collect(), collisions)
        }
    }
}

fn random_term(
    random: &mut Rng,
    velocities: &[Vec<f64>],
    intervals: &[usize],
    gain: f64,
) -> Option<Term> {
    let dimension = intervals.len();
    let mut end = |incoming: bool| {
        let (axis, component) = (random.usize(..dimension), random.usize(..velocities.len()));
        let velocity = velocities[component][axis];
        (velocity != 0.0).then_some((axis, (velocity < 0.0) == incoming, component))
    };
    let (to, from) = (end(true)?, end(false)?);
    let mut free: Vec<usize> = (0..dimension).filter(|&axis| axis != from.0).collect();
    random.shuffle(&mut free);
    let mut axes = Vec::new();
    for axis in (0..dimension).filter(|&axis| axis != to.0) {
        let position = free.iter().position(|&other| intervals[other] == intervals[axis])?;
        axes.push((free.remove(position), random.bool()));
    }
    let coefficients = if random.bool() { 1 } else { dimension + 1 };
    let bound = gain / coefficients as f64;
    Some(Term { to, from, axes, gain: numbers(random, coefficients, -bound, bound) })
}
