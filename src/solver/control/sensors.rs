//! The sensors' sums over one block, and their reduction.

use std::time::{Duration, Instant};

use crate::error::{Result, refuse};
use crate::kernel::{BinnedSum, Field, InstructionSet};
use crate::parallel::Team;
use crate::parallel::feedback::exchange::Exchange;
use crate::problem::Problem;
use crate::problem::controller::Place;
use crate::problem::expression::Expression;
use crate::problem::feedback::Port;
use crate::problem::grid::{Index, MAX_AXES, Point, Region};
use crate::problem::quadrature;
use crate::problem::sampling::{Sampling, sample};

/// The weights of one component's values in one sensor. Nodes are the block's.
enum Weights {
    Face(Port, Vec<f64>),
    Nodes(Vec<(Index, f64)>),
    /// A factor for each index along each axis. If the weight varies, the first list holds all rows.
    Domain([Vec<f64>; MAX_AXES]),
}

struct Term {
    sensor: usize,
    component: usize,
    weights: Weights,
}

pub struct Sensors {
    terms: Vec<Term>,
    sums: Vec<BinnedSum>,
    /// The sums over the domain, if those of the field as it is are known.
    domain_sums: Option<Vec<BinnedSum>>,
    instructions: InstructionSet,
    /// The sums as whole numbers.
    words: Vec<i64>,
    /// The time spent in their reduction.
    pub waited: Duration,
}

impl Weights {
    fn new(
        problem: &Problem,
        block: Region,
        place: Place,
        (component, weight): &(usize, Expression),
    ) -> Self {
        let grid = &problem.grid;
        let rule = |axis: usize, index: usize| match axis < grid.dimension() {
            true => grid.spacing(axis) * problem.quadrature(axis, index),
            false => 1.0,
        };
        match place {
            Place::Face(face) => {
                let layer = block.intersection(&grid.region().layer(face));
                let weigh = |node: Index| {
                    let area: f64 =
                        face.tangential_axes(MAX_AXES).map(|axis| rule(axis, node[axis])).product();
                    area * weight.evaluate(grid.boundary_point(face, node), 0.0)
                };
                let mut weights = Vec::with_capacity(layer.map_or(0, |layer| layer.count()));
                weights.extend(layer.into_iter().flat_map(Region::nodes).map(weigh));
                Self::Face(Port { face, component: *component }, weights)
            }
            Place::Point(point) => {
                Self::at_point(problem, block, point, weight.evaluate(point, 0.0))
            }
            Place::Domain => {
                let mut factors: [Vec<f64>; MAX_AXES] = std::array::from_fn(|axis| {
                    block.range(axis).map(|index| rule(axis, index)).collect()
                });
                let rows = if weight.variables() > 1 {
                    block
                } else {
                    Region { extent: [block.extent[0], 1, 1, 1], ..block }
                };
                let mut dense = vec![0.0; rows.count()];
                sample(weight, grid, rows, (Sampling::Coefficient, 0.0), |node, values| {
                    for (x, value) in values.iter().enumerate() {
                        dense[rows.offset(node) + x] = value * rule(0, node[0] + x);
                    }
                });
                factors[0] = dense;
                Self::Domain(factors)
            }
        }
    }

    fn at_point(problem: &Problem, block: Region, point: Point, weight: f64) -> Self {
        let mut nodes = vec![([0; MAX_AXES], weight)];
        for (axis, coordinate) in point.into_iter().enumerate() {
            let mut along =
                quadrature::interpolation(&problem.grid, problem.order, axis, coordinate);
            along.retain(|(index, _)| block.range(axis).contains(index));
            let extend = |(mut node, weight): (Index, f64)| {
                along.iter().map(move |(index, share)| {
                    node[axis] = index - block.start[axis];
                    (node, weight * share)
                })
            };
            nodes = nodes.into_iter().flat_map(extend).collect();
        }
        Self::Nodes(nodes)
    }

    fn are_finite(&self) -> bool {
        match self {
            Self::Face(_, weights) | Self::Domain([weights, ..]) => {
                weights.iter().all(|w| w.is_finite())
            }
            Self::Nodes(nodes) => nodes.iter().all(|node| node.1.is_finite()),
        }
    }
}

