//! What a grid hides of the equation, for cases as they are typed.

use crate::case::Case;
use crate::case::examples::EXAMPLES;
use crate::problem::Problem;
use crate::problem::resolution::{between_nodes, boundary_layer, hidden};
use crate::warning::Kind;

/// A gas in `dimension` dimensions, with more lines for its case.
fn problem(dimension: usize, n: usize, lines: &str) -> Problem {
    let preset = ["carleman", "coplanar", "broadwell-3d"][dimension - 1];
    Case::from_toml(&format!("model.preset = '{preset}'\ngrid.n = {n}\n{lines}")).unwrap().problem
}

fn finding(dimension: usize, n: usize, lines: &str) -> String {
    between_nodes(&problem(dimension, n, lines)).map(|warning| warning.text).unwrap_or_default()
}

fn absorbing(dimension: usize, n: usize, absorption: &str) -> String {
    finding(dimension, n, &format!("medium.absorption = '{absorption}'"))
}

/// The warning names `what`, and an x within `tolerance` of `x`.
#[track_caller]
fn assert_names(text: &str, what: &str, x: f64, tolerance: f64) {
    let rest = text.split_once(&format!("medium.absorption has {what} x = "));
    let named = rest.and_then(|(_, rest)| rest.split(',').next()?.parse::<f64>().ok());
    assert!(named.is_some_and(|named| (named - x).abs() <= tolerance), "{x}: {text}");
}

#[test]
fn jumps_are_found_with_their_place() {
    for (dimension, n, absorption, x) in [
        (1, 20, "10*(0.29 < x < 0.398)", 0.29),
        (1, 80, "100*(0.503 < x < 0.51)", 0.503),
        (1, 20, "(x < 0.01)", 0.01),
        (1, 20, "floor(3*x)", 0.3333),
        (1, 20, "1e5*(x > 0.5) + (0.31 < x < 0.32)", 0.31),
        (2, 20, "sign(x - 0.33)*sin(2*pi*y)", 0.33),
        (3, 512, "(0.5001 < x < 0.5002)*(0.3 < y < 0.3001)*(0.7 < z < 0.7001)", 0.5001),
        (3, 512, "((x - 0.4)^2 + (y - 0.3)^2 + (z - 0.7)^2 < 1e-10)", 0.4),
    ] {
        assert_names(&absorbing(dimension, n, absorption), "a jump at", x, 0.0);
    }
}

#[test]
fn thin_features_are_placed_to_within_a_cell() {
    for (dimension, n, absorption, x) in [
        (1, 20, "exp(-((x - 0.5)/1e-3)^2)", 0.5),
        (1, 20, "1e4*x + exp(-((x - 0.512)/1e-6)^2)", 0.512),
        (1, 20, "exp(-1e8*(x - 0.512)*(x - 0.512))", 0.512),
        (1, 20, "1/cosh((x - 0.512)/1e-4)^2", 0.512),
        (1, 20, "1/(1 + ((x - 0.512)/1e-3)^2)", 0.512),
        (1, 20, "max(0, 1 - abs(x - 0.512)/1e-3)", 0.512),
        (1, 20, "tanh((x - 0.512)/1e-3)", 0.512),
        (1, 20, "sin(40*pi*x)", 0.0),
        (3, 512, "y + exp(-1e10*((x - 0.4)^2 + (y - 0.3)^2 + (z - 0.7)^2))", 0.4),
    ] {
        assert_names(
            &absorbing(dimension, n, absorption),
            "a thin feature near",
            x,
            1.0 / n as f64,
        );
    }
}

