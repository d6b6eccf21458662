//! Walls, periodic axes, media, sources and general domains.

use crate::harness::Sandbox;
use crate::results::*;

/// The first and the last field of a case's run.
fn ends(sandbox: &Sandbox, case: &str) -> [Vec<Vec<f64>>; 2] {
    sandbox.write("case.toml", case);
    sandbox.mpirun(2, "run case.toml --overwrite --set output.snapshots=1000000").succeeds();
    let snapshots = snapshots(&sandbox.path("out/case"));
    [0, 1].map(|index| field(&snapshots[index]))
}

#[test]
fn the_layered_slab_grows_at_its_published_rate() {
    let rate = Sandbox::new().dvstab("rate layered-slab-1d.toml").json();
    assert!((number(&rate["decay_rate"]) + 0.03759991).abs() < 1e-4, "{rate}");
    assert_eq!(rate["verdict"], "grows");
}

#[test]
fn reeds_problem_has_its_published_flux_in_the_void() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run reed-1d.toml").succeeds();
    let field = last_field(&sandbox.path("out/reed-1d"));
    let half = [0.05061426814518853, 0.11119051722668721, 0.15685332293894344, 0.18134189168918083];
    for node in [349, 399, 449] {
        let mean: f64 = (0..8).map(|k| half[k.min(7 - k)] * field[k][node]).sum();
        assert!((mean - 1.105109).abs() < 1e-4, "{mean}");
    }
}

#[test]
fn a_periodic_wave_at_a_courant_number_of_one_returns_exactly() {
    let case = "model.velocities = [[1, 0], [0, -1]]\ngrid = { n = 16, periodic = ['x', 'y'] }\n\
        initial.value = ['floor(50*x + 9*y)', 'floor(7*x - 40*y)']\ntime = { cfl = 1, steps =";
    let sandbox = Sandbox::new();
    for (steps, returns) in [(16, true), (15, false)] {
        let [first, last] = ends(&sandbox, &format!("{case} {steps} }}"));
        assert_eq!((first[0].len(), first == last), (256, returns));
    }
}

#[test]
fn a_mask_that_cuts_a_box_down_gives_the_smaller_boxs_field() {
    let case = "model.preset = 'hexagonal'\ntime = { dt = 0.02, steps = 30 }\n\
        initial.value = ['x', 'y', 1, 'x*y', 0, 'sin(5*x)']\n";
    let sandbox = Sandbox::new();
    let [_, small] =
        ends(&sandbox, &format!("{case}grid = {{ n = [8, 12], length = [0.5, 0.75] }}"));
    let [_, cut] =
        ends(&sandbox, &format!("{case}grid.n = 16\nmedium.inside = 'min(0.5 - x, 0.75 - y)'"));
    for (small, cut) in small.iter().zip(&cut) {
        for (index, &value) in cut.iter().enumerate() {
            let (x, y) = (index % 15, index / 15);
            assert_eq!(value, if x < 7 && y < 11 { small[7 * y + x] } else { 0.0 });
        }
    }
}

#[test]
fn closed_walls_of_each_kind_keep_the_mass() {
    let sandbox = Sandbox::new();
    for kind in ["specular", "bounce-back", "diffuse"] {
        for nonlinear in [false, true] {
            let case = format!(
                "model = {{ preset = 'hexagonal', nonlinear = {nonlinear}, steady_state = [0.4, 0.2, 0.5, 0.3, 0.6, 0.24] }}\n\
                 grid.n = [9, 13]\ntime.steps = 300\ninitial.value = ['x/9', 'y/9', 0.1, 'x*y', 0, 0]\n\
                 wall = [{{ face = ['x-', 'x+', 'y-', 'y+'], kind = '{kind}' }}]"
            );
            let [first, last] = ends(&sandbox, &case).map(|field| field.concat());
            assert_close(last.iter().sum(), first.iter().sum(), 1e-13);
            assert_ne!(first, last);
        }
    }
}

#[test]
fn a_manufactured_solution_shows_both_orders() {
    // f₁ = sin(θ + t) and f₂ = cos(θ) e⁻ᵗ, with θ = 2π (x + y).
    let [sine, cosine] = ["sin(2*pi*(x+y)+t)", "cos(2*pi*(x+y))*exp(-t)"];
    let exchange = format!("(2 + sin(2*pi*x)*cos(2*pi*y))*({cosine} - {sine})");
    let case = format!(
        "model = {{ velocities = [[1, 0.5], [-1, 0.25]], matrix = [[-1, 1], [1, -1]] }}\n\
         grid = {{ n = 16, periodic = ['x', 'y'] }}\ntime.end = 0.5\n\
         initial.value = ['sin(2*pi*(x+y))', 'cos(2*pi*(x+y))']\nexact.value = ['{sine}', '{cosine}']\n\
         [medium]\nstrength = '2 + sin(2*pi*x)*cos(2*pi*y)'\nsource = [\n\
         '(1 + 3*pi)*cos(2*pi*(x+y)+t) - {exchange}',\n\
         '1.5*pi*sin(2*pi*(x+y))*exp(-t) - {cosine} + {exchange}']"
    );
    let sandbox = Sandbox::new();
    sandbox.write("made.toml", case);
    for order in [1, 3] {
        let study = format!("converge made.toml --set scheme.order={order} --n 40,80 --overwrite");
        let observed = number(&sandbox.mpirun(2, &study).json()["levels"][1]["order"]);
        assert!((observed - f64::from(order)).abs() < 0.12, "{observed}");
    }
}

