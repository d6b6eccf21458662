//! The collision step on a few vectors of nodes, in a form for each kind of model.

#[path = "paired/collide.rs"]
pub mod collide;
pub mod gas;
pub mod inner_loop;
pub mod linear;
mod local_terms;
mod medium;
pub mod newton;
pub mod paired;
#[path = "paired/newton.rs"]
mod paired_newton;
#[path = "paired/rows.rs"]
mod paired_rows;
#[path = "paired/stage.rs"]
mod paired_stage;
#[path = "paired/sums.rs"]
mod paired_sums;
pub mod reversible;
mod stage;
