//! A user's file is never lost or misread: it gives the result of the original, or it is refused
//! with nothing changed.

use crate::harness::Sandbox;
use crate::results::*;

const RUN: &str =
    "run pi-1d.toml --set grid.n=16 --set time.dt=0.03125 --set output.history_every=2";
const FILES: [&str; 2] = ["history.csv", "signals.csv"];

/// A CSV file, and how it is to be saved.
struct Sheet {
    rows: Vec<Vec<String>>,
    separator: &'static str,
    line_end: &'static str,
    encode: fn(&str) -> Vec<u8>,
}

impl Sheet {
    fn saved(original: &str, changes: &[Change]) -> Vec<u8> {
        let rows = original.lines().map(|line| line.split(',').map(String::from).collect());
        let mut sheet = Self {
            rows: rows.collect(),
            separator: ",",
            line_end: "\n",
            encode: |text| text.into(),
        };
        changes.iter().for_each(|change| change(&mut sheet));
        let separator = sheet.separator;
        sheet.cells(
            0,
            |cell| if cell.contains(separator) { format!("\"{cell}\"") } else { cell.into() },
        );
        let lines = sheet.rows.iter().map(|row| row.join(separator) + sheet.line_end);
        (sheet.encode)(&lines.collect::<String>())
    }

    fn cells(&mut self, first_row: usize, change: impl Fn(&str) -> String) {
        self.rows[first_row..].iter_mut().flatten().for_each(|cell| *cell = change(cell));
    }

    fn add_first_column(&mut self, name: &str, cell: fn(usize) -> String) {
        for (index, row) in self.rows.iter_mut().enumerate() {
            row.insert(0, if index == 0 { name.into() } else { cell(index - 1) });
        }
    }
}

type Change = fn(&mut Sheet);

/// Changes that keep the meaning. One of each group can go together, in this order.
const HARMLESS: [&[Change]; 9] = [
    &[|sheet| {
        sheet.cells(1, |cell| {
            cell.parse().map_or(cell.into(), |x: f64| format!("{x:.18e}").replace("e0", "e+00"))
        })
    }],
    &[|sheet| sheet.cells(1, |cell| cell.replace('.', ","))],
    &[|sheet| sheet.cells(1, |cell| cell.replace('-', "−"))],
    &[|sheet| sheet.rows[1..].reverse(), |sheet| sheet.cells(0, str::to_uppercase)],
    &[
        |sheet| sheet.rows.iter_mut().for_each(|row| row.reverse()),
        |sheet| sheet.rows.iter_mut().for_each(|row| row.swap(2, 3)),
    ],
    &[
        |sheet| sheet.add_first_column("", |row| row.to_string()),
        |sheet| sheet.add_first_column("Unnamed: 0", |row| row.to_string()),
        |sheet| sheet.rows.iter_mut().for_each(|row| row.push(String::new())),
        |sheet| sheet.rows.insert(3, vec![String::new(); 5]),
    ],
    &[
        |sheet| sheet.separator = ";",
        |sheet| sheet.separator = "\t",
        |sheet| {
            sheet.separator = ";";
            sheet.cells(0, |cell| format!("\"{cell}\""));
        },
    ],
    &[|sheet| sheet.line_end = "\r\n", |sheet| sheet.line_end = "\r"],
    &[
        |sheet| sheet.encode = |text| format!("\u{feff}{text}").into(),
        |sheet| sheet.encode = |text| text.trim_end_matches(['\r', '\n']).into(),
        |sheet| {
            sheet.encode =
                |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
        },
    ],
];

/// Each harmless change alone, and then seeded mixtures of them.
fn harmless(mixtures: usize) -> Vec<Vec<Change>> {
    let mut random = fastrand::Rng::with_seed(22);
    let mixture = |_| {
        HARMLESS
            .iter()
            .filter_map(|group| group.get(random.usize(..=group.len())).copied())
            .collect()
    };
    HARMLESS
        .concat()
        .into_iter()
        .map(|change| vec![change])
        .chain((0..mixtures).map(mixture))
        .collect()
}

/// A run of 12 steps in `first`, and one of 20 in `whole`.
fn stored_runs() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.dvstab(&format!("{RUN} --set time.steps=12 --out first")).succeeds();
    sandbox.dvstab(&format!("{RUN} --set time.steps=20 --out whole")).succeeds();
    sandbox
}

