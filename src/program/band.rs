//! Weighted sums of rows. Transport, moments, their spreading and matrix products are all such sums.
//!
//! A short sum keeps its addresses and factors in registers, and a longer one goes in several such
//! parts. Sums of many common rows go faster in a *band*, which loads each row once for all three.

use std::collections::HashMap;

use super::row::{Row, Sum, Weight};

/// What fits in 16 registers of each kind: the terms of a short sum, or its products and the terms
/// beside them, and the sums of a band.
const TERMS: usize = 10;
const PRODUCTS: usize = 3;
const TERMS_WITH_PRODUCTS: usize = 2;
pub const WIDEST_BAND: usize = 3;

#[derive(Clone)]
pub struct Band {
    pub results: Vec<Row>,
    /// Each row with its factor in each sum.
    pub terms: Vec<(Row, [f64; WIDEST_BAND])>,
    /// In a single sum, pairs of rows whose product is added.
    pub products: Vec<[Row; 2]>,
    /// Several sums add to what their rows hold.
    pub continues: bool,
}

impl Band {
    /// The bands that give some sums together. `None` if there are several, and a weight varies.
    pub fn all(sums: &[(Row, Sum)]) -> Option<Vec<Self>> {
        let (mut terms, mut products, mut places) = (Vec::new(), Vec::new(), HashMap::new());
        for (result, (_, sum)) in sums.iter().enumerate() {
            for &(row, weight) in sum {
                match weight {
                    Weight::Number(0.0) => {}
                    Weight::Number(factor) => {
                        let place = *places.entry(row).or_insert(terms.len());
                        terms.resize(places.len(), (row, [0.0; WIDEST_BAND]));
                        terms[place].1[result] += factor;
                    }
                    Weight::Row(other) => products.push([row, other]),
                }
            }
        }
        let results: Vec<Row> = sums.iter().map(|sum| sum.0).collect();
        if results.len() > 1 {
            return products
                .is_empty()
                .then(|| vec![Self { results, terms, products, continues: false }]);
        }
        // The result may be a row of its own sum, which the first part must then read.
        terms.sort_by_key(|term| term.0 != results[0]);
        products.sort_by_key(|pair| !pair.contains(&results[0]));
        let (mut terms, mut products) = (terms.into_iter(), products.into_iter());
        let mut parts: Vec<Self> = Vec::new();
        while parts.is_empty() || terms.len() + products.len() > 0 {
            let products: Vec<_> = products.by_ref().take(PRODUCTS).collect();
            let so_far = parts.last().map(|_| (results[0], [1.0; WIDEST_BAND]));
            let most = if products.is_empty() { TERMS } else { TERMS_WITH_PRODUCTS };
            let terms = so_far.into_iter().chain(terms.by_ref()).take(most).collect();
            parts.push(Self { results: results.clone(), terms, products, continues: false });
        }
        Some(parts)
    }

    pub fn reads(&self) -> impl Iterator<Item = Row> {
        self.terms.iter().map(|term| term.0).chain(self.products.concat())
    }

    /// About the cycles for a chunk. It is the same for every processor, so that they all choose alike.
    pub fn cost(&self) -> usize {
        match self.results.len() {
            1 => 5 + 10 * (self.terms.len() + 2 * self.products.len()) / 4,
            width => 4 + 4 * width + self.terms.len() * 2 * width,
        }
    }
}
