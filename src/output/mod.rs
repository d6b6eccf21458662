//! The files that runs and studies write, and read back.

pub mod folder;
pub mod history;
pub mod plot;
pub mod provenance;
pub mod snapshot;
pub mod summary;
pub mod table;
pub mod xdmf;
