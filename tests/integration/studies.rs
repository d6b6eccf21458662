//! `converge` and `scale`, fitted slopes, and the record of what made a result.

use std::path::Path;
use std::time::Duration;

use crate::harness::{PROGRAM, Sandbox, project, send};
use crate::results::*;

#[test]
fn smooth_data_converges_at_first_order_in_three_dimensions() {
    let study = Sandbox::new().mpirun(2, "converge smooth-3d.toml --n 32,64,128").json();
    let levels = &study["levels"];
    assert!((number(&levels[1]["order"]) - 1.0).abs() < 0.15, "{levels}");
    assert!(levels[0]["order"].is_null() && levels[2]["l2_error"].is_null());
    let [coarse, fine] = [1, 2].map(|level| number(&levels[level]["decay_rate"]));
    assert_close(number(&study["extrapolated_rate"]), 2.0 * fine - coarse, 1e-12);
}

#[test]
fn an_exact_solution_is_approached_at_first_order() {
    let levels =
        &Sandbox::new().mpirun(3, "converge exact-2d.toml --n 256,512,1024").json()["levels"];
    assert!(
        (number(&levels[2]["order"]) - 1.0).abs() < 0.05 && number(&levels[2]["linf_error"]) < 0.02,
        "{levels}"
    );
}

#[test]
fn errors_are_the_differences_of_plain_runs_on_any_rank_count() {
    let sandbox = Sandbox::new();
    let alone = &sandbox
        .dvstab("converge sim2-cross.toml --set time.end=0.7 --n 2,4,12 --out one")
        .json()["levels"];
    let spread = &sandbox
        .mpirun(6, "converge sim2-cross.toml --set time.end=0.7 --n 2,4,12 --out six")
        .json()["levels"];
    assert_eq!([0, 1, 2].map(|level| number(&spread[level]["ranks"])), [1.0, 6.0, 6.0]);
    let [coarse, fine] = [4, 12].map(|n| {
        sandbox.dvstab(&format!("run sim2-cross.toml --set time.end=0.7 --set time.cfl=0.2 --set grid.n={n} --out {n}")).succeeds();
        last_field(&sandbox.path(&n.to_string()))
    });
    let difference = |index: usize| {
        let (k, y, x) = (index / 9, index / 3 % 3, index % 3);
        (coarse[k][3 * y + x] - fine[k][11 * (3 * y + 2) + 3 * x + 2]).abs()
    };
    for levels in [alone, spread] {
        assert_close(
            number(&levels[1]["l2_error"]),
            ((0..36).map(|i| difference(i).powi(2)).sum::<f64>() / 16.0).sqrt(),
            1e-12,
        );
        assert_close(
            number(&levels[1]["linf_error"]),
            (0..36).map(difference).fold(0.0, f64::max),
            1e-12,
        );
        assert_close(number(&levels[0]["l2_error"]), number(&alone[0]["l2_error"]), 1e-12);
    }
}

#[test]
fn finished_levels_survive_a_kill() {
    let sandbox = Sandbox::new();
    let mut job = sandbox.mpirun(2, "converge sim2-zero.toml --n 8,16,2048 --out study").start();
    job.until(|| {
        std::fs::read_to_string(sandbox.path("study/converge.csv"))
            .is_ok_and(|table| table.lines().count() == 3)
    });
    send(job.ranks()[0], libc::SIGKILL);
    assert_ne!(job.wait().status, Some(0));
    let table = sandbox.read("study/converge.csv");
    assert!(
        table.lines().nth(1).unwrap().split(',').nth(4).unwrap().parse::<f64>().unwrap() > 0.0,
        "{table}"
    );
    sandbox.dvstab("plot study --out study.svg").succeeds();
    let log =
        sandbox.dvstab("converge sim2-zero.toml --n 8,16,32 --out study --restart").succeeds();
    assert!(log.err.contains("keeping n = 8, 16"), "{log:#?}");
}

