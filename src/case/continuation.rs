//! Restarts: when one case may continue the run of another.

use super::{Case, Source, limits};
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::feedback::Law;
use crate::warning::warning;

impl Case {
    /// The case of a snapshot. The release that wrote it may have granted a `dt = "theorem"` that
    /// this one would not, so the snapshot's own Δt stands in.
    pub(crate) fn of_snapshot(mut source: Source, dt: f64) -> Result<Self> {
        super::wall::drop_those_without_faces(&mut source.root);
        Self::new(&source).or_else(|_| {
            source.set_number("time.dt", dt)?;
            Self::new(&source)
        })
    }

    /// The first key in which this case poses another problem than `earlier`.
    pub(crate) fn first_difference(&self, earlier: &Self) -> Option<String> {
        let differs = |section: &str, key: &str| {
            let header = format!("[{section}]");
            let (now, before) = (self.record.get(&header, key), earlier.record.get(&header, key));
            // The theorem's α may differ by rounding between machines.
            let close = match (now.and_then(|v| v.as_float()), before.and_then(|v| v.as_float())) {
                (Some(a), Some(b)) => key == "alpha" && (a - b).abs() <= 1e-10 * a.abs(),
                _ => false,
            };
            let show = |value: Option<&toml::Value>| {
                value.map_or("nothing".into(), |v| crate::text::excerpt(&v.to_string()))
            };
            (now != before && !close)
                .then(|| format!("{section}.{key} (from {} to {})", show(before), show(now)))
        };
        let in_section = |name: &str| {
            let (_, keys) = super::SECTIONS.iter().find(|section| section.0 == name)?;
            keys.iter().find_map(|key| differs(name, key))
        };
        in_section("model")
            .or_else(|| {
                let [now, before] =
                    [self, earlier].map(|case| case.problem.model.collision.relaxation());
                (now != before).then(|| "model.conserved, or a parameter in it".into())
            })
            .or_else(|| in_section("grid"))
            .or_else(|| {
                let [now, before] = [self, earlier].map(|case| case.problem.order.number());
                (now != before).then(|| format!("scheme.order (from {before} to {now})"))
            })
            .or_else(|| differs("time", "collision"))
            .or_else(|| self.medium_difference(earlier))
            .or_else(|| self.feedback_difference(earlier))
            .or_else(|| self.controller_difference(earlier))
            // One XDMF file describes all of a run's snapshots.
            .or_else(|| (self.moments != earlier.moments).then(|| "output.moments".into()))
            .or_else(|| differs("lyapunov", "beta"))
            .or_else(|| differs("lyapunov", "alpha").filter(|_| !self.default_alpha))
    }

    fn medium_difference(&self, earlier: &Self) -> Option<String> {
        let (now, before) = (&self.problem.medium, &earlier.problem.medium);
        let changes = [
            ("medium.strength", now.strength != before.strength),
            ("medium.absorption", now.absorption != before.absorption),
            ("model.matrix", now.entries != before.entries),
            (
                "medium.source",
                (&now.source, &now.source_factors) != (&before.source, &before.source_factors),
            ),
            ("medium.inside", now.inside != before.inside),
        ];
        let arrays = now.arrays.iter().zip(&before.arrays);
        let arrays =
            arrays.map(|(now, before)| (now.key.as_str(), now.expression != before.expression));
        let (key, _) = changes.into_iter().chain(arrays).find(|change| change.1)?;
        Some(format!("{key}, or a parameter in it"))
    }

    fn controller_difference(&self, earlier: &Self) -> Option<String> {
        let (now, before) = (&self.problem.controller, &earlier.problem.controller);
        let changes = [
            ("a sensor", now.sensors != before.sensors),
            ("a state", now.states != before.states),
            ("a control", now.controls != before.controls),
            ("an inflow", now.inflows != before.inflows),
            ("a signal's name", now.names != before.names),
        ];
        let (entry, _) = changes.into_iter().find(|change| change.1)?;
        Some(format!("{entry}, or a parameter in it"))
    }

    fn feedback_difference(&self, earlier: &Self) -> Option<String> {
        let (now, before) = (&self.problem.feedback, &earlier.problem.feedback);
        let count = |law: &Law| {
            let diffuse = law.diffuse.iter().map(|wall| wall.gather.len() * wall.spread.len());
            law.terms.len() + diffuse.sum::<usize>()
        };
        if count(now) != count(before) {
            return Some(format!(
                "feedback or walls (from {} terms to {})",
                count(before),
                count(now)
            ));
        } else if now.diffuse.len() != before.diffuse.len() {
            return Some("which walls are diffuse".into());
        }
        const GAIN: &str = "gain, or a parameter in it";
        let gains_differ = |now: &Expression, before: &Expression| {
            let same_constant = now.variables() | before.variables() == 0
                && now.evaluate([0.0; 4], 0.0) == before.evaluate([0.0; 4], 0.0);
            now != before && !same_constant
        };
        // A diffuse wall's shares follow from its face and the model.
        let of_walls = now.diffuse.iter().zip(&before.diffuse).find_map(|(now, before)| {
            let changes =
                [("face", now.face != before.face), (GAIN, gains_differ(&now.gain, &before.gain))];
            changes.iter().find(|change| change.1).map(|change| format!("{}.{}", now.key, change.0))
        });
        let of_terms = now.terms.iter().zip(&before.terms).find_map(|(now, before)| {
            let changes = [
                ("to", now.to != before.to),
                ("from", now.from != before.from),
                ("axes", now.pairing != before.pairing),
                ("delay", now.delay != before.delay),
                ("limit", now.limit != before.limit),
                (GAIN, gains_differ(&now.gain, &before.gain)),
            ];
            changes.iter().find(|change| change.1).map(|change| format!("{}.{}", now.key, change.0))
        });
        of_terms.or(of_walls)
    }

    /// This case as the continuation of `earlier`, which was run with the step `dt`. The last step
    /// is the first at or past `time.end`.
    pub(crate) fn continuing(&self, earlier: &Self, dt: f64) -> Self {
        let mut case = self.clone();
        if case.initial != earlier.initial {
            warning!(
                ChangedInitial,
                "[initial] has changed, but a restart goes on from the snapshot"
            );
            // The record must repeat the run, so it keeps the old start, with its parameters.
            (case.initial, case.record) = (earlier.initial.clone(), earlier.record.clone());
            for header in ["[time]", "[output]"] {
                case.record.copy_section(header, &self.record);
            }
        }
        // The default α may be another in another release, and L must go on with the same weight.
        let alpha = earlier.problem.weight.alpha;
        if (alpha - self.problem.weight.alpha).abs() > 1e-10 * alpha {
            log::info!("keeping the snapshot's lyapunov.alpha = {}", crate::text::exact(alpha));
            case.problem.weight.alpha = alpha;
            case.record.replace("[lyapunov]", ["alpha"; 2], "alpha", alpha);
        }
        if dt == self.problem.dt {
            return case;
        }
        log::info!(
            "keeping the snapshot's dt = {} in place of {}",
            crate::text::exact(dt),
            crate::text::exact(self.problem.dt)
        );
        case.problem.dt = dt;
        (case.schedule.adjusted_from, case.schedule.overshoots) = (None, false);
        if let Some(end) = case.schedule.end.take() {
            let steps = super::steps_to_reach(end * (1.0 - 1e-15), dt);
            case.schedule.steps = (steps as u64).min(limits::STEPS);
        }
        case.record.replace("[time]", ["dt", "cfl"], "dt", dt);
        case.record.replace("[time]", ["end", "steps"], "steps", case.schedule.steps as i64);
        case
    }
}
