//! The commands and their options.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgAction, Args, Parser, Subcommand};

use super::values::{self, RankGrid};
use crate::api::certify::LARGEST_BUDGET;
use crate::api::converge::MOST_INTERVALS;
use crate::api::design::DesignOptions;
use crate::api::rate::MOST_MODES;
use crate::api::response::MOST_STATES;
use crate::api::steady::SteadyOptions;
use crate::api::tune::{MOST_STARTS, TuneOptions};
use crate::api::{LARGEST_BASIS, SMALLEST_BASIS};
use crate::kernel::Tiling;
use crate::output::plot::{Limits, Size};
use crate::study::randomised::DEFAULT_BUDGET;
use crate::study::rate::DEFAULT_BASIS;
use crate::study::sweep::Variation;

/// Discrete-velocity kinetic models under boundary feedback control.
///
/// Every command works alone or under `mpirun -n P`. To begin:
/// `dvstab example demo-3d > case.toml`, then `mpirun -n 2 dvstab run case.toml`.
#[derive(Parser)]
#[command(name = "dvstab", arg_required_else_help = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// Log more
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 900)]
    pub verbose: u8,
    /// Log only warnings and errors, and show no progress
    #[arg(short, long, global = true, conflicts_with = "verbose", display_order = 901)]
    pub quiet: bool,
    /// Print the version, with the MPI, the HDF5 and the instruction set in use
    #[arg(short = 'V', long)]
    pub version: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a case
    Run(Run),
    /// List the built-in cases, or print one
    Example { name: Option<String> },
    /// Say what can be proved about a case, without running it
    Certify(Certify),
    /// Find the scheme's decay rate, on the case's grid
    Rate(Rate),
    /// Find the state that a step leaves unchanged
    Steady(Steady),
    /// Find the frequency response from controls to signals, and a small model
    Response(Response),
    /// Design a controller, and check it on the whole plant
    Design(Design),
    /// Map the rate and the certificates over one or two keys
    Sweep(Sweep),
    /// Find the parameters with the fastest decay
    Tune(Tune),
    /// Measure errors and orders on nested grids
    Converge(Converge),
    /// Measure and predict strong or weak scaling
    Scale(Scale),
    /// Draw runs, a snapshot or a study
    Plot(Plot),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct CaseArguments {
    /// The case file
    pub case: PathBuf,
    /// Override a key of the case, as in grid.n=256
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

#[derive(Args)]
pub struct StudyArguments {
    /// The folder for the results [default: out/<case name>-<command>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace this study's files in that folder
    #[arg(long)]
    pub overwrite: bool,
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The folder for the results [default: out/<case name>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Remove earlier results from that folder
    #[arg(long, conflicts_with = "restart")]
    pub overwrite: bool,
    /// Continue from the newest whole snapshot, or start afresh if there is none
    #[arg(long)]
    pub restart: bool,
    /// Stop with a snapshot after this long, as in 1h55m or 01:55:00
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub max_wall: Option<Duration>,
    /// End the job with status 1 if that stop has not begun this much later
    #[arg(long, value_name = "TIME", default_value = "30s", requires = "max_wall", value_parser = values::grace)]
    pub grace: Duration,
    /// The ranks along each axis, as in 4x4x4 [default: the cheapest]
    #[arg(long, value_name = "GRID", value_parser = values::rank_grid)]
    pub ranks: Option<RankGrid>,
    /// The most steps in a pass through memory, up to 64; with 0, a step of order 3 takes three passes [default: the cheapest]
    #[arg(long, value_name = "STEPS", value_parser = values::within::<0, { Tiling::MOST_LEVELS }>)]
    pub depth: Option<usize>,
    /// Print the grid, the time step, the rank grid, the inner loop, the memory and the disk space, and stop
    #[arg(long)]
    pub dry_run: bool,
    /// Make the dry run for this many ranks
    #[arg(long, value_name = "P", requires = "dry_run", value_parser = values::rank_count)]
    pub plan_for: Option<usize>,
}

#[derive(Args)]
pub struct Certify {
    #[command(flatten)]
    pub case: CaseArguments,
    /// Add the randomised certificate, which steps the case and covers any linear one
    #[arg(long, alias = "randomized")]
    pub randomised: bool,
    /// The seed of its random numbers
    #[arg(long, default_value_t = 0, requires = "randomised")]
    pub seed: u64,
    /// The most steps that it takes with each of its 16 fields
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_BUDGET as usize, requires = "randomised", value_parser = values::within::<1, LARGEST_BUDGET>)]
    pub budget: usize,
    /// Print one JSON object in place of the report
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Rate {
    #[command(flatten)]
    pub case: CaseArguments,
    /// Linearise at the steady state, and not at zero
    #[arg(long)]
    pub steady: bool,
    /// Also find this many of the slowest modes
    #[arg(long, value_name = "M", value_parser = values::within::<1, MOST_MODES>)]
    pub modes: Option<usize>,
    /// A folder for their table, their spectrum and a snapshot of each
    #[arg(long, value_name = "DIR", requires = "modes")]
    pub out: Option<PathBuf>,
    /// Replace those files
    #[arg(long, requires = "out")]
    pub overwrite: bool,
    /// Krylov vectors, each the size of the field; fewer need less memory and more steps
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_BASIS, value_parser = values::within::<SMALLEST_BASIS, LARGEST_BASIS>)]
    pub basis: usize,
    /// The ranks along each axis, as in 4x4x4 [default: the cheapest]
    #[arg(long, value_name = "GRID", value_parser = values::rank_grid)]
    pub ranks: Option<RankGrid>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Steady {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The largest relative change in a crossing time that counts as steady
    #[arg(long, value_name = "RESIDUAL", default_value_t = SteadyOptions::default().tolerance)]
    pub tolerance: f64,
    /// Krylov vectors, each the size of the field; fewer need less memory and more steps
    #[arg(long, value_name = "COUNT", default_value_t = SteadyOptions::default().basis, value_parser = values::within::<SMALLEST_BASIS, LARGEST_BASIS>)]
    pub basis: usize,
    /// The ranks along each axis, as in 4x4x4 [default: the cheapest]
    #[arg(long, value_name = "GRID", value_parser = values::rank_grid)]
    pub ranks: Option<RankGrid>,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Ports {
    /// The controls to which an input is added, as in u or u1,u2
    #[arg(long, value_name = "NAMES", required = true, value_delimiter = ',')]
    pub input: Vec<String>,
    /// The signals that are read
    #[arg(long, value_name = "NAMES", required = true, value_delimiter = ',')]
    pub output: Vec<String>,
}

impl Ports {
    pub fn names(&self) -> [Vec<&str>; 2] {
        [&self.input, &self.output].map(|names| names.iter().map(String::as_str).collect())
    }
}

#[derive(Args)]
pub struct Response {
    #[command(flatten)]
    pub case: CaseArguments,
    #[command(flatten)]
    pub ports: Ports,
    /// The angular frequencies, as in 0:5 [default: all that the grid resolves]
    #[arg(long, value_name = "FROM:TO", allow_hyphen_values = true, value_parser = values::limits)]
    pub band: Option<Limits>,
    /// Also make a state-space model with up to this many states
    #[arg(long, value_name = "R", value_parser = values::within::<1, MOST_STATES>)]
    pub states: Option<usize>,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Design {
    #[command(flatten)]
    pub case: CaseArguments,
    #[command(flatten)]
    pub ports: Ports,
    /// The most states of the controller
    #[arg(long, value_name = "R", default_value_t = DesignOptions::default().states, value_parser = values::within::<3, MOST_STATES>)]
    pub states: usize,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Sweep {
    #[command(flatten)]
    pub case: CaseArguments,
    /// A key or parameter with its values, a,b,c or from:to:count; once or twice
    #[arg(long, value_name = "KEY=VALUES", required = true, value_parser = values::variation)]
    pub vary: Vec<Variation>,
    /// Find where growth begins
    #[arg(long)]
    pub critical: bool,
    /// Find where the rate is largest
    #[arg(long)]
    pub best: bool,
    /// Add the randomised certificate at each point that decays
    #[arg(long, alias = "randomized")]
    pub randomised: bool,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Tune {
    #[command(flatten)]
    pub case: CaseArguments,
    /// A parameter or key with its bounds, as in k=-1:1; up to 8 times
    #[arg(long, value_name = "KEY=FROM:TO", required = true, value_parser = values::bounds)]
    pub vary: Vec<Variation>,
    /// How many local searches to make
    #[arg(long, value_name = "COUNT", default_value_t = TuneOptions::default().starts, value_parser = values::within::<1, MOST_STARTS>)]
    pub starts: usize,
    /// A folder for the findings [default: none are stored]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace them
    #[arg(long, requires = "out")]
    pub overwrite: bool,
    /// Print one JSON object in place of the report
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Converge {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The intervals along x of each level, as in 32,64,128
    #[arg(long, value_name = "LIST", required = true, value_delimiter = ',', value_parser = values::within::<2, MOST_INTERVALS>)]
    pub n: Vec<usize>,
    /// Find the decay rate on each grid, and what is known of the equation, in place of a run
    #[arg(long, conflicts_with_all = ["restart", "dry_run"])]
    pub rate: bool,
    /// Keep the levels that the folder holds, and solve the others
    #[arg(long, conflicts_with = "overwrite")]
    pub restart: bool,
    /// Print each level's steps, ranks and memory, and stop
    #[arg(long)]
    pub dry_run: bool,
    /// Make the dry run for this many ranks
    #[arg(long, value_name = "P", requires = "dry_run", value_parser = values::rank_count)]
    pub plan_for: Option<usize>,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Scale {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The rank counts to measure [default: the powers of two, and the job's size]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = values::rank_count)]
    pub procs: Vec<usize>,
    /// Grow the grid with the rank count
    #[arg(long)]
    pub weak: bool,
    /// Time rank grids and pass depths for the job's size, and print the best as flags of `run`
    #[arg(long, conflicts_with_all = ["procs", "weak", "latency"])]
    pub layouts: bool,
    /// Interleaved rounds, of which the median counts
    #[arg(long, value_name = "COUNT", default_value_t = 3, value_parser = values::within::<1, 1000>)]
    pub repeats: usize,
    /// Predict larger jobs, with this time for a message, as in 2us
    #[arg(long, value_name = "TIME", requires = "bandwidth", value_parser = values::latency)]
    pub latency: Option<f64>,
    /// ... and this bandwidth for each rank, as in 1.5GB/s
    #[arg(long, value_name = "RATE", requires = "latency", value_parser = values::bandwidth)]
    pub bandwidth: Option<f64>,
    /// The rank counts to predict [default: 64,128,...,4096]
    #[arg(long, value_name = "LIST", requires = "latency", value_delimiter = ',', value_parser = values::rank_count)]
    pub predict: Vec<usize>,
    #[command(flatten)]
    pub study: StudyArguments,
}

#[derive(Args)]
pub struct Plot {
    /// The folders or histories of runs; or one snapshot; or one study's folder or CSV
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// The picture, ending in .svg or .png
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// The title
    #[arg(long)]
    pub title: Option<String>,
    /// The name of the x axis
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub xlabel: Option<String>,
    /// The name of the y axis
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub ylabel: Option<String>,
    /// The ends of the x axis, as in 0:5. An end that is left out fits the data
    #[arg(long, value_name = "FROM:TO", allow_hyphen_values = true, value_parser = values::limits)]
    pub xlim: Option<Limits>,
    /// The ends of the y axis, as in 1e-6:10
    #[arg(long, value_name = "FROM:TO", allow_hyphen_values = true, value_parser = values::limits)]
    pub ylim: Option<Limits>,
    /// Of the whole picture, as in 8.5x6cm, 3.4x2.5in or 800x600 (pixels)
    #[arg(long, value_name = "WxH", value_parser = values::size)]
    pub size: Option<Size>,
    /// A study with several panels: draw only this one
    #[arg(long, value_name = "1|2|3", value_parser = values::within::<1, 3>)]
    pub panel: Option<usize>,
    /// Runs: norm, lyapunov, or the names of signals [default: norm]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub quantity: Vec<String>,
    /// A run in one dimension: draw a component over x and t, by solving its case again
    #[arg(long, visible_alias = "xt", conflicts_with_all = ["quantity", "bound", "label", "slice"])]
    pub space_time: bool,
    /// Runs: add the certified bounds
    #[arg(long)]
    pub bound: bool,
    /// ... and the randomised one, which steps the case again
    #[arg(long, alias = "randomized", requires = "bound")]
    pub randomised: bool,
    /// Runs: the legend's entry, once for each [default: the folder's name]
    #[arg(long)]
    pub label: Vec<String>,
    /// Snapshot or --space-time: the component, from 1 [default: 1]
    #[arg(long, value_name = "K", value_parser = values::within::<1, 4096>)]
    pub component: Option<usize>,
    /// Snapshot: draw this one of its moments
    #[arg(long, value_name = "NAME", conflicts_with_all = ["component", "space_time"])]
    pub moment: Option<String>,
    /// Snapshot: hold an axis at a coordinate, as in z=0.5 [default: the middle of z and w]
    #[arg(long, value_name = "AXIS=X", value_delimiter = ',', value_parser = values::slice)]
    pub slice: Vec<(usize, f64)>,
}
