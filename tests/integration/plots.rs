//! `plot`.

use crate::harness::Sandbox;

/// The text of each text element.
fn labels(svg: &str) -> Vec<&str> {
    svg.split("<text")
        .skip(1)
        .map(|element| element.split_once('>').unwrap().1.split_once('<').unwrap().0.trim())
        .collect()
}

#[test]
fn histories_are_drawn_with_their_bounds_and_text_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run sim3-implicit.toml --out <b>&run").succeeds();
    sandbox.dvstab("run sim2-mixed.toml").succeeds();
    let log = sandbox
        .dvstab(
            "plot <b>&run out/sim2-mixed/history.csv --bound --out runs.svg --title </svg>\u{1}",
        )
        .succeeds()
        .err;
    assert!(log.contains("no bound is drawn for out/sim2-mixed"));
    let svg = sandbox.read("runs.svg");
    for label in [
        "&lt;b&gt;&amp;run, sharp bound",
        "&lt;b&gt;&amp;run, theorem&apos;s bound",
        "sim2-mixed",
        "time t",
        "10⁻⁴",
        "&lt;/svg&gt;",
    ] {
        assert!(labels(&svg).contains(&label), "{label} in {:?}", labels(&svg));
    }
    assert!(!svg.contains('\u{1}'));

    sandbox.dvstab("plot out/sim2-mixed --quantity lyapunov --out runs.PNG").succeeds();
    let mut reader =
        png::Decoder::new(std::io::Cursor::new(std::fs::read(sandbox.path("runs.PNG")).unwrap()))
            .read_info()
            .unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    assert!(pixels.chunks(3).filter(|pixel| *pixel == [0, 114, 178]).count() > 1000, "no curve");
    assert!(
        pixels.chunks(3 * width).any(|row| row[..150].iter().any(|&value| value < 50)),
        "no axis label"
    );
}

#[test]
fn a_slice_shows_the_values_of_its_plane() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run box-3d.toml --set time.steps=0 --out box").succeeds();
    let plot = |options: &str| {
        sandbox
            .dvstab(&format!("plot box/snapshot_00000000.h5 --out slice.svg {options}"))
            .succeeds();
        labels(&sandbox.read("slice.svg")).join("|")
    };
    // f1 = x + 10y + 100z spans 8.4 to 22.1 on the first plane of z.
    let plane = plot("--slice z=0");
    assert!(
        plane.contains("t = 0, z = 0.07273") && plane.ends_with("|10|12|14|16|18|20|22|f1"),
        "{plane}"
    );
    assert!(plot("--slice x=0.5,y=0.75 --component 6").contains("f6"));
    let refused = [
        ("--slice z=2", "outside the box"),
        ("--component 7", "no dataset /f7"),
        ("--slice w=0", "no axis w"),
        ("--bound", "histories"),
    ];
    for (options, cause) in refused {
        sandbox
            .dvstab(&format!("plot box/snapshot_00000000.h5 --out slice.svg {options}"))
            .fails(2, cause);
    }
    sandbox.dvstab("plot box --out box.pdf").fails(2, ".svg or .png");
    sandbox.dvstab("plot box-3d.toml --out box.svg").fails(2, "box-3d.toml");
}

#[test]
fn a_study_is_drawn_again_from_its_table() {
    let sandbox = Sandbox::new();
    sandbox.write("=1+1.toml", sandbox.read("sim2-cross.toml"));
    let studies = [
        ("sweep", "--vary model.sigma=0,1,2"),
        ("converge", "--n 4,8,16"),
        ("scale", "--repeats 1"),
    ];
    for (study, options) in studies {
        sandbox.dvstab(&format!("{study} =1+1.toml {options} --out {study}")).succeeds();
        sandbox.dvstab(&format!("plot {study} --out again.svg")).succeeds();
        assert_eq!(sandbox.read("again.svg"), sandbox.read(&format!("{study}/{study}.svg")));
    }
    assert!(
        sandbox.read("sweep/sweep.csv").contains(",invalid,\"'=1+1.toml"),
        "a spreadsheet would see a formula"
    );
}

