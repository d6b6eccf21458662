//! The *auxiliary state*: all that is not the field. It comes in parts, each a dense array that
//! is spread over the ranks.

use super::{Solver, UpToDate};
use crate::parallel::feedback::delayed_term::DelayedTerm;
use crate::problem::Problem;
use crate::problem::delay::DelayLine;
use crate::problem::grid::Region;

#[derive(Clone, Debug)]
pub struct AuxiliaryPart {
    /// The feedback term whose delay line it is. Otherwise it holds the controller's states and
    /// signals, which count as the first rank's.
    term: Option<usize>,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
    pub dimension: usize,
    pub whole: Region,
    /// This rank's share.
    pub own: Option<Region>,
}

impl AuxiliaryPart {
    /// Those of the rank that has `block`.
    pub fn all(problem: &Problem, block: Region) -> Vec<Self> {
        let count = problem.controller.states.len() + problem.signal_reach().iter().sum::<usize>();
        let whole = Region::of_extent([count, 1, 1, 1]);
        let own = (block.start == [0; 4]).then_some(whole);
        let line = |term: usize| {
            Some(Self {
                term: Some(term),
                dimension: problem.grid.dimension(),
                whole: DelayedTerm::past(problem, term, problem.grid.region())?,
                own: DelayedTerm::past(problem, term, block),
            })
        };
        let controller = (count > 0).then_some(Self { term: None, dimension: 1, whole, own });
        controller.into_iter().chain((0..problem.feedback.terms.len()).filter_map(line)).collect()
    }

    #[cfg(feature = "cli")]
    pub fn name(&self) -> String {
        self.term.map_or("controller".into(), |term| format!("delay{}", term + 1))
    }

    /// Every rank keeps a copy of the controller's part.
    pub fn own_bytes(&self) -> f64 {
        self.own.or(self.term.is_none().then_some(self.whole)).map_or(0.0, bytes)
    }

    /// The stages that it holds, if this rank has a share.
    pub fn own_stages(&self, problem: &Problem) -> f64 {
        let axis = self.term.map_or(0, |term| problem.feedback.terms[term].to.face.axis);
        self.own.map_or(0.0, |own| own.extent[axis] as f64)
    }

    pub fn bytes(&self) -> f64 {
        bytes(self.whole)
    }
}

fn bytes(region: Region) -> f64 {
    8.0 * region.extent.iter().map(|&count| count as f64).product::<f64>()
}

impl Solver {
    pub fn auxiliary_parts(&self) -> Vec<AuxiliaryPart> {
        AuxiliaryPart::all(&self.problem, self.block)
    }

    /// The length of [`Self::auxiliary`].
    pub fn auxiliary_length(&self) -> usize {
        self.auxiliary_parts().iter().filter_map(|part| part.own).map(|own| own.count()).sum()
    }

    /// This rank's share of all parts, one after another.
    pub fn auxiliary(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.auxiliary_length()];
        self.read_auxiliary(&mut values);
        values
    }

    pub fn read_auxiliary(&self, mut values: &mut [f64]) {
        let clock = self.inflow.clock;
        for AuxiliaryPart { term, own, .. } in self.auxiliary_parts() {
            let Some(own) = own else { continue };
            let share;
            (share, values) = values.split_at_mut(own.count());
            match term.and_then(|term| self.exchange.delayed[term].as_ref()) {
                Some(line) => line.read(clock, own, share),
                None => {
                    let signals = self.control.signals.auxiliary(self.step, clock);
                    share.iter_mut().zip(signals).for_each(|(value, signal)| *value = signal);
                }
            }
        }
    }

    fn holds_controller(&self) -> bool {
        self.block.start == [0; 4]
    }

    /// The controller's states in this rank's share.
    pub fn own_states(&self) -> &[f64] {
        if self.holds_controller() { self.control.signals.states(self.step) } else { &[] }
    }

    /// The rest of that share: each line, with the stages back from [`Self::clock`] that count.
    pub fn own_lines(&self) -> impl Iterator<Item = (&DelayLine, usize)> {
        let signals = self.control.signals.lines().filter(|_| self.holds_controller());
        signals.chain(self.exchange.delayed.iter().flatten().map(DelayedTerm::line))
    }

    /// The stages since t = 0.
    pub fn clock(&self) -> u64 {
        self.inflow.clock
    }

    /// Takes what [`Self::auxiliary`] gives. Collective.
    pub fn set_auxiliary(&mut self, mut values: &[f64]) {
        self.up_to_date = UpToDate::default();
        let clock = self.inflow.clock;
        for AuxiliaryPart { term, own, .. } in self.auxiliary_parts() {
            let share;
            (share, values) = values.split_at(own.map_or(0, |own| own.count()));
            let Some(term) = term else {
                let shared = (self.team.size() > 1)
                    .then(|| self.team.on_root(|| Ok(share.to_vec())).unwrap_or_default());
                self.control.signals.set_auxiliary(
                    self.step,
                    clock,
                    shared.as_deref().unwrap_or(share),
                );
                continue;
            };
            if let (Some(line), Some(own)) = (&mut self.exchange.delayed[term], own) {
                line.write(clock, own, share);
            }
        }
    }

    /// The signals of the state as it is. Collective.
    pub fn signals(&mut self) -> Vec<f64> {
        self.choose_underflow();
        self.underflow.apply(|| self.feed_back());
        self.control.signals.at(self.inflow.clock).collect()
    }

    pub fn override_control(&mut self, control: usize, value: Option<f64>) {
        self.control.signals.overrides[control] = value;
        self.up_to_date.feedback = false;
    }

    /// The signals at a step that the latest call has measured.
    pub fn signals_at(&self, step: u64) -> &[f64] {
        let position = self.signal_rows.binary_search_by_key(&step, |row| row.0);
        position.map_or(&[], |position| &self.signal_rows[position].1)
    }

    /// The first step at which a signal was not finite, and its name.
    pub fn failed_signal(&self) -> Option<(u64, &str)> {
        let (step, signal) = self.control.signals.failure?;
        Some((step, &self.problem.controller.names[signal]))
    }
}
