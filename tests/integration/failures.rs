//! Real processes that fail. None may hang, exit 0 or harm an earlier snapshot.

use std::time::Duration;

use crate::harness::{PROGRAM, Sandbox, launcher, send};
use crate::results::*;

const RUN: &str = "run demo-3d.toml --set grid.n=40 --set time.dt=1e-3 --set output.snapshots=10 --set output.history_every=3";

/// A run of 20 steps in `run`, with the bytes of its snapshots.
fn earlier_run(sandbox: &Sandbox) -> Vec<Vec<u8>> {
    sandbox.dvstab(&format!("{RUN} --set time.steps=20 --out run")).succeeds();
    snapshot_bytes(sandbox)
}

fn snapshot_bytes(sandbox: &Sandbox) -> Vec<Vec<u8>> {
    snapshots(&sandbox.path("run")).iter().map(|path| std::fs::read(path).unwrap()).collect()
}

/// The run in `run` goes on to the same end as one that never failed.
fn recovers(sandbox: &Sandbox, steps: u64) {
    let log = sandbox
        .mpirun(2, &format!("{RUN} --set time.steps={steps} --out run --restart"))
        .succeeds()
        .err;
    assert!(log.contains("continuing from") && !log.contains("damaged"), "{log}");
    sandbox
        .dvstab(&format!("{RUN} --set time.steps={steps} --set output.snapshots=final --out whole"))
        .succeeds();
    assert_same_run(&sandbox.path("run"), &sandbox.path("whole"));
}

#[test]
fn a_rank_killed_at_twenty_moments_loses_only_the_steps_since_the_last_snapshot() {
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(6));
    let folder = sandbox.path("run");
    let newest = || snapshots(&folder).pop();
    let writing = || {
        std::fs::read_dir(&folder)
            .unwrap()
            .flatten()
            .any(|entry| entry.path().to_string_lossy().ends_with(".h5.partial"))
    };
    let mut during_a_write = 0;
    for moment in 0..20 {
        let (ranks, before) = (random.usize(2..=3), newest());
        let job = sandbox.mpirun(
            ranks,
            &format!("{RUN} --set time.steps=1000000 --set output.keep=1 --out run --restart"),
        );
        let mut job = job.env("OMPI_MCA_odls_base_sigkill_timeout", 0).start();
        job.until(|| newest() > before);
        let victim = job.ranks()[random.usize(..ranks)];
        std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
        if moment % 2 == 0 {
            job.until(writing);
        }
        send(victim, libc::SIGKILL);
        let outcome = job.wait();
        assert!(outcome.status != Some(0) && !outcome.err.contains("damaged"), "{outcome:#?}");
        assert!(newest() > before && (moment == 0 || outcome.err.contains("continuing from")));
        during_a_write += usize::from(writing());
    }
    assert!(during_a_write >= 5, "{during_a_write}");
    recovers(&sandbox, history(&folder).pop().unwrap()[0] as u64 + 15);
    assert!(!writing());
}

/// Three ranks of the run, of which the second starts through `wrapper`, a shell command.
fn with_one_odd_rank(sandbox: &Sandbox, wrapper: &str) -> crate::harness::Job {
    let arguments = format!("{RUN} --set time.steps=60 --set output.keep=3 --out run --restart");
    let script = format!("{wrapper}; exec \"$0\" \"$@\"");
    sandbox.mpirun_each(&[&[], &["sh", "-c", &script], &[]], &arguments)
}

#[cfg(debug_assertions)]
#[test]
fn a_panic_on_one_rank_ends_the_job() {
    let sandbox = Sandbox::new();
    let before = earlier_run(&sandbox);
    with_one_odd_rank(&sandbox, "export DVSTAB_TEST_PANIC_FROM_STEP=20")
        .fails(1, "internal error on rank 1");
    assert!(snapshot_bytes(&sandbox) == before);
    recovers(&sandbox, 40);
}

#[test]
fn a_write_error_on_one_rank_ends_the_job() {
    // The limit on file size stops one rank partway through its block. With this collective
    // algorithm each rank writes for itself, as the aggregators of a large job do.
    let sandbox = Sandbox::new();
    let before = earlier_run(&sandbox);
    let job = with_one_odd_rank(&sandbox, "ulimit -f 2000").env("OMPI_MCA_fcoll", "individual");
    job.env("OMPI_MCA_btl", "self,tcp")
        .env("OMPI_MCA_btl_tcp_if_include", "lo")
        .fails(1, "cannot write run/snapshot_00000030.h5");
    assert!(snapshot_bytes(&sandbox) == before);
    recovers(&sandbox, 40);
}

#[test]
fn a_rank_that_cannot_see_the_folder_ends_the_job_before_anything_is_changed() {
    let sandbox = Sandbox::new();
    let elsewhere = sandbox.path("elsewhere");
    std::fs::create_dir(&elsewhere).unwrap();
    let is_refused = |option: &str| {
        // So many steps that only a check before them can end the job in time.
        let run = format!("{RUN} --set time.steps=1e9 --set output.snapshots=final --out run");
        sandbox
            .mpirun_each(
                &[&[], &["-wdir", elsewhere.to_str().unwrap()]],
                &format!("{run} {option}"),
            )
            .fails(1, "cannot write run: rank 1 does not see the folder");
    };
    is_refused("");
    assert!(!sandbox.path("run").exists());

    // Now both have a folder of that name, with the same files.
    earlier_run(&sandbox);
    sandbox.command("cp").arguments(["-r", "run", "elsewhere"]).succeeds();
    let both = || [sandbox.path("run"), elsewhere.join("run")].map(|folder| contents(&folder));
    let before = both();
    for option in ["--restart", "--overwrite"] {
        is_refused(option);
        assert!(both() == before);
    }
}

