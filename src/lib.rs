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
//! # Ok::<(), dvstab::Error>(())
//! ```

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

mod case;
mod certificate;
mod cli;
mod error;
mod kernel;
mod output;
mod parallel;
mod problem;
mod run;
mod scramble;
mod simulation;
mod solver;
mod study;
mod text;

pub use case::Case;
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use error::Error;
pub use simulation::Simulation;
pub use solver::Diagnostics;
