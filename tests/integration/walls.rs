//! Diffuse walls in their form of rank one, against the plain terms that they stand for.

use dvstab::{Case, Simulation};

use crate::harness::Sandbox;
use crate::results::*;

const GAIN: &str = "0.3 + 0.2*x*y";
/// Each face with its axis, and the sign of what enters there.
const FACES: [(&str, usize, f64); 3] = [("x-", 0, 1.0), ("x+", 0, -1.0), ("y+", 1, -1.0)];

fn velocities() -> Vec<[f64; 2]> {
    (0..16).map(|index| [index % 4, index / 4].map(|step| f64::from(step) - 1.5)).collect()
}

/// Sixteen streams that do not collide.
fn streams(boundary: &str) -> String {
    format!(
        "model = {{ velocities = {:?}, matrix = {:?} }}\ngrid.n = [32, 30]\n\
         time = {{ steps = 24, collision = 'explicit' }}\ninitial.value = {:?}\n{boundary}",
        velocities(),
        [[0; 16]; 16],
        (1..=16).map(|k| format!("cos({k}*x + y)")).collect::<Vec<_>>(),
    )
}

fn walls() -> String {
    format!("[[wall]]\nface = {:?}\nkind = 'diffuse'\ngain = '{GAIN}'\n", FACES.map(|face| face.0))
}

/// What enters is the mean of what leaves, weighted by the normal speeds, whose sum is 8.
fn plain_terms() -> String {
    let (velocities, mut terms) = (velocities(), String::new());
    for (face, axis, inward) in FACES {
        let moving = |sign: f64| (1..).zip(&velocities).filter(move |(_, v)| sign * v[axis] > 0.0);
        for (to, _) in moving(inward) {
            for (from, velocity) in moving(-inward) {
                terms += &format!(
                    "[[feedback]]\nto = {{ face = '{face}', component = {to} }}\n\
                     from = {{ face = '{face}', component = {from} }}\ngain = '({GAIN}) * {}'\n",
                    velocity[axis].abs() / 8.0
                );
            }
        }
    }
    terms
}

const MIRRORS: &str = "[[wall]]\nface = ['x-', 'y-']\nkind = 'specular'\ngain = 0.4\n";
const OTHERS: &str = "[[feedback]]\nto = { face = 'x-', component = 4 }\n\
    from = { face = 'x+', component = 3 }\ngain = 0.2\ndelay = 0.05\naxes = ['-y']\n\
    [[inflow]]\nto = { face = 'x-', component = 4 }\nvalue = 'sin(9*t + y)'\n";

#[test]
fn a_diffuse_wall_steps_as_its_plain_terms_do() {
    for order in [1, 3] {
        let [walled, plain] = [walls(), plain_terms()].map(|own| {
            let case = Case::from_toml(&streams(&format!("{MIRRORS}{OTHERS}{own}"))).unwrap();
            let case = case.with_overrides([format!("scheme.order={order}")]).unwrap();
            let mut simulation = Simulation::new(&case).unwrap();
            simulation.advance(case.steps());
            simulation.field()
        });
        assert!((walled - plain).iter().all(|difference| difference.abs() < 1e-13));
    }
}

#[test]
fn a_diffuse_wall_has_the_feedback_norm_of_its_plain_terms() {
    for beside in ["", MIRRORS] {
        let [walled, plain] = [walls(), plain_terms()].map(|own| {
            let sandbox = Sandbox::new();
            sandbox.write("case.toml", streams(&format!("{beside}{own}")));
            number(&sandbox.dvstab("certify case.toml").json()["theorem"]["feedback_norm"])
        });
        assert_close(walled, plain, 1e-12);
    }
}

#[test]
fn a_diffuse_wall_gives_the_same_bits_in_any_pass_on_any_ranks_and_through_a_restart() {
    for order in [1, 3] {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", streams(&format!("{MIRRORS}{OTHERS}{}", walls())));
        let run = format!("run case.toml --set scheme.order={order} --set output.snapshots=final");
        sandbox.dvstab(&format!("{run} --out whole")).env("DVSTAB_DEPTH", 1).succeeds();
        let half = format!("{run} --out parts --set time.steps=11 --ranks 2x2");
        sandbox.mpirun(4, &half).env("DVSTAB_DEPTH", 2).succeeds();
        let rest = format!("{run} --out parts --restart");
        sandbox.dvstab(&format!("{rest} --set wall.2.gain=0.3")).fails(2, "wall.2.gain");
        sandbox.dvstab(&rest).env("DVSTAB_DEPTH", 4).succeeds();
        let last = |folder| bits(&snapshots(&sandbox.path(folder)).pop().unwrap());
        assert!(last("whole") == last("parts"), "order {order}");
    }
}

/// A gas of so many points along each axis of a box, between walls that give back `gain`.
fn gas(dimension: usize, points: &str, kind: &str, gain: f64) -> String {
    let faces = &["x-", "x+", "y-", "y+", "z-", "z+"][..2 * dimension];
    format!(
        "model = {{ preset = 'bgk', dimension = {dimension}, points = {points}, sigma = 2 }}\n\
         grid.n = 8\ntime.steps = 2\ninitial.value = '1 + x*vy'\n\
         [[wall]]\nface = {faces:?}\nkind = '{kind}'\ngain = {gain}\n"
    )
}

