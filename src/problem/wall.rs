//! Walls, as the feedback terms that they stand for.

use super::feedback::Port;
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

/// incoming += share × outgoing, at the same node.
pub struct Reflection {
    pub to: Port,
    pub from: Port,
    pub share: f64,
}

/// How far, relatively, a typed velocity or rate may be from what it mirrors or cancels.
const TYPED: f64 = 1e-9;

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
        let entering = |face: Face| -> Vec<usize> {
            (0..model.components())
                .filter(|&k| model.inflow_face(k, face.axis) == Some(face))
                .collect()
        };
        let (incoming, outgoing) = (entering(face), entering(face.opposite()));
        let shares = match self {
            Self::Diffuse if incoming.is_empty() && !outgoing.is_empty() => {
                return Err("a component that enters there".into());
            }
            Self::Diffuse => diffuse(model, face, &incoming, &outgoing),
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
        let image = |k: usize| -> Point {
            let reversed = |axis: usize| self == Self::BounceBack || axis == face.axis;
            std::array::from_fn(|axis| {
                model.velocities[k][axis] * if reversed(axis) { -1.0 } else { 1.0 }
            })
        };
        let lacking = |k: usize| {
            let parts = image(k).into_iter().take(model.dimension).map(|v| text::number(v + 0.0));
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
                model.velocities[to]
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

fn diffuse(
    model: &Model,
    face: Face,
    incoming: &[usize],
    outgoing: &[usize],
) -> Vec<(usize, usize, f64)> {
    // Where Q 1 = 0, as in radiative transfer, the components are intensities and Λ₀ holds their
    // quadrature weights. Otherwise they are densities, whose equilibrium is 1 / Λ₀.
    let cancels = |k: usize| {
        let row = || model.matrix.row(k).iter();
        row().sum::<f64>().abs() <= TYPED * row().map(|rate| rate.abs()).sum::<f64>()
    };
    let intensities = model.gas.is_none() && (0..model.components()).all(cancels);
    let mass = |k: usize| if intensities { model.symmetrizer_entry(k) } else { 1.0 };
    let equilibrium = |k: usize| mass(k) / model.symmetrizer_entry(k);
    let flux = |k: usize| mass(k) * model.velocities[k][face.axis].abs();
    let capacity: f64 = incoming.iter().map(|&k| flux(k) * equilibrium(k)).sum();
    let pairs = incoming.iter().flat_map(|&to| outgoing.iter().map(move |&from| (to, from)));
    pairs.map(|(to, from)| (to, from, equilibrium(to) * flux(from) / capacity)).collect()
}