/// Makes `run` a copy of `first`, in which these files were saved with these changes.
fn copy_with(sandbox: &Sandbox, files: &[&str], changes: &[Change]) {
    let _ = std::fs::remove_dir_all(sandbox.path("run"));
    sandbox.command("cp").arguments(["-r", "first", "run"]).succeeds();
    for file in files {
        let original = sandbox.read(&format!("first/{file}"));
        sandbox.write(&format!("run/{file}"), Sheet::saved(&original, changes));
    }
}

fn restart() -> String {
    format!("{RUN} --set time.steps=20 --out run --restart")
}

fn picture(sandbox: &Sandbox, arguments: &str) -> String {
    sandbox.dvstab(&format!("plot {arguments} --out picture.svg")).succeeds();
    sandbox.read("picture.svg")
}

#[test]
fn a_run_that_a_spreadsheet_has_saved_is_drawn_and_continued_as_the_original() {
    let sandbox = stored_runs();
    // A legend spells a signal as the file does.
    let pictures = || {
        ["run", "run --quantity level,total,u"].map(|what| picture(&sandbox, what).to_lowercase())
    };
    copy_with(&sandbox, &[], &[]);
    let original = pictures();
    for changes in harmless(10) {
        copy_with(&sandbox, &FILES, &changes);
        let saved =
            String::from_utf8_lossy(&std::fs::read(sandbox.path("run/signals.csv")).unwrap())
                .into_owned();
        assert!(pictures() == original, "{saved}");
        sandbox.dvstab(&restart()).succeeds();
        for file in FILES {
            let [found, whole] = ["run", "whole"].map(|run| sandbox.read(&format!("{run}/{file}")));
            assert_eq!(found, whole, "{saved}");
        }
    }
}

#[test]
fn a_study_that_a_spreadsheet_has_saved_is_drawn_as_the_original() {
    let sandbox = Sandbox::new();
    sandbox.dvstab("sweep pi-1d.toml --set grid.n=10 --vary ki=0.5,1,2.5 --out study").succeeds();
    let table = sandbox.read("study/sweep.csv");
    sandbox.write("sweep.csv", &table);
    let original = picture(&sandbox, "sweep.csv");
    let [_, commas, minus, _, moved, index, separators, ..] = HARMLESS;
    sandbox.write(
        "sweep.csv",
        Sheet::saved(&table, &[commas[0], minus[0], moved[0], index[0], separators[0]]),
    );
    assert!(picture(&sandbox, "sweep.csv") == original);
    sandbox.write("sweep.csv", Sheet::saved(&table, &[|sheet| sheet.rows[2][1] = "#NUM!".into()]));
    sandbox.dvstab("plot sweep.csv --out no.svg").fails(2, "line 3, column decay_rate: `#NUM!`");
}

#[test]
fn what_cannot_be_understood_is_refused_with_nothing_changed() {
    let sandbox = stored_runs();
    // The last two matter only to a restart.
    let harms: [(Change, &str); 12] = [
        (|sheet| sheet.rows[3][2] = "#VALUE!".into(), "`#VALUE!` is not a number"),
        (|sheet| sheet.rows[3][2].clear(), "line 4 has no"),
        (|sheet| sheet.rows[3][2] = "1,234".into(), "decimal comma or grouped thousands"),
        (|sheet| sheet.rows[3].truncate(3), "line 4 has 3 cells"),
        (|sheet| sheet.rows[3][1] = "NaN".into(), "`NaN` is not finite"),
        (|sheet| sheet.rows[3][0] = "4.5".into(), "not a whole number"),
        (|sheet| sheet.rows[3][0] = "2".into(), "also the step of line 3"),
        (|sheet| sheet.rows[0][3] = "Time".into(), "two columns are named"),
        (|sheet| drop(sheet.rows.remove(0)), "line 1 should name the columns"),
        (|sheet| sheet.rows[0][2] = "mine".into(), "has no "),
        (|sheet| sheet.add_first_column("remark", |_| "good".into()), "lose its column `remark`"),
        (|sheet| sheet.rows[3][1] = "125".into(), "is not the time of step 4"),
    ];
    for (index, (harm, cause)) in harms.into_iter().enumerate() {
        for (file, quantity) in FILES.into_iter().zip(["norm", "level"]) {
            copy_with(&sandbox, &[file], &[harm]);
            let before = contents(&sandbox.path("run"));
            let job =
                if index == 0 { sandbox.mpirun(2, &restart()) } else { sandbox.dvstab(&restart()) };
            job.fails(2, cause);
            if index < 10 {
                let plot = format!("plot run --quantity {quantity} --out run/no.svg");
                sandbox.dvstab(&plot).fails(2, cause);
            }
            assert!(contents(&sandbox.path("run")) == before, "{cause}");
        }
    }
}

