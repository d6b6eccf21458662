//! A stage as a program: a short list of operations on rows, nearly all of them weighted sums.
//!
//! The components' directions, the medium and the collisions' structure are all in that list, and
//! cost nothing where they are absent. The kernel's general loop runs it. Nothing here depends on the
//! processor or the block, so every rank gets the same program.

pub mod band;
pub mod form;
mod moments;
pub mod operation;
pub mod row;
pub mod series;
pub mod stage;

use std::collections::{HashMap, HashSet};

use band::{Band, WIDEST_BAND};
use operation::Operation;
use row::{Place, Row, Sum, Weight};

use crate::problem::medium::Coefficient;

#[derive(Clone)]
pub struct Program {
    pub places: Vec<Place>,
    rows: HashMap<Place, Row>,
    /// The rows that lie in no array of the field.
    pub work: Vec<Row>,
    pub operations: Vec<Operation>,
}

impl Program {
    /// The first row of every program.
    pub const ONES: Row = Row(0);

    fn new() -> Self {
        Self {
            places: vec![Place::Ones],
            rows: HashMap::new(),
            work: Vec::new(),
            operations: Vec::new(),
        }
    }

    pub fn row(&mut self, place: Place) -> Row {
        *self.rows.entry(place).or_insert_with(|| {
            self.places.push(place);
            Row((self.places.len() - 1) as u32)
        })
    }

    pub fn new_row(&mut self) -> Row {
        let row = self.row(Place::Work(self.work.len()));
        self.work.push(row);
        row
    }

    pub fn weight(&mut self, coefficient: Coefficient) -> Weight {
        match coefficient {
            Coefficient::Uniform(value) => Weight::Number(value),
            Coefficient::Varying(position) => Weight::Row(self.row(Place::Coefficient(position))),
        }
    }

    pub fn cost(&self) -> usize {
        self.operations.iter().map(Operation::cost).sum()
    }

    /// Puts each sum into a new row.
    pub fn evaluate(&mut self, sums: impl IntoIterator<Item = Sum>) -> Vec<Row> {
        let sums: Vec<_> = sums.into_iter().map(|sum| (self.new_row(), sum)).collect();
        self.store(&sums);
        sums.iter().map(|sum| sum.0).collect()
    }

    /// Puts each sum into its row, as if all were read before any is written.
    pub fn store(&mut self, sums: &[(Row, Sum)]) {
        let bands = |width| sums.chunks(width).map(Band::all).collect::<Option<Vec<_>>>();
        let cheapest = (1..=WIDEST_BAND)
            .filter_map(bands)
            .filter(|groups| !overwrites(groups, None))
            .map(|groups| groups.concat())
            .min_by_key(|bands| bands.iter().map(Band::cost).sum::<usize>());
        match cheapest {
            Some(bands) => {
                for band in bands {
                    match (band.results.len(), self.operations.last_mut()) {
                        (1, _) => self.operations.push(Operation::Sum(band)),
                        (_, Some(Operation::Bands(earlier))) => earlier.push(band),
                        _ => self.operations.push(Operation::Bands(vec![band])),
                    }
                }
            }
            None => self.store_around(sums, &[]),
        }
    }

    /// Stores two lists of sums, whose entries in one place may read each other's rows.
    pub fn store_both(&mut self, first: &[(Row, Sum)], second: &[(Row, Sum)]) {
        let (mut in_turn, mut groups) = (self.clone(), Vec::new());
        let kept = in_turn.new_row();
        for ((row, sum), other) in first.iter().zip(second) {
            let copy = (*row, vec![(kept, Weight::Number(1.0))]);
            let turn = [(kept, sum.clone()), other.clone(), copy]
                .map(|own| Band::all(&[own]).unwrap_or_default());
            groups.push(turn.concat());
        }
        self.store_around(first, second);
        let is_safe = !overwrites(&groups, Some(kept));
        in_turn.operations.extend(groups.into_iter().flatten().map(Operation::Sum));
        if is_safe && in_turn.cost() <= self.cost() {
            *self = in_turn;
        }
    }

    /// Keeps the `first` sums in rows of work until the `second` are stored.
    fn store_around(&mut self, first: &[(Row, Sum)], second: &[(Row, Sum)]) {
        let kept = self.evaluate(first.iter().map(|sum| sum.1.clone()));
        self.store(second);
        let copy = |(sum, kept): (&(Row, Sum), Row)| (sum.0, vec![(kept, Weight::Number(1.0))]);
        self.store(&first.iter().zip(kept).map(copy).collect::<Vec<_>>());
    }
}

/// Whether a group of sums reads what an earlier one has written, but for the row that each has as its `own`.
fn overwrites(groups: &[Vec<Band>], own: Option<Row>) -> bool {
    let mut written = HashSet::new();
    groups.iter().any(|bands| {
        let reads_written = bands.iter().flat_map(Band::reads).any(|row| written.contains(&row));
        written.extend(
            bands.iter().flat_map(|band| &band.results).copied().filter(|&row| Some(row) != own),
        );
        reads_written
    })
}
