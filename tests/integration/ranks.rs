//! Any rank count, rank grid, depth and transport gives the same bits.

use crate::harness::{Job, Sandbox, send};
use crate::reference::{
    Limits, Reference, Spec, add_random_controller, add_random_plant, random_case,
    random_paired_gas,
};
use crate::results::*;

/// Runs a case alone, one step a pass, and then on each rank count or rank grid.
fn compare(case: &str, layouts: &[&str], adjust: impl Fn(Job) -> Job) {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("run {case} --out one")).env("DVSTAB_DEPTH", 1).succeeds();
    for layout in layouts {
        let ranks = layout.split('x').map(|count| count.parse::<usize>().unwrap()).product();
        let grid = if layout.contains('x') { format!("--ranks {layout}") } else { String::new() };
        adjust(sandbox.mpirun(ranks, &format!("run {case} --out many --overwrite {grid}")))
            .succeeds();
        assert_same_run(&sandbox.path("many"), &sandbox.path("one"));
        assert_eq!(
            numbers(&json(sandbox.path("many/summary.json"))["ranks"]).iter().product::<f64>(),
            ranks as f64
        );
    }
}

#[test]
fn two_and_three_ranks_give_the_same_bits() {
    compare("box-3d.toml", &["1", "2", "3", "3x1x1", "1x3x1", "1x1x3"], |job| job);
    compare("box-3d.toml", &["2x1x1", "1x2x1", "1x1x3"], |job| job.env("DVSTAB_DEPTH", 5));
    compare("oblique-2d.toml", &["2", "3x1"], |job| job.env("DVSTAB_DEPTH", 4));
    compare("transport-4d.toml", &["3", "1x1x1x2"], |job| job.env("DVSTAB_DEPTH", 3));
    compare("unsymmetric-1d.toml --set time.steps=150", &["2", "3"], |job| job);
    for scheme in ["explicit", "implicit"] {
        compare(
            &format!("nonlinear-2d.toml --set time.steps=50 --set time.collision={scheme}"),
            &["2", "3x1"],
            |job| job,
        );
    }
}

#[test]
fn many_ranks_give_the_same_bits() {
    compare("box-3d.toml", &["5", "8", "27", "3x3x3", "64"], |job| job);
    compare("oblique-2d.toml", &["5", "8", "27"], |job| job);
    compare("transport-4d.toml", &["5", "2x2x1x2", "27"], |job| job);
    compare(
        "nonlinear-2d.toml --set time.steps=50 --set time.collision=implicit",
        &["5", "4x2"],
        |job| job,
    );
}

#[test]
fn blocks_one_node_thick_give_the_same_bits() {
    for depth in [1, 4] {
        compare("box-3d.toml", &["13x1x1", "1x13x1", "1x1x10"], |job| {
            job.env("DVSTAB_DEPTH", depth)
        });
        compare("oblique-2d.toml --set grid.n=[4,4]", &["3x3"], |job| {
            job.env("DVSTAB_DEPTH", depth)
        });
    }
    compare("unsymmetric-1d.toml --set grid.n=6", &["5"], |job| job);
}

#[test]
fn deep_passes_cross_uneven_blocks_that_are_thinner_than_their_depth() {
    let short = "--set time.steps=23 --set output.snapshots=final --set output.history_every=4";
    let smooth = |count: usize| {
        let value = |k: usize| format!("\"sin({k}+x+2*y*y-3*z)\"");
        (0..count).map(value).collect::<Vec<_>>().join(",")
    };
    let gas = format!("{short} --set initial.value=[{}] --set grid.n=20", smooth(6));
    let diagonal = format!(
        "{short} --set model={{preset=\"cabannes-14\"}} --set initial.value=[{}] --set grid.n=[9,14,12]",
        smooth(14)
    );
    let deep =
        |rows: usize| move |job: Job| job.env("DVSTAB_DEPTH", 9).env("DVSTAB_TILE_ROWS", rows);
    let layouts = ["1x4x3", "3x1x4", "1x9x1", "1x13x1"];
    compare(&format!("bench-broadwell-3d.toml {diagonal}"), &layouts, deep(2));
    compare("transport-4d.toml --set grid.n=[5,4,6,4] --set feedback=[]", &["1x2x1x2"], deep(1));
    // Slabs of four layers, which exchange halos of their own.
    compare(&format!("bench-feedback-3d.toml {gas}"), &["1x4x3", "2x2x2"], deep(3));
}

#[test]
fn halos_longer_than_one_message_arrive_whole() {
    // With its header, a z face is exactly one part of 2¹⁵ values, and then more than one.
    for n in ["[164,202,5]", "[200,202,5]"] {
        let case = format!(
            "bench-broadwell-3d.toml --set grid.n={n} --set time.steps=3 --set output.snapshots=final"
        );
        compare(&case, &["1x1x2"], |job| job.env("DVSTAB_DEPTH", 1));
    }
}

