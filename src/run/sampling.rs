//! Whether rows that are many steps apart can follow what they sample.
//!
//! If they can, the change from a row to the next is about that of one step, times the steps
//! between them. A sine that turns by θ between rows changes θ / (2 |sin(θ/2)|) times faster than
//! they show, which passes 1.5 just before there are two rows a period.

#[derive(Clone, Default)]
pub struct Sampling {
    /// The change that one step foretells, and the change that the next row shows.
    changes: Vec<(f64, f64)>,
    largest: f64,
}

impl Sampling {
    /// Takes the values in a row, one step later, and in the next row, `stride` steps later.
    pub fn observe(&mut self, [row, stepped, next]: [&[f64]; 3], stride: u64) {
        let distance =
            |other: &[f64]| row.iter().zip(other).map(|(a, b)| (a - b).abs()).sum::<f64>();
        self.changes.push((stride as f64 * distance(stepped), distance(next)));
        self.largest = self.largest.max(row.iter().map(|value| value.abs()).sum());
    }

    /// Most rows must miss the change, since a jump or a held signal makes a few do so.
    pub fn is_too_sparse(&self) -> bool {
        let moving = self.changes.iter().filter(|pair| pair.0.max(pair.1) > 1e-6 * self.largest);
        let missed = moving.clone().filter(|(foretold, shown)| *foretold > 1.5 * shown).count();
        missed >= 4 && 5 * missed > 3 * moving.count()
    }
}
