//! The true rate and the certificates over one or two keys.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::operator::StepOperator;
use super::rate::{self, DEFAULT_BASIS, Rate};
use super::refine::{self, Sample};
use super::verdict::Verdict;
use super::{fine_modes, modes, randomised};
use crate::activity::{self, Counter};
use crate::case::{Case, Source};
use crate::certificate::coverage::Coverage;
use crate::certificate::sharp;
use crate::error::{Error, Result};
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::problem::resolution;
use crate::scramble::scramble;
use crate::solver::{AuxiliaryPart, Plan};
use crate::text;
use crate::warning::{Warning, warning};

/// A key of the case, with the values that it takes.
#[derive(Clone, Debug)]
pub struct Variation {
    pub key: String,
    pub values: Vec<f64>,
}

impl Variation {
    pub fn new(key: &str, values: Vec<f64>) -> Self {
        Self { key: key.trim().to_lowercase(), values }
    }

    /// The key, or a parameter's name alone.
    pub fn name(&self) -> &str {
        self.key.trim_start_matches("parameters.")
    }
}

/// The scheme's rate and its certificates at one point of a sweep.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SweepPoint {
    /// One for each key.
    pub values: Vec<f64>,
    /// `ok`, `not converged` or `invalid`.
    pub status: String,
    /// It must not be used unless `converged` is true.
    pub decay_rate: Option<f64>,
    /// The slowest mode's angular frequency.
    pub frequency: Option<f64>,
    /// Whether the rate can be trusted.
    pub converged: bool,
    /// The theorem's rate, where it applies.
    pub theorem_nu: Option<f64>,
    /// The sharp certificate's rate, where there is one.
    pub sharp_nu: Option<f64>,
    /// What is wrong, if the status is not `ok`.
    pub note: Option<String>,
    /// An estimate of the error in `decay_rate`.
    pub error: Option<f64>,
    /// By the rate, or by a certificate.
    pub verdict: Verdict,
    /// If it was asked for, or stands in for a rate that cannot be trusted.
    pub randomised_nu: Option<f64>,
    /// What the grid hides at this point.
    pub warnings: Vec<Warning>,
}

/// A rate, in which rounding noise counts as zero.
fn sample(position: f64, rate: f64, error: f64) -> Sample {
    Sample { position, value: if rate.abs() > error { rate } else { 0.0 }, error }
}

impl SweepPoint {
    fn trusted_rate(&self) -> Option<Sample> {
        let trusted = self.converged && self.verdict != Verdict::Unknown;
        trusted.then_some(sample(self.values[0], self.decay_rate?, self.error?))
    }

    /// A number with the sign of the verdict: a certificate proves the rate positive.
    fn rate_or_bound(&self) -> Option<Sample> {
        let rate = self.trusted_rate();
        if self.verdict != Verdict::Decays || rate.is_some_and(|rate| rate.value > 0.0) {
            return rate;
        }
        Some(sample(self.values[0], self.randomised_nu.or(self.sharp_nu).or(self.theorem_nu)?, 0.0))
    }
}

/// Where growth begins or ends.
#[derive(Debug, Default)]
pub struct Critical {
    pub values: Vec<f64>,
    /// Around each change that could not be refined.
    pub ranges: Vec<[f64; 2]>,
}

/// Where the scheme's rate is largest.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Best {
    /// The key's value there.
    pub value: f64,
    /// Zero if it is within its error.
    pub decay_rate: f64,
    /// An estimate of the error in `decay_rate`.
    pub error: f64,
    /// The sweep's other values whose rate is the same, to within the errors.
    pub ties: Vec<f64>,
    /// The rate is that of the slowest mode which is not neutral.
    pub past_neutral: bool,
}

/// The points that are read before a large sweep is refused.
const PROBES: u64 = 256;

/// Below this many values in the field, a rank does better with a point of its own.
const SMALL_FIELD: usize = 1 << 20;

pub fn is_small(case: &Case) -> bool {
    let problem = &case.problem;
    let parts = AuxiliaryPart::all(problem, problem.grid.region());
    let auxiliary: f64 = parts.iter().map(|part| part.bytes() / 8.0).sum();
    (problem.grid.node_count() * problem.model.components()) as f64 + auxiliary
        <= SMALL_FIELD as f64
}

