//! Warnings in the log and in the JSON, and what a case may leave out.

use serde_json::Value;

use crate::harness::{Job, Sandbox};
use crate::results::*;

/// A loop with no `[time]` and no `[initial]`. Its layer has jumps at 0.5 and at `edge`.
const LOOP: &str = r#"
parameters = { k = 0.5, edge = 0.6, sigma = 1 }
model = { velocities = [[1], [-0.5]], matrix = [[-1, 1], [1, -1]], sigma = "sigma" }
grid.n = 20
medium.absorption = "(0.5 < x < edge)"
feedback = [{ to = { face = "x-", component = 1 }, from = { face = "x+", component = 1 }, gain = "k" }]
"#;
const START: &str = "--set time.end=2 --set initial.value=[1,1]";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("loop.toml", LOOP);
    sandbox
}

fn texts(object: &Value) -> Vec<&str> {
    let warnings = object["warnings"].as_array().unwrap().iter();
    warnings.map(|warning| warning["text"].as_str().unwrap()).collect()
}

fn logged(log: &str) -> Vec<&str> {
    log.lines().filter_map(|line| line.strip_prefix("warning: ")).collect()
}

/// The kinds of the warnings about what the grid hides.
fn hidden(object: &Value) -> Vec<&str> {
    let warnings = object["warnings"].as_array().unwrap().iter();
    let kinds = warnings.map(|warning| warning["kind"].as_str().unwrap());
    kinds.filter(|kind| ["boundary-layer", "between-nodes"].contains(kind)).collect()
}

/// The JSON, whose warnings must be those of the log.
#[track_caller]
fn findings(job: Job) -> Value {
    let outcome = job.arguments(["--json"]).succeeds();
    let object = serde_json::from_str(&outcome.out).unwrap();
    assert_eq!(texts(&object), logged(&outcome.err), "{}", outcome.line);
    object
}

#[test]
fn each_analysis_needs_no_start_and_warns_once_of_what_the_grid_hides() {
    let sandbox = sandbox();
    for command in [
        "rate",
        "sweep --vary k=0.2,0.5,0.8 --best --overwrite",
        "tune --vary k=0.1:0.2 --starts 1",
        "converge --rate --n 10,20,40 --overwrite",
        &format!("converge --n 10,20,40 --overwrite {START}"),
        &format!("converge --n 10,20,40 --dry-run {START}"),
    ] {
        let with = |more: &str| findings(sandbox.dvstab(&format!("{command} loop.toml {more}")));
        assert!(hidden(&with("")).is_empty(), "{command}");
        let both = with("--set sigma=0.01 --set edge=0.51");
        assert_eq!(hidden(&both), ["boundary-layer", "between-nodes"], "{command}");
        assert!(texts(&both).concat().contains("medium.absorption has a jump at x = 0.51"));
    }
}

#[test]
fn all_json_lists_the_warnings_whatever_the_logs_level() {
    let sandbox = sandbox();
    let case = "loop.toml --set medium.absorption=0 --set edge=1";
    for command in ["certify", &format!("scale --repeats 1 --out timed {START}")] {
        let found = findings(sandbox.dvstab(&format!("{command} {case}")));
        assert_eq!(found["warnings"][0]["kind"], "unused-parameter", "{command}");
    }
    assert!(texts(&json(sandbox.path("timed/scale.json")))[0].contains("`edge`"));
    let silent = sandbox.dvstab(&format!("rate {case} --json")).env("RUST_LOG", "off").succeeds();
    assert!(logged(&silent.err).is_empty() && silent.out.contains("unused-parameter"));
}

#[test]
fn a_run_stores_its_warnings_alike_on_any_ranks_and_its_dry_run_gives_them() {
    let sandbox = sandbox();
    let run = format!("run loop.toml {START} --set sigma=0.01 --set edge=0.51 --out");
    let log = sandbox.dvstab(&format!("{run} one")).succeeds().err;
    let summary = json(sandbox.path("one/summary.json"));
    assert_eq!(texts(&summary), logged(&log));
    assert_eq!(hidden(&summary), ["boundary-layer", "between-nodes"]);
    assert_eq!(summary["warnings"][2]["kind"], "unsettled-slope");
    assert_eq!(number(&summary["fitted_slope"]), number(&summary["decay_rate"]));

    sandbox.mpirun(3, &format!("{run} three")).succeeds();
    assert_eq!(json(sandbox.path("three/summary.json"))["warnings"], summary["warnings"]);
    let dry = sandbox.dvstab(&format!("{run} none --dry-run")).succeeds().err;
    assert_eq!(logged(&dry), logged(&log)[..2]);
}

