//! The collision step on a few vectors of nodes, in a form for each kind of model.

pub mod collide;
pub mod gas;
pub mod inner_loop;
pub mod linear;
mod local_terms;
mod medium;
pub mod newton;
pub mod paired;
mod paired_newton;
mod paired_rows;
mod paired_stage;
mod paired_sums;
pub mod reversible;
mod stage;
