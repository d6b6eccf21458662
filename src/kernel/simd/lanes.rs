//! Arithmetic on all the vectors of a chunk at once.

use pulp::Simd;

/// The values of one quantity at a chunk's nodes.
pub type Values<S, const W: usize> = [<S as Simd>::f64s; W];

#[derive(Clone, Copy)]
pub struct Lanes<S, const W: usize>(pub S);

macro_rules! lanewise {
    ($($name:ident($first:ident $(, $other:ident)*) = $method:ident;)*) => {$(
        #[inline(always)]
        pub fn $name(self, mut $first: Values<S, W> $(, $other: Values<S, W>)*) -> Values<S, W> {
            for vector in 0..W {
                $first[vector] = self.0.$method($first[vector] $(, $other[vector])*);
            }
            $first
        }
    )*};
}

impl<S: Simd, const W: usize> Lanes<S, W> {
    lanewise! {
        abs(a) = abs_f64s;
        neg(a) = neg_f64s;
        add(a, b) = add_f64s;
        sub(a, b) = sub_f64s;
        mul(a, b) = mul_f64s;
        div(a, b) = div_f64s;
        min(a, b) = min_f64s;
        max(a, b) = max_f64s;
        mul_add(a, b, c) = mul_add_f64s;
        negate_mul_add(a, b, c) = negate_mul_add_f64s;
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Values<S, W> {
        [self.0.splat_f64s(value); W]
    }

    /// sum + factor × values, rounded once.
    #[inline(always)]
    pub fn add_multiple(
        self,
        sum: Values<S, W>,
        factor: f64,
        values: Values<S, W>,
    ) -> Values<S, W> {
        self.mul_add(self.splat(factor), values, sum)
    }

    /// `yes` in the lanes where a > b, and `no` in the others.
    #[inline(always)]
    pub fn if_greater(
        self,
        [a, b]: [Values<S, W>; 2],
        mut yes: Values<S, W>,
        no: Values<S, W>,
    ) -> Values<S, W> {
        for v in 0..W {
            yes[v] = self.0.select_f64s(self.0.greater_than_f64s(a[v], b[v]), yes[v], no[v]);
        }
        yes
    }

    /// The least in each lane, over the vectors.
    #[inline(always)]
    pub fn least(self, values: Values<S, W>) -> S::f64s {
        let mut least = values[0];
        for &vector in &values[1..] {
            least = self.0.min_f64s(least, vector);
        }
        least
    }
}
