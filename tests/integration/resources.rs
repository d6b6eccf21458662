//! What is planned is what is used: memory, disk, progress, and the answer to a signal.

use crate::harness::{Job, PROGRAM, Running, Sandbox, send};

const MIB: f64 = (1 << 20) as f64;
const GAS: &str = r#"
    model.preset = "broadwell-3d"
    initial.value = [1, 1, 1, 1, 1, 1]
    time.steps = 2
    output.snapshots = "none"
"#;
const ROD: &str = r#"
    model.velocities = [[1]]
    initial.value = [1]
    time.steps = 2
    output.snapshots = "none"
"#;
const LOOP: &str = r#"
    [[feedback]]
    to = { face = "x-", component = 1 }
    from = { face = "x+", component = 1 }
    gain = 0.5
"#;
const WALLS: &str = "[[wall]]\nface = ['y-', 'y+', 'z-', 'z+']\nkind = 'diffuse'\n";

fn delayed_gas(delay: f64) -> String {
    format!("{GAS}grid.n = 16\n{LOOP}delay = {delay}\n")
}

fn sensors(count: usize, place: &str) -> String {
    let sensor = |index| format!("[[sensor]]\nname = 's{index}'\ncomponent = 1\n{place}\n");
    (0..count).map(sensor).collect()
}

/// 64 velocities between six diffuse walls, whose certificates take minutes.
fn slow_to_certify() -> String {
    let velocity = |index: usize| [1, 4, 16].map(|unit| (index / unit % 4) as f64 - 1.5);
    let velocities: Vec<_> = (0..64).map(velocity).collect();
    format!(
        "model.velocities = {velocities:?}\ngrid.n = 8\ntime.steps = 1\nmedium.absorption = 0.1\n\
         [[wall]]\nface = ['x-', 'x+', 'y-', 'y+', 'z-', 'z+']\nkind = 'diffuse'\n"
    )
}

/// The first size, such as `1.5 GiB`, after `label`.
#[track_caller]
fn size_after(text: &str, label: &str) -> f64 {
    let mut words = text.split_once(label).expect(text).1.split_whitespace();
    let number: f64 = words.next().unwrap().parse().expect(text);
    let unit = words.next().unwrap().trim_end_matches(',');
    let power = ["B", "KiB", "MiB", "GiB"].iter().position(|&own| own == unit).expect(text);
    number * 1024f64.powi(power as i32)
}

