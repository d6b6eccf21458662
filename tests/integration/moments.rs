//! `output.moments`, in snapshots and figures.

use crate::harness::Sandbox;

const CASE: &str = r#"
parameters.k = 2
model = { velocities = [[1, 0], [-1, 0], [0, 2], [0, -2]] }
grid.n = 9
medium.inside = "x + y - 0.3"
time.steps = 3
initial.value = ["x", "y", "x*y", 1]
output.moments = { flow = "k*vy", density = "1" }
"#;

#[test]
fn a_snapshot_holds_each_moment_on_any_ranks_and_through_a_restart() {
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", CASE);
    sandbox.mpirun(3, "run case.toml --out out").succeeds();
    sandbox.dvstab("run out/case.toml --out out --restart --set time.steps=4").succeeds();
    for step in [3, 4] {
        let file =
            hdf5::File::open(sandbox.path(&format!("out/snapshot_0000000{step}.h5"))).unwrap();
        let read = |name: &str| file.dataset(name).unwrap().read_raw::<f64>().unwrap();
        let [a, b, c, d, density, flow] =
            ["f1", "f2", "f3", "f4", "moments/density", "moments/flow"].map(read);
        assert_eq!(file.attr("format_version").unwrap().read_scalar::<u64>().unwrap(), 1);
        for node in 0..64 {
            assert!((density[node] - (a[node] + b[node] + c[node] + d[node])).abs() < 1e-14);
            assert!((flow[node] - 4.0 * (c[node] - d[node])).abs() < 1e-14);
        }
    }
    let series = sandbox.read("out/snapshots.xdmf");
    assert!(series.contains(":/moments/flow<"));
    assert!(series.find("Name=\"flow\"").unwrap() < series.find("Name=\"f1\"").unwrap());
    sandbox
        .dvstab("run case.toml --out out --restart --set time.steps=5 --set k=3")
        .fails(2, "output.moments");

    let plot = "plot out/snapshot_00000004.h5 --out flow.svg --moment";
    sandbox.dvstab(&format!("{plot} flow")).succeeds();
    assert!(sandbox.read("flow.svg").contains("flow"));
    sandbox.dvstab(&format!("{plot} heat")).fails(2, "It has density, flow");
    sandbox.dvstab("plot out --out flow.svg --moment flow").fails(2, "is for a snapshot");
}

#[test]
fn a_moment_needs_a_free_name_and_an_expression_in_the_velocity() {
    for (wrong, cause) in [
        ("f2 = 1", "already uses this name"),
        ("x = 1", "already uses this name"),
        ("'a/b' = 1", "a moment's name"),
        ("density = 'x'", "output.moments.density"),
    ] {
        let error = dvstab::Case::from_toml(&CASE.replace("density = \"1\"", wrong)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