#[test]
fn rates_of_a_million_beside_a_void_stay_stable() {
    let sandbox = Sandbox::new();
    let medium = "--set medium.strength=1e6*(x<0.5) --set medium.absorption=1e6*(y>0.7)";
    for scheme in [
        "time.collision=implicit",
        "time.collision=exponential",
        "scheme.order=3 --set time.collision=exponential",
    ] {
        let rate = sandbox
            .dvstab(&format!("rate sim2-zero.toml --set time.cfl=0.9 {medium} --set {scheme}"));
        assert_eq!(rate.json()["verdict"], "decays", "{scheme}");
    }
}

#[test]
fn a_restart_on_other_ranks_keeps_the_bits_and_refuses_another_plant() {
    for order in [1, 3] {
        let sandbox = Sandbox::new();
        let run = format!(
            "run obstacle-2d.toml --set grid.n=[36,12] --set scheme.order={order} --set medium.source.2=sin(t+x) \
             --set medium.strength=1+y --set time.dt=0.02 --set time.steps"
        );
        sandbox.dvstab(&format!("{run}=30 --out whole")).succeeds();
        for (ranks, steps) in [(2, 7), (3, 30)] {
            sandbox.mpirun(ranks, &format!("{run}={steps} --out parts --restart")).succeeds();
        }
        assert_same_run(&sandbox.path("parts"), &sandbox.path("whole"));
        sandbox.dvstab("run parts/case.toml --out again").succeeds();
        assert_same_run(&sandbox.path("again"), &sandbox.path("whole"));
        for (change, key) in [("radius=0.3", "medium.inside"), ("wall.1.gain=0.5", "wall.1")] {
            sandbox.dvstab(&format!("{run}=40 --out parts --restart --set {change}")).fails(2, key);
        }
    }
}

#[test]
fn bad_plants_are_named_before_anything_is_written() {
    let sandbox = Sandbox::new();
    for (case, cause) in [
        ("channel-3d.toml --set medium.absorption=log(x-1)", "medium.absorption is not finite"),
        ("channel-3d.toml --set medium.strength=1.9-x", "medium.strength is negative"),
        ("channel-3d.toml --set medium.absorption=-50*x", "turn into decay"),
        ("channel-3d.toml --set medium.inside=x-3", "the domain is empty"),
        ("channel-3d.toml --set wall.1.face=y-", "y is periodic"),
        ("channel-3d.toml --set grid.periodic=[\"x\"]", "x is periodic"),
        (
            "rod-1d.toml --set model.velocities=[[1],[-2]] --set wall=[{face=\"x-\",kind=\"specular\"}]",
            "lacks",
        ),
    ] {
        sandbox.mpirun(2, &format!("run {case} --set grid.n=24")).fails(2, cause);
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_proof_names_the_feature_that_it_leaves_out() {
    let sandbox = Sandbox::new();
    let channel = sandbox.dvstab("certify channel-3d.toml").json();
    assert!(channel["theorem"]["reasons"].to_string().contains("grid.periodic"), "{channel}");
    assert_eq!(channel["sharp"]["certified"], false);
    let smooth = sandbox.dvstab("certify rod-1d.toml --set model.matrix.1.1=-2-x").json();
    assert!(smooth["sharp"]["not_covered"].to_string().contains("model.matrix"), "{smooth}");
    let scalar = sandbox.dvstab("certify sim3-implicit.toml --set medium.strength=1+x+y*y").json();
    assert!(scalar["sharp"]["certified"] == true && scalar["theorem"]["applies"] == false);
    let forced = sandbox.dvstab("certify obstacle-2d.toml").succeeds().out;
    assert!(forced.contains("difference of two solutions"), "{forced}");
}

#[test]
fn studies_take_walls_a_periodic_axis_and_an_obstacle() {
    let sandbox = Sandbox::new();
    let study =
        sandbox.mpirun(2, "converge channel-3d.toml --n 10,20,40 --set time.end=0.2").json();
    let error = |level: usize| number(&study["levels"][level]["l2_error"]);
    assert_close(error(0) / error(1), 2.0, 0.05);
    let obstacle = "obstacle-2d.toml --set grid.n=12";
    let sweep = sandbox.mpirun(2, &format!("sweep {obstacle} --vary radius=0.1,0.3")).json();
    let rate = |point: usize| number(&sweep["points"][point]["decay_rate"]);
    let alone = sandbox.dvstab(&format!("rate {obstacle} --set radius=0.3")).json();
    assert_close(rate(1), number(&alone["decay_rate"]), 1e-7);
    assert!(rate(0) < rate(1), "a larger obstacle absorbs more: {sweep}");
}

#[test]
fn an_obstacle_is_drawn_grey_and_a_driven_run_is_not_told_to_run_longer() {
    let sandbox = Sandbox::new();
    let run = "run obstacle-2d.toml --set grid.n=24 --set time.steps=20 --out run";
    let run = sandbox.dvstab(run).succeeds();
    assert!(run.out.contains("the case is driven") && !run.err.contains("longer"), "{run:?}");
    sandbox.dvstab("plot run/snapshot_00000020.h5 --out disc.svg").succeeds();
    // The disc covers columns of 7, 9 and 7 nodes, and the legend has one more patch.
    assert_eq!(sandbox.read("disc.svg").matches("fill=\"#AAAAAA\"").count(), 23 + 1);
}