#[test]
fn a_full_disk_gives_one_message_and_keeps_the_earlier_snapshots() {
    let sandbox = Sandbox::new();
    let before = earlier_run(&sandbox);
    let run = format!(
        "{} -n 3 '{PROGRAM}' {RUN} --set time.steps=60 --set output.keep=3 --restart",
        launcher()
    );
    let used: usize =
        contents(&sandbox.path("run")).values().map(|file| file.len().next_multiple_of(4096)).sum();
    let can_mount = sandbox
        .command("unshare")
        .arguments(["-rm", "mount", "-t", "tmpfs", "none", "."])
        .run()
        .status
        == Some(0);
    // Room for half a snapshot, and then for not even the start of one.
    for spare in [1_500_000, 8192] {
        if can_mount {
            let script = format!(
                "mkdir -p disk && mount -t tmpfs -o size={} none disk && cp run/* disk && {{ {run} --out disk; status=$?; rm run/*; cp disk/* run; exit $status; }}",
                used + spare
            );
            sandbox
                .command("unshare")
                .arguments(["-rm", "sh", "-c", &script])
                .fails(1, "No space left on device");
        } else {
            eprintln!(
                "no file system can be mounted here, so a limit on file size stands in for the full disk"
            );
            let script =
                run.replacen("-n 3", &format!("-n 3 prlimit --fsize={spare}"), 1) + " --out run";
            let job = sandbox.command("sh").arguments(["-c", &script]).env("PMIX_MCA_gds", "hash");
            job.env("OMPI_MCA_btl", "self,tcp")
                .env("OMPI_MCA_btl_tcp_if_include", "lo")
                .fails(1, "File too large");
        }
        assert!(snapshot_bytes(&sandbox) == before);
    }
    recovers(&sandbox, 40);
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let sandbox = Sandbox::new();
    // Permissions do not stop root, but these do.
    for folder in ["box-3d.toml/run", "box-3d.toml", "/proc/self"] {
        sandbox
            .mpirun(3, &format!("run box-3d.toml --out {folder}"))
            .fails(1, &format!("cannot write {folder}"));
    }
}

#[test]
fn another_launcher_is_found_out_before_anything_is_written() {
    let sandbox = Sandbox::new();
    let jobs = [0, 1, 2].map(|rank| {
        sandbox
            .dvstab("run box-3d.toml")
            .env("MV2_COMM_WORLD_SIZE", 3)
            .env("MV2_COMM_WORLD_RANK", rank)
            .env("TMPDIR", sandbox.path(&format!("{rank}")).display())
    });
    (0..3).for_each(|rank| std::fs::create_dir(sandbox.path(&format!("{rank}"))).unwrap());
    let [first, others @ ..] = jobs.map(|job| job.start()).map(|job| job.wait());
    first.failed(1, "another MPI");
    assert!(
        others.iter().all(|other| other.status == Some(1) && other.err.is_empty()),
        "{others:#?}"
    );
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_field_that_overflows_exits_with_three_and_keeps_its_history_and_snapshots() {
    let sandbox = Sandbox::new();
    sandbox.mpirun(3, "run sim3-explicit.toml --set time.steps=1000 --set output.snapshots=100 --set output.keep=1 --out run").fails(3, "no longer finite at step 75");
    let rows = history(&sandbox.path("run"));
    assert!(rows.iter().all(|row| row[2].is_finite()) && rows[rows.len() - 1][2] > 1e306);
    assert_eq!(json(sandbox.path("run/summary.json"))["status"], "diverged");
    assert_eq!(snapshots(&sandbox.path("run")), [sandbox.path("run/snapshot_00000700.h5")]);
    sandbox
        .dvstab("run sim3-explicit.toml --set time.steps=1e12 --out sparse")
        .fails(3, "no longer finite at step 4096");
    sandbox
        .mpirun(2, "converge sim3-explicit.toml --set time.end=100 --n 5,10")
        .fails(3, "no longer finite");
}

#[test]
fn two_runs_cannot_share_a_folder_and_a_killed_one_leaves_it_free() {
    let sandbox = Sandbox::new();
    let endless = "run sim1.toml --set grid.n=200 --out run";
    let mut first = sandbox.mpirun(1, endless).start();
    first.until(|| sandbox.path("run/history.csv").exists());
    for option in ["", "--overwrite", "--restart"] {
        sandbox.mpirun(2, &format!("{endless} {option}")).fails(2, "in use by another run");
    }
    send(first.ranks()[0], libc::SIGKILL);
    assert_ne!(first.wait().status, Some(0));
    sandbox.dvstab("run box-3d.toml --out run --overwrite").succeeds();
}
