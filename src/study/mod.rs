//! Loops over the solver: the true rate, sweeps, convergence and scaling.

pub mod control;
pub mod converge;
mod damping;
mod dense;
mod difference;
pub mod equation;
pub mod fine_modes;
#[cfg(feature = "cli")]
pub mod finished_levels;
#[cfg(feature = "cli")]
pub mod layouts;
pub mod mode;
pub mod modes;
pub mod operator;
mod power;
#[cfg(feature = "cli")]
pub mod predict;
pub mod randomised;
pub mod rate;
pub mod rate_limit;
mod refine;
mod restriction;
mod rounding;
#[cfg(feature = "cli")]
pub mod scale;
pub mod steady;
pub mod sweep;
#[cfg(test)]
mod tests;
pub mod tune;
pub mod verdict;
mod window;
