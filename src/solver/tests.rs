//! The solver on one rank, against the reference stepper, for every way of passing over a block.

#[path = "../../tests/reference/mod.rs"]
pub mod reference;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use reference::{
    Collisions, Limits, Reference, Spec, add_random_controller, add_random_plant, random_case,
    random_paired_gas,
};

use super::*;
use crate::case::examples::EXAMPLES;
use crate::case::{Case, Initial, Source};
use crate::kernel::{InstructionSet, Tiling};

fn start(case: &Case, tiling: Tiling, instructions: InstructionSet) -> Solver {
    let mut plan = Plan::new(&case.problem, &Team::alone(), None).unwrap();
    let depth = tiling.depth.min(tiling::deepest(&case.problem, &plan.decomposition));
    (plan.tiling, plan.instructions) = (Tiling { depth, ..tiling }, instructions);
    let mut solver = Solver::new(&case.problem, plan, &Team::alone()).unwrap();
    let Initial::Expressions(values) = &case.initial else { unreachable!() };
    solver.set_initial(values).unwrap();
    solver
}

fn example(name: &str, settings: &[&str]) -> Case {
    let (_, text) = EXAMPLES.iter().find(|example| example.0 == name).unwrap();
    let mut source = Source::from_bytes(name.as_ref(), text.as_bytes()).unwrap();
    settings.iter().for_each(|setting| source.assign(setting).unwrap());
    Case::new(&source).unwrap()
}

fn field(solver: &Solver) -> Vec<f64> {
    let components = 0..solver.problem.model.components();
    components
        .flat_map(|k| solver.block.rows().flat_map(move |node| solver.row(k, node)))
        .copied()
        .collect()
}

fn bits(solver: &Solver) -> Vec<u64> {
    field(solver).into_iter().map(f64::to_bits).collect()
}

const PLAIN: Tiling = Tiling { depth: 1, rows: 1 << 20 };

/// Checks plain passes against the reference, and random tilings against those.
fn check_passes(spec: &Spec, seed: u64, random: &mut fastrand::Rng) {
    let case = Case::from_toml(&spec.toml()).unwrap();
    let mut plain = start(&case, PLAIN, InstructionSet::Portable);
    let mut history = vec![plain.diagnostics()];
    history.extend(plain.advance_measuring(spec.steps, |_| true));
    let rows: Vec<_> =
        history.iter().map(|row| [row.l2_norm, row.lyapunov, row.boundary_term]).collect();
    Reference::check(spec, &rows, &field(&plain), plain.signals_at(spec.steps));

    for instructions in InstructionSet::available().repeat(2) {
        // A depth counts stages, and a pass takes one stage or whole steps.
        let depth = match spec.order {
            1 => random.usize(1..14),
            _ => (3 * random.usize(..=10)).max(1),
        };
        let tiling = Tiling { depth, rows: random.usize(1..12) };
        let mut solver = start(&case, tiling, instructions);
        let (every, pause) = (random.u64(1..5), random.u64(..=spec.steps));
        let mut found = solver.advance_measuring(pause, |step| step % every == 0);
        found.extend(solver.advance_measuring(spec.steps - pause, |step| step % every == 0));
        assert!(bits(&solver) == bits(&plain), "seed {seed}: {tiling:?}, {instructions:?}");
        assert_eq!(found.len() as u64, spec.steps / every);
        for row in found.into_iter().chain([solver.diagnostics()]) {
            let expected = history[row.step as usize];
            let flux = expected.lyapunov / spec.dt;
            assert!(
                (row.l2_norm - expected.l2_norm).abs() <= 1e-13 * expected.l2_norm,
                "seed {seed}"
            );
            assert!(
                (row.lyapunov - expected.lyapunov).abs() <= 1e-13 * expected.lyapunov,
                "seed {seed}"
            );
            assert!(
                (row.boundary_term - expected.boundary_term).abs() <= 1e-13 * flux,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn every_depth_tile_and_instruction_set_gives_the_reference_with_the_same_bits() {
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits = match seed % 20 {
            0 => Limits {
                order: 1,
                intervals: [40, 6, 4, 3],
                components: 64,
                gain: 0.8,
                nonlinear: true,
            },
            _ => Limits {
                order: 1,
                intervals: [90, 40, 11, 6],
                components: 9,
                gain: 0.8,
                nonlinear: true,
            },
        };
        check_passes(&random_case(&mut random, &limits), seed, &mut random);
    }
}

#[test]
fn gases_of_fixed_pairs_give_the_reference_with_the_same_bits() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits = Limits {
            order: 1,
            intervals: [90, 40, 11, 6],
            components: 1,
            gain: 0.8,
            nonlinear: true,
        };
        check_passes(&random_paired_gas(&mut random, &limits), seed, &mut random);
    }
}

#[test]
fn at_order_three_every_pass_gives_the_reference_with_the_same_bits() {
    for seed in (0..30).chain(100..108) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (intervals, components) =
            if seed % 20 == 0 { ([40, 12, 10, 10], 30) } else { ([90, 40, 19, 11], 9) };
        let limits = Limits { order: 3, intervals, components, gain: 0.8, nonlinear: true };
        let draw = if seed < 100 { random_case } else { random_paired_gas };
        check_passes(&draw(&mut random, &limits), seed, &mut random);
    }
}

