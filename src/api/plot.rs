//! `plot`: the figure of runs, of a snapshot or of a study.

use std::path::{Path, PathBuf};

use crate::case::{Case, Source, source};
use crate::certificate::coverage::Coverage;
use crate::certificate::{scope, sharp};
use crate::error::{Error, Result, refuse};
use crate::output::plot::{Figure, Limits, Panel, Scale, Series, Size, Stroke, runs, studies};
use crate::output::provenance::Provenance;
use crate::output::provenance::read_if_present;
use crate::output::reader::StoredTable;
use crate::output::{history, signals};
use crate::parallel::Team;
use crate::run::sampling::Sampling;
use crate::scheme::order::Order;
use crate::study::randomised::DEFAULT_BUDGET;
use crate::warning::warning;
use crate::{activity, text};

/// Each is the option of `dvstab plot` with that name.
pub struct PlotOptions {
    pub title: Option<String>,
    pub xlabel: Option<String>,
    pub ylabel: Option<String>,
    pub xlim: Option<Limits>,
    pub ylim: Option<Limits>,
    pub size: Option<Size>,
    pub panel: Option<usize>,
    pub quantity: Vec<String>,
    pub space_time: bool,
    pub bound: bool,
    pub randomised: bool,
    pub label: Vec<String>,
    pub component: Option<usize>,
    pub moment: Option<String>,
    pub slice: Vec<(usize, f64)>,
}

/// Draws what is stored at `paths` into the file `out`.
pub fn draw(paths: &[PathBuf], out: &Path, options: &PlotOptions) -> Result<()> {
    let files: Vec<PathBuf> = paths.iter().map(|path| file_in(path)).collect::<Result<_>>()?;
    let mut figure =
        if options.space_time { space_time(options, &files)? } else { figure(options, &files)? };
    adjust(&mut figure, options)?;
    figure.save(out)?;
    for reason in figure.panels.iter().filter_map(Panel::emptiness) {
        warning!(NotDrawn, "nothing to draw: {reason}");
    }
    log::info!("wrote {}", out.display());
    Ok(())
}

fn limits(options: &PlotOptions) -> [Limits; 2] {
    [options.xlim, options.ylim].map(Option::unwrap_or_default)
}

/// Applies the options that every kind of picture takes.
fn adjust(figure: &mut Figure, options: &PlotOptions) -> Result<()> {
    if let Some(number) = options.panel {
        if number > figure.panels.len() {
            let count = if figure.panels.len() == 1 { "one" } else { "two" };
            refuse!("--panel {number}: this figure has only {count}");
        }
        figure.panels = vec![figure.panels.swap_remove(number - 1)];
    }
    let differ = figure.panels.iter().any(|panel| panel.y_label != figure.panels[0].y_label);
    if differ && (options.ylim.is_some() || options.ylabel.is_some()) {
        refuse!("the panels have different y axes; choose one, as with --panel 1");
    }
    for panel in &mut figure.panels {
        for (limits, given) in panel.limits.iter_mut().zip([options.xlim, options.ylim]) {
            *limits = given.unwrap_or(*limits);
        }
        options.xlabel.iter().for_each(|label| panel.x_label.clone_from(label));
        options.ylabel.iter().for_each(|label| panel.y_label.clone_from(label));
    }
    options.title.iter().for_each(|title| figure.panels[0].title.clone_from(title));
    figure.size = options.size;
    Ok(())
}

/// What a study stored beside its table. A table alone is drawn too.
fn findings(table: &Path) -> Result<serde_json::Value> {
    let path = table.with_extension("json");
    let Some(content) = read_if_present(&path)? else { return Ok(serde_json::Value::Null) };
    Ok(serde_json::from_slice(&content).unwrap_or_else(|cause| {
        warning!(NotDrawn, "{} is left out of the figure: {cause}", path.display());
        serde_json::Value::Null
    }))
}

