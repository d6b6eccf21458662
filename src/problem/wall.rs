//! Reflecting boundary conditions (specular, bounce-back and diffuse walls).

use super::collision::symmetrizer::detailed_balance;
use super::grid::{Face, Point};
use super::model::Model;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wall {
    /// The velocity's part along the normal is reversed.
    Specular,
    /// The whole velocity is reversed.
    BounceBack,
    /// What leaves comes back in proportion to the equilibrium, with no net flux of mass.
    Diffuse,
}

/// What a wall does at each node of its face.
pub enum Reflection {
    /// Each incoming component, and the outgoing one whose value it takes.
    Mirrored(Vec<[usize; 2]>),
    Diffuse(Shares),
}

/// The two factors of a [`DiffuseWall`](super::feedback::DiffuseWall).
pub struct Shares {
    pub gather: Vec<(usize, f64)>,
    pub spread: Vec<(usize, f64)>,
}

/// A direction along which the velocities of a lattice do not line up. Its parts sum to under 1.
const SKEW: Point = [0.414_213_56, 0.271_828_18, 0.173_205_08, 0.112_837_92];

/// How far, relatively, a typed velocity or rate may be from what it mirrors or cancels. This allows
/// for tables of seven digits.
const TYPED: f64 = 2e-6;

impl Wall {
    pub const ALL: [Self; 3] = [Self::Specular, Self::BounceBack, Self::Diffuse];

    pub fn name(self) -> &'static str {
        match self {
            Self::Specular => "specular",
            Self::BounceBack => "bounce-back",
            Self::Diffuse => "diffuse",
        }
    }

    /// Fails with what the model lacks.
    pub fn reflection(self, model: &Model, face: Face) -> Result<Reflection, String> {
        let (incoming, outgoing) = (entering(model, face), entering(model, face.opposite()));
        match self {
            Self::Diffuse if outgoing.is_empty() => Ok(Reflection::Mirrored(Vec::new())),
            Self::Diffuse if incoming.is_empty() => Err("a component that enters there".into()),
            Self::Diffuse => Ok(Reflection::Diffuse(Reading::of(model).0.diffuse(model, face))),
            _ => self.mirrored(model, face, incoming, &outgoing).map(Reflection::Mirrored),
        }
    }

    /// Components of equal velocity, such as energy groups, are paired in their order.
    fn mirrored(
        self,
        model: &Model,
        face: Face,
        mut incoming: Vec<usize>,
        outgoing: &[usize],
    ) -> Result<Vec<[usize; 2]>, String> {
        let image = model.reflection((self == Self::Specular).then_some(face.axis));
        let lacking = |k: usize| {
            let parts = image(k).into_iter().take(model.parts).map(|v| text::number(v + 0.0));
            format!(
                "the velocity ({}), the reflection of component {}",
                text::join(parts, ", "),
                k + 1
            )
        };
        // In their order along one direction, only a few velocities lie near any image.
        let along =
            |velocity: Point| -> f64 { velocity.iter().zip(SKEW).map(|(v, c)| v * c).sum() };
        let place = |k: usize| along(model.whole_velocities[k]);
        incoming.sort_by(|&k, &l| place(k).total_cmp(&place(l)));
        let (mut pairs, mut is_paired) = (Vec::new(), vec![false; model.components()]);
        for &from in outgoing {
            let image = image(from);
            let slack = TYPED * image.iter().fold(0.0, |size, v| v.abs().max(size));
            let first = incoming.partition_point(|&k| place(k) < along(image) - slack);
            let near = incoming[first..].iter().take_while(|&&k| place(k) <= along(image) + slack);
            let is_image = |&&k: &&usize| {
                !is_paired[k]
                    && model.whole_velocities[k]
                        .iter()
                        .zip(image)
                        .all(|(a, b)| (a - b).abs() <= slack)
            };
            let to = *near.filter(is_image).min().ok_or_else(|| lacking(from))?;
            // Otherwise the wall would make or lose mass.
            if (model.weight(to) - model.weight(from)).abs() > TYPED * model.weight(from) {
                return Err(format!(
                    "equal weights for the components {} and {}",
                    from + 1,
                    to + 1
                ));
            }
            is_paired[to] = true;
            pairs.push([to, from]);
        }
        let unpaired = incoming.into_iter().filter(|&k| !is_paired[k]).min();
        unpaired.map_or(Ok(pairs), |k| Err(lacking(k)))
    }
}