#[test]
fn tcp_carries_messages_past_the_eager_limit() {
    // Faces of 109² doubles are 93 KiB, and Open MPI sends up to 64 KiB eagerly.
    let case =
        "bench-feedback-3d.toml --set grid.n=110 --set time.steps=7 --set output.snapshots=final";
    let tcp =
        |job: Job| job.env("OMPI_MCA_btl", "self,tcp").env("OMPI_MCA_btl_tcp_if_include", "lo");
    compare(case, &["2", "3x1x1"], |job| tcp(job).env("DVSTAB_DEPTH", 1));
    compare(case, &["1x3x1"], |job| tcp(job).env("DVSTAB_DEPTH", 4));
    compare("box-3d.toml", &["8"], tcp);
}

#[test]
fn snapshots_and_rows_in_the_middle_of_a_pass_are_those_of_single_steps() {
    let sandbox = Sandbox::new();
    let run = "run box-3d.toml --set time.steps=40 --set output.snapshots=13 --set output.history_every=3 --overwrite";
    sandbox.dvstab(&format!("{run} --out one")).env("DVSTAB_DEPTH", 1).succeeds();
    for (ranks, depth, rows) in [(1, 16, 1), (2, 2, 100), (3, 5, 2), (4, 8, 3), (2, 64, 5)] {
        sandbox
            .mpirun(ranks, &format!("{run} --out many"))
            .env("DVSTAB_DEPTH", depth)
            .env("DVSTAB_TILE_ROWS", rows)
            .succeeds();
        assert_same_history(&sandbox.path("many"), &sandbox.path("one"));
        let [one, many] = ["one", "many"].map(|folder| snapshots(&sandbox.path(folder)));
        assert_eq!((one.len(), many.len()), (5, 5));
        assert!(one.iter().zip(&many).all(|(one, many)| bits(one) == bits(many)));
    }
}

/// Holds `cases` random cases and `gases` paired ones against the reference, with a random rank grid
/// and depth for each instruction set.
fn check_random_rank_grids(
    limits: &Limits,
    cases: u64,
    gases: u64,
    adjust: fn(&mut Spec, &mut fastrand::Rng),
) {
    let sandbox = Sandbox::new();
    let version = sandbox.dvstab("--version").succeeds().out;
    let available: Vec<&str> = version
        .split_once("available: ")
        .unwrap()
        .1
        .trim()
        .trim_end_matches(')')
        .split(", ")
        .collect();
    assert!(available.contains(&"portable"));
    let thinnest = if limits.order == 1 { 1 } else { 3 };
    for seed in 0..cases + gases {
        let mut random = fastrand::Rng::with_seed(1000 + seed);
        let draw = if seed < cases { random_case } else { random_paired_gas };
        let mut spec = draw(&mut random, limits);
        adjust(&mut spec, &mut random);
        sandbox.write("random.toml", spec.toml());
        let mut first = None;
        for instructions in &available {
            // With a controller, the run is taken up by other ranks at a random step.
            let restarts = !spec.controller.sensors.is_empty();
            let pause = restarts.then(|| random.u64(..spec.steps));
            for (part, steps) in pause.into_iter().chain([spec.steps]).enumerate() {
                let mut ranks = vec![1; spec.intervals.len()];
                for _ in 0..4 {
                    let (axis, size) =
                        (random.usize(..ranks.len()), ranks.iter().product::<usize>());
                    let fits = thinnest * (ranks[axis] + 1) < spec.intervals[axis];
                    ranks[axis] += usize::from(fits && size <= 4);
                }
                let grid = ranks.iter().map(usize::to_string).collect::<Vec<_>>().join("x");
                let start = ["--overwrite", "--restart"][part];
                let run =
                    format!("run random.toml {start} --set time.steps={steps} --ranks {grid}");
                sandbox
                    .mpirun(ranks.iter().product(), &run)
                    .env("DVSTAB_SIMD", instructions)
                    .env("DVSTAB_DEPTH", random.usize(1..8))
                    .env("DVSTAB_TILE_ROWS", random.usize(1..6))
                    .succeeds();
            }
            let folder = sandbox.path("out/random");
            let (rows, signals) = (history(&folder), signals(&folder));
            let rows: Vec<_> = rows.iter().map(|row| [row[2], row[3], row[4]]).collect();
            let last = signals.last().cloned().unwrap_or_default();
            let outcome = (bits(snapshots(&folder).last().unwrap()), signals);
            Reference::check(&spec, &rows, &last_field(&folder).concat(), &last);
            assert!(
                *first.get_or_insert(outcome.clone()) == outcome,
                "seed {seed}, {instructions}"
            );
        }
    }
}

