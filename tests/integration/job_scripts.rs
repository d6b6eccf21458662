//! The arguments that the Slurm scripts give to the program, with a stand-in for `srun`.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::harness::{Job, PROGRAM, Sandbox, project};

/// Notes the command, and runs it on one rank.
const SRUN: &str = "#!/usr/bin/env bash\nwhile [[ $1 == -* ]]; do shift; done\necho \"$*\" >> launched\nexec \"$@\"\n";

fn submit(sandbox: &Sandbox, script: &str, arguments: &str) -> Job {
    if std::fs::create_dir(sandbox.path("bin")).is_ok() {
        symlink(PROGRAM, sandbox.path("bin/dvstab")).unwrap();
        for (name, content) in [("bin/srun", SRUN), ("bin/scontrol", "#!/bin/sh\n")] {
            sandbox.write(name, content);
            std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(0o755)).unwrap();
        }
    }
    sandbox.write("launched", "");
    let path = format!("{}:{}", sandbox.path("bin").display(), std::env::var("PATH").unwrap());
    let script = project(&format!("scripts/slurm/{script}.sbatch"));
    let job = sandbox.command("bash").env("PATH", path).env("SLURM_JOB_ID", 7);
    job.arguments([script.to_str().unwrap(), "c.toml"]).arguments(arguments.split_whitespace())
}

#[test]
fn a_job_script_passes_options_on_and_adds_only_those_that_are_missing() {
    let sandbox = Sandbox::new();
    sandbox.write("c.toml", sandbox.read("pi-1d.toml").replace("end = 20", "end = 0.1"));
    let jobs = [
        ("run", "", "--restart --max-wall 1h55m"),
        ("run", "--max-wall 5h", "--max-wall 5h --restart"),
        ("run", "--restart --max-wall=5h", "--restart --max-wall=5h"),
        ("run", "--overwrite", "--overwrite --max-wall 1h55m"),
        ("converge", "10,20 -q", "--n 10,20 -q --restart --out out/converge-c"),
        (
            "converge",
            "--dry-run",
            "--dry-run --n 64,128,256,512,1024 --restart --out out/converge-c",
        ),
        ("converge", "--rate --n 10,20 --out rates", "--rate --n 10,20 --out rates"),
    ];
    for (script, given, launched) in jobs {
        submit(&sandbox, script, given).succeeds();
        assert_eq!(sandbox.read("launched"), format!("dvstab {script} c.toml {launched}\n"));
    }
    submit(&sandbox, "scale", "--repeats 1").succeeds();
    assert_eq!(
        sandbox.read("launched"),
        "dvstab scale c.toml --repeats 1 --out out/strong-7\n\
         dvstab scale c.toml --repeats 1 --weak --out out/weak-7\n"
    );
    submit(&sandbox, "scale", "--out mine").fails(2, "gives --out and --weak itself");
    assert_eq!(sandbox.read("launched"), "");
}