#[test]
fn a_missing_file_or_a_spoiled_end_costs_no_other_row() {
    let sandbox = stored_runs();
    let text = |run: &str, file: &str| sandbox.read(&format!("{run}/{file}"));
    for [missing, kept] in [FILES, [FILES[1], FILES[0]]] {
        copy_with(&sandbox, &[], &[]);
        std::fs::remove_file(sandbox.path(&format!("run/{missing}"))).unwrap();
        assert!(
            sandbox.dvstab(&restart()).succeeds().err.contains(&format!("{missing} is missing"))
        );
        assert_eq!(text("run", kept), text("whole", kept));
        assert!(text("run", missing).lines().skip(1).eq(text("whole", missing).lines().skip(7)));
    }
    for end in ["1", "14,0.4375,1,1,1e-", "14,0.4\0\0\0\0,1\n18,0.5625,1,1,1\n"] {
        copy_with(&sandbox, &[], &[]);
        FILES
            .iter()
            .for_each(|file| sandbox.write(&format!("run/{file}"), text("run", file) + end));
        sandbox.dvstab(&restart()).succeeds();
        assert_same_run(&sandbox.path("run"), &sandbox.path("whole"));
    }
}

#[test]
fn a_restart_loses_neither_a_note_below_the_rows_nor_a_longer_run() {
    let sandbox = stored_runs();
    for note in ["\nMean,,0.2,0.3,0.1\n", "gain tuned by hand\n", "gain tuned by hand"] {
        copy_with(&sandbox, &[], &[]);
        sandbox.write("run/signals.csv", sandbox.read("run/signals.csv") + note);
        let before = contents(&sandbox.path("run"));
        sandbox.dvstab(&restart()).fails(2, "signals.csv");
        assert!(contents(&sandbox.path("run")) == before, "{note}");
    }
    copy_with(&sandbox, &[], &[]);
    std::fs::remove_file(&snapshots(&sandbox.path("run"))[0]).unwrap();
    let before = contents(&sandbox.path("run"));
    sandbox.dvstab(&format!("{RUN} --set time.steps=4 --out run --restart")).fails(2, "step 12");
    assert!(contents(&sandbox.path("run")) == before);
    assert!(sandbox.dvstab(&format!("{} -q", restart())).succeeds().err.contains("replaces"));
}

#[test]
fn signals_are_drawn_from_their_own_file() {
    let sandbox = stored_runs();
    let named = picture(&sandbox, "first --quantity level,total,u --ylabel signal");
    assert!(picture(&sandbox, "first/signals.csv") == named);
}

#[test]
fn no_command_replaces_or_removes_a_file_unasked() {
    let sandbox = Sandbox::new();
    let commands = [
        ("run", "--set time.steps=2"),
        ("rate", "--modes 2"),
        ("sweep", "--vary ki=0.5,1"),
        ("converge", "--n 10,20 --set time.end=0.5"),
        ("scale", "--repeats 1 --set time.steps=2"),
    ];
    for (name, options) in commands {
        let command = format!("{name} pi-1d.toml --set grid.n=10 {options} --out {name}");
        sandbox.dvstab(&command).succeeds();
        let folder = sandbox.path(name);
        let written: Vec<_> = contents(&folder).into_keys().collect();
        written.iter().for_each(|path| std::fs::remove_file(path).unwrap());
        for path in &written {
            std::fs::write(path, "mine").unwrap();
            sandbox.dvstab(&command).fails(2, "--overwrite");
            assert_eq!(contents(&folder), [(path.clone(), b"mine".into())].into());
            std::fs::remove_file(path).unwrap();
        }
        let others = ["mode_01.h5", "history.csv.partial-notes", "sweep.csv.bak", "notes.txt"];
        others.iter().for_each(|other| std::fs::write(folder.join(other), "mine").unwrap());
        sandbox.dvstab(&format!("{command} --overwrite")).succeeds();
        others
            .iter()
            .for_each(|other| assert_eq!(sandbox.read(&format!("{name}/{other}")), "mine"));
    }
    std::fs::create_dir(sandbox.path("mine")).unwrap();
    sandbox.write("mine/history.csv", "mine");
    sandbox.write("mine/mode_70.h5", "mine");
    let before = contents(&sandbox.path("mine"));
    let modes = "rate pi-1d.toml --set grid.n=10 --modes 1 --out mine";
    sandbox.dvstab("run pi-1d.toml --out mine --restart").fails(2, "--overwrite");
    sandbox.dvstab(modes).fails(2, "mode_70.h5");
    assert!(contents(&sandbox.path("mine")) == before);
    sandbox.dvstab(&format!("{modes} --overwrite")).succeeds();
    assert_eq!(snapshots(&sandbox.path("mine")), [sandbox.path("mine/mode_1.h5")]);
}

