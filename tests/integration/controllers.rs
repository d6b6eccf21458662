//! Sensors, states, controls, delays and limits.

use crate::harness::Sandbox;
use crate::results::*;

#[test]
fn the_pi_rate_converges_at_both_orders() {
    let sandbox = Sandbox::new();
    let rate = sandbox.mpirun(3, "rate pi-1d.toml --set grid.n=200").json();
    assert!((number(&rate["decay_rate"]) - 0.3181315).abs() < 1e-6, "{rate}");
    assert!((number(&rate["frequency"]) - 1.3372357).abs() < 1e-6, "{rate}");
    for order in [1, 3] {
        let [coarse, fine] = [20, 40].map(|n| {
            let rate = format!("rate pi-1d.toml --set scheme.order={order} --set grid.n={n}");
            number(&sandbox.dvstab(&rate).json()["decay_rate"]) - 0.318_131_505_204_764
        });
        assert!(((coarse / fine).log2() - f64::from(order)).abs() < 0.3, "{coarse}, {fine}");
    }
}

#[test]
fn the_limit_on_the_integral_gain_is_half_of_pi() {
    let sweep = Sandbox::new().dvstab("sweep pi-1d.toml --vary ki=1,2 --critical").json();
    assert!((number(&sweep["critical"][0]) - std::f64::consts::FRAC_PI_2).abs() < 1e-3, "{sweep}");
}

#[test]
fn the_string_decays_at_its_exact_rate() {
    let rate = Sandbox::new().dvstab("rate string-delay-1d.toml").json();
    assert!((number(&rate["decay_rate"]) - 2f64.ln() / 4.0).abs() < 1e-3, "{rate}");
    assert!(rate["verdict"] == "decays" && rate["converged"] == true, "{rate}");
}

#[test]
fn backstepping_empties_a_plant_that_grows_without_it() {
    let sandbox = Sandbox::new();
    let open = sandbox.dvstab("rate backstepping-1d.toml --set k=0").json();
    assert!((number(&open["decay_rate"]) + 0.31902).abs() < 1e-5, "{open}");
    sandbox.mpirun(2, "run backstepping-1d.toml --out run").succeeds();
    let rows = history(&sandbox.path("run"));
    assert!(rows[rows.len() - 1][2] < 1e-4 * rows[0][2]);
}

#[test]
fn a_delay_that_is_no_whole_number_of_steps_keeps_the_third_order() {
    // A loop of gain 1/2 and length 1 + delay has the mode exp(−t ln 2 / (1 + delay)).
    let sandbox = Sandbox::new();
    sandbox.write(
        "loop.toml",
        "model.velocities = [[1]]\ngrid.n = 20\nscheme.order = 3\ntime.steps = 1\ninitial.value = [1]\n\
         feedback = [{ to = { face = 'x-', component = 1 }, from = { face = 'x+', component = 1 }, gain = 0.5, delay = 0.3719, limit = 0.1 }]",
    );
    let [coarse, fine] = [20, 40].map(|n| {
        let rate = sandbox.mpirun(2, &format!("rate loop.toml --set grid.n={n}")).json();
        assert_eq!(rate["linearised"], true);
        (number(&rate["decay_rate"]) - 2f64.ln() / 1.3719).abs()
    });
    assert!(coarse < 1e-4 && fine < coarse / 6.0, "{coarse}, {fine}");
}

#[test]
fn the_delay_margin_is_found_and_a_dry_run_counts_the_delay_lines() {
    let sandbox = Sandbox::new();
    // With the crossing time of 1, the loop's whole delay is π/2 at the margin.
    let delayed = "pi-1d.toml --set grid.n=40 --set parameters.lag=0.1 --set control.1.value=-delayed(total,lag)";
    let sweep = sandbox.dvstab(&format!("sweep {delayed} --vary lag=0.2,1 --critical")).json();
    assert_close(number(&sweep["critical"][0]), std::f64::consts::FRAC_PI_2 - 1.0, 1e-4);
    let plan = "run bench-feedback-3d.toml --set grid.n=64 --set feedback.1.delay=50 --dry-run";
    // 63² values of 8 bytes for each of about 50 × 64 / 0.9 steps.
    assert!(sandbox.dvstab(plan).succeeds().out.contains("delay lines hold 108 MiB"));
}

