//! A diffuse wall on one block: it gathers a flux at each node of its face, and spreads it.
//!
//! That costs K a node. Nothing leaves the node, so no message is needed, and the sum goes in the
//! order of the components on every rank.

use crate::error::Result;
use crate::kernel::{Ghost, Inflow};
use crate::problem::feedback::{DiffuseWall, Gains, Port};
use crate::problem::grid::{Grid, Region};

pub struct WallFlux {
    wall: DiffuseWall,
    gains: Gains,
    /// At each node, times the gain.
    flux: Vec<f64>,
    /// Room for one component's values.
    outgoing: Vec<f64>,
}

impl WallFlux {
    /// `layer` is the block's part of the wall's face.
    pub fn new(wall: &DiffuseWall, grid: &Grid, layer: Region) -> Result<Self> {
        let [flux, outgoing] = [0; 2].map(|_| vec![0.0; layer.count()]);
        Ok(Self { wall: wall.clone(), gains: wall.gains(grid, layer)?, flux, outgoing })
    }

    /// `read` gives the outgoing values at a port.
    pub fn gather(&mut self, mut read: impl FnMut(Port, &mut [f64])) {
        self.flux.fill(0.0);
        for &(component, share) in &self.wall.gather {
            read(Port { face: self.wall.face, component }, &mut self.outgoing);
            add(&mut self.flux, share, &self.outgoing);
        }
        self.flux.iter_mut().enumerate().for_each(|(node, flux)| *flux *= self.gains.at(node));
    }

    /// Adds to one slot of the inflow.
    pub fn spread(&self, inflow: &mut Inflow, slot: usize) {
        for &(component, share) in &self.wall.spread {
            let layer = inflow.open(component, self.wall.face.axis, Ghost::Upwind);
            add(layer.face_mut(slot), share, &self.flux);
        }
    }
}

fn add(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}