fn figure(options: &PlotOptions, files: &[PathBuf]) -> Result<Figure> {
    let run_options = options.bound || !options.quantity.is_empty() || !options.label.is_empty();
    let snapshot_options = options.component.is_some() || !options.slice.is_empty();
    let is_snapshot =
        |path: &PathBuf| path.extension().is_some_and(|ending| ending == "h5" || ending == "hdf5");
    let tables: Vec<StoredTable> = files
        .iter()
        .filter(|file| !is_snapshot(file))
        .map(|file| StoredTable::read(file))
        .collect::<Result<_>>()?;
    let is_run =
        |stored: &StoredTable| stored.table.has("time") && !stored.table.has("closed_norm");
    let all_runs = tables.len() == files.len() && tables.iter().all(is_run);
    if run_options && !all_runs {
        refuse!("--bound, --quantity and --label are for the histories of runs");
    }
    if options.moment.is_some() && !tables.is_empty() {
        refuse!("--moment is for a snapshot, such as snapshot_00001000.h5");
    }
    if snapshot_options && !tables.is_empty() {
        refuse!(
            "--component and --slice are for a snapshot, such as snapshot_00001000.h5; --component also goes with --space-time"
        );
    }
    Ok(match (files, &tables[..]) {
        _ if all_runs => histories(options, files, &tables)?,
        ([file], []) => {
            let drawn = (options.moment.as_deref(), options.component.unwrap_or(1) - 1);
            runs::slice(file, drawn, &options.slice, limits(options))?
        }
        ([file], [table]) => studies::stored_figure(table, &findings(file)?)?
            .ok_or_else(|| Error::reading(file, "it holds no history and no study of dvstab's"))?,
        _ => refuse!(
            "only the histories of runs can share a picture; give a snapshot or a study alone"
        ),
    })
}

fn stored_case(history: &Path) -> Result<Case> {
    let path = history.with_file_name("case.toml");
    let case = Case::new(&Source::from_bytes(&path, &source::read_bytes(&path)?)?)?;
    let jobs = Provenance::read(&history.with_file_name("provenance.json"), &Team::alone())?;
    if case.problem.order == Order::Third && jobs.began_with_first_release() {
        warning!(
            CorrectedScheme,
            "{} is from dvstab 0.1, but what is computed for it here is about order 3 as it has been corrected since",
            history.display()
        );
    }
    Ok(case)
}

/// A run has the same bits whenever it is repeated, so it need not store its past.
fn space_time(options: &PlotOptions, files: &[PathBuf]) -> Result<Figure> {
    let _activity = activity::begin("repeating the run for its diagram");
    let [history] = files else { refuse!("--space-time draws one run") };
    let (case, component) = (stored_case(history)?, options.component.unwrap_or(1));
    let (grid, count) = (&case.problem.grid, case.problem.model.components());
    if grid.dimension() != 1 {
        refuse!("--space-time is for runs in one dimension, and this has {}", grid.dimension());
    } else if component > count {
        refuse!("--component {component}: the model has {}", text::count(count, "component"));
    }
    let end = StoredTable::read(history)?.filled("step")?.last().map_or(0, |&step| step as u64);
    // The rows are spent on the times that are shown.
    let (Limits { low, high }, dt) = (limits(options)[1], case.problem.dt);
    let first = low.map_or(0, |time| (time / dt) as u64).min(end.saturating_sub(1));
    let last = high.map_or(end, |time| (time / dt).ceil() as u64).max(first + 1).min(end);
    let stride = (last - first) / runs::MOST_TILES as u64 + 1;
    let mut solver = crate::run::initialise(&case, &Team::alone(), None)?;
    let (mut times, mut values) = (Vec::new(), Vec::new());
    let (mut sampling, mut stepped) = (Sampling::default(), Vec::new());
    for step in (first..=last).step_by(stride as usize) {
        solver.advance(step - solver.step());
        let row = solver.row(component - 1, [0; 4]);
        if step > first {
            sampling.observe([&values[values.len() - row.len()..], &stepped, row], stride);
        }
        times.push(case.time_at(step));
        values.extend(row);
        solver.advance(1);
        stepped = solver.row(component - 1, [0; 4]).to_vec();
    }
    if sampling.is_too_sparse() {
        warning!(
            SparseRows,
            "the picture's rows are {} apart in time, too far to follow the field, so waves may seem to stand or to go backwards; choose a shorter time with --ylim",
            text::number(stride as f64 * dt)
        );
    }
    let x: Vec<f64> = (0..grid.node_count()).map(|index| grid.coordinate(0, index)).collect();
    Ok(runs::space_time(&x, &times, &values, component, limits(options)))
}

/// Whether a run's table holds its signals, and not its history.
fn holds_signals(file: &Path, stored: &StoredTable) -> bool {
    file.ends_with(signals::FILE) || !(stored.table.has("l2_norm") || stored.table.has("lyapunov"))
}

