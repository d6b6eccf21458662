//! The sum of the latest so many numbers, at a constant cost for each on average.
//!
//! Subtracting the number that leaves would lose a small sum in the rounding of an earlier, large
//! one. So this only adds.

pub struct Window {
    /// Before `next`, the numbers of this round. From there on, the sum of the last round's from
    /// each to its end.
    ring: Vec<f64>,
    next: usize,
    /// Of this round.
    sum: f64,
}

impl Window {
    /// It stays as long as `numbers`, which has the oldest first.
    pub fn new(numbers: Vec<f64>) -> Self {
        Self { next: numbers.len(), sum: numbers.iter().sum(), ring: numbers }
    }

    pub fn length(&self) -> usize {
        self.ring.len()
    }

    pub fn push(&mut self, number: f64) {
        if self.next == self.ring.len() {
            (1..self.ring.len()).rev().for_each(|index| self.ring[index - 1] += self.ring[index]);
            (self.next, self.sum) = (0, 0.0);
        }
        self.ring[self.next] = number;
        self.next += 1;
        self.sum += number;
    }

    pub fn sum(&self) -> f64 {
        self.sum + self.ring.get(self.next).unwrap_or(&0.0)
    }
}
