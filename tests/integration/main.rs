//! Tests that drive the real program, under the real `mpirun`.

mod certificates;
mod closed_loops;
mod command_line;
mod conservation;
mod controllers;
mod documentation;
mod equation;
mod expected;
mod failures;
mod gas;
mod harness;
mod job_scripts;
mod loops;
mod media;
mod moments;
mod paper;
mod plants;
mod plots;
mod ranks;
mod rates;
#[path = "../reference/mod.rs"]
mod reference;
mod resources;
mod restart;
mod results;
mod saved_files;
mod spectra;
mod steady;
mod stored_runs;
mod studies;
mod system_errors;
mod third_order;
mod velocity_sets;
mod walls;
mod warnings;
