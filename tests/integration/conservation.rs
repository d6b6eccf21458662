//! Order 3 on hard random cases: a closed box keeps its mass, and a lossless loop does not grow.

use dvstab::ndarray::{ArrayD, Dimension};
use dvstab::{Case, Simulation};
use fastrand::Rng;

const AXES: [&str; 3] = ["x", "y", "z"];

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// Rates of exchange: a symmetric matrix with no negative entry, less its sums on the diagonal.
fn exchange(random: &mut Rng, count: usize) -> Vec<Vec<f64>> {
    let mut rates = vec![vec![0.0; count]; count];
    for (i, j) in (0..count).flat_map(|i| (0..i).map(move |j| (i, j))) {
        // Sixteenths, so that the sums are exact.
        let rate = f64::from(random.u8(1..16)) / 16.0;
        for (row, column, sign) in [(i, j, 1.0), (j, i, 1.0), (i, i, -1.0), (j, j, -1.0)] {
            rates[row][column] += sign * rate;
        }
    }
    rates
}

/// All but the feedback, with a random σ and Courant number. Half the cases have the largest.
fn plant(random: &mut Rng, velocities: &[Vec<f64>], matrix: &[Vec<f64>], n: usize) -> String {
    let sigma = 10f64.powi(-random.i32(0..=6));
    let cfl = if random.bool() { 1.0 } else { between(random, 0.2, 1.0) };
    format!(
        "model = {{ velocities = {velocities:?}, matrix = {matrix:?}, sigma = {sigma:e} }}
        grid.n = {n}
        scheme.order = 3
        time = {{ cfl = {cfl}, steps = 1 }}
        initial.value = {:?}\n",
        vec![0; velocities.len()]
    )
}

fn rough_start(text: &str, random: &mut Rng) -> Simulation {
    let mut simulation = Simulation::new(&Case::from_toml(text).unwrap()).unwrap();
    let field = simulation.field().mapv(|_| random.f64());
    simulation.set_field(field.view()).unwrap();
    simulation
}

/// Σ_k ∫ f_k, over a cell's volume.
fn mass(field: &ArrayD<f64>) -> f64 {
    let weight = |(&index, &nodes): (&usize, &usize)| match index.min(nodes - 1 - index) {
        0 => 23.0 / 12.0,
        1 => 7.0 / 12.0,
        _ => 1.0,
    };
    let of_node =
        |index: &[usize]| -> f64 { index.iter().zip(field.shape()).skip(1).map(weight).product() };
    field.indexed_iter().map(|(index, value)| of_node(index.slice()) * value).sum()
}

#[test]
fn no_closed_box_with_drift_gains_or_loses_mass() {
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let (dimension, count) = ([1, 1, 1, 2, 2, 3][seed as usize % 6], random.usize(2..6));
        // The first two components go opposite ways along every axis, so each wall has an inflow.
        let mut part = |k: usize| {
            let rises = if k < 2 { k == 0 } else { random.bool() };
            between(random, 0.1, 1.5) * if rises { 1.0 } else { -1.0 }
        };
        let velocities: Vec<Vec<f64>> =
            (0..count).map(|k| (0..dimension).map(|_| part(k)).collect()).collect();
        let mut matrix = exchange(random, count);
        for column in 0..count {
            let equilibrium = 2f64.powi(random.i32(-2..=2));
            matrix.iter_mut().for_each(|row| row[column] /= equilibrium);
        }
        let n = random.usize(10..[40, 20, 13][dimension - 1]);
        let faces: Vec<String> = AXES[..dimension]
            .iter()
            .flat_map(|axis| ["-", "+"].map(|side| [axis, side].concat()))
            .collect();
        let text = plant(random, &velocities, &matrix, n)
            + &format!("wall = [{{ face = {faces:?}, kind = 'diffuse' }}]");
        let mut simulation = rough_start(&text, random);
        let before = mass(&simulation.field());
        simulation.advance(300);
        // Where the drift fills a layer that is thinner than a cell, the field swings widely.
        let field = simulation.field();
        let change = (mass(&field) - before) / mass(&field.abs());
        assert!(change.abs() < 1e-12, "seed {seed}: {change:e}\n{text}");
    }
}