/// Does `work` with the case's step, on as many ranks as it can use, and gives the result to all.
/// Collective.
pub fn on_enough_ranks<T: Serialize + DeserializeOwned>(
    case: &Case,
    team: &Team,
    vectors: usize,
    work: impl FnOnce(&mut StepOperator) -> T,
) -> Result<T> {
    let problem = &case.problem;
    let found = team.on_first(enough_ranks(case, team), |team| {
        Ok(work(&mut StepOperator::new(problem, Plan::new(problem, &team, None)?, &team, vectors)?))
    });
    activity::checkpoint().and(found)
}

fn enough_ranks(case: &Case, team: &Team) -> usize {
    if is_small(case) { 1 } else { Decomposition::at_most(&case.problem, team.size()).size() }
}

/// Refuses a case for whose rate there is too little memory. Collective.
pub fn check_rate_fits(case: &Case, team: &Team) -> Result<()> {
    let linear = case.problem.linearised()?.0;
    team.on_first(enough_ranks(case, team), |team| {
        let plan = Plan::new(&case.problem, &team, None)?;
        StepOperator::check_memory(&linear, &plan, &team, rate::vectors(DEFAULT_BASIS)).map(drop)
    })
}

/// The rate of the slowest mode that is not neutral, with its error. Collective.
pub fn rate_past_neutral(case: &Case, team: &Team, error: f64) -> Option<(f64, f64)> {
    let vectors = modes::vectors(modes::MOST_NEUTRAL + 2, 0);
    on_enough_ranks(case, team, vectors, |step| modes::past_neutral(step, error)).ok()?
}

pub fn rate_of(case: &Case, team: &Team) -> Result<Rate> {
    on_enough_ranks(case, team, rate::vectors(DEFAULT_BASIS), |step| {
        rate::find(step, DEFAULT_BASIS)
    })
}

/// A case, as a function of the keys that vary.
#[derive(Clone, Copy)]
pub struct Family<'a> {
    pub source: &'a Source,
    pub variations: &'a [Variation],
    pub team: &'a Team,
    /// Each point gets the randomised certificate too.
    pub randomised: bool,
}

