//! The files that runs and studies write, and read back.

pub mod folder;
pub mod growing_file;
pub mod history;
pub mod plot;
pub mod provenance;
pub mod reader;
pub mod results;
pub mod signals;
pub mod snapshot;
pub mod table;
pub mod xdmf;