#[test]
fn scaling_reports_the_real_traffic_and_labels_its_predictions() {
    let sandbox = Sandbox::new();
    let case = "bench-broadwell-3d.toml --set grid.n=33 --set time.steps=8 --repeats 1";
    let study = sandbox.mpirun(2, &format!("scale {case} --latency 1ms --bandwidth 1GB/s")).json();
    let (runs, predicted) = (&study["runs"], study["predicted"].as_array().unwrap());
    assert_eq!(
        [0, 1].map(|run| number(&runs[run]["bytes_per_step"])),
        [0.0, 2.0 * 8.0 * 32.0 * 32.0]
    );
    assert_eq!([0, 1].map(|run| number(&runs[run]["messages_per_step"])), [0.0, 2.0]);
    assert_close(
        number(&runs[1]["efficiency"]),
        number(&runs[1]["mlups"]) / number(&runs[0]["mlups"]) / 2.0,
        1e-12,
    );
    assert_eq!(
        predicted.iter().map(|run| number(&run["procs"])).collect::<Vec<_>>(),
        [64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0]
    );
    assert!(predicted.iter().all(|run| run["kind"] == "predicted"));
    // An inner rank of 1 x 8 x 8 sends four faces of 32 x 4 doubles.
    assert_eq!(numbers(&predicted[0]["ranks"]), [1.0, 8.0, 8.0]);
    assert_close(
        number(&predicted[0]["communication_seconds"]),
        8.0 * 4.0 * (1e-3 + 8.0 * 128.0 / 1e9),
        1e-12,
    );
    assert_eq!(
        sandbox.read("out/bench-broadwell-3d-scale/scale.csv").matches("\npredicted,").count(),
        7
    );

    let cores = std::thread::available_parallelism().unwrap().get();
    let weak = sandbox
        .mpirun(
            cores + 1,
            &format!("scale {case} --weak --procs 1,{} --overwrite --json", cores + 1),
        )
        .succeeds();
    assert_eq!(weak.err.matches("outnumber the cores").count(), 1);
    assert_eq!(sandbox.read("out/bench-broadwell-3d-scale/scale.csv").matches(",true,").count(), 1);
    let n =
        number(&serde_json::from_str::<serde_json::Value>(&weak.out).unwrap()["runs"][1]["n"][0]);
    assert_close(((n - 1.0) / 32.0).powi(3), cores as f64 + 1.0, 0.05);
}

#[test]
fn waiting_ranks_sleep() {
    let sandbox = Sandbox::new();
    let mut job =
        sandbox.mpirun(2, "scale sim1.toml --set grid.n=200 --procs 1 --out study").start();
    job.until(|| sandbox.path("study").exists());
    let ticks = |rank: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{rank}/stat")).unwrap();
        status.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
    };
    let (ranks, pause) = (job.ranks(), || std::thread::sleep(Duration::from_secs(1)));
    pause();
    let before: Vec<u64> = ranks.iter().map(ticks).collect();
    pause();
    let mut used: Vec<u64> =
        ranks.iter().zip(before).map(|(rank, before)| ticks(rank) - before).collect();
    used.sort_unstable();
    assert!(5 * used[0] < used[1], "processor time of the two ranks: {used:?}");
}

#[test]
fn a_continued_study_equals_an_uninterrupted_one() {
    for case in ["sim2-cross.toml --set time.end=0.7", "exact-2d.toml"] {
        let sandbox = Sandbox::new();
        let study = |options: &str| sandbox.mpirun(2, &format!("converge {case} {options}"));
        let whole = study("--n 8,16,32,64 --out whole").json();
        study("--n 8,16 --out parts --restart").succeeds();
        let log = study("--n 8,16,32,64 --out parts --restart").succeeds().err;
        assert!(!log.contains("8 x 8 intervals"), "{log}");
        assert_eq!(log.contains("16 x 16 intervals"), case.starts_with("sim2"), "{log}");
        assert_eq!(sandbox.read("parts/converge.csv"), sandbox.read("whole/converge.csv"));
        assert_eq!(json(sandbox.path("parts/converge.json")), whole);
        let record = json(sandbox.path("parts/converge.provenance.json"));
        assert_eq!(record["jobs"].as_array().unwrap().len(), 2);
    }
}

