//! What the paper's text claims of its three simulations.

use crate::harness::Sandbox;
use crate::results::*;

fn run(sandbox: &Sandbox, case: &str) -> (Vec<[f64; 5]>, serde_json::Value) {
    sandbox
        .dvstab(&format!("run {case} --out run --overwrite --set output.snapshots=none"))
        .succeeds();
    (history(&sandbox.path("run")), json(sandbox.path("run/summary.json")))
}

fn fitted_rate(sandbox: &Sandbox, case: &str) -> f64 {
    number(&run(sandbox, case).1["decay_rate"])
}

#[test]
fn simulation_one_decays_exponentially_at_much_the_same_rate_on_every_grid() {
    let sandbox = Sandbox::new();
    let (rows, summary) = run(&sandbox, "sim1.toml");
    assert!(number(&summary["steps"]) > 6e6 && summary["lyapunov_monotone"] == true);
    assert!(rows.iter().all(|row| row[2] <= 6f64.sqrt() * (-2.5e-5 * row[1]).exp() * rows[0][2]));
    // The finer grids would take minutes at the theorem's Δt, and the rate does not depend on it.
    let rates = [10, 20, 40, 80]
        .map(|n| fitted_rate(&sandbox, &format!("sim1.toml --set grid.n={n} --set time.dt=2e-4")));
    assert_close(rates[0], number(&summary["decay_rate"]), 1e-3);
    rates.into_iter().for_each(|rate| assert_close(rate, rates[3], 0.1));
    assert!(rates[3] > 2.0);
}

#[test]
fn simulation_two_decays_under_all_three_laws_and_fastest_with_zero_inflow() {
    let sandbox = Sandbox::new();
    let [zero, cross, mixed] =
        ["zero", "cross", "mixed"].map(|law| fitted_rate(&sandbox, &format!("sim2-{law}.toml")));
    assert!(cross > 1.0 && mixed > 1.0 && zero > cross.max(mixed));
}

#[test]
fn simulation_three_is_stable_but_slower_as_sigma_falls_and_grows_when_explicit() {
    let sandbox = Sandbox::new();
    let rates = [1.0, 0.1, 0.02].map(|sigma| {
        fitted_rate(&sandbox, &format!("sim3-implicit.toml --set model.sigma={sigma}"))
    });
    assert!(rates[0] > rates[1] && rates[1] > rates[2] && rates[2] > 0.0, "{rates:?}");
    assert!(fitted_rate(&sandbox, "sim3-explicit.toml") < -10.0);
}
