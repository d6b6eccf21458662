//! `dvstab converge`.

use super::arguments::Converge;
use super::console::{aligned, print};
use super::study_folder::StudyFolder;
use crate::api::converge::{self, Rates, Runs};
use crate::api::dry_run::{self, PlannedLevel};
use crate::case::Case;
use crate::error::Result;
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::study::converge::Level;
use crate::study::equation::{Basis, RateConvergence};
use crate::study::finished_levels::{self, FinishedLevels};
use crate::study::rate_limit::{Limit, RateLevel};
use crate::{text, warning};

pub fn main(arguments: &Converge, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let cases = converge::cases(&source, &arguments.n)?;
    let claim = || StudyFolder::claim("converge", &arguments.study, &source, team);
    if arguments.dry_run {
        let size = arguments.plan_for.unwrap_or(team.size());
        return team.on_root(|| print_plan(&cases, size, arguments.study.json));
    }
    if arguments.rate {
        let (study, folder) = (Rates::new(&cases, team)?, claim()?);
        let found = study.run(|levels| folder.save(&rate_table(levels)))?;
        let table = rate_table(&found.levels);
        return folder.conclude(&table, &found, format!("{table}\n{}", equation_report(&found)));
    }
    let (study, case) = (Runs::new(&cases, team)?, Case::for_other_grids(&source)?);
    let (folder, kept) = if arguments.restart {
        let grids: Vec<usize> = cases.iter().map(|case| case.problem.grid.intervals[0]).collect();
        StudyFolder::resume("converge", &arguments.study, &source, team, |path, content| {
            finished_levels::continued(path, content, &case, &grids)
        })?
    } else {
        (claim()?, Vec::new())
    };
    let found = study.run(kept, |levels| {
        folder.save_state(&FinishedLevels::new(&case, levels))?;
        folder.save(&table(levels))
    })?;
    let table = table(&found.levels);
    folder.conclude(&table, &found, report(&table, case.exact.is_some()))
}

fn table(levels: &[Level]) -> Table {
    let header = [
        "n",
        "steps",
        "ranks",
        "l2_norm",
        "l2_error",
        "order",
        "linf_error",
        "linf_order",
        "decay_rate",
        "extrapolated_rate",
        "slope_settled",
        "l2_error_estimate",
        "fitted_slope",
    ];
    let row = |level: &Level| {
        let numbers = [
            Some(level.l2_norm),
            level.l2_error,
            level.order,
            level.linf_error,
            level.linf_order,
            level.fitted_slope,
            level.extrapolated_rate,
        ];
        [level.n.to_string(), level.steps.to_string(), level.ranks.to_string()]
            .into_iter()
            .chain(numbers.map(cell))
            .chain([level.slope_settled.map(|settled| settled.to_string()).unwrap_or_default()])
            .chain([level.l2_error_estimate, level.fitted_slope].map(cell))
            .collect()
    };
    Table::new(&header, levels.iter().map(row))
}

fn rate_table(levels: &[RateLevel]) -> Table {
    let header =
        ["n", "decay_rate", "frequency", "order", "extrapolated_rate", "at_least", "verdict"];
    let row = |level: &RateLevel| {
        let numbers = {
            let [rate, frequency] = [level.rate.decay_rate, level.rate.frequency]
                .map(|value| value.filter(|_| level.rate.converged));
            [rate, frequency, level.order, level.extrapolated_rate, level.rate.at_least]
        };
        let verdict = level.rate.verdict.name().into();
        [level.n.to_string()].into_iter().chain(numbers.map(cell)).chain([verdict]).collect()
    };
    Table::new(&header, levels.iter().map(row))
}

fn equation_report(RateConvergence { limit, equation, .. }: &RateConvergence) -> String {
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

fn print_plan(cases: &[Case], size: usize, json: bool) -> Result<()> {
    let levels = dry_run::levels(cases, size)?;
    if json {
        return print(warning::attached_to(&serde_json::json!({ "levels": levels })));
    }
    let row = |level: &PlannedLevel| {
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
