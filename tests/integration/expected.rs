//! Results against those of an independent NumPy solver, and against exact identities.

use dvstab::{Case, Simulation};

use crate::harness::Sandbox;
use crate::results::*;

#[test]
fn every_case_matches_the_independent_solver() {
    let sandbox = Sandbox::new();
    for (name, expected) in expected().as_object().unwrap() {
        sandbox.dvstab(&format!("run {name}.toml --set output.history_every=1")).succeeds();
        let folder = sandbox.path(&format!("out/{name}"));
        let (rows, summary) = (history(&folder), json(folder.join("summary.json")));
        assert_close(number(&summary["dt"]), number(&expected["dt"]), 1e-14);
        assert_eq!(summary["steps"], expected["history"][3]["step"], "{name}");
        for row in expected["history"].as_array().unwrap() {
            let columns = ["step", "time", "l2_norm", "lyapunov", "boundary_term"];
            for (found, column) in rows[number(&row["step"]) as usize].into_iter().zip(columns) {
                assert_close(found, number(&row[column]), 1e-9);
            }
        }
        let resolved: toml::Table = sandbox.read(&format!("out/{name}/case.toml")).parse().unwrap();
        let nodes = resolved["grid"]["n"]
            .as_array()
            .unwrap()
            .iter()
            .map(|n| n.as_integer().unwrap() as usize - 1);
        let probe = &expected["last_field_at_node"];
        let offset = numbers(&probe["j"])
            .into_iter()
            .zip(nodes)
            .rev()
            .fold(0, |offset, (j, nodes)| offset * nodes + j as usize - 1);
        let (field, values) = (last_field(&folder), numbers(&probe["f"]));
        assert_eq!(field.len(), values.len());
        field
            .iter()
            .zip(values)
            .for_each(|(component, value)| assert_close(component[offset], value, 1e-9));
    }
}

/// L(f̃) − L(f) = Δt (I + B) for the coplanar velocities at c = 1.
#[test]
fn the_transport_estimate_is_an_equality_at_courant_number_one() {
    const VELOCITIES: [[f64; 2]; 4] = [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]];
    let (n, beta) = (12, 0.7);
    let case = format!(
        r#"model = {{ velocities = {VELOCITIES:?}, steady_state = [0.4, 0.3, 0.2, 0.6] }}
        grid.n = {n}
        time = {{ cfl = 1, steps = 10 }}
        initial.value = ["1 + x*y", "sin(5*y)", "x - y", 2]
        lyapunov = {{ alpha = 1.5, beta = {beta} }}
        feedback = [
          {{ to = {{ face = "y-", component = 3 }}, from = {{ face = "x-", component = 2 }}, gain = "1 + x" }},
          {{ to = {{ face = "y-", component = 3 }}, from = {{ face = "y-", component = 4 }}, gain = -0.5 }},
          {{ to = {{ face = "x+", component = 2 }}, from = {{ face = "y+", component = 3 }}, gain = 0.8, axes = ["-x"] }},
        ]"#
    );
    let case = Case::from_toml(&case).unwrap();
    let (mut simulation, dx) = (Simulation::new(&case).unwrap(), 1.0 / n as f64);
    for _ in 0..case.steps() {
        let mut interior = 0.0;
        for (k, [u, v]) in VELOCITIES.into_iter().enumerate() {
            for (index, f) in simulation.component(k + 1).unwrap().into_iter().enumerate() {
                let [x, y] = [index % (n - 1), index / (n - 1)].map(|j| (j + 1) as f64 * dx);
                interior -= dx * dx * (1.0 - (-beta * dx).exp()) / dx
                    * (-beta * (u * x + v * y)).exp()
                    * f
                    * f;
            }
        }
        let before = simulation.diagnostics();
        simulation.advance(1);
        let change = simulation.diagnostics().lyapunov - before.lyapunov;
        assert!(
            (change - case.dt() * (interior + before.boundary_term)).abs()
                < 1e-14 * before.lyapunov
        );
    }
}

#[test]
fn the_norm_stays_right_for_fields_near_the_ends_of_the_number_range() {
    let sandbox = Sandbox::new();
    let norms = |ranks: usize, scale: f64| {
        let value = format!("initial.value=[{scale:e},\"{scale:e}*x\",0,\"{scale:e}*sin(9*y)\"]");
        sandbox
            .mpirun(
                ranks,
                &format!("run sim2-cross.toml --overwrite --set time.end=3 --set {value}"),
            )
            .succeeds();
        history(&sandbox.path("out/sim2-cross")).into_iter().map(|row| row[2]).collect::<Vec<_>>()
    };
    let plain = norms(1, 1.0);
    for (ranks, scale) in
        [(1, 1e-300), (3, 1e-300), (1, 1e300), (3, 1e300), (2, 1e100), (2, 1e-100)]
    {
        norms(ranks, scale)
            .into_iter()
            .zip(&plain)
            .for_each(|(norm, plain)| assert_close(norm, scale * plain, 1e-12));
    }
}

#[test]
fn a_library_that_flushes_subnormal_numbers_changes_nothing() {
    let sandbox = Sandbox::new();
    // As a library built with -ffast-math does when it is loaded.
    let mode = if cfg!(target_arch = "x86_64") {
        "__builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);"
    } else {
        r#"__asm__ volatile("msr fpcr, %0" : : "r"(1ul << 24));"#
    };
    sandbox.write("flush.c", format!("__attribute__((constructor)) void flush(void) {{ {mode} }}"));
    sandbox.command("cc").arguments("-shared -fPIC flush.c -o flush.so".split(' ')).succeeds();
    let run = "run sim2-cross.toml --set initial.value=[1e-303,1e-303,1e-303,1e-309]";
    sandbox.dvstab(&format!("{run} --out plain")).succeeds();
    let library = sandbox.path("flush.so");
    sandbox
        .dvstab(&format!("{run} --out flushing"))
        .env("LD_PRELOAD", library.display())
        .succeeds();
    assert_eq!(sandbox.read("plain/history.csv"), sandbox.read("flushing/history.csv"));
}