#[test]
fn the_rate_of_a_held_control_is_that_of_the_sampled_loop() {
    // s′ = u with u = −3 s held for 0.1 gives s a factor of 0.7 each sample.
    let sandbox = Sandbox::new();
    sandbox.write(
        "held.toml",
        "model = { velocities = [[1]], matrix = [[-50]] }\ngrid.n = 13\ntime.end = 1\ninitial.value = [0]\n\
         state = [{ name = 's', derivative = 'u + sin(t)' }]\ncontrol = [{ name = 'u', value = '-tanh(3*s)', hold = 0.1 }]",
    );
    let rate = sandbox.dvstab("rate held.toml").json();
    assert_close(number(&rate["decay_rate"]), -0.7f64.ln() / 0.1, 1e-8);
    sandbox.dvstab("rate held.toml --set control.1.value=abs(s)").fails(2, "kink");
    sandbox.dvstab("rate held.toml --set control.1.value=min(1,2-s)").fails(2, "at a limit");
    sandbox.dvstab("rate held.toml --set control.1.value=s*cos(t)").fails(2, "depends on t");
}

#[test]
fn a_saturated_pi_law_rejects_a_disturbance() {
    let sandbox = Sandbox::new();
    sandbox.mpirun(2, "run saturated-pi-3d.toml --out run").succeeds();
    let rows = signals(&sandbox.path("run"));
    let peak = |column: usize| rows.iter().fold(0.0, |peak: f64, row| peak.max(row[column].abs()));
    assert!(rows[rows.len() - 1][0].abs() < 0.01 * peak(0), "{:?}", rows.last());
    assert_eq!(peak(2), 0.06);
    assert!(sandbox.read("run/signals.csv").starts_with("step,time,outflow,total,u\n0,0,0,0,"));
}

#[test]
fn no_lyapunov_certificate_is_claimed_for_a_controller_a_delay_or_a_limit() {
    let sandbox = Sandbox::new();
    for (case, feature) in [
        ("pi-1d.toml --set scheme.order=1", "[[inflow]]"),
        ("sim2-cross.toml --set k=0.1 --set feedback.1.delay=0.1", "feedback.delay"),
        ("sim2-cross.toml --set k=0.1 --set feedback.1.limit=1", "feedback.limit"),
    ] {
        let report = sandbox.dvstab(&format!("certify {case}")).json();
        assert!(report["theorem"]["applies"] == false && report["sharp"]["certified"] == false);
        assert!(report["theorem"]["reasons"].to_string().contains(feature), "{report}");
        assert!(report["sharp"]["not_covered"].to_string().contains(feature), "{report}");
    }
}

#[test]
fn bad_controllers_are_named() {
    let sandbox = Sandbox::new();
    for (setting, cause) in [
        ("control.1.value=levle", "unknown name `levle`"),
        ("control.1.name=Level", "already the name"),
        ("state.1.name=x", "coordinate"),
        ("control.1.value=u/2", "only with a delay"),
        ("control.1.value=delayed(u,0.001)", "needs a whole step"),
        ("control.1.value=delayed(level,-1)", "must not be negative"),
        ("control.1.value=delayed(level,1e9)", "delay lines"),
        ("sensor=[{name=\"level\",at=[1.5],component=1}]", "outside the domain"),
    ] {
        sandbox.mpirun(2, &format!("run pi-1d.toml --set {setting}")).fails(2, cause);
    }
    assert!(!sandbox.path("out").exists());
    let overflow = "run pi-1d.toml --set control.1.value=sqrt(1-t)";
    sandbox.mpirun(2, overflow).fails(3, "the signal `u`");
    let folder = sandbox.path("out/pi-1d");
    assert!(
        signals(&folder).len() == history(&folder).len()
            && signals(&folder).concat().iter().all(|v| v.is_finite())
    );
}

#[test]
fn signals_and_a_space_time_diagram_are_drawn() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run pi-1d.toml --set grid.n=20 --out run").succeeds();
    sandbox.dvstab("plot run --quantity level,u --out signals.svg").succeeds();
    assert!(sandbox.read("signals.svg").contains("level"));
    sandbox.dvstab("plot run --quantity lvel --out none.svg").fails(2, "did you mean `level`");
    sandbox.dvstab("plot run --space-time --out diagram.svg").succeeds();
    assert!(sandbox.read("diagram.svg").matches("<rect").count() > 19 * 100);
}