/// The most memory that a process has held so far. `None` once it has ended.
fn peak_so_far(process: i32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

fn peak(job: Job) -> f64 {
    let (job, mut peak) = (job.start(), 0.0);
    while let Some(so_far) = peak_so_far(job.id()) {
        peak = so_far;
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    let outcome = job.wait();
    assert_eq!(outcome.status, Some(0), "{outcome:#?}");
    peak
}

/// What is wrong with a plan, if anything.
fn misfit(feature: &str, planned: f64, used: f64) -> Option<String> {
    let finding = format!("{feature}: {:.0} MiB planned, {:.0} used", planned / MIB, used / MIB);
    println!("{finding}");
    (used < 400.0 * MIB || (planned / used - 1.0).abs() > 0.15).then_some(finding)
}

#[test]
fn a_run_takes_the_memory_that_is_planned() {
    let medium =
        "medium = { strength = '1 + x*y', absorption = 'z', source = ['t*x', 0, 0, 0, 0, 0] }";
    let layers = "medium = { absorption = '1 + x^2', source = ['t*x'], inside = '0.9 - x' }";
    let echo = "[[inflow]]\nto = { face = 'x-', component = 1 }\nvalue = 'delayed(s0, 6e6)'";
    let thin = "grid.n = [8, 1000, 1000]";
    let periodic = "grid = { n = 200, periodic = ['y', 'z'] }";
    let cases = [
        ("order 1 and a snapshot", format!("{GAS}grid.n = 205"), "--set output.snapshots=final"),
        ("order 3", format!("{GAS}grid.n = 200"), "--set scheme.order=3 --set time.steps=1"),
        ("one dimension", format!("{ROD}grid.n = 6e6"), "--set output.snapshots=final"),
        ("a medium", format!("{GAS}grid.n = 184\n{medium}"), ""),
        (
            "a medium in one dimension",
            format!("{ROD}grid.n = 1.4e6\n{layers}"),
            "--set grid.periodic=['x']",
        ),
        ("an obstacle", format!("{GAS}{periodic}\nmedium.inside = 'x + y - 0.3'"), ""),
        ("walls", format!("{GAS}grid.n = 195\n{LOOP}{WALLS}"), ""),
        ("feedback between large faces", format!("{GAS}{thin}\n{LOOP}"), ""),
        ("sensors along a rod", format!("{ROD}grid.n = 2e5\n{}", sensors(256, "")), ""),
        ("weighted sensors", format!("{GAS}grid.n = 100\n{}", sensors(48, "weight = 'y'")), ""),
        ("sensors on a face", format!("{GAS}{thin}\n{}", sensors(12, "face = 'x+'")), ""),
        ("a delay line", delayed_gas(13000.0), ""),
        ("a delayed signal", format!("{ROD}grid.n = 8\n{}{echo}", sensors(1, "face = 'x+'")), ""),
        ("its snapshot", delayed_gas(6500.0), "--set output.snapshots=final"),
    ];
    let check = |(feature, case, options): (&str, String, &str)| {
        let (sandbox, run) = (Sandbox::new(), format!("run case.toml {options}"));
        sandbox.write("case.toml", case);
        let plan = sandbox.dvstab(&format!("{run} --dry-run")).succeeds().out;
        misfit(feature, size_after(&plan, "memory"), peak(sandbox.dvstab(&run)))
    };
    let misfits: Vec<String> = cases.into_iter().filter_map(check).collect();
    assert!(misfits.is_empty(), "{misfits:#?}");
}

#[test]
fn a_gibibyte_of_4096_velocities_between_walls_takes_the_usual_fields() {
    let sandbox = Sandbox::new();
    let model = "model = { preset = 'bgk', dimension = 3, points = 16, sigma = 0.1 }";
    let rest = "grid.n = 33\ntime.steps = 1\ninitial.value = '1'\noutput.snapshots = 'none'";
    let walls = WALLS.replace("['y-'", "['x-', 'x+', 'y-'");
    sandbox.write("case.toml", format!("{model}\n{rest}\n{walls}"));
    for (order, fields) in [(1, 1.25), (3, 2.0)] {
        let run = format!("run case.toml --overwrite --set scheme.order={order}");
        let plan = sandbox.dvstab(&format!("{run} --dry-run")).succeeds().out;
        let used = peak(sandbox.dvstab(&run));
        assert_eq!(misfit("4,096 velocities", size_after(&plan, "memory"), used), None);
        assert!(used <= fields * 1024.0 * MIB, "order {order}: {} MiB", used / MIB);
    }
}

#[test]
fn a_convergence_study_takes_the_memory_that_is_planned() {
    for (case, n) in [(GAS, 96), (ROD, 2_200_000)] {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", format!("{case}grid.n = {n}"));
        let study = format!("converge case.toml --set time.steps=1 --n {n},{}", 2 * n);
        let plan = sandbox.dvstab(&format!("{study} --dry-run")).json();
        let planned = plan["levels"][1]["memory_bytes"].as_f64().unwrap();
        assert_eq!(misfit("converge", planned, peak(sandbox.dvstab(&study))), None);
    }
}

/// Each search is stopped once its first steps show, when it holds all its vectors.
#[test]
fn a_search_takes_the_memory_that_is_planned_and_shows_its_steps() {
    for (command, case) in [
        ("rate", format!("{GAS}grid.n = 70")),
        ("rate", delayed_gas(520.0)),
        ("certify --randomised", format!("{GAS}grid.n = 165")),
        ("certify --randomised", delayed_gas(6500.0)),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", case);
        let mut job = sandbox.dvstab(&format!("{command} case.toml")).start();
        job.until_logged(" s: step ");
        let used = peak_so_far(job.id()).unwrap();
        send(job.id(), libc::SIGTERM);
        let outcome = job.wait();
        assert_eq!(outcome.status, None, "{outcome:#?}");
        assert_eq!(misfit(command, size_after(&outcome.err, " needs"), used), None);
    }
}

#[test]
fn the_plan_counts_the_signals_on_disk() {
    let sandbox = Sandbox::new();
    sandbox
        .write("case.toml", format!("{ROD}grid.n = 300\n{}", sensors(100, "weight = 'sin(x)/7'")));
    let run = "run case.toml --set time.steps=200 --set output.history_every=1";
    let planned = size_after(&sandbox.dvstab(&format!("{run} --dry-run")).succeeds().out, "disk");
    sandbox.dvstab(run).succeeds();
    let used =
        ["history", "signals"].map(|file| sandbox.read(&format!("out/case/{file}.csv")).len());
    assert!((planned / (used[0] + used[1]) as f64 - 1.0).abs() < 0.15, "{planned} for {used:?}");
}

fn limited(sandbox: &Sandbox, limit: &str, program: &str, arguments: &str) -> Job {
    let script = format!("ulimit {limit} && exec \"$0\" {arguments}");
    sandbox.command("sh").arguments(["-c", &script, program])
}

#[test]
fn what_does_not_fit_a_limit_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("delay.toml", delayed_gas(2e5));
    // The line fits, but not with the copy for a snapshot.
    sandbox.write("copy.toml", delayed_gas(4e4));
    sandbox.write("sensors.toml", format!("{ROD}grid.n = 2e6\n{}", sensors(256, "")));
    sandbox.write("gas.toml", format!("{GAS}grid.n = 140\n{LOOP}"));
    for (limit, arguments, cause) in [
        ("-v", "run delay.toml", "the delay lines"),
        ("-d", "run delay.toml", "`ulimit -d`"),
        ("-v", "run copy.toml", "the delay lines"),
        ("-v", "certify delay.toml --randomised", "the delay lines"),
        ("-v", "converge delay.toml --n 16,32", "the delay lines"),
        ("-v", "run sensors.toml", "the sensors' weights"),
        ("-v", "run gas.toml --set grid.n=400", "grid.n: the grid needs"),
        ("-v", "rate gas.toml", "grid.n: the grid needs"),
        ("-v", "converge gas.toml --rate --n 35,70,140", "grid.n: the grid needs"),
        ("-v", "tune gas.toml --vary feedback.1.gain=0:1", "grid.n: the grid needs"),
    ] {
        limited(&sandbox, &format!("{limit} 2000000"), PROGRAM, arguments).fails(2, cause);
        assert!(!sandbox.path("out").exists(), "{arguments}");
    }
    limited(&sandbox, "-v 2000000", PROGRAM, "run gas.toml").succeeds();
    let one_limited: [&[&str]; 2] = [&[], &["sh", "-c", "ulimit -v 2000000 && exec \"$0\" \"$@\""]];
    sandbox.mpirun_each(&one_limited, "rate gas.toml --set grid.n=160").fails(2, "`ulimit -v`");
}

/// A limit holds for a whole process, so the test starts itself again under one.
#[test]
fn the_library_refuses_what_does_not_fit_a_limit() {
    if std::env::var_os("DVSTAB_TEST_LIMITED").is_none() {
        let (sandbox, tests) = (Sandbox::new(), std::env::current_exe().unwrap());
        let name = "the_library_refuses_what_does_not_fit_a_limit";
        let job = limited(&sandbox, "-v 2000000", tests.to_str().unwrap(), name);
        return assert!(job.env("DVSTAB_TEST_LIMITED", 1).succeeds().out.contains("1 passed"));
    }
    let case = |text: String| dvstab::Case::from_toml(&text).unwrap();
    let (delayed, large) = (case(delayed_gas(2e5)), case(format!("{GAS}grid.n = 140")));
    for (error, cause) in [
        (dvstab::Simulation::new(&delayed).err(), "the delay lines"),
        (dvstab::certify_randomised(&delayed, 0).err(), "the delay lines"),
        (dvstab::rate(&large).err(), "`ulimit -v`"),
    ] {
        assert!(
            matches!(&error, Some(dvstab::Error::Input(text)) if text.contains(cause)),
            "{error:?}"
        );
    }
}

#[test]
fn a_step_of_the_randomised_certificate_costs_no_more_with_a_longer_delay() {
    let sandbox = Sandbox::new();
    let work_a_step = |delay: f64| {
        sandbox.write("case.toml", format!("{ROD}grid.n = 8\n{LOOP}delay = {delay}"));
        let outcome = sandbox.dvstab("certify case.toml --randomised -v --budget 20000").succeeds();
        let line = outcome.err.lines().find(|line| line.contains("copied or summed")).unwrap();
        let numbers: Vec<f64> = line.split(' ').filter_map(|word| word.parse().ok()).collect();
        numbers[1] / numbers[0]
    };
    // The longer line holds about 9,000 values. Only a state's first, short stretches copy it often.
    let (short, long) = (work_a_step(10.0), work_a_step(1000.0));
    assert!(short < 40.0 && long < 40.0, "{short} and {long} values a step");
}

/// The loop's modes solve exp(s (1 + delay)) = 1/2.
#[test]
fn the_randomised_rate_of_a_delayed_loop_is_just_below_the_true_one() {
    for order in [1, 3] {
        let case = format!("{ROD}grid.n = 12\nscheme.order = {order}\n{LOOP}delay = 9");
        let found =
            dvstab::certify_randomised(&dvstab::Case::from_toml(&case).unwrap(), 0).unwrap();
        let share = found.randomised.unwrap().nu.unwrap() / (2f64.ln() / 10.0);
        assert!((0.85..1.015).contains(&share), "{share} at order {order}");
    }
}

#[test]
fn a_sweep_refuses_a_misspelt_key_from_a_few_points() {
    let sandbox = Sandbox::new();
    // Reading a million cases would take far more than this much of the processor's time.
    for (keys, cause) in [
        ("kd=0:1:1000 --vary ki=0:1:1000", "kd: unknown key"),
        ("grid.n=0:999:1000 --vary output.kep=0:1:1000", "unknown key"),
        ("kp=0:1:1000 --vary ki=0:1:1000 --set grid.n=0", "grid.n"),
    ] {
        limited(&sandbox, "-t 5", PROGRAM, &format!("sweep pi-1d.toml --vary {keys}"))
            .fails(2, cause);
    }
}

#[test]
fn tune_refuses_a_key_of_whole_numbers() {
    let sandbox = Sandbox::new();
    for keys in ["grid.n=10:20", "ki=0:1 --vary scheme.order=1:3", "grid.n=0:20"] {
        sandbox
            .dvstab(&format!("tune pi-1d.toml --vary {keys} --out tuned"))
            .fails(2, "sweep --best");
        assert!(!sandbox.path("tuned").exists());
    }
}

#[test]
fn long_work_shows_progress_unless_quiet_and_ends_at_a_signal() {
    let sandbox = Sandbox::new();
    sandbox.write("walls.toml", slow_to_certify());
    let long = "pi-1d.toml --set time.cfl=1e-6";
    let quiet = sandbox.dvstab("certify walls.toml -q").start();
    let jobs: [(Running, &str); 5] = [
        (sandbox.dvstab("certify walls.toml").start(), " s: "),
        (sandbox.mpirun(2, &format!("converge {long} --n 100,200")).start(), "solving n = 100"),
        (sandbox.dvstab(&format!("sweep {long} --vary ki=1,2 --out s")).start(), "point 0 of 2; "),
        (sandbox.dvstab(&format!("tune {long} --vary ki=0:1")).start(), "seeking the leading"),
        (sandbox.dvstab(&format!("run {long} --out r")).start(), " s: step "),
    ];
    let signals = [libc::SIGINT, libc::SIGTERM].into_iter().cycle();
    for ((mut job, words), signal) in jobs.into_iter().zip(signals) {
        job.until_logged(words);
        send(job.id(), signal);
        let outcome = job.wait();
        assert_eq!(
            outcome.status == Some(0),
            outcome.out.contains("stopped at step"),
            "{outcome:#?}"
        );
    }
    send(quiet.id(), libc::SIGTERM);
    let outcome = quiet.wait();
    assert!(outcome.status.is_none() && !outcome.err.contains(" s: "), "{outcome:#?}");
}

/// The case comes through a pipe, so the set-up lasts until the test writes it.
#[test]
fn a_signal_ends_a_long_set_up_unless_it_asks_for_a_snapshot() {
    let sandbox = Sandbox::new();
    sandbox.command("mkfifo").arguments(["slow.toml"]).succeeds();
    for (signal, options) in [(libc::SIGINT, ""), (libc::SIGTERM, "--dry-run")] {
        let mut job = sandbox.dvstab(&format!("run slow.toml {options}")).start();
        job.until_logged("still working");
        send(job.id(), signal);
        job.wait().failed(128 + signal, "during the set-up");
        assert!(!sandbox.path("out").exists());
    }
    let mut job = sandbox.mpirun(2, "run slow.toml").start();
    job.until_logged("still working");
    send(job.ranks()[0], libc::SIGUSR1);
    send(job.ranks()[1], libc::SIGUSR1);
    job.until_logged("stopping as soon as");
    sandbox.write("slow.toml", sandbox.read("pi-1d.toml"));
    let outcome = job.wait();
    assert!(outcome.status == Some(0) && outcome.out.contains("stopped at step 0"), "{outcome:#?}");
    sandbox.dvstab("run pi-1d.toml --out out/slow --restart").succeeds();
    sandbox.dvstab("run pi-1d.toml").succeeds();
    assert_eq!(sandbox.read("out/slow/signals.csv"), sandbox.read("out/pi-1d/signals.csv"));
}

#[test]
fn mpi_is_told_of_the_other_threads() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "level.c",
        r#"#include <unistd.h>
        /* Open MPI and MPICH both number MPI_THREAD_FUNNELED 1. */
        int MPI_Init_thread(int *count, char ***arguments, int required, int *provided) {
            _exit(required == 1 ? 42 : 1);
        }"#,
    );
    sandbox.command("cc").arguments(["-shared", "-fPIC", "-o", "level.so", "level.c"]).succeeds();
    assert_eq!(
        sandbox.dvstab("run pi-1d.toml").env("LD_PRELOAD", "./level.so").run().status,
        Some(42)
    );
}
