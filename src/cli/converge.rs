//! `dvstab converge`.

use super::arguments::Converge;
use super::console::{Progress, aligned, print};
use super::study_folder::StudyFolder;
use crate::case::{Case, Source};
use crate::error::Result;
use crate::output::table::Table;
use crate::parallel::Team;
use crate::run::summary::to_json;
use crate::study::converge::{self, Level};
use crate::study::equation::{Basis, Findings};
use crate::study::finished_levels::{self, FinishedLevels};
use crate::study::rate_limit::{self, Limit};
use crate::study::sweep::check_rate_fits;
use crate::text;
use crate::warning::{self, warning};

pub fn main(arguments: &Converge, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let cases = converge::cases(&source, &arguments.n)?;
    if arguments.dry_run {
        let size = arguments.plan_for.unwrap_or(team.size());
        return team.on_root(|| dry_run(&cases, size, arguments.study.json));
    }
    if arguments.rate {
        return rates(arguments, &source, &cases, team);
    }
    converge::check(&cases, team)?;
    let case = Case::for_other_grids(&source)?;
    let (folder, kept) = if arguments.restart {
        let grids: Vec<usize> = cases.iter().map(|case| case.problem.grid.intervals[0]).collect();
        StudyFolder::resume("converge", &arguments.study, &source, team, |path, content| {
            finished_levels::continued(path, content, &case, &grids)
        })?
    } else {
        (StudyFolder::claim("converge", &arguments.study, &source, team)?, Vec::new())
    };
    let levels = converge::study(&cases, kept, team, |levels| {
        folder.save_state(&FinishedLevels::new(&case, levels))?;
        folder.save(&converge::table(levels))
    })?;
    warn_of_transients(&levels);
    let table = converge::table(&levels);
    let reference = if case.exact.is_some() { "exact" } else { "next finer level" };
    let rate = levels.last().and_then(|level| level.extrapolated_rate);
    let findings =
        serde_json::json!({ "reference": reference, "levels": levels, "extrapolated_rate": rate });
    folder.conclude(&table, &findings, report(&table, case.exact.is_some()))
}

fn rates(arguments: &Converge, source: &Source, cases: &[Case], team: &Team) -> Result<()> {
    super::certify::note_omissions(&cases[0]);
    super::rate::note_linearised_law(&cases[0].problem)?;
    check_rate_fits(&cases[cases.len() - 1], team)?;
    let folder = StudyFolder::claim("converge", &arguments.study, source, team)?;
    let mut progress = Progress::new("level");
    let levels = rate_limit::study(cases, team, |levels| {
        progress.update(levels.len() as u64, cases.len() as u64);
        folder.save(&rate_limit::table(levels))
    })?;
    drop(progress);
    let findings = Findings::new(cases, levels)?;
    let table = rate_limit::table(&findings.levels);
    folder.conclude(&table, &findings, format!("{table}\n{}", equation_report(&findings)))
}

fn equation_report(Findings { limit, equation, .. }: &Findings) -> String {
    let doubt = equation.doubt.as_deref().unwrap_or_default();
    let finding = match limit {
        Some(Limit { decay_rate, error }) => format!(
            "{} {}, with an estimated error of {}",
            match equation.basis {
                Some(Basis::Limit) => "the equation's rate is",
                _ => "the rate of the slowest mode that the grids resolve tends to",
            },
            text::significant(*decay_rate, 7),
            text::significant(*error, 2)
        ),
        None => format!("no limit is given: {doubt}"),
    };
    let basis = match equation.basis {
        Some(Basis::Certificate) => "proved by the equation's certificate",
        Some(Basis::FineModes) => "an estimate: the bound on modes finer than the grid",
        Some(Basis::Limit) => "an estimate: the limit minus its error; finer modes are no slower",
        None if limit.is_none() => "there is no certificate, and no limit",
        None => "there is no certificate, and no bound on modes finer than the grid",
    };
    let at_least = equation.at_least.map_or("-".into(), text::limit);
    let at_most = equation.at_most.map_or("- (there is no limit)".into(), |rate| {
        format!("{} (an estimate: the limit plus its error)", text::bound(rate))
    });
    let mut rows = vec![
        ("verdict", equation.verdict.name().into()),
        ("rate at least", format!("{at_least} ({basis})")),
        ("rate at most", at_most),
    ];
    if let Some(nu) = equation.proved.filter(|_| equation.basis != Some(Basis::Certificate)) {
        rows.push((
            "proved",
            format!("at least {}, by the equation's certificate", text::limit(nu)),
        ));
    }
    if limit.is_some() && !doubt.is_empty() {
        rows.push(("fine modes", format!("not bounded: {doubt}")));
    }
    format!("{finding}\n\nOf the equation:\n{}", aligned(&rows))
}

fn warn_of_transients(levels: &[Level]) {
    let unsettled = levels.iter().filter(|level| level.slope_settled != Some(true));
    let grids = text::join(unsettled.map(|level| level.n), ", ");
    if !grids.is_empty() {
        warning!(
            UnsettledSlope,
            "the fitted slope has not settled at n = {grids}, so neither it nor its extrapolation is the decay rate. Raise time.end, or use `dvstab rate`"
        );
    }
}

fn report(table: &Table, exact: bool) -> String {
    let mut table = table.without(if exact {
        &["fitted_slope", "l2_error_estimate"]
    } else {
        &["fitted_slope"]
    });
    for name in &mut table.header {
        match name.as_str() {
            "decay_rate" => *name = "fitted_slope".into(),
            "extrapolated_rate" => *name = "extrapolated_slope".into(),
            _ => {}
        }
    }
    let reference =
        if exact { "exact" } else { "next finer level; l2_error_estimate is for the error itself" };
    format!("{table}\nreference for the errors: {reference}\n")
}

fn dry_run(cases: &[Case], size: usize, json: bool) -> Result<()> {
    let levels = converge::plan(cases, size)?;
    if json {
        return print(to_json(&warning::attached_to(&serde_json::json!({ "levels": levels }))));
    }
    let row = |level: &converge::PlannedLevel| {
        vec![
            level.n.to_string(),
            level.steps.to_string(),
            level.ranks.to_string(),
            text::bytes(level.memory_bytes),
            text::bytes(level.rank_memory_bytes),
        ]
    };
    print(Table::new(&["n", "steps", "ranks", "memory", "memory a rank"], levels.iter().map(row)))
}
