//! Reflecting boundary conditions (specular, bounce-back and diffuse walls), as feedback terms.

use super::collision::symmetrizer::detailed_balance;
use super::feedback::Port;
use super::grid::Face;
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

/// incoming += share × outgoing, at the same node.
pub struct Reflection {
    pub to: Port,
    pub from: Port,
    pub share: f64,
}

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
    pub fn reflections(self, model: &Model, face: Face) -> Result<Vec<Reflection>, String> {
        let (incoming, outgoing) = (entering(model, face), entering(model, face.opposite()));
        let shares = match self {
            Self::Diffuse if incoming.is_empty() && !outgoing.is_empty() => {
                return Err("a component that enters there".into());
            }
            Self::Diffuse => Reading::of(model).0.diffuse(model, face),
            _ => self.mirrored(model, face, incoming, &outgoing)?,
        };
        let port = |component| Port { face, component };
        let reflection = |(to, from, share)| Reflection { to: port(to), from: port(from), share };
        Ok(shares.into_iter().map(reflection).collect())
    }

    /// Components of equal velocity, such as energy groups, are paired in their order.
    fn mirrored(
        self,
        model: &Model,
        face: Face,
        mut incoming: Vec<usize>,
        outgoing: &[usize],
    ) -> Result<Vec<(usize, usize, f64)>, String> {
        let image = model.reflection((self == Self::Specular).then_some(face.axis));
        let lacking = |k: usize| {
            let parts = image(k).into_iter().take(model.parts).map(|v| text::number(v + 0.0));
            format!(
                "the velocity ({}), the reflection of component {}",
                text::join(parts, ", "),
                k + 1
            )
        };
        let mut pairs = Vec::new();
        for &from in outgoing {
            let size = image(from).iter().fold(0.0, |size, v| v.abs().max(size));
            let is_image = |&to: &usize| {
                model.whole_velocities[to]
                    .iter()
                    .zip(image(from))
                    .all(|(a, b)| (a - b).abs() <= TYPED * size)
            };
            let position = incoming.iter().position(is_image).ok_or_else(|| lacking(from))?;
            pairs.push((incoming.remove(position), from, 1.0));
        }
        incoming.first().map_or(Ok(pairs), |&unpaired| Err(lacking(unpaired)))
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

    /// Each incoming and outgoing component, with its share.
    fn diffuse(&self, model: &Model, face: Face) -> Vec<(usize, usize, f64)> {
        let (incoming, outgoing) = (entering(model, face), entering(model, face.opposite()));
        let mass = |k: usize| if self.intensities { self.weights[k] } else { 1.0 };
        let equilibrium = |k: usize| mass(k) / self.weights[k];
        let flux = |k: usize| mass(k) * model.velocities[k][face.axis].abs();
        let capacity: f64 = incoming.iter().map(|&k| flux(k) * equilibrium(k)).sum();
        let pairs = incoming.iter().flat_map(|&to| outgoing.iter().map(move |&from| (to, from)));
        pairs.map(|(to, from)| (to, from, equilibrium(to) * flux(from) / capacity)).collect()
    }
}

/// Whether a diffuse wall on this face depends on a guess that the components are densities.
pub fn is_guessed(model: &Model, face: Face) -> bool {
    let (taken, Some(other)) = Reading::of(model) else { return false };
    let mut pairs = taken.diffuse(model, face).into_iter().zip(other.diffuse(model, face));
    pairs.any(|((.., own), (.., other))| (own - other).abs() > TYPED * own)
}
