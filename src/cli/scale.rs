//! `dvstab scale`.

use super::arguments::Scale;
use super::study_folder::StudyFolder;
use crate::api::scale::{ScaleOptions, Study};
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
        repeats: arguments.repeats,
        network,
        predict: arguments.predict.clone(),
    };
    let study = Study::new(&source, options, team)?;
    let folder = StudyFolder::claim("scale", &arguments.study, &source, team)?;
    let findings = study.run(|runs| folder.save(&table(runs.iter())))?;
    let table = table(findings.runs.iter().chain(&findings.predicted));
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
            .collect()
    };
    Table::new(&header, runs.map(row))
}