impl Sensors {
    pub fn new(problem: &Problem, block: Region, instructions: InstructionSet) -> Result<Self> {
        let (sensors, mut terms) = (&problem.controller.sensors, Vec::new());
        for (index, sensor) in sensors.iter().enumerate() {
            for weight in &sensor.weights {
                let weights = Weights::new(problem, block, sensor.place, weight);
                if !weights.are_finite() {
                    refuse!(
                        "sensor `{}` has a weight that is not finite",
                        problem.controller.names[index]
                    );
                }
                terms.push(Term { sensor: index, component: weight.0, weights });
            }
        }
        let sums = vec![BinnedSum::default(); sensors.len()];
        let has_domain = sensors.iter().any(|sensor| sensor.place == Place::Domain);
        let words = vec![0; BinnedSum::WORDS * sensors.len()];
        Ok(Self {
            terms,
            domain_sums: has_domain.then(|| sums.clone()),
            sums,
            instructions,
            words,
            waited: Duration::ZERO,
        })
    }

    /// The memory of the weights.
    pub fn bytes(problem: &Problem, block: Region) -> f64 {
        let count = |place: Place, weight: &Expression| match place {
            Place::Face(face) => {
                block.intersection(&problem.grid.region().layer(face)).map_or(0, |own| own.count())
            }
            Place::Point(_) => 0,
            Place::Domain if weight.variables() > 1 => block.count(),
            Place::Domain => block.extent.iter().sum(),
        };
        let counts = problem.controller.sensors.iter().flat_map(|sensor| {
            sensor.weights.iter().map(|weight| count(sensor.place, &weight.1) as f64)
        });
        8.0 * counts.sum::<f64>()
    }

    pub fn clear_domain_sums(&mut self) {
        self.domain_sums.iter_mut().for_each(|sums| sums.fill(BinnedSum::default()));
    }

    /// Adds whole rows, which have taken `level` stages of the pass under way, to the domain's sums.
    #[inline]
    pub fn add_rows(&mut self, field: &Field, rows: Region, level: usize) {
        let Some(sums) = &mut self.domain_sums else { return };
        let block = Region::of_extent(field.extent());
        for Term { sensor, component, weights } in &self.terms {
            let Weights::Domain([dense, along_y, along_z, along_w]) = weights else { continue };
            for stored in rows.rows() {
                let node @ [_, y, z, w] = field.frame().block_node(stored);
                let start = if dense.len() == block.count() { block.offset(node) } else { 0 };
                let (factor, values) = (
                    along_y[y] * along_z[z] * along_w[w],
                    field.row_after(*component, stored, level),
                );
                sums[*sensor].add(
                    self.instructions,
                    factor,
                    &dense[start..][..values.len()],
                    values,
                );
            }
        }
    }

    /// Each sensor's value, from the faces that `exchange` has just read. Only sensors in the
    /// interior read `field`. Collective.
    pub fn read(
        &mut self,
        exchange: &Exchange,
        field: &Field,
        team: &Team,
    ) -> impl Iterator<Item = f64> {
        match &self.domain_sums {
            Some(sums) => self.sums.clone_from_slice(sums),
            None => self.sums.fill(BinnedSum::default()),
        }
        for Term { sensor, component, weights } in &self.terms {
            let mut add =
                |weights, values| self.sums[*sensor].add(self.instructions, 1.0, weights, values);
            match weights {
                Weights::Face(port, weights) if !weights.is_empty() => {
                    add(weights, exchange.sensed(*port))
                }
                Weights::Nodes(nodes) => {
                    for (node, weight) in nodes {
                        let row = field.row(*component, field.frame().stored_node(*node));
                        add(std::slice::from_ref(weight), &row[..1]);
                    }
                }
                _ => {}
            }
        }
        let words = self.words.chunks_mut(BinnedSum::WORDS);
        self.sums.iter().zip(words).for_each(|(sum, words)| sum.encode(words));
        if !self.words.is_empty() && team.size() > 1 {
            let started = Instant::now();
            team.sum_whole(&mut self.words);
            self.waited += started.elapsed();
        }
        self.words.chunks(BinnedSum::WORDS).map(BinnedSum::decode)
    }
}