#[test]
fn another_study_is_not_continued() {
    let sandbox = Sandbox::new();
    let study =
        |options: &str| sandbox.dvstab(&format!("converge sim2-cross.toml --out study {options}"));
    study("--n 4,8").succeeds();
    let before = contents(&sandbox.path("study"));
    for (options, cause) in [
        ("--n 4,8,16 --set k=0.5", "parameters.k"),
        ("--n 4,8,16 --set time.end=3", "time.end"),
        ("--n 4,8,16 --set initial.value.2=x", "initial.value.2"),
        ("--n 8,16", "must begin with 4,8"),
    ] {
        study(&format!("{options} --restart")).fails(2, cause);
    }
    assert!(contents(&sandbox.path("study")) == before);
    std::fs::remove_file(sandbox.path("study/converge.restart.json")).unwrap();
    study("--n 4,8,16 --restart").fails(2, "cannot be continued");
}

#[test]
fn a_dry_run_plans_the_levels_that_a_study_solves() {
    let sandbox = Sandbox::new();
    let study = "converge sim2-cross.toml --set time.end=0.7 --n 2,4,12";
    let plan = sandbox.dvstab(&format!("{study} --dry-run --plan-for 2")).json();
    assert!(!sandbox.path("out").exists());
    let solved = sandbox.mpirun(2, study).json();
    for (level, key) in (0..3).flat_map(|level| ["n", "steps", "ranks"].map(|key| (level, key))) {
        assert_eq!(number(&plan["levels"][level][key]), number(&solved["levels"][level][key]));
    }
    // Two levels of six components, which no machine here could hold.
    let large = sandbox.dvstab("converge smooth-3d.toml --n 2048,4096 --dry-run").json();
    let fields = 48.0 * (2047f64.powi(3) + 4095f64.powi(3));
    assert_close(number(&large["levels"][1]["memory_bytes"]), fields, 0.05);
}

#[test]
fn the_estimated_error_is_near_the_true_one() {
    let sandbox = Sandbox::new();
    sandbox.write("unknown.toml", sandbox.read("exact-2d.toml").split("[exact]").next().unwrap());
    let [known, unknown] = ["exact-2d", "unknown"]
        .map(|case| sandbox.dvstab(&format!("converge {case}.toml --n 256,512,1024")).json());
    for level in 0..3 {
        let error = number(&known["levels"][level]["l2_error"]);
        assert_close(number(&unknown["levels"][level]["l2_error_estimate"]), error, 0.1);
    }
}

#[test]
fn a_transient_is_not_passed_off_as_the_decay_rate() {
    let sandbox = Sandbox::new();
    for end in [0.5, 1.0, 3.0] {
        let study = format!("converge smooth-3d.toml --n 16,32 --set time.end={end} --overwrite");
        let study = sandbox.dvstab(&study).succeeds();
        assert!(study.out.contains("fitted_slope") && !study.out.contains("decay_rate"));
        assert!(study.err.contains("not settled at n = 16, 32"), "{study:#?}");
    }
    let rate = number(&sandbox.dvstab("rate sim2-cross.toml").json()["decay_rate"]);
    for (end, settled) in [(1, false), (30, true)] {
        let run = format!("run sim2-cross.toml --set time.end={end} --out {end}");
        let run = sandbox.dvstab(&run).succeeds();
        let summary = json(sandbox.path(&format!("{end}/summary.json")));
        assert!(run.out.contains("fitted slope"));
        assert_eq!(run.err.contains("warning: the fitted slope has not settled"), !settled);
        assert_eq!(summary["slope_settled"], settled);
        assert_eq!((number(&summary["decay_rate"]) / rate - 1.0).abs() < 0.01, settled);
    }
}

