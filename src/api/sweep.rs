//! `sweep`: the scheme's rate and its certificates over one or two keys.

use serde::Serialize;

use super::{alone, caveats, check_range};
use crate::activity;
use crate::case::{Case, Source};
use crate::certificate::scope;
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::study::sweep::{Best, Critical, Family, SweepPoint, Variation};
use crate::warning::{self, Warning};

/// For each key.
pub const MOST_VALUES: usize = 1000;

/// The options of [`sweep`]. Begin with `SweepOptions::default()`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct SweepOptions {
    /// Finds where growth begins, in a sweep over one key.
    pub critical: bool,
    /// Finds where the rate is largest, in a sweep over one key.
    pub best: bool,
    /// Adds the randomised certificate at each point that decays.
    pub randomised: bool,
}

/// What a sweep found about the scheme. The fields are the keys of `dvstab sweep --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// The keys that were varied.
    pub keys: Vec<String>,
    /// The last key goes fastest.
    pub points: Vec<SweepPoint>,
    /// The values at which growth begins or ends.
    pub critical: Vec<f64>,
    /// Two values around each such border that could not be refined.
    pub critical_ranges: Vec<[f64; 2]>,
    /// `None` unless it was asked for, and the largest rate is trusted and not zero.
    pub best: Option<Best>,
    /// What the user should know about them.
    pub warnings: Vec<Warning>,
    /// Whether there is no best value because the largest rate is zero.
    #[serde(skip)]
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
    pub(crate) best_is_neutral: bool,
}

/// The rate and the certificates for all values of one key or parameter, or all pairs of two.
///
/// ```
/// let case = dvstab::Case::example("sim2-cross")?.with_overrides(["grid.n=6", "time.dt=0.05"])?;
/// let mut options = dvstab::SweepOptions::default();
/// options.critical = true;
/// let found = dvstab::sweep(&case, &[("k", &[0.5, 30.0])], &options)?;
/// assert!(0.5 < found.critical[0] && found.critical[0] < 30.0);
/// # Ok::<(), dvstab::Error>(())
/// ```
pub fn sweep(case: &Case, vary: &[(&str, &[f64])], options: &SweepOptions) -> Result<Sweep, Error> {
    let variations: Vec<_> =
        vary.iter().map(|&(key, values)| Variation::new(key, values.into())).collect();
    alone(case, |source, team| Study::new(source, &variations, *options, team)?.run(|_| Ok(())))
}

/// Refuses a key that comes twice, or has a value that is not finite.
pub(super) fn check_keys(variations: &[Variation]) -> Result<()> {
    for (index, variation) in variations.iter().enumerate() {
        let name = variation.name();
        if variations[..index].iter().any(|earlier| earlier.name() == name) {
            refuse!("--vary names {name} twice");
        } else if !variation.values.iter().all(|value| value.is_finite()) {
            refuse!("a value of {name} is not finite");
        }
    }
    Ok(())
}

/// Its methods are collective.
pub struct Study<'a> {
    family: Family<'a>,
    options: SweepOptions,
}

impl<'a> Study<'a> {
    pub fn new(
        source: &'a Source,
        variations: &'a [Variation],
        options: SweepOptions,
        team: &'a Team,
    ) -> Result<Self> {
        if !(1..=2).contains(&variations.len()) {
            refuse!("a sweep can --vary one key or two");
        }
        check_keys(variations)?;
        if variations.len() == 2 && (options.critical || options.best) {
            refuse!("--critical and --best need a sweep over one key");
        }
        for Variation { key, values } in variations {
            check_range(&format!("the number of values of {key}"), values.len(), 1..=MOST_VALUES)?;
        }
        let family = Family { source, variations, team, randomised: options.randomised };
        let case = family.check()?;
        caveats::of_plant(&case.problem);
        let last = family.valid_cases().next_back().map(|valid| valid.1);
        if let Some(feature) =
            last.iter().chain([&case]).find_map(|end| scope::beyond_both(&end.problem))
        {
            log::info!(
                "theorem_nu and sharp_nu are empty where no such proof applies: {}",
                feature.reason
            );
        }
        caveats::of_law(&case.problem)?;
        caveats::of_small_step(&case.problem);
        Ok(Self { family, options })
    }

    /// `save` gets the points so far, after each round.
    pub fn run(self, save: impl FnMut(&[SweepPoint]) -> Result<()>) -> Result<Sweep> {
        let Self { family, options } = self;
        let points = family.points(save)?;
        let critical =
            if options.critical { family.critical(&points) } else { Critical::default() };
        let best = if options.best { family.best(&points) } else { None };
        activity::checkpoint()?;
        let results = critical.values.iter().copied().chain(best.iter().map(|best| best.value));
        family.warn(&points, results);
        let best_is_neutral = best.as_ref().is_some_and(|best| best.decay_rate == 0.0);
        Ok(Sweep {
            keys: family.variations.iter().map(|variation| variation.key.clone()).collect(),
            points,
            critical: critical.values,
            critical_ranges: critical.ranges,
            best: best.filter(|_| !best_is_neutral),
            warnings: warning::given(),
            best_is_neutral,
        })
    }
}
