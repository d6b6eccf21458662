//! `tune`: the parameters with which the scheme decays fastest.

use std::ops::RangeInclusive;

use serde::Serialize;

use super::sweep::check_keys;
use super::{alone, by_name, caveats, check_range};
use crate::case::{Case, Source};
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::study::sweep::{Family, Variation};
use crate::study::tune::{Search, Trial};
use crate::warning::{self, Warning};

const MOST_PARAMETERS: usize = 8;
pub const MOST_STARTS: usize = 1000;

/// The options of [`tune`]. Begin with `TuneOptions::default()`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TuneOptions {
    /// How many local searches to make.
    pub starts: usize,
}

impl Default for TuneOptions {
    fn default() -> Self {
        Self { starts: 4 }
    }
}

/// What a tuning found about the scheme. The fields are the keys of `dvstab tune --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Tuning {
    /// The best of the `starts`. It may be a local optimum.
    pub best: Optimum,
    /// For each parameter, the lower of the rates when it is 1% too small or too large.
    #[serde(serialize_with = "by_name")]
    pub detuned_rates: Vec<(String, Option<f64>)>,
    /// Where each local search ended, best first.
    pub starts: Vec<Optimum>,
    /// How many rates were found on the way.
    pub evaluations: usize,
    /// What the user should know about them.
    pub warnings: Vec<Warning>,
}

/// Where a local search ended.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimum {
    /// Each parameter's name and value.
    #[serde(serialize_with = "by_name")]
    pub values: Vec<(String, f64)>,
    /// Negative for growth.
    pub decay_rate: f64,
    /// The rate is that of the slowest mode which is not neutral.
    pub past_neutral: bool,
    /// No eigenvalue could be trusted, and the rate is the randomised lower bound.
    pub at_least: bool,
}

/// The values of up to eight parameters or keys, within their bounds, with the largest rate.
pub fn tune(
    case: &Case,
    bounds: &[(&str, RangeInclusive<f64>)],
    options: &TuneOptions,
) -> Result<Tuning, Error> {
    let variation = |(key, range): &(&str, RangeInclusive<f64>)| {
        Variation::new(key, vec![*range.start(), *range.end()])
    };
    let bounds: Vec<_> = bounds.iter().map(variation).collect();
    alone(case, |source, team| Study::new(source, &bounds, *options, team)?.run())
}

/// Its methods are collective.
pub struct Study<'a> {
    search: Search<'a>,
    bounds: &'a [Variation],
    options: TuneOptions,
}

impl<'a> Study<'a> {
    pub fn new(
        source: &'a Source,
        bounds: &'a [Variation],
        options: TuneOptions,
        team: &'a Team,
    ) -> Result<Self> {
        if !(1..=MOST_PARAMETERS).contains(&bounds.len()) {
            refuse!("a tuning can --vary from one key up to {MOST_PARAMETERS}");
        }
        check_keys(bounds)?;
        if let Some(reversed) = bounds.iter().find(|own| own.values[0] >= own.values[1]) {
            refuse!("the first bound of {} must be below the second", reversed.name());
        }
        check_range("the number of starts", options.starts, 1..=MOST_STARTS)?;
        let family = Family { source, variations: bounds, team, randomised: false };
        let case = family.check()?;
        let search = Search::new(family, &case)?;
        caveats::of_plant(&case.problem);
        caveats::of_law(&case.problem)?;
        Ok(Self { search, bounds, options })
    }

    pub fn run(self) -> Result<Tuning> {
        let outcome = self.search.run(self.options.starts)?;
        let names = || self.bounds.iter().map(|variation| variation.name().to_owned());
        let optimum = |Trial { values, decay_rate, past_neutral, at_least }| Optimum {
            values: names().zip(values).collect(),
            decay_rate,
            past_neutral,
            at_least,
        };
        let starts: Vec<Optimum> = outcome.ends.into_iter().map(optimum).collect();
        Ok(Tuning {
            best: starts[0].clone(),
            detuned_rates: names().zip(outcome.detuned).collect(),
            starts,
            evaluations: outcome.evaluations,
            warnings: warning::given(),
        })
    }
}
