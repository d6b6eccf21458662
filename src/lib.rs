//! Discrete-velocity kinetic models under boundary feedback control, after Yang and Yong
//! (arXiv:2510.17246).
//!
//! The `dvstab` program does the work on many ranks. This library steps a case in one process, with
//! the same kernel and so the same bits, and needs no `mpirun`.
//!
//! ```
//! use dvstab::{Case, Simulation};
//!
//! let case = Case::from_toml(
//!     r#"
//!     model = { preset = "coplanar", steady_state = [0.4, 0.3, 0.2, 0.6] }
//!     grid = { n = 20 }
//!     time = { end = 10.0, dt = 0.01, collision = "explicit" }
//!     initial = { value = [1, 1, 1, 1] }
//!
//!     [[feedback]]
//!     to = { face = "y-", component = 3 }
//!     from = { face = "x-", component = 2 }
//!     gain = 1.0
//!     "#,
//! )?;
//! let mut simulation = Simulation::new(&case)?;
//! simulation.advance(case.steps());
//!
//! let last = simulation.diagnostics();
//! assert!((last.l2_norm - 5.3102375e-5).abs() < 1e-12);
//! assert_eq!(simulation.component(3).map(|values| values.len()), Some(19 * 19));
//!
//! let gentler = case.with_overrides(["feedback.1.gain=0.5"])?;
//! assert!(dvstab::certify(&gentler)?.sharp.nu < dvstab::rate(&gentler)?.decay_rate);
//! # Ok::<(), dvstab::Error>(())
//! ```
//!
//! With `default-features = false` it needs no MPI, no HDF5 and no other system package, and lacks
//! only `initial.file`.

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

mod activity;
mod api;
mod case;
mod certificate;
#[cfg(feature = "cli")]
mod cli;
mod error;
mod kernel;
mod linalg;
#[cfg(feature = "cli")]
mod output;
mod parallel;
mod problem;
mod program;
#[cfg(feature = "python")]
mod python;
mod run;
mod scheme;
mod scramble;
mod solver;
mod study;
mod text;
mod warning;

pub use activity::Progress;
pub use api::certify::{
    Certificates, CertifyOptions, Equation, Randomised, Sharp, Theorem, certify,
    certify_randomised, certify_with,
};
pub use api::converge::{Convergence, converge, converge_rate};
pub use api::design::{Design, DesignOptions, design};
pub use api::rate::{RateOptions, rate, rate_with};
pub use api::response::{ResponseOptions, response};
pub use api::run::{Run, run};
pub use api::simulation::Simulation;
pub use api::steady::{Steady, SteadyOptions, steady};
pub use api::sweep::{Sweep, SweepOptions, sweep};
pub use api::tune::{Optimum, TuneOptions, Tuning, tune};
pub use api::watch;
pub use case::Case;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use error::Error;
/// The version of `ndarray` in which fields are given.
pub use ndarray;
pub use run::summary::{Seconds, Status, Summary};
pub use solver::Diagnostics;
pub use study::control::response::{Peak, ReducedModel, Response};
pub use study::control::state_space::StateSpace;
pub use study::converge::Level;
pub use study::equation::{Basis, EquationRate, RateConvergence};
pub use study::mode::Mode;
pub use study::rate::Rate;
pub use study::rate_limit::{Limit, RateLevel};
pub use study::sweep::{Best, SweepPoint};
pub use study::verdict::Verdict;
pub use warning::{Kind as WarningKind, Warning};