fn entering(model: &Model, face: Face) -> Vec<usize> {
    (0..model.components()).filter(|&k| model.inflow_face(k, face.axis) == Some(face)).collect()
}

/// What the components are, to a diffuse wall.
struct Reading {
    /// Intensities have one equilibrium, and Λ₀ weights their mass. Densities have the equilibrium 1 / Λ₀.
    intensities: bool,
    /// Λ₀.
    weights: Vec<f64>,
}

impl Reading {
    /// The one that is taken and, if the model does not settle it, the other.
    fn of(model: &Model) -> (Self, Option<Self>) {
        if let Some(weights) = model.weights() {
            return (Self { intensities: true, weights: weights.to_vec() }, None);
        }
        let (matrix, count) = (model.collision.dense(), model.components());
        let cancels = |entry: &dyn Fn(usize, usize) -> f64| {
            (0..count).all(|k| {
                let rates = || (0..count).map(move |l| entry(k, l));
                rates().sum::<f64>().abs() <= TYPED * rates().map(f64::abs).sum::<f64>()
            })
        };
        let balance = model
            .collision
            .symmetrizer()
            .map(<[_]>::to_vec)
            .or_else(|| detailed_balance(matrix, TYPED));
        let balanced = |intensities| Self {
            intensities,
            weights: balance.clone().unwrap_or(vec![1.0; count]),
        };
        // Q 1 = 0 in radiative transfer, and 1ᵀ Q = 0 where densities conserve mass.
        if model.collision.gas().is_none() && cancels(&|k, l| matrix[(k, l)]) {
            (balanced(true), None)
        } else if model.collision.gas().is_some() || cancels(&|k, l| matrix[(l, k)]) {
            (balanced(false), None)
        } else {
            let weights = (0..count).map(|k| model.symmetrizer_entry(k)).collect();
            (Self { intensities: false, weights }, Some(balanced(true)))
        }
    }

    /// The largest share in `spread` is 1, so that the flux is of the size of the values.
    fn diffuse(&self, model: &Model, face: Face) -> Shares {
        let (incoming, outgoing) = (entering(model, face), entering(model, face.opposite()));
        let mass = |k: usize| if self.intensities { self.weights[k] } else { 1.0 };
        let equilibrium = |k: usize| mass(k) / self.weights[k];
        let flux = |k: usize| mass(k) * model.velocities[k][face.axis].abs();
        let largest = incoming.iter().map(|&k| equilibrium(k)).fold(0.0, f64::max);
        let spread: Vec<_> = incoming.iter().map(|&k| (k, equilibrium(k) / largest)).collect();
        let capacity: f64 = spread.iter().map(|&(k, share)| flux(k) * share).sum();
        Shares { gather: outgoing.iter().map(|&k| (k, flux(k) / capacity)).collect(), spread }
    }
}

/// Whether a diffuse wall on this face depends on a guess that the components are densities.
pub fn is_guessed(model: &Model, face: Face) -> bool {
    let (taken, Some(other)) = Reading::of(model) else { return false };
    let [taken, other] = [taken, other].map(|reading| reading.diffuse(model, face));
    let ratios = |own: &[(usize, f64)], other: &[(usize, f64)]| -> Vec<f64> {
        own.iter().zip(other).map(|(own, other)| other.1 / own.1).collect()
    };
    let gathered = ratios(&taken.gather, &other.gather);
    let differs =
        |spread: &f64| gathered.iter().any(|gather| (spread * gather - 1.0).abs() > TYPED);
    ratios(&taken.spread, &other.spread).iter().any(differs)
}
