//! A prediction of scaling to more ranks than the job has.
//!
//! One core does all the work of the busiest rank (its block, slabs and packing) without sending.
//! The messages that it would send then cost latency + bytes / bandwidth each, with no
//! overlap. Ranks that compete for a node's memory bandwidth or its network link are not modelled.

use super::scale::{Parts, Run, Series, Timing, Traffic, time_steps, traffic};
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
    let cost =
        |messages: f64, bytes: usize| messages * network.latency + bytes as f64 / network.bandwidth;
    let traffic = traffic(problem, &decomposition);
    let planned = |rank: usize| cost(traffic[rank].messages as f64, traffic[rank].bytes);
    let busiest = (0..size).max_by(|&a, &b| planned(a).total_cmp(&planned(b))).unwrap_or(0);
    let ones = vec![Expression::constant(1.0); problem.model.components()];
    let plan = Plan::for_decomposition(problem, decomposition)?;
    let rehearse = |_| {
        let mut solver = Solver::for_rank(problem, plan, &Team::alone(), busiest)?;
        solver.set_initial(if let Initial::Expressions(values) = &case.initial {
            values
        } else {
            &ones
        })?;
        Ok(time_steps(&case, &mut solver))
    };
    let Traffic { messages, bytes } = traffic[busiest];
    let all: usize = traffic.iter().map(|rank| rank.messages).sum();
    let with_network = |own: Timing| {
        let communication = cost(own.messages, bytes) * case.schedule.steps as f64;
        // The other ranks are taken to divide their halos into messages as the busiest does.
        let messages = own.messages * all as f64 / messages.max(1) as f64;
        let parts =
            Parts { waiting_seconds: own.parts.waiting_seconds + communication, ..own.parts };
        Timing { seconds: own.seconds + communication, communication, messages, parts, ..own }
    };
    let timings = (0..repeats).map(rehearse).map(|own: Result<_>| own.map(with_network));
    Ok(Some(Run::new("predicted", &case, &plan, timings.collect::<Result<_>>()?)))
}
