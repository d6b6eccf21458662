use std::f64::consts::LN_2;

use super::FineModes;
use crate::case::Case;

const INFLOW: &str = "[[inflow]]\nto = { face = 'x-', component = 1 }";

fn with<T>(velocities: &str, lines: &str, work: impl Fn(&FineModes) -> T) -> T {
    let text = format!("model.velocities = {velocities}\ngrid.n = 40\nscheme.order = 3\n{lines}");
    let (problem, _) = Case::from_toml(&text).unwrap().problem.linearised().unwrap();
    work(&FineModes::of(&problem).unwrap())
}

#[track_caller]
fn assert_bound(velocities: &str, lines: &str, expected: f64) {
    let bound = with(velocities, lines, |fine| fine.bound(f64::INFINITY));
    assert!(bound == expected || (bound - expected).abs() < 1e-6, "{bound} is not {expected}");
}

/// From x+ back to x-.
fn gains(terms: &[(usize, usize, f64)]) -> String {
    let term = |&(to, from, gain): &(usize, usize, f64)| {
        format!(
            "[[feedback]]\nto = {{ face = 'x-', component = {to} }}\nfrom = {{ face = 'x+', component = {from} }}\ngain = {gain}\n"
        )
    };
    terms.iter().map(term).collect()
}

#[test]
fn a_wave_sees_the_diagonal_of_the_medium_and_the_walls() {
    let walls = "wall = [{ face = ['x-', 'x+'], kind = 'specular', gain = '0.5 + x/4' }]";
    let medium = "medium = { strength = '2*x', absorption = 'x^2' }\ngrid.length = 2";
    let lines = format!("model.matrix = [[-1, 5], [7, '-3*x']]\n{medium}\n{walls}");
    let depth = 4.0 + 16.0 + 2.0 * 8.0 / 3.0;
    assert_bound("[[2], [-2]]", &lines, (LN_2 + depth / 2.0) / 2.0);
    assert_bound("[[2], [-2]]", medium, f64::INFINITY);
    assert_bound("[[2], [-1]]", "model.matrix = [[-3, 1], [1, -2]]\ngrid.periodic = ['x']", 2.0);
}

#[test]
fn components_at_rest_have_the_rate_of_their_block_where_it_is_least() {
    let matrix = "model.matrix = [[-9, 1, 1], [1, -2, 1], [1, 1, -2]]";
    let lines = format!("{matrix}\nmedium.absorption = '-3*(0.5 < x < 0.6)'");
    assert_bound("[[1], [0], [0]]", &lines, -2.0);
}

#[test]
fn a_block_takes_its_matrices_in_the_order_in_which_it_meets_them() {
    // Component 1 feeds 2 in the left half, and 2 feeds 3 in the right one.
    let matrix = "model.matrix = [[0, 0, 0], ['2*(x < 0.5)', 0, 0], [0, '2*(x > 0.5)', 0]]\n";
    let lines = matrix.to_owned() + &gains(&[(1, 3, 0.5)]);
    assert_bound("[[1], [1], [1]]", &lines, LN_2);
    let leftward = lines.replace("x-", "x*").replace("x+", "x-").replace("x*", "x+");
    assert_bound("[[-1], [-1], [-1]]", &leftward, f64::INFINITY);
}

#[test]
fn a_rotation_has_the_gain_one_under_any_scaling() {
    let rotation = |size: f64| {
        gains(&[(1, 1, 0.6 * size), (1, 2, 80.0 * size), (2, 1, -0.008 * size), (2, 2, 0.6 * size)])
    };
    assert_bound("[[1], [1.7]]", &rotation(1.0), 0.0);
    assert_bound("[[1], [1]]", &rotation(0.5), LN_2);
    assert!(with("[[1], [1.7]]", &rotation(1.0), |fine| fine.warning(0.0).is_none()));
    assert!(with("[[1], [1.7]]", &rotation(1.01), |fine| fine.warning(0.0).is_some()));
}

#[test]
fn sensors_pass_through_controls_and_delays_but_not_through_integrals() {
    let check = |place: &str, control: &str, expected: f64| {
        let sensor = format!("[[sensor]]\nname = 'y'\ncomponent = 1\n{place}");
        let state = "[[state]]\nname = 'total'\nderivative = 'y'";
        let lines = format!("{sensor}\n{state}\n[[control]]\nname = 'u'\n{control}");
        assert_bound("[[1]]", &format!("{lines}\n{INFLOW}\nvalue = 'u + sin(t)'"), expected);
    };
    let face = "face = 'x+'";
    check(face, "value = 'tanh(y/2) - 9*total'", LN_2);
    check(face, "value = 'total'", f64::INFINITY);
    check("", "value = '9*y'", f64::INFINITY);
    check("at = [0.25]\nweight = '2*x'", "value = '-delayed(y, 0.25)'", 2.0 * LN_2);
    // 1 = exp(ν) / 4 + exp(ν) / 4.
    check(face, "value = 'y/4 - delayed(u, 1)/4'", LN_2);
    check(face, "value = 'y/2'\nhold = 0.5", LN_2 / 1.5);
    check(face, "value = '2*y'\nhold = 0.5", -LN_2);
    check("face = 'x-'", "value = '2*y'", f64::NEG_INFINITY);
}

#[test]
fn a_control_can_cancel_a_reflection() {
    let sensor = "[[sensor]]\nname = 'y'\ncomponent = 1\nface = 'x+'";
    let lines = format!("{}{sensor}\n{INFLOW}\nvalue = '-2.5*y'", gains(&[(1, 1, 3.0)]));
    assert_bound("[[1]]", &lines, LN_2);
}

#[test]
fn the_bound_is_not_used_where_what_has_not_averaged_out_could_turn_its_sign() {
    let joined = |coupling: f64, gain: f64| {
        let matrix = format!("model.matrix = [[0, {coupling}], [{coupling}, 0]]\n");
        let lines = matrix + &gains(&[(1, 1, gain), (1, 2, 1.0)]);
        with("[[1], [2]]", &lines, |fine| fine.joined_with(5.0))
    };
    assert!((joined(0.1, 0.5).unwrap() - LN_2).abs() < 1e-9);
    assert!(joined(0.1, 0.999).unwrap_err().contains("change the answer"));
    assert!(joined(30.0, 0.5).unwrap_err().contains("components 1 and 2"));
}

#[test]
fn a_closed_box_with_close_speeds_gets_no_warning() {
    let matrix = "model.matrix = [[-2, 1, 1], [1, -2, 1], [1, 1, -2]]";
    let warns = |gain: f64| {
        let walls = format!("wall = [{{ face = ['x-', 'x+'], kind = 'diffuse', gain = {gain} }}]");
        let lines = format!("{matrix}\n{walls}");
        with("[[1], [1.01], [-2.01]]", &lines, |fine| fine.warning(0.0).is_some())
    };
    assert!(!warns(1.0) && warns(1.1));
}

#[test]
fn the_bound_is_not_used_where_a_state_rings_beyond_the_grid() {
    // At s = 32π i the filter passes 2, in phase, so the loop grows.
    let lines = format!(
        "sensor = [{{ name = 'y', face = 'x+', component = 1 }}]\n\
         [[state]]\nname = 'p'\nderivative = '32*pi*q - 20*p + 40*y'\n\
         [[state]]\nname = 'q'\nderivative = '-32*pi*p'\n{INFLOW}\nvalue = 'p'"
    );
    assert_bound("[[1]]", &lines, f64::INFINITY);
    assert!(with("[[1]]", &lines, |fine| fine.joined_with(1.0)).is_err());
}
