//! `dvstab scale`.

use super::arguments::Scale;
use super::study_folder::StudyFolder;
use crate::error::Result;
use crate::parallel::Team;
use crate::study::predict::{Network, predict};
use crate::study::scale::{self, Run, Series};
use crate::text;
use crate::warning::warning;

pub fn main(arguments: &Scale, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let mut sizes = arguments.procs.clone();
    if sizes.is_empty() {
        sizes.extend((0..=team.size().ilog2()).map(|power| 1 << power).chain([team.size()]));
    }
    sizes.sort_unstable();
    sizes.dedup();
    let series = Series::new(&source, arguments.weak.then_some(sizes[0]))?;
    let jobs = scale::prepare(&series, &sizes, team)?;
    let folder = StudyFolder::claim("scale", &arguments.study, &source, team)?;
    let runs = scale::measure(&jobs, arguments.repeats, team)?;
    folder.save(&scale::table(runs.iter()))?;

    let network = arguments
        .latency
        .zip(arguments.bandwidth)
        .map(|(latency, bandwidth)| Network { latency, bandwidth });
    let predicted = match network {
        Some(network) => {
            team.on_first(1, |_| predictions(arguments, &series, network, &runs[0]))?
        }
        None => Vec::new(),
    };
    let table = scale::table(runs.iter().chain(&predicted));
    let mode = if arguments.weak { "weak" } else { "strong" };
    let findings = serde_json::json!({ "mode": mode, "runs": runs, "network": network, "predicted": predicted });
    let report = if let Some(Network { latency, bandwidth }) = network {
        let (latency, bandwidth) = (text::number(latency * 1e6), text::number(bandwidth / 1e9));
        format!(
            "{table}\npredicted rows are a model, for {latency} us and {bandwidth} GB/s a rank, in which no ranks compete for memory\n"
        )
    } else {
        format!("{table}\nto predict larger jobs, give --latency and --bandwidth\n")
    };
    folder.conclude(&table, &findings, report)
}

fn predictions(
    arguments: &Scale,
    series: &Series,
    network: Network,
    first: &Run,
) -> Result<Vec<Run>> {
    let mut sizes = arguments.predict.clone();
    if sizes.is_empty() {
        sizes.extend((6..=12).map(|power| 1 << power));
    }
    sizes.sort_unstable();
    let mut runs = Vec::new();
    for size in sizes {
        log::info!("timing one rank's share of {size}");
        match predict(series, size, network, arguments.repeats)? {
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
