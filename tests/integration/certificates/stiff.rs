//! The theorem on collision rates that are far apart.

use faer::Mat;
use fastrand::Rng;

use super::{SMALL, step_matrix};
use crate::harness::Sandbox;
use crate::reference::{Collisions, Reference, random_case};
use crate::results::*;

#[test]
fn a_stiff_rate_does_not_hide_a_slow_production() {
    let sandbox = Sandbox::new();
    for (matrix, applies) in [
        ("[[-1e10,0],[0,5]]", false),
        ("[[-1e10,0],[0,-5]]", true),
        (r#"[["5-1e10",1e10],[1e10,"5-1e10"]]"#, false),
        (r#"[["0-1e10",1e10],[1e10,"0-1e10"]]"#, true),
    ] {
        let case = format!("model = {{ velocities = [[1], [-1]], matrix = {matrix} }}\n");
        sandbox.write("stiff.toml", case + "grid.n = 20\ntime.end = 5\ninitial.value = [1, 1]");
        let theorem = &sandbox.dvstab("certify stiff.toml").json()["theorem"];
        assert_eq!(theorem["applies"], applies, "{matrix}");
        assert_eq!(theorem["reasons"].to_string().contains("structural condition"), !applies);
    }
}

#[test]
fn a_rate_that_rounding_takes_from_the_step_gets_no_certificate_and_no_verdict() {
    let sandbox = Sandbox::new();
    for corner in ["0.25-1e14", "0-1e14-0.25"] {
        let matrix = format!("[['{corner}', 1e14], [1e14, -1e14]]");
        let walls = "feedback = [\n\
            { to = { face = 'x-', component = 1 }, from = { face = 'x-', component = 2 }, gain = 0.9 },\n\
            { to = { face = 'x+', component = 2 }, from = { face = 'x+', component = 1 }, gain = 0.9 }]";
        let model = format!("model = {{ velocities = [[1], [-1]], matrix = {matrix} }}");
        let rest = "grid.n = 20\ntime.end = 5\ninitial.value = [1, 1]";
        sandbox.write("lost.toml", [&model, walls, rest].join("\n"));
        let report = sandbox.dvstab("certify lost.toml").json();
        assert_eq!(report["theorem"]["applies"], false, "{report}");
        assert_eq!(report["sharp"]["certified"], false, "{report}");
        let rate = sandbox.dvstab("rate lost.toml --json").run();
        assert!(rate.out.contains(r#""verdict": "unknown""#), "{rate:?}");
        assert!(rate.err.contains("lost in the rounding"), "{rate:?}");
    }
}

#[test]
fn a_loop_without_losses_does_not_pass_by_rounding() {
    let sandbox = Sandbox::new();
    let case = "model = { velocities = [[5.4], [-3.4]], matrix = [[-1, 1], [1, -1]] }\n\
        grid.n = 20\ntime.end = 5\ninitial.value = [1, 1]\nlyapunov.beta = 4\nfeedback = [\n\
        { to = { face = 'x-', component = 1 }, from = { face = 'x+', component = 1 }, gain = 1 },\n\
        { to = { face = 'x+', component = 2 }, from = { face = 'x-', component = 2 }, gain = 1 }]";
    sandbox.write("ring.toml", case);
    let theorem = &sandbox.dvstab("certify ring.toml").json()["theorem"];
    assert_eq!(theorem["applies"], false, "{theorem}");
    assert!(theorem["reasons"].to_string().contains("feedback norm"), "{theorem}");
}

#[test]
fn every_preset_passes_at_any_sigma() {
    let sandbox = Sandbox::new();
    let presets = [
        ("carleman", vec![0.3; 2]),
        ("coplanar", vec![0.4, 0.3, 0.2, 0.6]),
        ("hexagonal", vec![0.4, 0.2, 0.5, 0.3, 0.6, 0.24]),
        ("broadwell-3d", vec![0.4, 0.3, 0.2, 0.6, 0.5, 0.24]),
        ("broadwell-8", vec![0.1, 0.3, 0.2, 0.6, 0.7, 2.1, 1.4, 4.2]),
        ("cabannes-14", [vec![0.7; 6], vec![0.3; 8]].concat()),
    ];
    for (preset, steady) in presets {
        // The sharp certificate is not searched past the CFL limit, which saves most of the time.
        let case = format!(
            "model = {{ preset = '{preset}', steady_state = {steady:?} }}\n\
             grid.n = 6\ntime = {{ steps = 1, cfl = 1.5 }}\ninitial.value = {steady:?}"
        );
        sandbox.write("preset.toml", case);
        for sigma in [1e-250, 3e-20, 1e-14, 7e-9, 1e-3, 1.0, 3e7, 1e250] {
            let report =
                sandbox.dvstab(&format!("certify preset.toml --set model.sigma={sigma:e}")).json();
            let reasons = report["theorem"]["reasons"].as_array().unwrap();
            let only_the_step =
                reasons.len() == 1 && reasons[0].as_str().unwrap().starts_with("CFL");
            assert!(only_the_step && number(&report["theorem"]["nu"]) > 0.0, "{preset}: {report}");
        }
    }
}

/// A rate of exchange between two components, or of loss if they are the same, as a power of two
/// so that the matrix holds its sums exactly.
fn random_rate(random: &mut Rng, count: usize) -> (usize, usize, f64) {
    (random.usize(..count), random.usize(..count), 2f64.powi(random.i32(-3..=44)))
}

/// (I − Δt Q)⁻¹ for a Q with off-diagonal entries that are not negative and with the column sums
/// −`losses`. Elimination in those terms subtracts nothing, so every entry is right to rounding
/// however stiff the rates (Grassmann, Taksar and Heyman, 1985).
fn implicit_step(rates: &[Vec<f64>], losses: &[f64], dt: f64) -> Mat<f64> {
    let size = losses.len();
    let mut flow = Mat::from_fn(size, size, |i, j| dt * rates[i][j]);
    let mut sums: Vec<f64> = losses.iter().map(|loss| 1.0 + dt * loss).collect();
    let (mut step, mut pivots) = (Mat::<f64>::identity(size, size), Vec::new());
    for k in 0..size {
        pivots.push(sums[k] + (k + 1..size).map(|i| flow[(i, k)]).sum::<f64>());
        for i in k + 1..size {
            sums[i] += flow[(k, i)] * sums[k] / pivots[k];
            let share = flow[(i, k)] / pivots[k];
            (k + 1..size).for_each(|j| flow[(i, j)] += share * flow[(k, j)]);
            (0..size).for_each(|j| step[(i, j)] += share * step[(k, j)]);
        }
    }
    for (k, j) in (0..size).rev().flat_map(|k| (0..size).map(move |j| (k, j))) {
        let later: f64 = (k + 1..size).map(|i| flow[(k, i)] * step[(i, j)]).sum();
        step[(k, j)] = (step[(k, j)] + later) / pivots[k];
    }
    step
}

#[test]
fn the_theorem_is_sound_for_rates_that_span_fourteen_orders_of_magnitude() {
    let sandbox = Sandbox::new();
    let (mut applied, mut wide, mut refused) = (0, 0, 0);
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let mut spec = random_case(&mut random, &SMALL);
        spec.terms.iter_mut().flat_map(|term| &mut term.gain).for_each(|gain| *gain *= 0.2);
        spec.collisions = Collisions::Matrix(vec![vec![0.0; 4]; spec.velocities.len()], None);
        (spec.sigma, spec.scheme) = (1.0, "implicit");
        let (count, transport) = (spec.velocities.len(), step_matrix(&spec));

        // Q_ij Λ₀,i = Q_ji Λ₀,j, and the columns sum to minus the losses.
        let diagonal: Vec<f64> = (0..count).map(|_| f64::from(random.u8(1..=2))).collect();
        let (mut rates, mut losses) = (vec![vec![0.0; count]; count], vec![0.0; count]);
        let drawn: Vec<_> =
            (0..random.usize(1..5)).map(|_| random_rate(&mut random, count)).collect();
        for &(i, j, rate) in &drawn {
            if i == j {
                losses[i] += rate;
            } else {
                rates[i][j] += rate * diagonal[j];
                rates[j][i] += rate * diagonal[i];
            }
        }
        let (i, j) = (random.usize(..count), random.usize(..count));
        let breaks = match random.u8(..4) {
            // More is produced than lost.
            0 if losses.iter().all(|&loss| loss == 0.0) => {
                losses[i] = -1.5;
                true
            }
            // A one-way coupling.
            1 if i != j && rates[j][i] == 0.0 => {
                rates[i][j] = 2.0;
                true
            }
            _ => false,
        };
        let mut matrix = rates.clone();
        (0..count)
            .for_each(|k| matrix[k][k] = -losses[k] - rates.iter().map(|row| row[k]).sum::<f64>());
        spec.collisions = Collisions::Matrix(matrix, None);
        sandbox.write("random.toml", spec.toml());
        let report = sandbox.dvstab("certify random.toml").json();
        let (theorem, context) =
            (&report["theorem"], format!("seed {seed}: {report}\n{}", spec.toml()));
        if breaks {
            assert!(theorem["reasons"].to_string().contains("structural condition"), "{context}");
            refused += 1;
        }
        if theorem["applies"] != true {
            continue;
        }

        // The symmetrizer as it is found: 1 at the least in each coupled block.
        let mut least = diagonal.clone();
        for &(i, j, _) in drawn.iter().cycle().take(count * drawn.len()) {
            (least[i], least[j]) = (least[i].min(least[j]), least[i].min(least[j]));
        }
        let symmetrizer = diagonal.iter().zip(least).map(|(entry, least)| entry / least).collect();
        spec.collisions = Collisions::Matrix(Vec::new(), Some(symmetrizer));
        let (reference, collision) =
            (Reference::new(&spec), implicit_step(&rates, &losses, spec.dt));
        let root = |unknown: usize| {
            let node = &reference.nodes[unknown / count];
            reference.weight(unknown % count, node, number(&theorem["alpha"])).sqrt()
        };
        let weighted = Mat::from_fn(transport.nrows(), transport.ncols(), |i, j| {
            let term = |k: usize| collision[(i % count, k)] * transport[(i - i % count + k, j)];
            root(i) * (0..count).map(term).sum::<f64>() / root(j)
        });
        let proved = (-number(&theorem["nu"]) * spec.dt).exp();
        assert!(weighted.singular_values().unwrap()[0] <= proved + 1e-13, "{context}");
        applied += 1;
        let spread =
            |order: fn(f64, f64) -> f64| drawn.iter().map(|rate| rate.2).reduce(order).unwrap();
        wide += usize::from(spread(f64::max) > 1e10 * spread(f64::min));
    }
    assert!(applied > 80 && wide > 5 && refused > 25, "{applied}, {wide}, {refused}");
}