#[test]
fn long_rows_of_a_paired_gas_give_the_reference_at_order_three() {
    // Rows go in parts of 4096 values. These end just before, at and after the end of one.
    for (seed, nodes) in [4095, 4096, 4097, 8192, 8197].into_iter().enumerate() {
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let limits =
            Limits { order: 3, intervals: [12; 4], components: 1, gain: 0.8, nonlinear: false };
        let mut spec = std::iter::repeat_with(|| random_paired_gas(&mut random, &limits))
            .find(|spec| spec.intervals.len() == 1 && spec.scheme != "explicit")
            .unwrap();
        spec.dt *= spec.intervals[0] as f64 / (nodes + 1) as f64;
        spec.intervals[0] = nodes + 1;
        check_passes(&spec, seed as u64, &mut random);
    }
}

#[test]
fn random_plants_and_controllers_give_the_reference_with_the_same_bits() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (order, intervals) =
            if seed < 170 { (1, [70, 24, 9, 5]) } else { (3, [40, 20, 11, 10]) };
        let limits = Limits { order, intervals, components: 6, gain: 0.8, nonlinear: true };
        let draw = if seed % 4 == 0 { random_paired_gas } else { random_case };
        let mut spec = draw(&mut random, &limits);
        add_random_plant(&mut spec, &mut random);
        if seed % 3 > 0 {
            add_random_controller(&mut spec, &mut random);
        }
        check_passes(&spec, seed, &mut random);
    }
}

#[test]
fn breaks_between_passes_do_not_change_a_digit_of_the_history() {
    let case = example("box-3d", &[]);
    let [whole, broken] = [u64::MAX, 1].map(|passes| {
        let mut solver = start(&case, Tiling { depth: 7, rows: 3 }, InstructionSet::available()[0]);
        let mut rows = Vec::new();
        while solver.step() < 30 {
            rows.extend(solver.advance_towards(30, passes, |_| true));
        }
        rows
    });
    assert!(whole.len() == 30 && whole == broken);
}

#[test]
fn a_mirrored_or_nearly_mirrored_gas_gives_the_reference_with_the_same_bits() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits = Limits {
            order: 1,
            intervals: [70, 36, 7, 4],
            components: 12,
            gain: 0.8,
            nonlinear: false,
        };
        let mut spec = random_case(&mut random, &limits);
        let half = spec.velocities.len();
        for k in 0..half {
            spec.velocities.push(spec.velocities[k].iter().map(|part| -part).collect());
            spec.initial.push(spec.initial[k].iter().map(|number| number + 1.0).collect());
        }
        let mut collisions = Vec::new();
        for _ in 0..half {
            let (partners, rate) = ([0; 4].map(|_| random.usize(..2 * half)), 0.2 + random.f64());
            collisions.push((partners, rate));
            collisions.push((partners.map(|k| (k + half) % (2 * half)), rate));
        }
        if seed % 4 == 0 {
            collisions[0].1 += 1e-6;
        }
        spec.collisions = Collisions::Gas(vec![0.7; 2 * half], collisions);
        check_passes(&spec, seed, &mut random);
    }
}

#[test]
fn sums_taken_in_the_inner_loop_are_those_of_the_stored_field() {
    // The x pair comes last, and then second as well, which the inner loop cannot sum.
    let typed = |second: &str| {
        format!(
            "model={{velocities=[[0,0,-1],[0,0,1],{second},[-2,0,0],[2,0,0]],steady_state=[1,6,2,3,4,1.5],\
             collisions=[{{before=[1,2],after=[3,4]}},{{before=[3,4],after=[5,6]}}]}}"
        )
    };
    let values = r#"initial.value=["x", "y", "z", "x*y", "1-z", "sin(9*x)"]"#;
    for model in [typed("[0,1,0],[0,-1,0]"), typed("[1,0,0],[-1,0,0]")] {
        for nonlinear in ["model.nonlinear=false", "model.nonlinear=true"] {
            let settings =
                [&model, nonlinear, values, "grid.n=[21,9,7]", "time.collision=explicit"];
            let case = example("bench-broadwell-3d", &settings);
            for instructions in InstructionSet::available() {
                let mut solver = start(&case, Tiling { depth: 3, rows: 4 }, instructions);
                let in_pass = solver.advance_measuring(6, |_| true)[5];
                let stored = solver.diagnostics();
                let parts = |row: Diagnostics| [row.l2_norm, row.lyapunov, row.boundary_term];
                for (in_pass, stored) in parts(in_pass).into_iter().zip(parts(stored)) {
                    assert!((in_pass - stored).abs() <= 1e-14 * stored.abs(), "{model}");
                }
            }
        }
    }
}

