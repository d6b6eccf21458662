//! What the commands print and write, and what they refuse.

use crate::harness::Sandbox;
use crate::results::*;

#[test]
fn a_run_speaks_once_and_writes_every_file() {
    let sandbox = Sandbox::new();
    let run = sandbox.mpirun(3, "run sim2-zero.toml --set time.dt=0.03 --set output.history_every=100 --set output.snapshots=150").succeeds();
    assert_eq!(run.out.matches("decay rate").count(), 1);
    assert_eq!(run.err.matches("dt changed from 0.03").count(), 1);
    assert_eq!(run.err.matches("the theorem does not cover").count(), 1);
    let folder = sandbox.path("out/sim2-zero");
    let names: Vec<_> = contents(&folder)
        .into_keys()
        .map(|path| path.file_name().unwrap().to_str().unwrap().to_owned())
        .collect();
    let snapshots = [0, 150, 300, 334].map(|step| format!("snapshot_{step:08}.h5")).join(" ");
    assert_eq!(
        names.join(" "),
        format!("case.toml history.csv provenance.json {snapshots} snapshots.xdmf summary.json")
    );
    let rows = history(&folder);
    assert_eq!(
        rows.iter().map(|row| row[0]).collect::<Vec<_>>(),
        [0.0, 100.0, 200.0, 300.0, 334.0]
    );

    let summary = json(folder.join("summary.json"));
    assert_eq!((&summary["status"], number(&summary["time"])), (&"finished".into(), 10.0));
    assert_eq!([number(&summary["l2_norm"]), number(&summary["lyapunov"])], rows[4][2..4]);
    assert_close(
        number(&summary["mlups"]) * number(&summary["seconds"]["stepping"]),
        19.0 * 19.0 * 334e-6,
        1e-12,
    );
    let late = &rows[2..];
    let sum = |term: fn(&[f64; 5]) -> f64| late.iter().map(term).sum::<f64>();
    let slope = (3.0 * sum(|row| row[1] * row[2].ln())
        - sum(|row| row[1]) * sum(|row| row[2].ln()))
        / (3.0 * sum(|row| row[1] * row[1]) - sum(|row| row[1]).powi(2));
    assert_close(number(&summary["decay_rate"]), -slope, 1e-10);
    assert!(
        ["setup", "communication", "output"]
            .iter()
            .all(|key| number(&summary["seconds"][key]) > 0.0)
    );

    let again = sandbox.dvstab("run out/sim2-zero/case.toml --out again -q").succeeds();
    assert_eq!(again.err, "");
    assert_same_run(&sandbox.path("again"), &folder);
}

#[test]
fn results_are_kept_unless_overwritten_and_other_files_always() {
    let sandbox = Sandbox::new();
    sandbox
        .dvstab("run box-3d.toml --out run --set output.snapshots=2 --set output.keep=2")
        .succeeds();
    assert_eq!(snapshots(&sandbox.path("run")).len(), 2);
    assert_eq!(sandbox.read("run/snapshots.xdmf").matches("<Time").count(), 2);
    sandbox.write("run/snapshot_notes.h5", "mine");
    let before = contents(&sandbox.path("run"));
    sandbox.mpirun(2, "run rod-1d.toml --out run").fails(2, "--overwrite");
    sandbox
        .dvstab("run rod-1d.toml --out run --overwrite --set initial.value.1=log(x-0.5)")
        .fails(2, "initial.value");
    sandbox
        .dvstab("run box-3d.toml --out run --overwrite --set initial.file=run/snapshot_00000016.h5")
        .fails(2, "would remove initial.file");
    assert!(contents(&sandbox.path("run")) == before);
    sandbox.dvstab("run rod-1d.toml --out run --overwrite --set output.snapshots=none").succeeds();
    assert_eq!(contents(&sandbox.path("run")).len(), 5);
    assert_eq!(sandbox.read("run/snapshot_notes.h5"), "mine");
}