#[test]
fn a_sweep_warns_of_a_point_that_another_rank_took_and_of_its_result() {
    let sandbox = sandbox();
    let sweep = findings(sandbox.mpirun(2, "sweep loop.toml --vary edge=0.6,0.63,0.7,0.77"));
    assert!(texts(&sweep).len() == 1 && texts(&sweep)[0].starts_with("for edge = 0.63"));
    let points = sweep["points"].as_array().unwrap().iter();
    assert_eq!(points.map(|point| hidden(point).len()).collect::<Vec<_>>(), [0, 1, 0, 1]);

    // Both points have their jumps on nodes, but the critical value does not.
    let critical = "sweep loop.toml --set k=2.3 --vary edge=0.5,1 --critical --overwrite";
    let outcome = sandbox.dvstab(critical).succeeds();
    assert!(outcome.out.contains("growth begins at") && outcome.out.contains("the scheme's"));
    assert!(outcome.err.contains("has a jump"), "{outcome:?}");
    let tuned = sandbox.dvstab("tune loop.toml --vary k=0.1:0.2 --starts 1").succeeds();
    assert!(tuned.out.contains("the scheme's"));
}

#[test]
fn converge_withholds_the_estimates_that_a_hidden_feature_spoils() {
    let sandbox = sandbox();
    let given = |settings: &str| {
        let command = format!("converge loop.toml --n 10,20,40,80 --overwrite {START} {settings}");
        let study = findings(sandbox.dvstab(&command));
        let levels = study["levels"].as_array().unwrap();
        assert_eq!(study["extrapolated_rate"], levels[3]["extrapolated_rate"]);
        ["extrapolated_rate", "l2_error_estimate"].map(|key| {
            let given = levels.iter().filter(|level| level[key].is_number());
            given.map(|level| level["n"].as_u64().unwrap()).collect::<Vec<_>>()
        })
    };
    assert_eq!(given("--set sigma=0.05"), [vec![20, 40, 80], vec![10, 20, 40, 80]]);
    assert_eq!(given("--set edge=0.55"), [vec![40, 80], vec![20, 40, 80]]);
    for settings in ["--set edge=0.51", "--set sigma=0.01"] {
        assert!(given(settings).iter().all(Vec::is_empty), "{settings}");
    }
}

#[test]
fn files_without_the_newer_keys_are_still_continued() {
    let sandbox = sandbox();
    let strip = |name: &str| {
        let mut file = json(sandbox.path(name));
        let remove = |object: &mut Value| {
            let keys = object.as_object_mut().unwrap();
            keys.retain(|key, _| !["fitted_slope", "warnings"].contains(&key.as_str()));
        };
        remove(&mut file);
        file.get_mut("levels").and_then(Value::as_array_mut).into_iter().flatten().for_each(remove);
        sandbox.write(name, file.to_string());
    };
    let run = format!("run loop.toml {START} --out run --restart");
    let first = sandbox.dvstab(&run).succeeds();
    strip("run/summary.json");
    let again = sandbox.dvstab(&run).succeeds();
    assert!(again.err.contains("already finished") && again.out == first.out, "{again:?}");

    let study = format!("converge loop.toml {START} --out study --restart --n 10,20");
    let before = findings(sandbox.dvstab(&study));
    strip("study/converge.restart.json");
    let after = findings(sandbox.dvstab(&format!("{study},40")));
    let slope = number(&after["levels"][0]["fitted_slope"]);
    assert_eq!(slope, number(&before["levels"][0]["decay_rate"]));
    let table = sandbox.read("study/converge.csv");
    let last: Vec<&str> = table.lines().filter_map(|line| line.rsplit(',').next()).collect();
    assert_eq!((last[0], last[1].parse()), ("fitted_slope", Ok(slope)));
}

#[test]
fn what_steps_from_a_start_names_what_is_missing() {
    let sandbox = sandbox();
    let (no_end, no_start) = ("time: needs time.end or time.steps", "initial.value: is missing");
    for command in
        ["run", "run --dry-run", "scale", "converge --n 10,20", "converge --n 10,20 --dry-run"]
    {
        let with = |settings: &str| sandbox.dvstab(&format!("{command} loop.toml {settings}"));
        with("--set initial.value=[1,1]").fails(2, no_end);
        with("--set time.steps=5").fails(2, no_start);
    }
    sandbox.mpirun(2, "run loop.toml").fails(2, "time.steps, and initial.value is missing too");
    assert!(!sandbox.path("out").exists());

    let case = dvstab::Case::from_toml(LOOP).unwrap();
    let refusal = |case: &dvstab::Case| dvstab::Simulation::new(case).err().unwrap().to_string();
    assert!(refusal(&case).contains(no_end));
    assert!(refusal(&dvstab::Case::from_toml(&case.to_toml()).unwrap()).contains(no_end));
    let whole = case.with_overrides(["time.steps=5", "initial.value=[1,1]"]).unwrap();
    let rate = |case| dvstab::rate(case).unwrap().decay_rate.unwrap();
    assert_eq!(rate(&case), rate(&whole));
    assert!(dvstab::certify(&case).unwrap().sharp.certified);
}