#[test]
fn neutral_points_are_a_region_of_their_own_and_a_table_without_verdicts_is_still_drawn() {
    let sandbox = Sandbox::new();
    let draw = |keys: &str, rows: [&str; 2], columns: [&str; 3]| {
        let [header, first, second] = columns;
        let table = format!(
            "{keys},decay_rate,frequency,theorem_nu,sharp_nu,status,note{header}\n\
             {},0,,,ok,{first}\n{},0,,,ok,{second}\n",
            rows[0], rows[1]
        );
        sandbox.write("sweep.csv", table);
        sandbox.dvstab("plot sweep.csv --out sweep.svg").succeeds();
        sandbox.read("sweep.svg")
    };
    let verdicts = [",error,verdict", ",1e-12,neutral", ",1e-12,neutral"];
    for (keys, noise, other_noise) in [
        ("k", ["0,1e-15", "1,-2e-15"], ["0,-3e-15", "1,1e-15"]),
        ("a,b", ["0,0,1e-15", "1,0,-2e-15"], ["0,0,-3e-15", "1,0,1e-15"]),
    ] {
        let figure = draw(keys, noise, verdicts);
        assert!(labels(&figure).contains(&"neutral"));
        assert_eq!(figure, draw(keys, other_noise, verdicts));
        let earlier = draw(keys, noise, [""; 3]);
        assert!(labels(&earlier).contains(&"decay rate") && !earlier.contains("neutral"));
    }
}

/// The corners of each line of a colour, in pixels.
fn lines(svg: &str, colour: &str) -> Vec<Vec<(f64, f64)>> {
    let corner = |pair: &str| {
        let (x, y) = pair.split_once(',').unwrap();
        (x.parse::<f64>().unwrap() / 4.0, y.parse::<f64>().unwrap() / 4.0)
    };
    svg.lines()
        .filter(|line| line.starts_with("<polyline") && line.contains(colour))
        .map(|line| line.split("points=\"").nth(1).unwrap().split('"').next().unwrap())
        .map(|points| points.split_whitespace().map(corner).collect())
        .collect()
}

const BLUE: &str = "#0072B2";
const RED: &str = "#D55E00";

#[test]
fn a_growing_run_leaves_the_frame_and_runs_differ_in_grey() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run sim3-implicit.toml --out decays").succeeds();
    sandbox.dvstab("run sim3-explicit.toml --out grows").succeeds();
    let plot = |options: &str| {
        sandbox.dvstab(&format!("plot {options} --out runs.svg")).succeeds();
        sandbox.read("runs.svg")
    };
    let fall = |svg: &str| {
        let curve = &lines(svg, BLUE)[0];
        curve[curve.len() - 1].1 - curve[0].1
    };
    let svg = plot("decays grows");
    assert!(fall(&svg) > 200.0 && fall(&plot("decays grows --ylim :")) < 30.0);
    assert!(lines(&svg, RED).concat().iter().all(|point| point.1 >= 13.0));
    assert!(lines(&svg, BLUE).len() == 2 && lines(&svg, RED).len() > 10, "solid, and dashed");

    let bounded = plot("decays grows --bound");
    let corners = |colour: &str| {
        let mark =
            bounded.lines().find(|line| line.starts_with("<polygon") && line.contains(colour));
        mark.unwrap().matches(',').count()
    };
    assert_ne!(corners(BLUE), corners(RED));
}

