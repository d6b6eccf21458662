//! A linear system as plain lists, for findings and messages.

use serde::{Deserialize, Serialize};

use crate::linalg::dense::Matrix;
use crate::linalg::modal::Modal;

/// x′ = A x + B u and y = C x + D u. Each matrix is a list of rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub struct StateSpace {
    /// A.
    pub a: Vec<Vec<f64>>,
    /// B.
    pub b: Vec<Vec<f64>>,
    /// C.
    pub c: Vec<Vec<f64>>,
    /// D.
    pub d: Vec<Vec<f64>>,
}

impl StateSpace {
    pub(crate) fn of(system: &Modal) -> Self {
        let rows =
            |matrix: &Matrix| matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        let [a, b, c, d] = [&system.a(), &system.b, &system.c, &system.d].map(rows);
        Self { a, b, c, d }
    }
}
