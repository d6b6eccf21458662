//! A controller's signals at one stage. Delays look into whole copies of the earlier stages.

use super::Reference;
use super::controller::{Law, Place, Sensor};
use super::spec::affine;

/// The weights of the polynomial through `nodes`, at `position`.
fn interpolation(nodes: std::ops::Range<i64>, position: f64) -> Vec<(i64, f64)> {
    let weight = |node: i64| {
        let others = nodes.clone().filter(|&other| other != node);
        others.map(|other| (position - other as f64) / (node - other) as f64).product()
    };
    nodes.clone().map(|node| (node, weight(node))).collect()
}

impl Reference<'_> {
    /// A quantity as it was `delay` ago, from the same stage of steps at least `earliest` back.
    pub(super) fn delayed(
        &self,
        delay: f64,
        earliest: i64,
        quantity: impl Fn(&Self) -> f64,
    ) -> f64 {
        let (steps, order) = (delay / self.spec.dt, self.spec.order as i64);
        let first = (steps.floor() as i64 - order / 2).max(earliest);
        // A cubic is used only in its middle interval.
        let count = if order == 3 && steps < (first + 1) as f64 { 3 } else { order + 1 };
        if delay == 0.0 {
            quantity(self)
        } else {
            self.combine(interpolation(first..first + count, steps), quantity)
        }
    }

    /// A weighted sum of a quantity at the same stage, so many steps back.
    fn combine(&self, terms: Vec<(i64, f64)>, quantity: impl Fn(&Self) -> f64) -> f64 {
        let order = self.spec.order as i64;
        let term = |(back, weight): (i64, f64)| match usize::try_from(
            self.past.len() as i64 - back * order,
        ) {
            Ok(_) if back == 0 => weight * quantity(self),
            Ok(stage) => weight * quantity(&self.past[stage]),
            Err(_) => 0.0,
        };
        terms.into_iter().map(term).sum()
    }

    /// A held control as it was so many `steps` ago, which are no whole number. A control reads the
    /// sample that was then due, and a state or an inflow the mean over a step.
    fn delayed_held(&self, signal: usize, hold: f64, steps: f64) -> f64 {
        let (controller, order, now) = (&self.spec.controller, self.spec.order, self.past.len());
        let signals =
            controller.sensors.len() + controller.states.len() + controller.controls.len();
        if self.signals.len() == signals {
            let first = steps.floor() as i64;
            let terms = interpolation(first..first + 2, steps);
            return self.combine(terms, |stage| stage.signals[signal]);
        }
        let (then, hold) = (now as f64 / order as f64 - steps, hold / self.spec.dt);
        let after = then.ceil().min((now / order) as f64);
        let step = after - f64::from((after / hold).floor() > (then / hold).floor());
        match step as usize * order {
            _ if step < 0.0 => 0.0,
            stage if stage == now => self.signals[signal],
            stage => self.past[stage].signals[signal],
        }
    }

    pub(super) fn apply(&self, law: &Law) -> f64 {
        let tap = |&(signal, gain, delay): &(usize, f64, f64)| {
            let (controller, steps) = (&self.spec.controller, delay / self.spec.dt);
            let control = signal.checked_sub(controller.sensors.len() + controller.states.len());
            if let Some(hold) = control.and_then(|index| controller.controls[index].1)
                && (steps - steps.round()).abs() > 1e-9
            {
                return gain * self.delayed_held(signal, hold, steps);
            }
            gain * self.delayed(delay, i64::from(signal >= self.signals.len()), |stage| {
                stage.signals[signal]
            })
        };
        let sum = law.disturbance * (self.time / self.spec.dt).sin()
            + law.taps.iter().map(tap).sum::<f64>();
        law.limit.map_or(sum, |limit| sum.clamp(-limit, limit))
    }

    /// The share of the node j along an axis in a sensor's value.
    fn share(&self, place: &Place, axis: usize, j: usize) -> f64 {
        let (n, periodic) = (self.spec.intervals[axis], self.spec.plant.periodic[axis]);
        match place {
            &Place::Face(normal, upper) if normal == axis => {
                let rule: &[f64] = if self.spec.order == 1 { &[1.0] } else { &[1.75, -0.5, -0.25] };
                rule.get(if upper { n - 1 - j } else { j - 1 }).copied().unwrap_or(0.0)
            }
            Place::Point(point) => {
                let (n, position) = (n as i64, point[axis] / self.spacing(axis));
                let count = (self.spec.order as i64 + 1).min(n - i64::from(!periodic));
                let first = position.floor() as i64 + 1 - count / 2;
                let first = if periodic { first } else { first.clamp(1, n - count) };
                let nodes = interpolation(first..first + count, position).into_iter();
                nodes.filter(|node| node.0.rem_euclid(n) == j as i64).map(|node| node.1).sum()
            }
            _ if periodic || self.spec.order == 1 => self.spacing(axis),
            _ => self.spacing(axis) * [23.0 / 12.0, 7.0 / 12.0, 1.0][(j.min(n - j) - 1).min(2)],
        }
    }

    fn sense(&self, Sensor { place, weights }: &Sensor) -> f64 {
        let at_node = |(node, f): (&Vec<usize>, &Vec<f64>)| {
            let mut point = self.point(node);
            match place {
                &Place::Face(axis, upper) => {
                    point[axis] = f64::from(upper) * self.spec.length[axis]
                }
                Place::Point(own) => point.clone_from(own),
                Place::Domain => {}
            }
            let share: f64 =
                node.iter().enumerate().map(|(axis, &j)| self.share(place, axis, j)).product();
            let weight = |weight: &Vec<f64>| match place {
                Place::Domain => Self::coefficient(self.spec, &point, |side| affine(weight, side)),
                _ => affine(weight, &point),
            };
            share * weights.iter().zip(f).map(|(own, f)| weight(own) * f).sum::<f64>()
        };
        self.nodes.iter().zip(&self.values).map(at_node).sum()
    }

    /// Finds the signals of the field and the states as they are.
    pub(super) fn respond(&mut self) {
        let (controller, stage) = (&self.spec.controller, self.past.len());
        self.signals = controller.sensors.iter().map(|sensor| self.sense(sensor)).collect();
        self.signals.extend(&self.states);
        for (law, hold) in &controller.controls {
            let samples = |step: usize, hold: f64| (step as f64 * self.spec.dt / hold).floor();
            let step = stage / self.spec.order;
            let is_held = |hold: f64| {
                stage % self.spec.order > 0
                    || (step > 0 && samples(step, hold) == samples(step - 1, hold))
            };
            let value = if hold.is_some_and(is_held) {
                self.past[stage - 1].signals[self.signals.len()]
            } else {
                self.apply(law)
            };
            self.signals.push(value);
        }
    }

    pub(super) fn derivatives(&self) -> Vec<f64> {
        self.spec.controller.states.iter().map(|(law, _)| self.apply(law)).collect()
    }
}
