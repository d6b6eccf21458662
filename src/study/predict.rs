//! A prediction of scaling to more ranks than the job has.
//!
//! One core does all the work of the busiest rank (its block, slabs and packing) without sending.
//! That rank's messages in the real link plan then cost latency + bytes / bandwidth each, with no
//! overlap. Ranks that compete for a node's memory bandwidth or its network link are not modelled.

use super::scale::{Run, Series, median, time_steps, traffic};
use crate::case::Initial;
use crate::error::Result;
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::problem::expression::Expression;
use crate::solver::{Plan, Solver};

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Network {
    /// Seconds a message.
    pub latency: f64,
    /// Bytes a second, for each rank.
    pub bandwidth: f64,
}

/// `None` if the grid cannot be divided among `size` ranks.
pub fn predict(
    series: &Series,
    size: usize,
    network: Network,
    repeats: usize,
) -> Result<Option<Run>> {
    let case = series.case(size)?;
    let problem = &case.problem;
    let Some(decomposition) = Decomposition::cheapest(problem, size) else {
        return Ok(None);
    };
    let cost = |rank: &super::scale::Traffic| {
        rank.messages as f64 * network.latency + rank.bytes as f64 / network.bandwidth
    };
    let costs: Vec<f64> = traffic(problem, &decomposition).iter().map(cost).collect();
    let busiest = (0..size).max_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
    let ones = vec![Expression::constant(1.0); problem.model.components()];
    let rehearse = |_| {
        let plan = Plan::for_decomposition(problem, decomposition)?;
        let mut solver = Solver::for_rank(problem, plan, &Team::alone(), busiest)?;
        solver.set_averages(if let Initial::Expressions(values) = &case.initial {
            values
        } else {
            &ones
        })?;
        Ok(time_steps(&case, &mut solver)[0])
    };
    let computing = median((0..repeats).map(rehearse).collect::<Result<_>>()?, |&seconds| seconds);
    let sending = costs[busiest] * case.schedule.steps as f64;
    Ok(Some(Run::new("predicted", &case, &decomposition, computing + sending, sending)))
}
