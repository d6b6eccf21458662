//! The equation's certificate, against rates that are known exactly.

use dvstab::{Case, Equation};
use fastrand::Rng;

use crate::harness::Sandbox;
use crate::results::*;

/// For a case without a grid, a time step or a start, none of which matters.
fn certificate(velocities: &str, rest: &str) -> Equation {
    let components = velocities.matches('[').count() - 1;
    let text = format!(
        "model.velocities = {velocities}\ngrid.n = 10\nscheme.order = 3\ntime.steps = 1\n\
         initial.value = {:?}\n{rest}",
        vec![1; components]
    );
    dvstab::certify(&Case::from_toml(&text).unwrap()).unwrap().equation
}

/// A port is a face and a component, as in `x-1`.
fn term(to: &str, from: &str, gain: impl std::fmt::Display) -> String {
    let port = |port: &str| format!("{{ face = '{}', component = {} }}", &port[..2], &port[2..]);
    format!("\n[[feedback]]\nto = {}\nfrom = {}\ngain = '{gain}'\n", port(to), port(from))
}

/// The certificate is at most `exact`, and falls short of it by at most `share`.
#[track_caller]
fn assert_just_below(found: &Equation, exact: f64, share: f64) {
    assert!(
        found.nu.is_some_and(|nu| nu <= exact && nu >= exact * (1.0 - share)),
        "{exact}: {found:?}"
    );
}

#[track_caller]
fn assert_no_weights(found: &Equation) {
    assert!(!found.certified && found.nu.is_none() && found.not_covered.is_none(), "{found:?}");
}

#[test]
fn it_is_the_limit_of_the_sharp_certificate_for_any_order_grid_and_step() {
    let sandbox = Sandbox::new();
    for (name, limit) in [("sim2-zero", 0.7012), ("sim2-cross", 0.1465), ("sim3-implicit", 0.0208)]
    {
        let certify = |settings| sandbox.dvstab(&format!("certify {name}.toml{settings}")).json();
        let equation = &certify("")["equation"];
        assert!((number(&equation["nu"]) - limit).abs() < 1e-4, "{equation}");
        for settings in [" --set scheme.order=3", " --set grid.n=13 --set time.dt=5"] {
            assert_eq!(&certify(settings)["equation"], equation);
        }
    }
    let words = sandbox.dvstab("certify sim2-cross.toml --set scheme.order=3").succeeds().out;
    let (scheme, equation) = words.split_once("ABOUT THE EQUATION").unwrap();
    assert!(scheme.contains("ABOUT THE SCHEME") && !scheme.contains("exp(-"), "{words}");
    assert!(equation.contains("exp(-0.146"), "{words}");
}

#[test]
fn a_transport_loop_gets_its_exact_rate_and_a_lossless_one_nothing() {
    let ring =
        |gain: f64| certificate("[[2]]", &format!("grid.length = 3{}", term("x-1", "x+1", gain)));
    assert_just_below(&ring(-0.5), 2f64.ln() / 1.5, 1e-5);
    // The weight exp(−2 ν x / v) falls by the gain's square.
    assert_close(ring(0.5).constant.unwrap(), 2.0, 1e-5);
    assert_no_weights(&ring(1.0));

    let walls = "[[wall]]\nface = ['x-', 'x+']\nkind = 'specular'\ngain = 0.8";
    let channel = format!("grid.periodic = ['y']\n{walls}");
    assert_just_below(&certificate("[[1, 3], [-1, 3]]", &channel), -0.8f64.ln(), 1e-5);
    let resting = format!("model.matrix = [[0, 0], [0, -0.3]]{}", term("x-1", "x+1", 0.1));
    assert_just_below(&certificate("[[1], [0]]", &resting), 0.3, 1e-5);
    assert_no_weights(&certificate("[[1], [0]]", ""));
}

#[test]
fn faces_of_unlike_length_count_with_their_areas() {
    // Round the loop in the time 4 / 1 + 0.5 / 2, with the gain 3 × 0.2.
    for axes in [["", ""], ["axes = ['-y']", "axes = ['-x']"]] {
        let law = term("y-2", "x+1", 3) + axes[0] + &term("x-1", "y+2", 0.2) + axes[1];
        let found = certificate("[[1, 0], [0, 2]]", &format!("grid.length = [4, 0.5]{law}"));
        assert_just_below(&found, -0.6f64.ln() / 4.25, 1e-4);
        // The flux that enters, |v| w f² dA, is that which left.
        let (a, b) = (found.a.unwrap(), found.b.unwrap());
        let entering = 2.0 * (a[1] + 2.0 * b[1][0]).exp() * 9.0 * 4.0;
        assert_close(entering, (a[0] + 4.0 * b[0][0] + 0.25 * b[0][1]).exp() * 0.5, 1e-4);
    }
}

