//! Where coefficients are sampled, which nodes an obstacle takes, and what walls guess.

use dvstab::{Case, Simulation};

use crate::harness::{Sandbox, project};
use crate::results::*;

fn stored(name: &str) -> String {
    std::fs::read_to_string(project(&format!("tests/cases/{name}.toml"))).unwrap()
}

/// The signals at the end of a case's run.
fn last_signals(text: &str, settings: &[&str]) -> Vec<f64> {
    let case = Case::from_toml(text).unwrap().with_overrides(settings).unwrap();
    let mut simulation = Simulation::new(&case).unwrap();
    simulation.advance(case.steps());
    simulation.signals().into_iter().map(|signal| signal.1).collect()
}

/// The warnings of one kind that a run gives.
fn warnings(text: &str, settings: &[&str], kind: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", text);
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    sandbox.dvstab("run case.toml --set time.steps=0 --out run").arguments(settings).succeeds();
    let summary = json(sandbox.path("run/summary.json"));
    let own = summary["warnings"].as_array().unwrap().iter().filter(|own| own["kind"] == kind);
    own.map(|own| own["text"].as_str().unwrap()).collect()
}

#[test]
fn a_coefficient_on_a_periodic_seam_is_the_mean_of_both_ends() {
    let ring = stored("periodic-seam");
    let plane = ["model.velocities=[[1,0.5]]", "grid.periodic=['x','y']"];
    for source in ["x < 0.5", "x > 0.5", "0.25 < x < 0.75", "x"] {
        let setting = format!("medium.source=['{source}']");
        assert_close(last_signals(&ring, &[&setting])[0], 0.5, 1e-12);
        let along_y = setting.replace('x', "y");
        assert_close(last_signals(&ring, &[plane[0], plane[1], &along_y])[0], 0.5, 1e-12);
    }
    assert_close(
        last_signals(&ring, &[plane[0], plane[1], "medium.source=['x*y']"])[0],
        0.25,
        1e-12,
    );
    let weighed = ["medium.source=[1]", "sensor.1.weight='x'"];
    assert_close(last_signals(&ring, &weighed)[0], 0.5, 1e-12);
}

#[test]
fn nothing_is_sampled_outside_the_box() {
    let ring = stored("periodic-seam");
    assert!(last_signals(&ring, &["medium.absorption='sqrt(sin(pi*x))'"])[0] > 0.5);
    let start = ["scheme.order=1", "time.steps=0", "grid.n=400", "initial.value=['sqrt(x*(1-x))']"];
    assert_close(last_signals(&ring, &start)[0], std::f64::consts::PI / 8.0, 1e-4);
}

#[test]
fn a_symmetric_obstacle_with_its_edge_on_nodes_stays_symmetric() {
    let case = stored("lopsided-obstacle");
    let [left, right] = last_signals(&case, &[])[..] else { panic!() };
    assert_close(left, right, 1e-13);
    assert_close(left, 0.25105, 1e-4);
    for (inside, kept) in [
        ("abs(x - 0.5) - 0.3", 6),
        ("abs(x - 0.5) > 0.3", 6),
        ("abs(x - 0.5) >= 0.3", 8),
        ("heaviside((x - 0.5)^2 - 0.09)", 6),
        ("sin(5*pi*x)", 9),
        ("log(abs(x - 0.5) / 0.3 + 1e-99)", 6),
        ("floor(abs(x - 0.5) / 0.3)", 8),
    ] {
        let case = Case::from_toml(&case).unwrap();
        let case = case.with_overrides([format!("medium.inside='{inside}'")]).unwrap();
        let row = &Simulation::new(&case).unwrap().component(1).unwrap()[..19];
        assert!(row.iter().eq(row.iter().rev()), "{inside}: {row:?}");
        assert_eq!(row.iter().sum::<f64>(), f64::from(kept), "{inside}: {row:?}");
    }
}

#[test]
fn each_obstacle_or_layer_that_misses_the_nodes_is_named() {
    let layer = "medium.absorption='100*(0.703 < x < 0.71)'";
    for order in ["scheme.order=1", "scheme.order=3"] {
        let text = warnings(&stored("thin-obstacle"), &[order, layer], "between-nodes");
        assert!(text.contains("medium.inside has a jump at x = 0.5"), "{text}");
        assert!(text.contains("medium.absorption"), "{text}");
    }
}

#[test]
fn a_diffuse_wall_warns_where_it_guesses_and_reads_tables_of_seven_digits() {
    let lossy = stored("white-wall-loss-in-matrix");
    assert!(warnings(&lossy, &[], "diffuse-wall").contains("medium.absorption"));
    assert_close(last_signals(&lossy, &[])[0], 0.84, 0.01);
    // Gauss weights whose sum is a little under 1, or a little over.
    for outer in [0.1739274, 0.1739275] {
        let weights = [outer, 0.3260726, 0.3260725, outer];
        let row = |i| std::array::from_fn(|j| weights[j] - f64::from(i == j));
        let matrix: [[f64; 4]; 4] = std::array::from_fn(row);
        let settings = [&format!("model.matrix={matrix:?}"), "medium.absorption=0.1"];
        assert_eq!(warnings(&lossy, &settings, "diffuse-wall"), "");
        last_signals(&lossy, &settings)
            .into_iter()
            .for_each(|value| assert_close(value, 1.0, 1e-5));
        // Only the right weights send back a flux of mass that balances what leaves.
        let closed =
            [settings[0], "medium.source=[0,0,0,0]", "initial.value=[1,0,0,0]", "time.end=30"];
        assert_close(last_signals(&lossy, &closed)[0], outer, 1e-5);
    }
}

#[test]
fn walls_that_give_back_more_than_leaves_get_a_warning() {
    let twice = stored("wall-twice");
    for (gains, warns) in [
        (["1", "1"], true),
        (["0.3", "0.7"], false),
        (["x < 0.5", "x >= 0.5"], false),
        (["x < 0.6", "x > 0.4"], true),
    ] {
        let settings = [1, 2].map(|wall| format!("wall.{wall}.gain='{}'", gains[wall - 1]));
        let text = warnings(&twice, &[&settings[0], &settings[1]], "wall-gain");
        assert_eq!(text.contains("walls on y- give back more"), warns, "{gains:?}");
    }
}

#[test]
fn a_wall_without_a_face_and_a_function_without_a_value_are_refused() {
    let case = Case::from_toml(&stored("wall-twice")).unwrap();
    let error = case.with_overrides(["wall.1.face=[]"]).err().unwrap().to_string();
    assert!(error.contains("wall.1.face") && error.contains("names no face"), "{error}");
    let case = case.with_overrides(["medium.absorption='acosh(-1e4 - 1e4*x)'"]).unwrap();
    assert!(Simulation::new(&case).err().unwrap().to_string().contains("not finite"));
}
