//! Which inner loop each kind of case gets.

use crate::harness::Sandbox;

const GAS: &str = "bench-broadwell-3d.toml";
const MEDIUM: &str = "--set medium.strength=1+x*y --set medium.absorption=z";

fn name(sandbox: &Sandbox, case: &str) -> String {
    let plan = sandbox.dvstab(&format!("run {case} --dry-run --plan-for 1")).succeeds().out;
    plan.lines().find_map(|line| line.trim().strip_prefix("loop")).unwrap().trim().into()
}

fn preset(name: &str, components: usize) -> String {
    let ones = vec!["1"; components].join(",");
    format!("{GAS} --set model={{preset='{name}'}} --set initial.value=[{ones}]")
}

#[test]
fn each_kind_of_case_gets_its_loop_at_both_orders() {
    let sandbox = Sandbox::new();
    let stream = "rod-1d.toml --set model={velocities=[[1],[-1]],matrix=[[0,'x'],[1,0]]}";
    for (case, expected) in [
        (GAS.into(), "paired"),
        (format!("{GAS} --set medium.inside=x-0.1"), "paired"),
        (
            format!("{GAS} --set medium.source=['x',0,0,0,0,0]"),
            "general, with a shift plus a rank of 2",
        ),
        (format!("{GAS} --set medium.absorption=2"), "general, with a shift plus a rank of 2"),
        (format!("{GAS} {MEDIUM}"), "general, with a shift plus 2 modes"),
        (preset("cabannes-14", 14), "general, with a dense matrix"),
        ("ordinates-3d.toml".into(), "general, with a shift plus a rank of 1"),
        ("ordinates-3d.toml --set model.sigma=1e-6".into(), "general, with a shift plus 1 mode"),
        (format!("ordinates-3d.toml {MEDIUM}"), "general, with a shift plus 1 mode"),
        (stream.into(), "general, with a matrix at each node"),
    ] {
        for order in [1, 3] {
            let case = format!("{case} --set scheme.order={order}");
            assert_eq!(name(&sandbox, &case), expected, "{case}");
        }
    }
}

#[test]
fn the_paired_loops_take_a_strength_alone_at_order_one() {
    let (sandbox, gas) = (Sandbox::new(), format!("{GAS} --set medium.strength=1+x*y"));
    assert_eq!(name(&sandbox, &gas), "paired");
    assert!(name(&sandbox, &format!("{gas} --set scheme.order=3")).starts_with("general"));
}

#[test]
fn a_middling_rank_is_multiplied_out_only_at_order_one() {
    let (sandbox, gas) = (Sandbox::new(), preset("broadwell-8", 8));
    assert_eq!(name(&sandbox, &gas), "general, with a dense matrix");
    let third = name(&sandbox, &format!("{gas} --set scheme.order=3"));
    assert_eq!(third, "general, with a shift plus a rank of 4");
}

#[test]
fn the_paired_loops_take_the_nonlinear_gas_only_at_order_one() {
    let sandbox = Sandbox::new();
    let gas =
        |setting| name(&sandbox, &format!("{GAS} --set model.nonlinear=true --set {setting}"));
    assert_eq!([gas("time.collision=implicit"), gas("time.collision=explicit")], ["paired"; 2]);
    assert!(gas("scheme.order=3").starts_with("general"));
    let oblique = |scheme| {
        let settings = format!("--set model.nonlinear=true --set time.collision={scheme}");
        name(&sandbox, &format!("{} {settings}", preset("broadwell-8", 8)))
    };
    assert_eq!(oblique("explicit"), "general, with the gas's own fluxes");
    assert_eq!(oblique("implicit"), "general, with Newton's method at each node");
}