#[test]
fn a_gain_is_bounded_between_the_nodes() {
    // Each line of constant y is a loop of its own, so the largest gain sets the rate.
    let ring = |gain: &str| certificate("[[1, 0]]", &term("x-1", "x+1", gain));
    for (gain, largest) in [
        ("0.2 + 0.6*(0.5031 < y < 0.50311)", 0.8),
        ("0.2 - 0.9*exp(-((y - 0.437)/1e-5)^2)", 0.7),
        ("0.5*(y < 0.33) + 0.6*(y > 0.33) + 5*(x > 0)", 0.6),
        ("3*y*(1 - y)", 0.75),
    ] {
        assert_just_below(&ring(gain), -f64::ln(largest), 5e-3);
    }
    assert_no_weights(&ring("0.2 + 0.81*(0.5031 < y < 0.50311)"));

    // Here the weight must rise along the face, and the loop's gain is 0.5 everywhere.
    let law = term("x-1", "x-2", "exp(2*y)")
        + "axes = ['-y']"
        + &term("x+2", "x+1", "0.5*exp(2*y - 2)")
        + "axes = ['-y']";
    assert_just_below(&certificate("[[1, 0], [-1, 0]]", &law), 2f64.ln() / 2.0, 1e-2);
}

#[test]
fn a_medium_is_bounded_between_the_nodes() {
    // Round a ring, the rate is the mean absorption minus ln gain. The certificate has the least one.
    let ring = |medium: &str| certificate("[[1]]", &format!("{medium}{}", term("x-1", "x+1", 0.5)));
    let layer = "(0.5031 < x < 0.5041)";
    for (medium, least) in [
        (format!("medium.absorption = '2 - 2.5*{layer}'"), -0.5),
        (format!("model.matrix = [[1]]\nmedium.strength = '0.4*{layer}'"), -0.4),
        (format!("model.matrix = [['0.3*{layer} - 1']]"), 0.7),
        ("medium.absorption = '1 - 1.2*exp(-((x - 0.437)/1e-5)^2)'".into(), -0.2),
        ("medium.absorption = '5*heaviside(0.3 - x) + 3*heaviside(x - 0.3)'".into(), 3.0),
        (
            "medium = { absorption = '1 - 9*(x > 0.7)', inside = 'x < 0.7', source = [1] }".into(),
            1.0,
        ),
    ] {
        assert_just_below(&ring(&medium), least + 2f64.ln(), 5e-3);
    }
    // Each of these grows, and no node sees why.
    assert_no_weights(&ring(&format!("medium.absorption = '-700*{layer}'")));
    assert_no_weights(&ring(&format!("model.matrix = [[1]]\nmedium.strength = '700*{layer}'")));
    assert_no_weights(&ring(&format!("model.matrix = [['700*{layer}']]")));
}

#[test]
fn entries_that_jump_together_keep_their_structure() {
    // The two components move as one, and their sum goes round as without collisions.
    let rate = "(1 + 1000*((x - 0.5)^2 + (y - 0.5)^2 < 0.1))";
    let matrix = format!("model.matrix = [['-{rate}', '{rate}'], ['{rate}', '-{rate}']]");
    let law = term("x-1", "x+1", 0.5) + &term("x-2", "x+2", 0.5);
    assert_just_below(&certificate("[[1, 0], [1, 0]]", &(matrix + &law)), 2f64.ln(), 5e-3);
}

#[test]
fn what_it_does_not_cover_is_named() {
    let ring = term("x-1", "x+1", 0.5);
    for (rest, name) in [
        (format!("{ring}delay = 1"), "feedback.delay"),
        (format!("{ring}limit = 1"), "feedback.limit"),
        (format!("medium.absorption = '1/(x - 0.437)'{ring}"), "medium.absorption"),
        (term("x-1", "x+1", "1e-9/(y - 0.437)"), "gain"),
    ] {
        let found = certificate("[[1, 0]]", &rest);
        assert!(!found.certified && found.not_covered.unwrap().contains(name), "{found:?}");
    }
    let report = Sandbox::new().dvstab("certify pi-1d.toml").json();
    assert!(report["equation"]["not_covered"].as_str().unwrap().contains("controller"));
}

