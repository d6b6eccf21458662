//! A run whose results go into a folder.

pub mod recorder;
pub mod start;
pub mod stop;