#[test]
fn planes_that_share_memory_keep_the_rows_that_the_next_tile_reads() {
    let values = r#"initial.value=["x", "y", "z", "x*y", "1-z", "sin(9*y)", "y*z", 1]"#;
    let oblique = [r#"model={preset="broadwell-8"}"#, values];
    let cases: [(&str, &[&str]); 4] = [
        ("bench-feedback-3d", &[]),
        ("bench-feedback-3d", &["time.collision=explicit"]),
        ("bench-broadwell-3d", &oblique),
        ("bench-broadwell-3d", &["medium.strength=1+y*z", "time.collision=implicit"]),
    ];
    for (name, settings) in cases {
        let case = example(name, &[settings, &["scheme.order=3", "grid.n=40"]].concat());
        let sets = InstructionSet::available();
        let mut plain = start(&case, PLAIN, sets[0]);
        plain.advance(5);
        let tilings = [(3, 1), (3, 2), (3, 7), (3, 40), (6, 1), (6, 13), (6, 99)];
        for ((depth, rows), &set) in tilings.into_iter().zip(sets.iter().cycle()) {
            let mut ringed = start(&case, Tiling { depth, rows }, set);
            let bytes = |solver: &Solver| solver.plan.layout(&case.problem, 0).bytes();
            assert!(4 * bytes(&ringed) < 3 * bytes(&plain), "no ring is in use");
            ringed.advance(5);
            assert!(bits(&ringed) == bits(&plain), "{name}: depth {depth}, {rows} rows");
        }
    }
}

#[test]
fn long_runs_keep_their_bits_when_sliding_rows_are_moved_back() {
    for (name, n) in [("box-3d", "grid.n=[14,14,11]"), ("oblique-2d", "grid.n=[70,33]")] {
        for (order, depth, steps) in [("scheme.order=1", 7, 3000), ("scheme.order=3", 9, 1000)] {
            let case = example(name, &[n, order, "time.cfl=0.02"]);
            let [plain, skewed] = [PLAIN, Tiling { depth, rows: 3 }].map(|tiling| {
                let mut solver = start(&case, tiling, InstructionSet::available()[0]);
                solver.advance(steps);
                solver
            });
            assert!(bits(&plain) == bits(&skewed), "{name}, {order}");
        }
    }
}

#[test]
fn a_field_that_decays_through_the_subnormals_ends_as_zeros_whatever_the_passes() {
    let case = example("sim2-zero", &["initial.value=[1e-260, 1e-260, 1e-260, 1e-260]"]);
    let mut solvers = [PLAIN, Tiling { depth: 5, rows: 4 }]
        .map(|tiling| start(&case, tiling, InstructionSet::available()[0]));
    let mut met_subnormals = false;
    for _ in 0..10 {
        solvers.iter_mut().for_each(|solver| solver.advance(701));
        assert!(bits(&solvers[0]) == bits(&solvers[1]));
        met_subnormals |= field(&solvers[0]).iter().any(|value| value.is_subnormal());
    }
    solvers[0].advance(4096);
    assert!(met_subnormals && field(&solvers[0]).iter().all(|&value| value == 0.0));
    assert!(
        (std::hint::black_box(f64::MIN_POSITIVE) / 4.0).is_subnormal(),
        "the mode was not restored"
    );
}

struct CountingAllocator;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[test]
fn a_step_allocates_nothing() {
    let cases = |(order, depth)| {
        let settings = [order, "time.collision=implicit"];
        ["box-3d", "nonlinear-2d", "saturated-pi-3d"].map(|name| (example(name, &settings), depth))
    };
    let passes = [("scheme.order=1", 4), ("scheme.order=3", 1), ("scheme.order=3", 6)];
    for (case, depth) in passes.into_iter().flat_map(cases) {
        let mut solver = start(&case, Tiling { depth, rows: 3 }, InstructionSet::available()[0]);
        let mut allocations = |steps: u64, measured: bool| {
            let before = ALLOCATIONS.get();
            solver.advance_measuring(steps, |_| measured);
            ALLOCATIONS.get() - before
        };
        assert_eq!(allocations(100, false), 0);
        // Only the lists of rows, however many steps.
        if case.problem.controller.is_empty() {
            assert_eq!(allocations(10, true), allocations(100, true));
        }
    }
}
