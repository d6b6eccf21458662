//! `scale`: strong or weak scaling, measured in this job and predicted for larger ones.

use serde::Serialize;

use crate::case::{Case, Source};
use crate::error::Result;
use crate::parallel::Team;
use crate::solver::Plan;
use crate::study::layouts;
use crate::study::predict::{Network, predict};
use crate::study::scale::{self, Run, Series};
use crate::text;
use crate::warning::warning;

pub struct ScaleOptions {
    /// The rank counts to measure. None means the powers of two, and the job's size.
    pub procs: Vec<usize>,
    pub weak: bool,
    /// In place of rank counts, times rank grids and depths on the whole job.
    pub layouts: bool,
    pub repeats: usize,
    /// With a network, the rank counts in `predict` are predicted.
    pub network: Option<Network>,
    pub predict: Vec<usize>,
}

/// The fields are the keys of `dvstab scale --json`.
#[derive(Serialize)]
pub struct Scaling {
    pub mode: &'static str,
    pub runs: Vec<Run>,
    pub network: Option<Network>,
    pub predicted: Vec<Run>,
    /// With `--layouts`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<BestLayout>,
}

#[derive(Serialize)]
pub struct BestLayout {
    pub ranks: Vec<usize>,
    pub depth: usize,
    /// The same, as options of `run`.
    pub flags: String,
    /// Over the layout that `run` takes by itself.
    pub speedup: f64,
    /// Whether its slowest round beat that layout's fastest, of several.
    pub beyond_noise: bool,
}

impl BestLayout {
    /// The first run has the default layout.
    fn of(runs: &[Run]) -> Option<Self> {
        let best = runs.iter().max_by(|a, b| a.mlups.total_cmp(&b.mlups))?;
        Some(Self {
            ranks: best.ranks.clone(),
            depth: best.depth,
            flags: format!("--ranks {} --depth {}", text::join(&best.ranks, "x"), best.depth),
            speedup: best.speedup,
            beyond_noise: best.repeats > 1 && best.mlups_min > runs[0].mlups_max,
        })
    }
}

/// Its methods are collective.
pub struct Study<'a> {
    series: Series<'a>,
    jobs: Vec<(Case, Plan)>,
    options: ScaleOptions,
    team: &'a Team,
}

impl<'a> Study<'a> {
    pub fn new(source: &'a Source, options: ScaleOptions, team: &'a Team) -> Result<Self> {
        let mut sizes = options.procs.clone();
        if sizes.is_empty() {
            sizes.extend((0..=team.size().ilog2()).map(|power| 1 << power).chain([team.size()]));
        }
        sizes.sort_unstable();
        sizes.dedup();
        let series = Series::new(source, options.weak.then_some(sizes[0]))?;
        let jobs = if options.layouts {
            let case = series.case(team.size())?;
            layouts::sensible(&case, team)?.into_iter().map(|plan| (case.clone(), plan)).collect()
        } else {
            scale::prepare(&series, &sizes, team)?
        };
        Ok(Self { series, jobs, options, team })
    }

    /// `save` gets the measured runs, before any is predicted.
    pub fn run(self, save: impl FnOnce(&[Run]) -> Result<()>) -> Result<Scaling> {
        let Self { series, jobs, options, team } = self;
        let runs = scale::measure(&jobs, options.repeats, team)?;
        save(&runs)?;
        let predicted = match options.network {
            Some(network) => {
                team.on_first(1, |_| predictions(&options, &series, network, &runs[0]))?
            }
            None => Vec::new(),
        };
        let best = BestLayout::of(&runs).filter(|_| options.layouts);
        let mode = match (options.layouts, options.weak) {
            (true, _) => "layouts",
            (_, true) => "weak",
            _ => "strong",
        };
        Ok(Scaling { mode, runs, network: options.network, predicted, best })
    }
}

fn predictions(
    options: &ScaleOptions,
    series: &Series,
    network: Network,
    first: &Run,
) -> Result<Vec<Run>> {
    let mut sizes = options.predict.clone();
    if sizes.is_empty() {
        sizes.extend((6..=12).map(|power| 1 << power));
    }
    sizes.sort_unstable();
    let mut runs = Vec::new();
    for size in sizes {
        log::info!("timing one rank's share of {size}");
        match predict(series, size, network, options.repeats)? {
            Some(run) => runs.push(run.relative_to(first)),
            None => {
                warning!(
                    NotPredicted,
                    "no prediction for {size} ranks, among which the grid cannot be divided"
                )
            }
        }
    }
    Ok(runs)
}