fn has_signal(history: &Path, name: &str) -> bool {
    !name.is_empty()
        && StoredTable::read(&history.with_file_name(signals::FILE))
            .is_ok_and(|stored| stored.table.has(name))
}

/// The signals that `--quantity` names, or else all.
fn signal_curves(
    options: &PlotOptions,
    files: &[PathBuf],
    tables: &[StoredTable],
) -> Result<Figure> {
    if options.bound {
        refuse!("--bound is for the norm or the Lyapunov value");
    }
    let mut series = Vec::new();
    for (index, (file, given)) in files.iter().zip(tables).enumerate() {
        let (path, is_given) = (file.with_file_name(signals::FILE), holds_signals(file, given));
        let beside = (!is_given && path.exists()).then(|| StoredTable::read(&path)).transpose()?;
        let stored = beside.as_ref().unwrap_or(given);
        let label = options.label.get(index).cloned().unwrap_or_else(|| default_label(file));
        let is_signal = |name: &&str| {
            (is_given || beside.is_some())
                && !["step", "time"].contains(&name.to_lowercase().as_str())
        };
        let mut names: Vec<&str> =
            stored.table.header.iter().map(String::as_str).filter(is_signal).collect();
        let quantities: Vec<&str> = match &options.quantity[..] {
            [] => names.clone(),
            given => given.iter().map(String::as_str).collect(),
        };
        for wanted in &quantities {
            let Some(name) =
                names.iter().find(|name| name.to_lowercase() == wanted.trim().to_lowercase())
            else {
                names.extend(
                    ["norm", "lyapunov"].into_iter().filter(|_| quantities.len() == 1 && !is_given),
                );
                let advice = text::suggestion(wanted, &names);
                refuse!("--quantity: {label} has no signal `{}`; {advice}", text::excerpt(wanted));
            };
            let label = match (files.len(), options.quantity.len()) {
                (_, 1) => label.clone(),
                (1, _) => name.to_string(),
                _ => format!("{label}, {name}"),
            };
            let points = stored.filled("time")?.into_iter().zip(stored.filled(name)?);
            series.push(Series::new(&label, points, Stroke::nth(series.len()), Some(series.len())));
        }
    }
    let name =
        if options.quantity.is_empty() { "signal".into() } else { options.quantity.join(", ") };
    Ok(runs::histories(&name, Scale::Linear, series))
}

/// The file itself, or the one table in a folder.
fn file_in(path: &Path) -> Result<PathBuf> {
    if !path.is_dir() {
        if path.extension().is_some_and(|ending| ending == "toml") {
            refuse!("{} is a case; run it, and then plot the run's folder", path.display());
        }
        return Ok(path.into());
    }
    let names = [
        history::FILE,
        "sweep.csv",
        "converge.csv",
        "scale.csv",
        "modes.csv",
        "response.csv",
        "design.csv",
    ];
    let found: Vec<&str> = names.into_iter().filter(|name| path.join(name).exists()).collect();
    match found[..] {
        [name] => Ok(path.join(name)),
        [] => refuse!("{} holds none of {}", path.display(), names.join(", ")),
        _ => refuse!("{} holds {}; name the one to draw", path.display(), found.join(" and ")),
    }
}

