//! Loops over the solver: the true rate, sweeps, convergence and scaling.

pub mod converge;
mod dense;
pub mod finished_levels;
mod krylov;
pub mod modes;
pub mod operator;
pub mod predict;
pub mod randomised;
pub mod rate;
pub mod rate_limit;
mod refine;
mod restriction;
mod rounding;
pub mod scale;
pub mod sweep;
#[cfg(test)]
mod tests;
pub mod tune;
pub mod verdict;
