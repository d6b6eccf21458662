//! Results against those of an independent NumPy solver, and against exact identities.

use std::path::Path;

use dvstab::{Case, Simulation};

use crate::harness::{Sandbox, project};
use crate::results::*;

/// The run's last field has these values at the node with the indices j.
#[track_caller]
fn assert_last_values(folder: &Path, j: &[f64], values: &[f64]) {
    let case: toml::Table =
        std::fs::read_to_string(folder.join("case.toml")).unwrap().parse().unwrap();
    let intervals = case["grid"]["n"].as_array().unwrap().iter();
    let nodes = intervals.map(|n| n.as_integer().unwrap() as usize - 1);
    let offset =
        j.iter().zip(nodes).rev().fold(0, |offset, (&j, nodes)| offset * nodes + j as usize - 1);
    let field = last_field(folder);
    assert_eq!(field.len(), values.len());
    for (component, &value) in field.iter().zip(values) {
        assert_close(component[offset], value, 1e-9);
    }
}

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
        let probe = &expected["last_field_at_node"];
        assert_last_values(&folder, &numbers(&probe["j"]), &numbers(&probe["f"]));
    }
}

#[test]
fn at_order_three_every_case_matches_the_independent_solver_alone_and_on_three_ranks() {
    let (sandbox, cases) = (Sandbox::new(), json(project("tests/data/third-order.json")));
    for (name, expected) in cases.as_object().unwrap() {
        let settings = expected["set"].as_object().unwrap().iter();
        let settings: String =
            settings.map(|(key, value)| format!(" --set {key}={value}")).collect();
        let run = format!("run {name}.toml --overwrite {settings}");
        for job in [sandbox.dvstab(&run), sandbox.mpirun(3, &run)] {
            job.succeeds();
            let folder = sandbox.path(&format!("out/{name}"));
            let (rows, summary) = (history(&folder), json(folder.join("summary.json")));
            assert_eq!(summary["steps"], expected["steps"], "{name}");
            assert_close(number(&summary["dt"]), number(&expected["dt"]), 1e-14);
            assert_close(rows[0][2], number(&expected["first_l2_norm"]), 1e-9);
            assert_close(rows[rows.len() - 1][2], number(&expected["last_l2_norm"]), 1e-9);
            let [node, values] =
                ["node_j", "last_values_at_node"].map(|key| numbers(&expected[key]));
            assert_last_values(&folder, &node, &values);
        }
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