#[test]
fn walls_keep_what_they_should_of_a_gas_of_4096_velocities() {
    // A mirror keeps a flow along itself, and all walls keep a gas at rest.
    for (kind, state) in
        [("specular", "1 + vy"), ("bounce-back", "vx^2 + vy^2 + vz^2"), ("diffuse", "1")]
    {
        let case = Case::from_toml(&gas(1, "[16, 16, 16]", kind, 1.0)).unwrap();
        let case = case.with_overrides([format!("initial.value='{state}'")]).unwrap();
        let mut simulation = Simulation::new(&case).unwrap();
        let before = simulation.field();
        simulation.advance(3);
        assert!((simulation.field() - before).iter().all(|change| change.abs() < 1e-11), "{kind}");
    }
}

#[test]
fn many_velocities_in_short_rows_give_the_same_results_on_any_ranks() {
    // Rows of 16 and 8 nodes are stored without the padding that those of 5 and 6 get.
    for order in [1, 3] {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", gas(3, "[6, 4, 4]", "diffuse", 0.9));
        let run = format!(
            "run case.toml --set scheme.order={order} --set grid.n=[17,10,20] --set time.steps=4"
        );
        let results =
            [(1, "1x1x1", 2), (2, "2x1x1", 1), (3, "3x1x1", 1)].map(|(ranks, grid, depth)| {
                let job = sandbox.mpirun(ranks, &format!("{run} --ranks {grid} --out {grid}"));
                job.env("DVSTAB_DEPTH", depth).succeeds();
                let summary = json(sandbox.path(grid).join("summary.json"));
                (bits(&snapshots(&sandbox.path(grid)).pop().unwrap()), number(&summary["l2_norm"]))
            });
        for (field, norm) in &results[..2] {
            assert!(*field == results[2].0, "order {order}");
            assert_close(*norm, results[2].1, 1e-13);
        }
    }
}

#[test]
fn the_theorem_serves_4096_velocities_and_the_searches_decline_them() {
    let certify = |walls: &str| {
        let case = Case::from_toml(&(gas(1, "[16, 16, 16]", "diffuse", 0.5) + walls)).unwrap();
        dvstab::certify(&case).unwrap()
    };
    let found = certify("");
    assert!(found.theorem.applies && found.theorem.nu.unwrap() > 0.0);
    // Under a large α the weight is nearly the norm's own, in which a wall's norm is its gain.
    assert_close(found.theorem.feedback_norm.unwrap(), 0.5, 1e-3);
    for reason in [found.sharp.not_covered, found.equation.not_covered] {
        assert!(reason.unwrap().contains("64 velocities"));
    }
    let growing = certify("[[wall]]\nface = ['x-', 'x+']\nkind = 'specular'\ngain = 0.55").theorem;
    assert!(!growing.applies);
    assert_close(growing.feedback_norm.unwrap(), 1.05, 1e-3);
}

#[test]
fn the_certificates_of_a_gas_with_weights_bound_its_weighted_norm() {
    let text = gas(1, "[4, 3, 1]", "diffuse", 0.4);
    let case = Case::from_toml(&text).unwrap();
    let found = dvstab::certify(&case).unwrap();
    let (theorem, sharp, equation) = (found.theorem, found.sharp, found.equation);
    assert!(theorem.applies && sharp.certified && equation.certified);
    let randomised = dvstab::certify_randomised(&case, 1).unwrap().randomised.unwrap();
    let bounds = [
        (theorem.constant, theorem.nu),
        (sharp.constant, sharp.nu),
        (randomised.constant, randomised.nu),
    ];
    let case =
        case.with_overrides([format!("lyapunov.alpha={:e}", theorem.alpha.unwrap())]).unwrap();
    let mut simulation = Simulation::new(&case).unwrap();
    let mut state = simulation.field();
    let mut in_norm = Vec::new();
    for index in 0..state.len() {
        state.iter_mut().enumerate().for_each(|(own, value)| *value = f64::from(own == index));
        simulation.set_field(state.view()).unwrap();
        let first = simulation.diagnostics();
        in_norm.push(8.0 * first.l2_norm.powi(2));
        let mut before = first;
        for _ in 0..100 {
            simulation.advance(1);
            let now = simulation.diagnostics();
            for (constant, nu) in bounds {
                let bound = constant.unwrap() * (-nu.unwrap() * (now.time - first.time)).exp();
                assert!(now.l2_norm <= bound * first.l2_norm);
            }
            assert!(now.lyapunov < before.lyapunov && now.boundary_term <= 0.0);
            before = now;
        }
    }
    // The equation's constant is the range of its printed weights over the norm's, at both ends.
    let (a, b) = (equation.a.unwrap(), equation.b.unwrap());
    let logs =
        || (0..12).flat_map(|k| [0.0, b[k][0]].map(|rise| a[k] + rise - in_norm[7 * k].ln()));
    let range = logs().fold(f64::MIN, f64::max) - logs().fold(f64::MAX, f64::min);
    assert_close(equation.constant.unwrap(), (0.5 * range).exp(), 1e-9);
    assert!(sharp.nu.unwrap() <= dvstab::rate(&case).unwrap().decay_rate.unwrap());
}

#[test]
fn a_mirror_between_unequal_weights_is_refused() {
    let case = |kind: &str| {
        dvstab::Case::from_toml(&format!(
            "model = {{ velocities = [[1], [-1]], weights = [0.1, 2], conserved = ['1'] }}\n\
             grid.n = 10\nwall = [{{ face = 'x-', kind = '{kind}' }}]"
        ))
    };
    assert!(case("diffuse").is_ok());
    for kind in ["specular", "bounce-back"] {
        assert!(case(kind).unwrap_err().to_string().contains("equal weights"));
    }
}