#[test]
fn each_job_of_a_run_says_what_it_was_from_its_start() {
    let sandbox = Sandbox::new();
    let run = "run sim2-cross.toml --out run --restart --set time.steps";
    sandbox.dvstab(&format!("{run}=5")).succeeds();
    let mut killed = sandbox.mpirun(2, &format!("{run}=1e9")).start();
    let jobs = || json(sandbox.path("run/provenance.json"))["jobs"].as_array().unwrap().clone();
    killed.until(|| jobs().len() == 2);
    drop(killed);
    let version = sandbox.dvstab("--version").succeeds().out;
    for (job, (ranks, first_step, last_word)) in
        jobs().iter().zip([(1, 0, "time.steps=5"), (2, 5, "time.steps=1e9")])
    {
        assert!(job["ranks"] == ranks && job["nodes"] == 1 && job["first_step"] == first_step);
        assert_eq!(job["command"].as_array().unwrap().last().unwrap(), last_word);
        assert_eq!(job["case"], sandbox.read("sim2-cross.toml"));
        let text = |key: &str| job[key].as_str().unwrap();
        for (label, key) in
            [("dvstab", "version"), ("MPI:", "mpi"), ("HDF5:", "hdf5"), ("set:", "instruction_set")]
        {
            assert!(version.contains(&format!("{label} {}", text(key))), "{job}");
        }
        let age = humantime::parse_rfc3339(text("date")).unwrap().elapsed().unwrap();
        assert!(age < Duration::from_secs(600) && !text("processor").is_empty());
        if project(".git").exists() {
            assert_eq!(text("commit").trim_end_matches("-dirty").len(), 40);
        }
    }
}

#[test]
fn an_unreadable_record_stops_a_restart_and_a_damaged_one_is_kept() {
    let sandbox = Sandbox::new();
    let run = "run sim2-cross.toml --out run --restart --set time.steps";
    sandbox.dvstab(&format!("{run}=5")).succeeds();
    let record = sandbox.path("run/provenance.json");
    std::fs::remove_file(&record).unwrap();
    let before = contents(&sandbox.path("run"));
    std::fs::create_dir(&record).unwrap();
    sandbox.mpirun(2, &format!("{run}=9")).fails(1, "provenance.json");
    std::fs::remove_dir(&record).unwrap();
    assert!(contents(&sandbox.path("run")) == before);
    sandbox.write("run/provenance.json", "{\"jobs");
    sandbox.dvstab(&format!("{run}=9")).succeeds();
    let jobs = &json(record)["jobs"];
    assert!(jobs[0]["damaged"] == "{\"jobs" && jobs[1]["first_step"] == 5, "{jobs}");
}

#[test]
fn scaling_stores_its_findings_with_their_spread() {
    let sandbox = Sandbox::new();
    let study = sandbox.dvstab("scale sim2-cross.toml --repeats 5 --out study").json();
    assert_eq!(json(sandbox.path("study/scale.json")), study);
    assert_eq!(json(sandbox.path("study/scale.provenance.json"))["jobs"][0]["command"][1], "scale");
    let [low, median, high] =
        ["mlups_min", "mlups", "mlups_max"].map(|key| number(&study["runs"][0][key]));
    assert!(low <= median && median <= high && low < high, "{study}");
    let table = sandbox.read("study/scale.csv");
    assert!(table.contains(",oversubscribed,repeats,mlups_min,mlups_max,depth,"), "{table}");
    assert!(table.contains(&format!(",false,5,{low},{high},")), "{table}");
}

#[test]
fn the_program_finds_its_libraries_without_a_search_path() {
    let sandbox = Sandbox::new();
    let output = |program: &str, arguments: &[&str]| {
        sandbox.command(program).arguments(arguments.iter().copied()).succeeds().out
    };
    let dynamic = output("readelf", &["-d", PROGRAM]);
    let run_path = dynamic.lines().find(|line| line.contains("(RUNPATH)")).unwrap_or_default();
    let folders: Vec<&str> = run_path.split(['[', ':', ']']).collect();
    for library in [&["libmpi.so", "libmpich.so"][..], &["libhdf5.so"]] {
        let has_it =
            |folder: &&str| library.iter().any(|name| Path::new(folder).join(name).exists());
        let by_default = library
            .iter()
            .any(|name| output("cc", &[&format!("-print-file-name={name}")]).starts_with('/'));
        assert!(folders.iter().any(has_it) || by_default, "{library:?} in {dynamic}");
    }
}