#[test]
fn limits_labels_and_a_size_apply_to_curves_and_to_slices() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run sim2-cross.toml --out run").succeeds();
    let plot = |options: &str| {
        sandbox.dvstab(&format!("plot {options} --out a.svg")).succeeds();
        sandbox.read("a.svg")
    };
    let svg = plot("run --xlim 2:3 --ylim 0.1:0.3 --xlabel seconds --ylabel -size --size 8.5x6cm");
    assert!(svg.contains(r#"width="3.3465in" height="2.3622in""#));
    let text = labels(&svg);
    assert!(["seconds", "-size", "2", "3", "0.1", "0.3"].iter().all(|word| text.contains(word)));
    assert!(!text.contains(&"4") && !text.contains(&"time t"), "{text:?}");
    assert!(lines(&svg, BLUE)[0].iter().all(|point| point.0 < 383.0 && point.1 > 13.0));

    // The page follows the shape of what is shown.
    let snapshot = "run/snapshot_00001000.h5";
    let page = |options: &str| {
        let svg = plot(&format!("{snapshot} {options}"));
        [1, 3].map(|word| svg.split('"').nth(word).unwrap().parse::<f64>().unwrap())
    };
    let (square, strip) = (page(""), page("--ylim 0.4:0.6"));
    assert!(strip[0] > square[0] + 300.0 && strip[1] < square[1] - 200.0, "{square:?} {strip:?}");
    assert_eq!(page("--size 500x300"), [500.0, 300.0]);
    assert!(plot(&format!("{snapshot} --xlim -2:-1")).contains("Nothing to draw: no value lies"));

    for (options, cause) in [
        ("--ylim 0:1", "logarithmic"),
        ("--xlim 3:2", "lower"),
        ("--size 8x6", "each side"),
        ("--size 130x130", "give a larger size"),
        ("--panel 2", "only one"),
    ] {
        sandbox.dvstab(&format!("plot run --out a.svg {options}")).fails(2, cause);
    }
}

#[test]
fn a_study_shows_its_findings_or_says_why_it_is_empty() {
    let sandbox = Sandbox::new();
    let text = |study: &str, options: &str| {
        let command = format!("{study} sim2-cross.toml {options} --out {study} --overwrite");
        sandbox.dvstab(&command).succeeds();
        let svg = sandbox.read(&format!("{study}/{study}.svg"));
        sandbox.dvstab(&format!("plot {study} --out again.svg")).succeeds();
        assert_eq!(sandbox.read("again.svg"), svg);
        labels(&svg).join(" ")
    };
    let sweep = text("sweep", "--vary k=-1,0,3,4 --critical --best");
    assert!(sweep.contains("critical, k = 3.05") && sweep.contains("best, k = −0.09"), "{sweep}");
    assert!(text("scale", "--repeats 1").contains("Strong scaling, n = 20×20"));
    assert!(text("scale", "--repeats 1 --weak").contains("Weak scaling, n = 20×20 on 1 rank"));
    let zero = text("converge", "--n 4,8 --set initial.value=[0,0,0,0]");
    assert!(zero.contains("every error is zero") && zero.contains("no slope could be fitted"));

    sandbox.dvstab("plot sim2-cross.toml --out a.svg").fails(2, "is a case");
    sandbox.dvstab("plot converge --ylim 1:2 --out a.svg").fails(2, "--panel");
    sandbox.dvstab("plot converge --panel 2 --ylim 1:2 --out a.svg").succeeds();
    assert!(!sandbox.read("a.svg").contains("Error"));
}

/// The rows of a figure's tiles, from the bottom. A tile is `true` if it is more blue than red.
fn positive_tiles(svg: &str, columns: usize) -> Vec<Vec<bool>> {
    let fills = svg.lines().filter(|line| line.starts_with("<rect"));
    let fills = fills.filter_map(|line| Some(&line.split_once("fill=\"#")?.1[..6]));
    let tiles: Vec<bool> = fills.skip(1).map(|colour| colour[4..] > colour[..2]).collect();
    // The colour bar has 128 bands.
    tiles[..tiles.len() - 128].chunks(columns).map(Vec::from).collect()
}

#[test]
fn rows_follow_a_wave_or_say_that_they_cannot() {
    let sandbox = Sandbox::new();
    let case = crate::harness::project("tests/cases/space-time-alias.toml");
    let run = |options: &str| {
        let job = sandbox.dvstab(&format!("run --out run --overwrite {options}"));
        job.arguments(case.to_str()).succeeds().err
    };
    assert!(!run("--set time.end=100").contains("too far to follow"));
    assert!(run("").contains("100 steps apart, too far to follow `out`"));
    assert!(sandbox.read("run/summary.json").contains("sparse-rows"));
    let draw = |options: &str| {
        sandbox.dvstab(&format!("plot run --space-time --out wave.svg {options}")).succeeds().err
    };
    assert!(draw("").contains("too far to follow the field"));
    assert!(!draw("--ylim 10.25:30.25").contains("too far"));
    let rows = positive_tiles(&sandbox.read("wave.svg"), 49);
    let rises = |column: usize| -> Vec<usize> {
        (1..rows.len()).filter(|&row| rows[row][column] && !rows[row - 1][column]).collect()
    };
    // The sine rises at t = 11 + x, 12 + x, ..., and the rows are 0.08 apart.
    for (column, x) in [(0, 0.02), (7, 0.16)] {
        assert_eq!(rises(column).len(), 20);
        for (period, row) in rises(column).into_iter().enumerate() {
            let late = 10.25 + 0.08 * row as f64 - (11.0 + period as f64 + x);
            assert!((0.0..0.081).contains(&late), "{late}");
        }
    }
}

#[test]
fn limits_show_the_nodes_of_a_plane_that_averaging_would_hide() {
    let sandbox = Sandbox::new();
    let stripes = "initial.value = ['cos(600*pi*x)']\nmodel.velocities = [[1, 0]]\n\
                   grid.n = [600, 3]\ntime.steps = 1\noutput.snapshots = 1";
    sandbox.write("stripes.toml", stripes);
    sandbox.dvstab("run stripes.toml --out run").succeeds();
    sandbox.dvstab("plot run/snapshot_00000000.h5 --xlim 0.5:0.51 --out near.svg").succeeds();
    let stripes = [true, false, true, false, true, false, true];
    assert_eq!(positive_tiles(&sandbox.read("near.svg"), 7), [stripes; 2]);
}

#[test]
fn letters_that_the_font_lacks_are_named() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("run rod-1d.toml --out run").succeeds();
    let log = |name: &str| {
        let options = "--title 衰减 --label 减率 --ylabel ‖φ‖² --size 400x300";
        sandbox.dvstab(&format!("plot run {options} --out {name}")).succeeds().err
    };
    assert!(log("boxes.png").contains("lacks `衰减率`"));
    assert!(!log("letters.svg").contains("lacks"));
}