#[test]
fn a_rank_that_lacks_a_folder_or_a_file_is_named() {
    let sandbox = stored_runs();
    let elsewhere = sandbox.path("elsewhere");
    std::fs::create_dir(&elsewhere).unwrap();
    let apart = |arguments: &str| {
        sandbox.mpirun_each(&[&[], &["-wdir", elsewhere.to_str().unwrap()]], arguments)
    };
    apart("rate pi-1d.toml --modes 1 --out modes").fails(1, "rank 1 does not see the folder");
    // This path leads each rank to its own working folder.
    let file = "/proc/self/cwd/first/snapshot_00000012.h5";
    let node = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    let node = node.trim().split('.').next().unwrap();
    apart(&format!("{RUN} --set initial.file={file}"))
        .fails(2, &format!("rank 1, on the node {node}"));
    assert!(!sandbox.path("modes").exists() && !sandbox.path("out").exists());
}

/// The snapshots that a reader of XML finds in a series.
fn listed(sandbox: &Sandbox, file: &str) -> Vec<u64> {
    let script = "import sys, xml.etree.ElementTree as xml\n\
                  for grid in xml.parse(sys.argv[1]).findall('Domain/Grid/Grid'): print(grid.get('Name')[5:])";
    let names = sandbox.command("python3").arguments(["-c", script, file]).succeeds().out;
    names.lines().map(|step| step.parse().unwrap()).collect()
}

#[test]
fn the_series_grows_at_a_linear_cost_and_is_valid_after_a_kill() {
    let sandbox = Sandbox::new();
    let run = "run sim1.toml --set grid.n=4 --set output.snapshots=1";
    let traced = |options: &str, folder: &str, steps: u64| {
        let series = sandbox.path("").canonicalize().unwrap().join(folder).join("snapshots.xdmf");
        let (series, program) = (series.display(), crate::harness::PROGRAM);
        let line = format!(
            "-o trace -P {series} -P {series}.partial {options} {program} {run} --set time.steps={steps} --out {folder}"
        );
        sandbox.command("strace").arguments(line.split(' '))
    };
    traced("-e trace=write,pwrite64", "whole", 100).succeeds();
    let written: usize = sandbox
        .read("trace")
        .lines()
        .filter_map(|call| call.rsplit_once(" = ")?.1.parse::<usize>().ok())
        .sum();
    let whole = sandbox.read("whole/snapshots.xdmf");
    assert!((whole.len()..7 * whole.len()).contains(&written), "{written} for {}", whole.len());
    assert!(listed(&sandbox, "whole/snapshots.xdmf").into_iter().eq(0..=100));

    // Before an entry is written, and before it is shown.
    for call in [9, 10] {
        let folder = format!("killed{call}");
        let killed =
            traced(&format!("-e inject=pwrite64:signal=KILL:when={call}"), &folder, 100).run();
        assert_ne!(killed.status, Some(0));
        let (series, count) =
            (format!("{folder}/snapshots.xdmf"), snapshots(&sandbox.path(&folder)).len());
        assert!(count > 4 && listed(&sandbox, &series).into_iter().eq(0..count as u64 - 1));
        sandbox.dvstab(&format!("{run} --set time.steps=12 --out {folder} --restart")).succeeds();
        assert!(listed(&sandbox, &series).into_iter().eq(0..=12));
    }
}
