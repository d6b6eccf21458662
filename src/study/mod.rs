//! Loops over the solver: the true rate, sweeps, convergence and scaling.

pub mod converge;
pub mod finished_levels;
mod krylov;
pub mod operator;
pub mod predict;
pub mod rate;
mod refine;
mod restriction;
mod rounding;
pub mod scale;
pub mod sweep;
pub mod verdict;
