//! Loops over the solver: the true rate, sweeps, convergence and scaling.

#[cfg(feature = "cli")]
pub mod converge;
mod damping;
mod dense;
#[cfg(feature = "cli")]
pub mod equation;
pub mod fine_modes;
#[cfg(feature = "cli")]
pub mod finished_levels;
#[cfg(feature = "cli")]
pub mod modes;
pub mod operator;
mod power;
#[cfg(feature = "cli")]
pub mod predict;
pub mod randomised;
pub mod rate;
#[cfg(feature = "cli")]
pub mod rate_limit;
#[cfg(feature = "cli")]
mod refine;
#[cfg(feature = "cli")]
mod restriction;
mod rounding;
#[cfg(feature = "cli")]
pub mod scale;
#[cfg(feature = "cli")]
pub mod sweep;
#[cfg(test)]
mod tests;
#[cfg(feature = "cli")]
pub mod tune;
pub mod verdict;
mod window;
