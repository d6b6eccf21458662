//! `dvstab scale`.

use super::arguments::Scale;
use super::study_folder::StudyFolder;
use crate::api::scale::{BestLayout, ScaleOptions, Study};
use crate::error::Result;
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::study::predict::Network;
use crate::study::scale::Run;
use crate::text;

pub fn main(arguments: &Scale, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let network = arguments
        .latency
        .zip(arguments.bandwidth)
        .map(|(latency, bandwidth)| Network { latency, bandwidth });
    let options = ScaleOptions {
        procs: arguments.procs.clone(),
        weak: arguments.weak,
        layouts: arguments.layouts,
        repeats: arguments.repeats,
        network,
        predict: arguments.predict.clone(),
    };
    let study = Study::new(&source, options, team)?;
    let folder = StudyFolder::claim("scale", &arguments.study, &source, team)?;
    let findings = study.run(|runs| folder.save(&table(runs.iter())))?;
    let table = table(findings.runs.iter().chain(&findings.predicted));
    let (speeds, shares) =
        (table.without(&PROFILE), shares(findings.runs.iter().chain(&findings.predicted)));
    let report = match (&findings.best, network) {
        (Some(best), _) => format!("{shares}\n{}", advice(best, findings.runs[0].oversubscribed)),
        (_, Some(Network { latency, bandwidth })) => {
            let (latency, bandwidth) = (text::number(latency * 1e6), text::number(bandwidth / 1e9));
            format!(
                "{speeds}\n{shares}\npredicted rows are a model, for {latency} us and {bandwidth} GB/s a rank, in which no ranks compete for memory\n"
            )
        }
        _ => {
            format!("{speeds}\n{shares}\nto predict larger jobs, give --latency and --bandwidth\n")
        }
    };
    folder.conclude(&table, &findings, report)
}

fn advice(best: &BestLayout, oversubscribed: bool) -> String {
    let finding = match best.speedup {
        _ if oversubscribed => "ranks outnumbered cores, so that says nothing".into(),
        1.0 => "that is what `run` takes by itself".into(),
        speedup => {
            let doubt =
                if best.beyond_noise { "" } else { ", which may be noise; raise --repeats" };
            format!(
                "that is {speedup:.2} times as fast as the first row, which `run` takes by itself{doubt}"
            )
        }
    };
    format!("the fastest layout: {}\n{finding}\n", best.flags)
}

/// Where the time goes.
fn shares<'a>(runs: impl Iterator<Item = &'a Run>) -> Table {
    let header = [
        "ranks",
        "depth",
        "mlups",
        "kernel",
        "feedback",
        "packing",
        "waiting",
        "slowest rank over the mean",
    ];
    let row = |run: &Run| {
        let parts = run.parts.all();
        let share = |part: f64| format!("{:.0}%", 100.0 * part / parts.iter().sum::<f64>());
        let slowest = run.slowest_over_mean.zip(run.slowest_rank);
        [text::join(&run.ranks, "x"), run.depth.to_string(), cell(run.mlups)]
            .into_iter()
            .chain(parts.map(share))
            .chain([slowest
                .map(|(ratio, rank)| format!("{ratio:.2} (rank {rank})"))
                .unwrap_or_default()])
            .collect()
    };
    Table::new(&header, runs.map(row))
}

/// The columns that the report shows in its second table.
const PROFILE: [&str; 7] = [
    "depth",
    "kernel_seconds",
    "feedback_seconds",
    "packing_seconds",
    "waiting_seconds",
    "slowest_over_mean",
    "slowest_rank",
];

fn table<'a>(runs: impl Iterator<Item = &'a Run>) -> Table {
    let header = [
        "kind",
        "procs",
        "ranks",
        "n",
        "mlups",
        "speedup",
        "efficiency",
        "compute_seconds",
        "communication_seconds",
        "bytes_per_step",
        "messages_per_step",
        "oversubscribed",
        "repeats",
        "mlups_min",
        "mlups_max",
    ];
    let row = |run: &Run| {
        let start = [
            run.kind.clone(),
            run.procs.to_string(),
            text::join(&run.ranks, "x"),
            text::join(&run.n, "x"),
        ];
        let numbers = [
            run.mlups,
            run.speedup,
            run.efficiency,
            run.compute_seconds,
            run.communication_seconds,
        ]
        .map(cell);
        start
            .into_iter()
            .chain(numbers)
            .chain([run.bytes_per_step, run.messages_per_step].map(|count| count.to_string()))
            .chain([run.oversubscribed.to_string(), run.repeats.to_string()])
            .chain([run.mlups_min, run.mlups_max].map(cell))
            .chain([run.depth.to_string()])
            .chain(run.parts.all().map(cell))
            .chain([run.slowest_over_mean, run.slowest_rank.map(|rank| rank as f64)].map(cell))
            .collect()
    };
    Table::new(&[&header[..], &PROFILE].concat(), runs.map(row))
}
