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