#[test]
fn random_controllers_match_the_reference_on_random_rank_grids_and_through_a_restart() {
    for (order, intervals, cases) in [(1, [60, 24, 10, 6], 10), (3, [40, 20, 12, 10], 5)] {
        let limits = Limits { order, intervals, components: 4, gain: 0.8, nonlinear: true };
        check_random_rank_grids(&limits, cases, 0, |spec, random| {
            add_random_plant(spec, random);
            add_random_controller(spec, random);
        });
    }
}

#[test]
fn random_cases_on_random_rank_grids_match_the_reference_on_every_instruction_set() {
    let limits =
        Limits { order: 1, intervals: [60, 24, 10, 6], components: 7, gain: 0.8, nonlinear: true };
    check_random_rank_grids(&limits, 24, 4, |_, _| {});
    check_random_rank_grids(&limits, 18, 3, add_random_plant);
}

#[test]
fn at_order_three_random_cases_on_random_rank_grids_match_the_reference() {
    let limits =
        Limits { order: 3, intervals: [60, 24, 14, 10], components: 6, gain: 0.8, nonlinear: true };
    check_random_rank_grids(&limits, 5, 2, |_, _| {});
    check_random_rank_grids(&limits, 6, 1, add_random_plant);
}

#[test]
fn at_order_three_blocks_three_nodes_thick_give_the_same_bits() {
    let deep = |job: Job| job.env("DVSTAB_DEPTH", 4);
    compare("box-3d.toml --set scheme.order=3", &["4x1x1", "1x4x1", "1x1x3"], deep);
    compare("oblique-2d.toml --set scheme.order=3 --set grid.n=10", &["3x3"], deep);
    compare("unsymmetric-1d.toml --set scheme.order=3 --set grid.n=10", &["3"], |job| job);
}

#[test]
fn at_order_three_blocks_whose_planes_share_memory_give_the_same_bits() {
    let case = "bench-feedback-3d.toml --set scheme.order=3 --set grid.n=44 --set time.steps=3 --set output.snapshots=final";
    let tiled = |job: Job| job.env("DVSTAB_DEPTH", 1).env("DVSTAB_TILE_ROWS", 5);
    compare(case, &["2x1x1", "1x3x1", "1x1x2"], tiled);
    // Each step of a pass has its own rings.
    let tiled = |job: Job| job.env("DVSTAB_DEPTH", 2).env("DVSTAB_TILE_ROWS", 7);
    compare(case, &["1x2x1", "1x1x2"], tiled);
}

#[test]
fn snapshots_are_written_collectively_even_when_a_rank_runs_out_of_pieces() {
    let sandbox = Sandbox::new();
    // The first rank's block is just over one piece of 2²⁰ values, and the second's is not.
    let case = "exact-2d.toml --set grid.n=[1025,2050] --set time.steps=2";
    for (ranks, case) in [(3, "box-3d.toml"), (2, case)] {
        let log =
            sandbox.mpirun(ranks, &format!("run {case} -v --overwrite --out many")).succeeds().err;
        assert!(
            log.contains("HDF5 reports collective I/O") && !log.contains("independent"),
            "{log}"
        );
    }
    sandbox.dvstab(&format!("run {case} --out one")).succeeds();
    assert_same_run(&sandbox.path("many"), &sandbox.path("one"));
}

#[test]
fn sends_to_a_slow_rank_that_sends_nothing_back_do_not_pile_up() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "one-way.toml",
        "model = { velocities = [[1, 0.5, 0.25]], matrix = [[-1]] }\ngrid.n = 160\n\
         time.steps = 96\ninitial.value = [1]\noutput.history_every = 1000",
    );
    let job = sandbox.mpirun(2, "run one-way.toml --ranks 2x1x1 -v --out many");
    let mut job = job.env("DVSTAB_DEPTH", 12).start();
    job.until(|| sandbox.path("many/history.csv").exists());
    let receiver = *job.ranks().iter().max().unwrap();
    for _ in 0..10 {
        send(receiver, libc::SIGSTOP);
        std::thread::sleep(std::time::Duration::from_millis(100));
        send(receiver, libc::SIGCONT);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let log = job.wait().err;
    let most = log.split_once("under way at once: ").unwrap().1.lines().next().unwrap();
    // A window of 32, and then whole faces of up to two parts for two passes. Unbounded, a pass
    // has over a thousand.
    assert!(most.parse::<usize>().unwrap() <= 32 + 2 * 2 * 13, "{log}");
    sandbox.dvstab("run one-way.toml --out one").succeeds();
    assert_same_run(&sandbox.path("many"), &sandbox.path("one"));
}