impl Family<'_> {
    pub fn case_at(&self, values: &[f64]) -> Result<Case> {
        activity::checkpoint()?;
        let mut source = self.source.clone();
        for (variation, &value) in self.variations.iter().zip(values) {
            source.set_number(&variation.key, value)?;
        }
        Case::new(&source)
    }

    fn count(&self) -> usize {
        self.variations.iter().map(|variation| variation.values.len()).product()
    }

    /// The values of the point at this position. The last key goes fastest.
    fn combination(&self, mut position: usize) -> Vec<f64> {
        let mut combination = vec![0.0; self.variations.len()];
        for (value, Variation { values, .. }) in combination.iter_mut().zip(self.variations).rev() {
            *value = values[position % values.len()];
            position /= values.len();
        }
        combination
    }

    /// Each with its values.
    pub fn valid_cases(&self) -> impl DoubleEndedIterator<Item = (Vec<f64>, Case)> {
        let points = (0..self.count()).map(|position| self.combination(position));
        points.filter_map(|values| self.case_at(&values).ok().map(|case| (values, case)))
    }

    /// Refuses a sweep with no valid point, such as one over a misspelt key. Returns a valid case.
    pub fn check(&self) -> Result<Case> {
        let _activity = activity::begin("seeking a valid point");
        let error = match self.case_at(&self.combination(0)) {
            Ok(case) => return Ok(case),
            Err(error) => error,
        };
        let scattered = (0..PROBES).map(|probe| scramble(probe, 0) as usize % self.count());
        let refusal = |position| self.case_at(&self.combination(position)).err();
        let refusals = scattered.chain([self.count() - 1]).map(refusal).collect::<Option<Vec<_>>>();
        if let Some(refusals) = refusals.filter(|_| self.count() as u64 > PROBES) {
            // No value mends an unknown key, nor a fault that reads the same all over the sweep.
            if let Some(misspelt) =
                refusals.iter().find(|own| own.to_string().contains("unknown key"))
            {
                return Err(misspelt.clone());
            } else if refusals.iter().all(|own| own.to_string() == error.to_string()) {
                return Err(error);
            }
        }
        self.valid_cases().next().map(|valid| valid.1).ok_or(error)
    }

    fn point(&self, values: &[f64], case: Result<Case>, team: &Team) -> SweepPoint {
        let evaluate = |case: Case| {
            let rate = rate_of(&case, team)?;
            let (theorem_nu, sharp_nu) = team.on_root(|| {
                let applies = Coverage::new(&case.problem, case.theorem())?.applies();
                let theorem = case.theorem().filter(|_| applies);
                Ok((
                    theorem.map(|theorem| theorem.nu),
                    sharp::find(&case.problem)?.map(|sharp| sharp.nu),
                ))
            })?;
            let search =
                randomised::Search { seed: 0, budget: randomised::DEFAULT_BUDGET, known: &[] };
            let randomised_nu = match rate.verdict {
                Verdict::Decays if self.randomised && rate.converged => {
                    on_enough_ranks(&case, team, 1, |step| search.run(step))?.map(|bound| bound.nu)
                }
                _ => rate.at_least,
            };
            let randomised_nu = randomised_nu.filter(|&nu| nu > 0.0);
            let certified = [theorem_nu, sharp_nu].into_iter().flatten().any(|nu| nu > 0.0);
            let (verdict, note) = match rate.verdict {
                Verdict::Grows if certified => {
                    (Verdict::Unknown, Some("the rate contradicts a certificate".into()))
                }
                _ if certified => (Verdict::Decays, rate.doubt),
                verdict => (verdict, rate.doubt),
            };
            let converged = note.is_none();
            Ok(SweepPoint {
                values: values.to_vec(),
                status: if converged { "ok" } else { "not converged" }.into(),
                decay_rate: rate.decay_rate,
                frequency: rate.frequency,
                converged,
                theorem_nu,
                sharp_nu,
                note,
                error: rate.error,
                verdict,
                randomised_nu,
                warnings: match verdict {
                    Verdict::Grows => resolution::hidden(&case.problem),
                    _ => fine_modes::with_all_hidden(&case.problem, 0.0),
                },
            })
        };
        case.and_then(evaluate).unwrap_or_else(|error: Error| SweepPoint {
            values: values.to_vec(),
            status: "invalid".into(),
            decay_rate: None,
            frequency: None,
            converged: false,
            theorem_nu: None,
            sharp_nu: None,
            note: Some(error.to_string()),
            error: None,
            verdict: Verdict::Unknown,
            randomised_nu: None,
            warnings: Vec::new(),
        })
    }

    /// All points, on all ranks. `report` gets those so far after each round.
    pub fn points(
        &self,
        mut report: impl FnMut(&[SweepPoint]) -> Result<()>,
    ) -> Result<Vec<SweepPoint>> {
        let (mut points, counter) = (Vec::new(), Counter("point"));
        counter.set(0, self.count() as u64);
        // Several points a rank in each round even out their different costs.
        let size = 4 * self.team.size();
        for first in (0..self.count()).step_by(size) {
            let positions = first..self.count().min(first + size);
            let round = &positions.map(|position| self.combination(position)).collect::<Vec<_>>();
            let own = round.iter().enumerate().skip(self.team.rank()).step_by(self.team.size());
            let attempt = |(position, values): (usize, &Vec<f64>)| {
                let case = self.case_at(values);
                (
                    position,
                    case.as_ref()
                        .map_or(true, is_small)
                        .then(|| self.point(values, case, &Team::alone())),
                )
            };
            let own: Vec<_> = own.map(attempt).collect();
            self.team.sleeping_barrier();
            let mut results = self.team.gather(own).concat();
            results.sort_by_key(|result| result.0);
            for ((_, point), values) in results.into_iter().zip(round) {
                points.push(
                    point.unwrap_or_else(|| self.point(values, self.case_at(values), self.team)),
                );
            }
            activity::checkpoint()?;
            counter.set(points.len() as u64, self.count() as u64);
            report(&points)?;
        }
        Ok(points)
    }

    /// Warns of the points that have no trusted rate, and of what the grid hides at them or at the
    /// `results`, which are values of the one key.
    pub fn warn(&self, points: &[SweepPoint], results: impl Iterator<Item = f64>) {
        let marked: Vec<_> =
            points.iter().filter_map(|point| Some((&point.values, point.note.as_ref()?))).collect();
        if let Some((values, note)) = marked.first() {
            let (count, place) = (text::count(marked.len(), "point"), text::join(*values, ", "));
            warning!(
                UntrustedRate,
                "{count} marked, with the cause in the CSV. The first, at {place}: {note}"
            );
        }
        let results = results.map(|value| (vec![value], self.hidden_at(&[value])));
        let points = points.iter().map(|point| (point.values.clone(), point.warnings.clone()));
        self.warn_of_hidden(results.chain(points));
    }

    /// What the grid hides at a result. At a critical gain, fine modes may grow a little just because
    /// the scheme has put it slightly too far.
    pub fn hidden_at(&self, values: &[f64]) -> Vec<Warning> {
        let hidden = |case: Case| fine_modes::with_all_hidden(&case.problem, 0.01);
        self.case_at(values).map(hidden).unwrap_or_default()
    }

    /// Gives each kind of warning once, for the first values that have it.
    pub fn warn_of_hidden(&self, places: impl Iterator<Item = (Vec<f64>, Vec<Warning>)>) {
        let mut kinds = Vec::new();
        for (values, warnings) in places {
            for Warning { kind, text } in warnings {
                if !kinds.contains(&kind) {
                    kinds.push(kind);
                    let assign = |(variation, &value): (&Variation, &f64)| {
                        format!("{} = {}", variation.key, text::number(value))
                    };
                    let place = text::join(self.variations.iter().zip(&values).map(assign), ", ");
                    Warning { kind, text: format!("for {place}, and perhaps elsewhere: {text}") }
                        .give();
                }
            }
        }
    }

    /// The rate between the points of a sweep over one key, if it exists and can be trusted.
    fn rate_at(&self, value: f64) -> Option<Sample> {
        let rate = rate_of(&self.case_at(&[value]).ok()?, self.team).ok()?;
        log::debug!(
            "{} = {}: rate {}",
            self.variations[0].key,
            text::exact(value),
            text::optional(rate.decay_rate)
        );
        rate.converged.then_some(sample(value, rate.decay_rate?, rate.error?))
    }

    fn curve(points: &[SweepPoint], rate: fn(&SweepPoint) -> Option<Sample>) -> Vec<Sample> {
        let mut curve: Vec<_> = points.iter().filter_map(rate).collect();
        curve.sort_by(|a, b| a.position.total_cmp(&b.position));
        curve
    }

    /// The borders between points that grow and points that decay or are neutral.
    pub fn critical(&self, points: &[SweepPoint]) -> Critical {
        let curve = Self::curve(points, SweepPoint::rate_or_bound);
        let mut critical = Critical::default();
        for pair in curve.windows(2).filter(|pair| pair[0].is_negative() != pair[1].is_negative()) {
            let whole = pair.iter().all(|end| end.position.fract() == 0.0)
                && self.case_at(&[pair[0].position + 0.5]).is_err();
            let search = if whole { refine::whole_border } else { refine::border };
            match search(|value| self.rate_at(value), [pair[0], pair[1]]) {
                Ok(value) => critical.values.push(value),
                Err(range) => critical.ranges.push(range),
            }
        }
        // One neutral point between growing ones is the border on both sides.
        critical.values.dedup();
        critical
    }

    /// The largest rate, sought between the neighbours of the best point. Of points that only
    /// their errors set apart, that is the middle one.
    pub fn best(&self, points: &[SweepPoint]) -> Option<Best> {
        let mut curve = Self::curve(points, SweepPoint::trusted_rate);
        // A conserved quantity makes all stable points alike, unless it is left out.
        let past_neutral = curve.iter().all(|point| point.value <= 0.0)
            && curve.iter().any(|point| point.value == 0.0);
        let rate_at = |value: f64| {
            let found = self.rate_at(value)?;
            if found.value != 0.0 || !past_neutral {
                return Some(found);
            }
            let case = self.case_at(&[value]).ok()?;
            let behind = rate_past_neutral(&case, self.team, found.error);
            Some(behind.map_or(found, |(rate, error)| sample(value, rate, error)))
        };
        for point in curve.iter_mut().filter(|point| past_neutral && point.value == 0.0) {
            *point = rate_at(point.position).unwrap_or(*point);
        }
        let as_good_as = |best: Sample| {
            (0..curve.len()).filter(|&index| !best.exceeds(&curve[index])).collect::<Vec<_>>()
        };
        let leaders = as_good_as(*curve.iter().max_by(|a, b| a.value.total_cmp(&b.value))?);
        let top = leaders[leaders.len() / 2];
        let [below, above] = [top.saturating_sub(1), (top + 1).min(curve.len() - 1)];
        let range = curve[below].position..curve[above].position;
        let best = refine::maximum(rate_at, range, curve[top]);
        let ties = as_good_as(best).into_iter().map(|index| curve[index].position);
        Some(Best {
            value: best.position,
            decay_rate: best.value,
            error: best.error,
            past_neutral,
            ties: ties.filter(|&value| value != best.position).collect(),
        })
    }
}
