//! What a convergence study stores after each level, so that another job can go on from there.

use std::path::Path;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::converge::Level;
use crate::case::Case;
use crate::error::{Error, Result, refuse};
use crate::scheme::order::Order;
use crate::text;
use crate::warning::warning;

#[derive(Serialize, Deserialize)]
pub struct FinishedLevels {
    /// With overrides applied and defaults filled in.
    pub case: String,
    pub levels: Vec<Level>,
    /// Of the release that solved them. Release 0.1 gives none.
    version: Option<String>,
}

impl FinishedLevels {
    pub fn new(case: &Case, levels: &[Level]) -> Self {
        let version = Some(env!("CARGO_PKG_VERSION").into());
        Self { case: case.resolved_text(), levels: levels.into(), version }
    }
}

/// The levels in the file at `path`, provided that the study of `case` on `grids` begins with them.
pub fn continued(path: &Path, content: &[u8], case: &Case, grids: &[usize]) -> Result<Vec<Level>> {
    let damaged = |cause: String| Error::reading(path, format!("{cause}; give --overwrite"));
    let stored: FinishedLevels =
        serde_json::from_slice(content).map_err(|cause| damaged(cause.to_string()))?;
    let before: Table = stored.case.parse().map_err(|_| damaged("its case is damaged".into()))?;
    let now: Table = case.resolved_text().parse().expect("a resolved case is TOML");
    // Neither the history nor the Lyapunov weight enters a level's results.
    let sections = now.keys().chain(before.keys());
    let change = sections
        .filter(|name| !["output", "lyapunov"].contains(&name.as_str()))
        .find_map(|name| first_difference(name, before.get(name), now.get(name)));
    if let Some(change) = change {
        refuse!(
            "--restart: the levels in {} cannot be kept after a change of {change}; give --overwrite, or another --out",
            path.display()
        );
    }
    let finished: Vec<usize> = stored.levels.iter().map(|level| level.n).collect();
    if !grids.starts_with(&finished) {
        refuse!(
            "--restart: --n must begin with {}, the levels in {}",
            text::join(finished, ","),
            path.display()
        );
    }
    if stored.version.is_none() && case.problem.order == Order::Third {
        warning!(
            CorrectedScheme,
            "the levels in {} are from dvstab 0.1, and order 3 has been corrected since, so they are solved again",
            path.display()
        );
        return Ok(Vec::new());
    }
    let has_hold = case.problem.controller.controls.iter().any(|control| control.hold.is_some());
    if stored.version.is_none() && has_hold {
        warning!(
            CorrectedScheme,
            "the levels in {} are from dvstab 0.1, which did not fit dt to a hold, so they are solved again",
            path.display()
        );
        return Ok(Vec::new());
    }
    Ok(stored.levels)
}

/// The innermost key at or under `key` whose value has changed, with both values.
fn first_difference(key: &str, before: Option<&Value>, now: Option<&Value>) -> Option<String> {
    match (before, now) {
        _ if before == now => None,
        (Some(Value::Table(before)), Some(Value::Table(now))) => {
            now.keys().chain(before.keys()).find_map(|name| {
                first_difference(&format!("{key}.{name}"), before.get(name), now.get(name))
            })
        }
        (Some(Value::Array(before)), Some(Value::Array(now))) if before.len() == now.len() => {
            before.iter().zip(now).zip(1..).find_map(|((before, now), number)| {
                first_difference(&format!("{key}.{number}"), Some(before), Some(now))
            })
        }
        _ => {
            let show = |value: Option<&Value>| {
                value.map_or("nothing".into(), |value| text::excerpt(&value.to_string()))
            };
            Some(format!("{key} (from {} to {})", show(before), show(now)))
        }
    }
}