#[test]
fn bad_input_gets_one_message_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", sandbox.read("rod-1d.toml"));
    let wrong = [
        ("run absent.toml", "cannot read absent.toml"),
        ("run sim2-zero.toml --set grid.m=3", "grid.m: unknown key"),
        ("run sim2-zero.toml --set grid.n=3", "Rank counts that work: 1, 2, 4"),
        ("run sim2-zero.toml --ranks 2x2", "makes 4 ranks, but the job has 3"),
        ("run sim2-zero.toml --ranks 3x1 --set grid.n=3", "x has 2 interior nodes"),
        ("run sim2-zero.toml --max-wall soon", "--max-wall"),
        // These two go wrong on one rank only.
        (
            "run sim2-zero.toml --ranks 1x3 --set initial.value.2=sqrt(0.9-y)",
            "initial.value of component 2 is not finite",
        ),
        (
            "run sim2-cross.toml --ranks 3x1 --set feedback.1.gain=1/(x-0.5)",
            "feedback.1.gain is inf at x = 0.5",
        ),
        ("run sim2-zero.toml --set initial.file=absent.h5", "initial.file: cannot use"),
        ("run bench-broadwell-3d.toml --set grid.n=10000", "of memory on one node"),
        ("rate bench-broadwell-3d.toml --set grid.n=10000", "of memory on one node"),
        ("converge smooth-3d.toml --n 10,10000", "of memory on one node"),
        ("converge smooth-3d.toml --n 32,48,64", "These would: --n 32,64,128"),
        ("sweep sim2-cross.toml --vary model.sigm=1,2", "did you mean `sigma`"),
        ("scale sim2-zero.toml --procs 1,4", "mpirun -n 4"),
        ("run sim2-mixed.toml --set k3=1", "did you mean `k1`"),
        ("example sim2", "did you mean"),
        ("converge sim2-zero.toml --n 4,8 --set initial.value.1=log(-x)", "initial.value"),
        ("run case.toml --out . --restart", "would replace its own case file"),
    ];
    for (arguments, cause) in wrong {
        sandbox.mpirun(3, arguments).fails(2, cause);
        assert!(!sandbox.path("out").exists(), "{arguments}");
    }
}

const CANAL: &str = "
    [parameters]
    friction = 0.0008
    loss = '-friction'
    duration = 300
    idle = 1
    twice = '2*idle'
    [model]
    velocities = [[5.4], [-3.4]]
    matrix = [['loss', -0.002], ['loss', -0.002]]
    [grid]
    n = 20
    length = 1000
    [time]
    end = 'duration'
    [initial]
    value = ['(200 < x < 500)', 'erf(x/1000)']
    [[feedback]]
    to = { face = 'x-', component = 1 }
    from = { face = 'x-', component = 2 }
    gain = -0.5";

#[test]
fn a_saved_case_sweeps_and_restarts_like_the_original() {
    let sandbox = Sandbox::new();
    sandbox.write("canal.toml", CANAL);
    sandbox.dvstab("run canal.toml").succeeds();
    let points = |case: &str, out: &str| {
        sandbox.dvstab(&format!("sweep {case} --vary friction=0.001,0.01 --out {out}")).json()["points"].take()
    };
    let original = points("canal.toml", "original");
    assert_ne!(original[0]["decay_rate"], original[1]["decay_rate"]);
    assert_eq!(points("out/canal/case.toml", "saved"), original);
    let restart = "run canal.toml --restart --set duration=600 --set";
    sandbox.dvstab(&format!("{restart} friction=0.001")).fails(2, "a change of model.matrix");
    let continued = sandbox.dvstab(&format!("{restart} model.matrix.1.1=-8e-4")).succeeds();
    assert!(continued.err.contains("continuing from"));
}

#[test]
fn setting_or_varying_a_parameter_that_nothing_uses_gets_one_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("canal.toml", CANAL);
    let warnings = [
        ("run canal.toml --set idle=2", 1),
        ("sweep canal.toml --vary idle=1:2:3", 1),
        ("converge canal.toml --n 8,16 --set twice=3 --set duration=100", 1),
        ("certify canal.toml --set friction=0.001", 0),
    ];
    for (arguments, count) in warnings {
        let log = sandbox.mpirun(2, arguments).succeeds().err;
        assert_eq!(log.matches("warning: nothing in the case uses").count(), count, "{log}");
    }
}

#[test]
fn a_dry_run_plans_for_any_job_and_writes_nothing() {
    let sandbox = Sandbox::new();
    let plan = sandbox.mpirun(2, "run bench-feedback-3d.toml --dry-run --plan-for 64 --set grid.n=1025 --set output.snapshots=final").succeeds().out;
    for expected in [
        "1025 x 1025 x 1025",
        "2x4x8",
        "512 x 256 x 128",
        "1 snapshot of 48 GiB",
        "steps      40,",
        "GiB in all",
    ] {
        assert_eq!(plan.matches(expected).count(), 1, "{expected} in {plan}");
    }
    assert!(
        sandbox
            .mpirun(2, "run box-3d.toml --dry-run --ranks 2x1x1")
            .succeeds()
            .out
            .contains("2x1x1")
    );
    assert!(!sandbox.path("out").exists());
}