#[test]
fn resolved_coefficients_and_jumps_on_nodes_pass() {
    for (dimension, n, absorption) in [
        (1, 10, "1 + sin(2*pi*x) + x^2 + sqrt(x) + abs(x - 0.5)"),
        (1, 20, "sin(x)/x + 1/(1 + exp(20*(x - 0.5))) + exp(-100*(x - 1.5)^2)"),
        (1, 4000, "1/(1 + exp(2000*(x - 0.5))) + 1/cosh(500*(x - 0.2))^2"),
        (1, 20, "10*(0.3 < x < 0.35) + heaviside(x) + floor(5*x)"),
        (1, 20, "100*(x > 0.83)*(x - 0.83)^2"),
        (1, 20, "(x < 0.33)*x + (x >= 0.33)*0.33"),
        (2, 40, "(x > 0.83)*(x - 0.83)*(1 + y)"),
        (2, 40, "((x - 0.5)^2 + (y - 0.5)^2 < 0.09)*(0.09 - (x - 0.5)^2 - (y - 0.5)^2)"),
        (3, 16, "sin(pi*x*y*z) + exp(-20*((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))"),
        (3, 512, "sin(20*x*y*z) + exp(-1e4*((x - 0.4)^2 + (y - 0.3)^2 + (z - 0.7)^2))"),
        (3, 512, "tanh(50*(sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2) - 0.3))"),
        (3, 500, "(0.1 < x < 0.3)*(0.2 < y < 0.7)*(z > 0.9)*(1 + x*y*z)"),
        (3, 500, "(max(abs(x - 0.5), max(abs(y - 0.5), abs(z - 0.5))) < 0.2)"),
    ] {
        assert_eq!(absorbing(dimension, n, absorption), "", "{absorption}");
    }
}

#[test]
fn a_random_layer_is_found_if_thin_and_passes_if_wide() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..300 {
        let (dimension, n) = (random.usize(1..=3), random.usize(20..600));
        let (cell, axes) = (1.0 / n as f64, &["x", "y", "z"][..random.usize(1..=dimension)]);
        let squares = axes.iter().map(|axis| format!("({axis} - {})^2", 0.1 + 0.8 * random.f64()));
        let square = crate::text::join(squares, " + ");
        let shape = random.choice(["exp(-R)", "1/(1 + R)", "max(0, 1 - R/9)^2"]).unwrap();
        let layer = |width: f64| {
            let layer = shape.replace('R', &format!("({square})/{:e}", width * width));
            format!("5 + 3*sin(3*x) + {layer}")
        };
        let thin = layer(cell * 0.2 * 1e-3f64.powf(random.f64()));
        assert!(absorbing(dimension, n, &thin).contains("has a thin feature"), "{n}: {thin}");
        let wide = layer(cell * (2.0 + 8.0 * random.f64()));
        assert_eq!(absorbing(dimension, n, &wide), "", "{n}: {wide}");
    }
}

#[test]
fn each_kind_of_key_is_named_and_only_coefficients_average_a_jump_on_a_node() {
    let to = "to = { face = 'x-', component = 1 }";
    let sensor = "[[sensor]]\nname = 's'\ncomponent = 1";
    let from = "from = { face = 'x+', component = 1 }";
    for (lines, key, averaged) in [
        ("medium.strength = 'STEP'".into(), "medium.strength", true),
        ("medium.source = [0, 'sin(t)*STEP', 0, 0]".into(), "medium.source.2", true),
        ("medium.inside = 'STEP'".into(), "medium.inside", false),
        (format!("[[feedback]]\n{to}\n{from}\ngain = 'STEP'"), "feedback.1.gain", false),
        (format!("{sensor}\nweight = 'STEP'"), "sensor.1.weight", true),
        (format!("{sensor}\nface = 'x+'\nweight = 'STEP'"), "sensor.1.weight", false),
        (format!("{sensor}\n[[inflow]]\n{to}\nvalue = '2*s*STEP'"), "inflow.1.value", false),
    ] {
        let with = |order: usize, step: &str| {
            finding(2, 20, &format!("scheme.order = {order}\n{}", lines.replace("STEP", step)))
        };
        assert!(with(1, "(y > 0.33)").contains(&format!("{key} has a jump at y = 0.33")), "{key}");
        assert_eq!(with(1, "(y > 0.3)"), "");
        assert_eq!(with(3, "(y > 0.3)").is_empty(), averaged, "{key}");
    }
    assert!(finding(1, 20, "medium.source = ['x - t < 0.5', 0]").contains("has a jump"));
    let ring = "scheme.order = 3\ngrid.periodic = ['x']\nmedium.absorption =";
    assert_eq!(finding(1, 20, &format!("{ring} 'x'")), "");
    let ring = ring.replace("absorption", "inside");
    assert!(finding(1, 20, &format!("{ring} 'x - 0.5'")).contains("has a jump at x = 0"));
    assert_eq!(finding(1, 20, &format!("{ring} '2 + sin(2*pi*x)'")), "");
}