fn histories(options: &PlotOptions, files: &[PathBuf], tables: &[StoredTable]) -> Result<Figure> {
    if !options.label.is_empty() && options.label.len() != files.len() {
        refuse!(
            "--label is needed once for each run, or not at all; here are {} and {}",
            text::count(files.len(), "run"),
            text::count(options.label.len(), "label")
        );
    }
    let are_signals = || files.iter().zip(tables).map(|(file, table)| holds_signals(file, table));
    if are_signals().any(|signals| signals) {
        if options.quantity.is_empty() && !are_signals().all(|signals| signals) {
            refuse!("signals and norms cannot share a picture; name the signals with --quantity");
        }
        return signal_curves(options, files, tables);
    }
    let lyapunov = match options.quantity.join(",").to_lowercase().as_str() {
        name if has_signal(&files[0], name) => return signal_curves(options, files, tables),
        "" | "norm" | "l2_norm" => false,
        "lyapunov" => true,
        _ => return signal_curves(options, files, tables),
    };
    let (column, name) =
        if lyapunov { ("lyapunov", "Lyapunov value L") } else { ("l2_norm", "ℓ² norm") };
    let mut series = Vec::new();
    for (index, (file, table)) in files.iter().zip(tables).enumerate() {
        let (times, values) = (table.filled("time")?, table.filled(column)?);
        if !times.iter().zip(&values).any(|(time, value)| (time + value.ln()).is_finite()) {
            refuse!("{} has no positive {column} to draw on a logarithmic axis", file.display());
        }
        let label = options.label.get(index).cloned().unwrap_or_else(|| default_label(file));
        // With bounds, the dashes tell their kinds apart, and marks the runs.
        let stroke = if options.bound { Stroke::Line } else { Stroke::nth(index) };
        series.push(Series::new(&label, times.iter().copied().zip(values), stroke, Some(index)));
        if options.bound {
            for Bound { name, stroke, start, rate } in
                bounds(file, table, lyapunov, options.randomised)?
            {
                let points =
                    times.iter().map(|&time| (time, start * (-rate * (time - times[0])).exp()));
                series.push(Series::new(&format!("{label}, {name}"), points, stroke, Some(index)));
            }
        }
    }
    let ceiling = runs::ceiling(&series).filter(|_| options.ylim.is_none());
    if ceiling.is_some() {
        log::info!(
            "growth leaves the frame, to keep the other runs readable; `--ylim :` shows it all"
        );
    }
    let mut figure = runs::histories(name, Scale::Logarithmic, series);
    figure.panels[0].limits[1].high = ceiling;
    Ok(figure)
}

fn default_label(file: &Path) -> String {
    let file = std::path::absolute(file).unwrap_or_default();
    let name = if file.ends_with(history::FILE) || file.ends_with(signals::FILE) {
        file.parent().and_then(Path::file_name)
    } else {
        file.file_stem()
    };
    name.unwrap_or_default().to_string_lossy().into()
}

/// start · exp(−rate · t).
struct Bound {
    name: &'static str,
    stroke: Stroke,
    start: f64,
    rate: f64,
}

fn bounds(
    history: &Path,
    table: &StoredTable,
    lyapunov: bool,
    randomised: bool,
) -> Result<Vec<Bound>> {
    let case = stored_case(history)?;
    let problem = &case.problem;
    if problem.is_nonlinear() {
        warning!(
            NotDrawn,
            "no bound is drawn for {}: certificates speak of the linearisation",
            history.display()
        );
        return Ok(Vec::new());
    }
    if problem.medium.is_forced() {
        warning!(
            NotDrawn,
            "no bound is drawn for {}: with a source, certificates speak of the difference of two solutions",
            history.display()
        );
        return Ok(Vec::new());
    }
    if let Some(feature) = scope::beyond_both(problem).filter(|_| !randomised) {
        warning!(NotDrawn, "no bound is drawn for {}: {}", history.display(), feature.reason);
        return Ok(Vec::new());
    }
    let states = problem
        .controller
        .states
        .iter()
        .map(|state| state.initial * problem.grid.cell_volume().sqrt());
    let first_norm = states.fold(table.filled("l2_norm")?[0], f64::hypot);
    let bound = |name, stroke, constant: f64, nu: f64| match lyapunov {
        // L ≤ max w · ‖f‖²
        true => Bound {
            name,
            stroke,
            start: problem.largest_weight() * (constant * first_norm).powi(2),
            rate: 2.0 * nu,
        },
        false => Bound { name, stroke, start: constant * first_norm, rate: nu },
    };
    let applies = Coverage::new(problem, case.theorem())?.applies();
    let theorem = case
        .theorem()
        .into_iter()
        .filter(|_| applies)
        .map(|c| bound("theorem's bound", Stroke::Dotted, c.constant, c.nu));
    let sharp =
        sharp::find(problem)?.map(|c| bound("sharp bound", Stroke::Dashed, c.constant, c.nu));
    // The bound is on a step whose Δt fits the holds, and starts from a state with no past.
    let is_this_step =
        randomised && problem.linearised()?.0.dt == problem.dt && table.filled("step")?[0] == 0.0;
    let found = is_this_step
        .then(|| super::certify::randomised(&case, 0, DEFAULT_BUDGET, &Team::alone()))
        .transpose()?;
    let randomised =
        found.and_then(|c| Some(bound("randomised bound", Stroke::DashDotted, c.constant?, c.nu?)));
    let bounds: Vec<Bound> = randomised.into_iter().chain(sharp).chain(theorem).collect();
    if bounds.is_empty() {
        warning!(NotDrawn, "no bound is drawn for {}, which has no certificate", history.display());
    }
    Ok(bounds)
}