/// A component that moves to the right and one that moves to the left, on the unit interval.
#[derive(Debug)]
struct Pair {
    speeds: [f64; 2],
    /// From the second to the first, and back.
    exchange: [f64; 2],
    absorption: f64,
    /// At x = 0 and x = 1.
    reflection: [f64; 2],
}

impl Pair {
    /// Whether the equation decays faster than `rate`. It keeps solutions positive, so its slowest
    /// mode is real and positive. The ratio r = f₁ / f₂ of a mode obeys a Riccati equation from
    /// r(0) = k₀, and rises with the rate. The characteristic root is where k₁ r(1) = 1.
    fn decays_faster_than(&self, rate: f64) -> bool {
        let ([u, v], [p, q], [left, right]) = (self.speeds, self.exchange, self.reflection);
        // r′ = A + 2 B r + C r², with the discriminant written so that stiff terms do not cancel.
        let shift = (rate - self.absorption) * (1.0 / u + 1.0 / v) / 2.0;
        let (a, c) = (p / u, q / v);
        let mean = (q / u + p / v) / 2.0;
        let discriminant = ((q / u - p / v) / 2.0).powi(2) + shift * (shift - 2.0 * mean);
        let (b, root) = (shift - mean, discriminant.abs().sqrt());
        let (sine, cosine) = if discriminant > 0.0 { (root.tanh(), 1.0) } else { root.sin_cos() };
        let share = if root == 0.0 { 1.0 } else { sine / root };
        let [f1, f2] = [cosine * left + share * (a + b * left), cosine - share * (b + c * left)];
        (discriminant > 0.0 || root < std::f64::consts::PI) && f2 > 0.0 && right * f1 < f2
    }

    fn certificate(&self) -> Equation {
        let ([u, v], [p, q], [left, right]) = (self.speeds, self.exchange, self.reflection);
        let medium = format!(
            "model.matrix = {:?}\nmedium.absorption = {:?}",
            [[-q, p], [q, -p]],
            self.absorption
        );
        let law = term("x-1", "x-2", left) + &term("x+2", "x+1", right);
        certificate(&format!("[[{u}], [-{v}]]"), &(medium + &law))
    }
}

#[test]
fn it_never_exceeds_the_characteristic_root_however_stiff() {
    let (mut certified, mut stiff, mut close, mut growing) = (0, 0, 0, 0);
    for seed in 0..400 {
        let mut random = Rng::with_seed(seed);
        let sigma = 10f64.powf(2.0 - 12.0 * random.f64());
        let mut draw =
            || if seed % 4 == 0 { [1.0; 2] } else { [0; 2].map(|_| 0.3 + 2.0 * random.f64()) };
        let pair = Pair {
            speeds: draw(),
            exchange: draw().map(|rate| rate / sigma),
            absorption: if random.bool() { 0.0 } else { random.f64() - 0.3 },
            reflection: [0; 2].map(|_| 1.3 * random.f64()),
        };
        growing += usize::from(!pair.decays_faster_than(0.0));
        let Some(nu) = pair.certificate().nu else { continue };
        assert!(pair.decays_faster_than(nu), "seed {seed}: {nu}, {pair:?}");
        certified += 1;
        stiff += usize::from(sigma < 1e-6);
        close += usize::from(!pair.decays_faster_than(1.01 * nu));
    }
    assert!(
        certified > 150 && stiff > 30 && close > 20 && growing > 40,
        "{certified}, {stiff}, {close}, {growing}"
    );
}

#[test]
fn no_stiff_rate_hides_a_slow_production() {
    // The mean of the two grows in a closed box at the rate 0.125, less the absorption.
    let walls = "[[wall]]\nface = ['x-', 'x+']\nkind = 'specular'";
    for rate in ["1e6", "1e10", "1e12", "1e14", "1e15"] {
        let matrix = format!("model.matrix = [['0.25 - {rate}', {rate}], [{rate}, -{rate}]]");
        let case = |absorption: f64| format!("{matrix}\nmedium.absorption = {absorption}\n{walls}");
        assert_no_weights(&certificate("[[1], [-1]]", &case(0.124)));
        let damped = certificate("[[1], [-1]]", &case(1.125));
        assert!(damped.nu.is_none_or(|nu| nu <= 1.0), "{damped:?}");
        assert!(damped.certified || rate != "1e6");
    }
}