/// Components move along the axes, and a random orthogonal matrix takes all the outgoing fluxes of
/// energy to all the incoming ones, from face to face. Collisions can only lose energy.
fn lossless_loop(random: &mut Rng, dimension: usize, n: usize) -> String {
    let count = random.usize(dimension..dimension + 4);
    let axis = |k: usize| k % dimension;
    let equal_speeds = random.bool();
    let mut speed = |_| if equal_speeds { 1.0 } else { between(random, 0.2, 1.0) };
    let speeds: Vec<f64> = (0..count).map(&mut speed).collect();
    let rises: Vec<bool> = (0..count).map(|_| random.bool()).collect();
    let velocity = |k: usize| {
        let part = if rises[k] { speeds[k] } else { -speeds[k] };
        (0..dimension).map(|own| if own == axis(k) { part } else { 0.0 }).collect()
    };
    let velocities: Vec<Vec<f64>> = (0..count).map(velocity).collect();
    let matrix =
        if random.bool() { exchange(random, count) } else { vec![vec![0.0; count]; count] };
    let turn = faer::Mat::from_fn(count, count, |_, _| random.f64() - 0.5).qr().compute_Q();
    let port = |k: usize, upper: bool| {
        format!(
            "{{ face = '{}{}', component = {} }}",
            AXES[axis(k)],
            ["-", "+"][usize::from(upper)],
            k + 1
        )
    };
    let mut text = plant(random, &velocities, &matrix, n);
    for (to, from) in (0..count).flat_map(|to| (0..count).map(move |from| (to, from))) {
        let gain = turn[(to, from)] * (speeds[from] / speeds[to]).sqrt();
        let (to, from) = (port(to, !rises[to]), port(from, rises[from]));
        text += &format!("[[feedback]]\nto = {to}\nfrom = {from}\ngain = {gain:e}\n");
    }
    text
}

#[test]
fn no_lossless_loop_has_a_mode_that_grows() {
    for seed in 0..126 {
        let random = &mut Rng::with_seed(seed);
        let (dimension, n) = if seed < 120 { (1, random.usize(10..25)) } else { (2, 10) };
        let text = lossless_loop(random, dimension, n);
        let mut simulation = rough_start(&text, random);
        let mut unit = simulation.field();
        let mut step = faer::Mat::zeros(unit.len(), unit.len());
        for column in 0..unit.len() {
            unit.iter_mut().enumerate().for_each(|(row, value)| *value = f64::from(row == column));
            simulation.set_field(unit.view()).unwrap();
            simulation.advance(1);
            step.col_as_slice_mut(column).copy_from_slice(simulation.field().as_slice().unwrap());
        }
        let radius =
            step.eigenvalues().unwrap().iter().map(|value| value.norm()).fold(0.0, f64::max);
        assert!(radius <= 1.0 + 1e-11, "seed {seed}: {radius}\n{text}");
    }
}

/// These have too many unknowns for all their eigenvalues.
#[test]
fn no_lossless_loop_in_two_or_three_dimensions_gains_energy_over_a_hundred_crossings() {
    for seed in 0..24 {
        let random = &mut Rng::with_seed(seed);
        let dimension = 2 + seed as usize % 2;
        let n = random.usize(10..[20, 12][dimension - 2]);
        let text = lossless_loop(random, dimension, n);
        let mut simulation = rough_start(&text, random);
        let mut norm = simulation.diagnostics().l2_norm;
        for _ in 0..5 {
            simulation.advance(20 * n as u64);
            let earlier = std::mem::replace(&mut norm, simulation.diagnostics().l2_norm);
            assert!(norm <= earlier * (1.0 + 1e-11), "seed {seed}: {earlier} to {norm}\n{text}");
        }
    }
}
