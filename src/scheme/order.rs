//! The order of the scheme, and the table of all that follows from it: the reach of the stencil,
//! and the Butcher tableau of the step.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The paper's upwind scheme.
    First,
    /// An upwind-biased stencil of four points, and an exponential Heun method.
    Third,
}

/// An explicit Runge–Kutta method in which each stage reads only the one before. With n_i for Δt
/// times the derivative at stage i, stage i + 1 starts from f + c_{i+1} n_i.
pub struct Tableau {
    /// c: the time of each stage, in steps.
    pub times: &'static [f64],
    /// b: the step ends at f + Σ b_i n_i.
    pub weights: &'static [f64],
}

const EULER: Tableau = Tableau { times: &[0.0], weights: &[1.0] };

/// Heun's method of order 3 (Z. Math. Phys. 45, 1900, 23–38).
pub const HEUN: Tableau =
    Tableau { times: &[0.0, 1.0 / 3.0, 2.0 / 3.0], weights: &[0.25, 0.0, 0.75] };

/// One result of an exponential stage, for A = ΔtQ:
/// exp(c A) f + `constant` φ₁(c A) n₀ + `slope` φ₂(c A) (n − n₀), where c is the `time`.
#[derive(Clone, Copy)]
pub struct ExponentialSum {
    pub time: f64,
    pub constant: f64,
    pub slope: f64,
}

/// The exponential form of [`HEUN`], by Hochbruck and Ostermann (SIAM J. Numer. Anal. 43, 2005,
/// 1069–1090): the starts of the second and third stages, and the end of the step.
pub const EXPONENTIAL_HEUN: [ExponentialSum; 3] = {
    let (early, late) = (HEUN.times[1], HEUN.times[2]);
    [
        ExponentialSum { time: early, constant: early, slope: 0.0 },
        ExponentialSum { time: late, constant: late, slope: late * late / early },
        ExponentialSum { time: 1.0, constant: 1.0, slope: 1.0 / late },
    ]
};

struct Table {
    number: usize,
    reach: usize,
    outflow_layers: usize,
    has_closure: bool,
    fastest_pole: f64,
    tableau: Tableau,
}

impl Order {
    #[inline]
    const fn table(self) -> Table {
        match self {
            Self::First => Table {
                number: 1,
                reach: 1,
                outflow_layers: 1,
                has_closure: false,
                fastest_pole: 1.0,
                tableau: EULER,
            },
            Self::Third => Table {
                number: 3,
                reach: 2,
                outflow_layers: 3,
                has_closure: true,
                fastest_pole: 1.732,
                tableau: HEUN,
            },
        }
    }

    pub const fn number(self) -> usize {
        self.table().number
    }

    /// How many nodes away the stencil reads.
    #[inline]
    pub const fn reach(self) -> usize {
        self.table().reach
    }

    /// The layers behind a face that its outgoing value comes from. No block may be thinner.
    pub const fn outflow_layers(self) -> usize {
        self.table().outflow_layers
    }

    /// Whether the nodes beside a face have equations and quadrature weights of their own.
    #[inline]
    pub const fn has_closure(self) -> bool {
        self.table().has_closure
    }

    pub const fn tableau(self) -> Tableau {
        self.table().tableau
    }

    /// How often a step applies the stencil, and so exchanges halos and feedback.
    #[inline]
    pub const fn stages(self) -> usize {
        self.table().tableau.times.len()
    }

    /// Whether a step is one stage, which works in place, with transport and then collisions.
    #[inline]
    pub const fn is_single_stage(self) -> bool {
        self.stages() == 1
    }

    /// The largest |λ| Δt at which the stages follow a state with the pole λ. Beyond it, Euler's
    /// method makes a decay alternate, and Heun's makes an oscillation grow.
    pub const fn fastest_pole(self) -> f64 {
        self.table().fastest_pole
    }

    /// The layers behind a face that its outgoing values depend on, over so many stages.
    pub const fn layers_behind_face(self, stages: usize) -> usize {
        self.outflow_layers() + self.reach() * (stages - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn heuns_tableau_meets_the_conditions_of_order_three() {
        let Tableau { times: c, weights: b } = HEUN;
        let moment = |power: i32| (0..3).map(|i| b[i] * c[i].powi(power)).sum::<f64>();
        let sums = [moment(0), 2.0 * moment(1), 3.0 * moment(2), 6.0 * b[2] * c[2] * c[1]];
        assert!(sums.iter().all(|sum| (sum - 1.0).abs() < 1e-15), "{sums:?}");
        // Without collisions φ₂ is ½, and the exponential form is the plain one.
        let [_, late, end] = EXPONENTIAL_HEUN;
        assert_eq!([late.slope / 2.0, end.slope / 2.0], [c[2], b[2]]);
    }
}