#[test]
fn a_boundary_layer_is_judged_by_the_medium_at_each_face() {
    let layer = |dimension, n, lines: &str| {
        boundary_layer(&problem(dimension, n, lines)).map(|found| found.text).unwrap_or_default()
    };
    // Carleman's rate is 4 / σ, and its speed 1.
    assert!(layer(1, 10, "model.sigma = 0.04").ends_with("until n is about 100"));
    assert!(layer(1, 99, "model.sigma = 0.04").contains("face x-"));
    assert!(layer(1, 10, "medium.strength = '50*x'").contains("face x+"));
    assert!(layer(1, 10, "medium.absorption = 9").contains("by a factor of 1.3"));
    let spot = "medium.absorption = '1e4*(z > 0.9)*(0.3 < x < 0.31)*(0.7 < y < 0.71)'";
    assert!(layer(3, 500, spot).contains("face z+"));
    for (dimension, n, lines) in [
        (1, 100, "model.sigma = 0.04"),
        (1, 10, "model.sigma = 1e-6\ngrid.periodic = ['x']"),
        (1, 10, "medium.strength = '1e3*(0.3 < x < 0.7)'"),
        (2, 10, "model.sigma = 1e-6\nmedium.inside = '0.1 - (x - 0.5)^2 - (y - 0.5)^2'"),
    ] {
        assert_eq!(layer(dimension, n, lines), "", "{lines}");
    }
}

#[test]
fn the_norm_grows_neither_with_the_velocities_nor_with_the_range_of_their_weights() {
    for count in [2, 8, 64] {
        // Q = (P − I) / σ at σ = 0.1, where P averages with very unequal weights.
        let weights: Vec<f64> = (0..count).map(|k| 1e-8f64.powf(k as f64 / count as f64)).collect();
        let total: f64 = weights.iter().sum();
        let entry = |i: usize, j: usize| 10.0 * (weights[j] / total - f64::from(i == j));
        let matrix: Vec<Vec<f64>> =
            (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect();
        let velocities: Vec<_> = (0..count).map(|k| [[1], [-1]][k % 2]).collect();
        let model = format!("model = {{ velocities = {velocities:?}, matrix = {matrix:?} }}");
        let warns = |n: usize| {
            let case = Case::from_toml(&format!("{model}\ngrid.n = {n}")).unwrap();
            boundary_layer(&case.problem).is_some()
        };
        assert!(warns(9) && !warns(11), "{count}");
    }
}

#[test]
fn only_the_stiff_and_the_rough_examples_warn() {
    let mut found = Vec::new();
    for (name, _) in EXAMPLES {
        let warnings = hidden(&Case::example(name).unwrap().problem);
        found.extend(warnings.into_iter().map(|warning| (*name, warning.kind)));
    }
    let (layer, between) = (Kind::BoundaryLayer, Kind::BetweenNodes);
    let expected = [
        ("box-3d", layer),
        ("box-3d", between),
        ("oblique-2d", layer),
        ("obstacle-2d", between),
        ("sim3-explicit", layer),
        ("sim3-implicit", layer),
    ];
    assert_eq!(found, expected);
}