/// Takes over SIGUSR1 as MPICH does. If the signal then reaches MPI, the rank fails.
const SIGNAL_IN_MPI_INIT: &str = r#"
    #include <signal.h>
    #include <stdlib.h>
    #include <unistd.h>
    int PMPI_Init_thread(int *, char ***, int, int *);
    static void fail(int number) { _exit(number); }
    int MPI_Init_thread(int *count, char ***arguments, int required, int *provided) {
        void (*previous)(int, void *, void *) = (void *)signal(SIGUSR1, fail);
        int number = atoi(getenv("SIGNAL"));
        /* A call with one argument leaves anything at all in the other two. */
        if (number == 0) previous(SIGUSR1, NULL, NULL); else kill(getpid(), number);
        return PMPI_Init_thread(count, arguments, required, provided);
    }"#;

#[test]
fn a_signal_while_mpi_starts_stops_the_run_with_a_snapshot() {
    let sandbox = Sandbox::new();
    sandbox.write("signal.c", SIGNAL_IN_MPI_INIT);
    sandbox.command("cc").arguments(["-shared", "-fPIC", "-o", "signal.so", "signal.c"]).succeeds();
    for signal in [0, libc::SIGUSR1, libc::SIGTERM] {
        let line = format!("run rod-1d.toml --set time.steps=100000000 --out {signal}");
        let run = sandbox
            .command(crate::harness::launcher())
            .arguments(["-n", "2", "env", "LD_PRELOAD=./signal.so", crate::harness::PROGRAM])
            .arguments(line.split(' '))
            .env("SIGNAL", signal)
            .succeeds();
        assert!(run.out.contains("stopped at step"), "{run:#?}");
        assert_eq!(snapshots(&sandbox.path(&signal.to_string())).len(), 1);
    }
}

#[test]
fn paths_may_hold_spaces_and_accents() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run box-3d.toml --out plain").succeeds();
    std::fs::create_dir(sandbox.path("mes études")).unwrap();
    sandbox.write("mes études/boîte à gaz.toml", sandbox.read("box-3d.toml"));
    sandbox.mpirun(2, "run").arguments(["mes études/boîte à gaz.toml"]).succeeds();
    assert_same_run(&sandbox.path("out/boîte à gaz"), &sandbox.path("plain"));
    // MPI-IO takes what comes before a colon for the name of a file system.
    sandbox.mpirun(2, "run box-3d.toml --out run-12:30").succeeds();
    assert_same_run(&sandbox.path("run-12:30"), &sandbox.path("plain"));

    let case = sandbox
        .read("box-3d.toml")
        .replace("value = [", "file = '../out/boîte à gaz/snapshot_00000016.h5' # [");
    sandbox.write("mes études/suite.toml", case);
    sandbox.dvstab("run --out next").arguments(["mes études/suite.toml"]).succeeds();
    assert_close(
        history(&sandbox.path("next"))[0][2],
        history(&sandbox.path("plain"))[16][2],
        1e-14,
    );
}

#[test]
fn version_examples_and_completions_are_printed_once() {
    let sandbox = Sandbox::new();
    let version = sandbox.mpirun(2, "--version").succeeds().out;
    assert!(
        ["dvstab 0.", "\nMPI: ", "\nHDF5: ", "\ninstruction set: "]
            .iter()
            .all(|part| version.matches(part).count() == 1)
    );
    assert!(
        sandbox
            .dvstab("--version")
            .env("DVSTAB_SIMD", "portable")
            .succeeds()
            .out
            .contains("set: portable")
    );
    assert_eq!(
        sandbox.mpirun(2, "example sim2-cross").succeeds().out,
        sandbox.read("sim2-cross.toml")
    );
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            sandbox.dvstab(&format!("completions {shell}")).succeeds().out.contains("max-wall")
        );
    }
}

#[test]
fn a_terminal_gets_a_bar_and_a_batch_job_gets_lines() {
    let sandbox = Sandbox::new();
    let arguments = "run sim1.toml --set grid.n=200 --overwrite --max-wall";
    let batch = sandbox.dvstab(&format!("{arguments} 5s")).succeeds().err;
    assert!(batch.contains(" left\n") && !batch.contains(['\r', '\x1b']), "{batch}");
    let line =
        format!("{} -n 2 '{}' {arguments} 3s", crate::harness::launcher(), crate::harness::PROGRAM);
    let screen = sandbox
        .command("script")
        .arguments(["-qec", &line, "/dev/null"])
        .env("TERM", "xterm")
        .succeeds()
        .out;
    assert!(screen.contains("] step ") && screen.contains(" left"), "{screen}");
}
