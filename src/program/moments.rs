//! A few sums of very many rows, as the moments of a gas are.
//!
//! In one piece they would read hundreds of streams at once, and find none in cache. So they go in
//! parts of a few rows, each just after the last operation that has touched its rows.

use std::collections::HashMap;

use super::Program;
use super::band::{Band, WIDEST_BAND};
use super::operation::Operation;
use super::row::{Row, Sum, Weight};

/// The longest sum that goes in one piece, and the rows in a part of a longer one.
const LONGEST: usize = 96;
const PART: usize = 9;

impl Program {
    /// Puts each sum into a new row. All their weights are numbers.
    pub fn gather(&mut self, sums: Vec<Sum>) -> Vec<Row> {
        if sums.iter().all(|sum| sum.len() <= LONGEST) {
            return self.evaluate(sums);
        }
        let ready = self.operations_until_last_use();
        let mut rows: Vec<Row> = sums.iter().flatten().map(|term| term.0).collect();
        rows.sort_by_key(|row| (ready[row.0 as usize], row.0));
        rows.dedup();
        let part_of: HashMap<Row, usize> =
            rows.iter().enumerate().map(|(index, &row)| (row, index / PART)).collect();
        let results: Vec<Row> = sums.iter().map(|_| self.new_row()).collect();
        let empty: Vec<(Row, Sum)> = results.iter().map(|&row| (row, Sum::new())).collect();
        let mut parts = vec![empty; rows.len().div_ceil(PART)];
        for (index, sum) in sums.into_iter().enumerate() {
            sum.into_iter().for_each(|term| parts[part_of[&term.0]][index].1.push(term));
        }
        let mut earlier = std::mem::take(&mut self.operations).into_iter();
        let mut taken = 0;
        for (index, (part, rows)) in parts.into_iter().zip(rows.chunks(PART)).enumerate() {
            let needed = ready[rows[rows.len() - 1].0 as usize];
            self.operations.extend(earlier.by_ref().take(needed - taken));
            self.add_part(part, index > 0);
            taken = needed;
        }
        self.operations.extend(earlier);
        results
    }

    /// For each row, the operations up to the last that may touch it.
    fn operations_until_last_use(&self) -> Vec<usize> {
        let (mut counts, mut of_all) = (vec![0; self.places.len()], 0);
        for (operation, count) in self.operations.iter().zip(1..) {
            let mut note = |band: &Band| {
                let rows = band.reads().chain(band.results.iter().copied());
                rows.for_each(|row| counts[row.0 as usize] = count);
            };
            match operation {
                Operation::Sum(band) => note(band),
                Operation::Bands(bands) => bands.iter().for_each(note),
                Operation::Closure(closure) => counts[closure.result.0 as usize] = count,
                _ => of_all = count,
            }
        }
        counts.into_iter().map(|count| count.max(of_all)).collect()
    }

    /// Stores the sums, or adds them to their rows if the part `continues` an earlier one.
    fn add_part(&mut self, mut sums: Vec<(Row, Sum)>, continues: bool) {
        sums.retain(|sum| !continues || !sum.1.is_empty());
        if let [(row, sum)] = &mut sums[..] {
            sum.extend(continues.then_some((*row, Weight::Number(1.0))));
            return self.store(&sums);
        }
        // Bands of nearly equal width, so that none has a single sum.
        let count = sums.len().div_ceil(WIDEST_BAND);
        let end = |index: usize| index * sums.len() / count;
        let bands = (0..count).flat_map(|index| Band::all(&sums[end(index)..end(index + 1)]));
        let bands = bands.flatten().map(|band| Band { continues, ..band });
        self.operations.push(Operation::Bands(bands.collect()));
    }
}
