//! The command line: arguments, tables, progress and exit status.

mod arguments;
mod certify;
mod console;
mod converge;
mod design;
mod plot;
mod progress;
mod rate;
mod response;
mod run;
mod scale;
mod steady;
mod study_folder;
mod sweep;
mod tune;
mod values;

use std::convert::Infallible;
use std::process::ExitCode;

use arguments::{Arguments, CaseArguments, Command};
use clap::{CommandFactory, Parser};
use console::print;

use crate::case::examples::{self, EXAMPLES};
use crate::case::{Source, source};
use crate::error::{Result, refuse};
use crate::kernel::{InstructionSet, Underflow};
use crate::parallel::mpi::session::{self, Launch, Session};
use crate::parallel::{Team, stall};
use crate::run::stored::stop::Stop;
use crate::{activity, text, warning};

/// The whole program. It is public only for the binary's sake.
pub fn main() -> ExitCode {
    let watcher = |progress: &_| {
        progress::show(progress);
        Ok::<(), Infallible>(())
    };
    let Ok((status, _)) =
        activity::watch(watcher, || warning::collect(|| Underflow::Gradual.apply(dispatch)));
    status
}

fn dispatch() -> ExitCode {
    // Until MPI has started, and for commands that need none, the launcher says who speaks.
    let speaks = Launch::from_environment().is_none_or(|launch| launch.rank == 0);
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        // The other ranks must not fail before the first has spoken, since that ends the job.
        Err(_) if !speaks => return ExitCode::SUCCESS,
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(error.exit_code() as u8);
        }
    };
    let serial = |work: &dyn Fn() -> Result<()>| {
        console::start_log(&arguments, speaks);
        conclude(if speaks { work() } else { Ok(()) }, speaks)
    };
    match &arguments.command {
        _ if arguments.version => serial(&version),
        None => serial(&|| refuse!("give a command; `dvstab --help` lists them")),
        Some(Command::Example { name }) => serial(&|| example(name.as_deref())),
        Some(Command::Completions { shell }) => serial(&|| completions(*shell)),
        Some(Command::Certify(command)) if command.randomised => {
            parallel(&arguments, speaks, |team| certify::main(command, team))
        }
        Some(Command::Certify(command)) => serial(&|| certify::main(command, &Team::alone())),
        Some(Command::Tune(command)) => {
            parallel(&arguments, speaks, |team| tune::main(command, team))
        }
        Some(Command::Plot(command)) => serial(&|| plot::main(command)),
        Some(Command::Run(command)) if command.dry_run && command.plan_for.is_some() => {
            serial(&|| run::dry_run(command, &Team::alone()))
        }
        Some(Command::Run(command)) => {
            let stop = Stop::new(command.max_wall, command.grace);
            parallel(&arguments, speaks, |team| {
                run::main(command, team, stop.listen(team.is_root()))
            })
        }
        Some(Command::Rate(command)) => {
            parallel(&arguments, speaks, |team| rate::main(command, team))
        }
        Some(Command::Steady(command)) => {
            parallel(&arguments, speaks, |team| steady::main(command, team))
        }
        Some(Command::Response(command)) => {
            parallel(&arguments, speaks, |team| response::main(command, team))
        }
        Some(Command::Design(command)) => {
            parallel(&arguments, speaks, |team| design::main(command, team))
        }
        Some(Command::Sweep(command)) => {
            parallel(&arguments, speaks, |team| sweep::main(command, team))
        }
        Some(Command::Converge(command)) => {
            parallel(&arguments, speaks, |team| converge::main(command, team))
        }
        Some(Command::Scale(command)) => {
            parallel(&arguments, speaks, |team| scale::main(command, team))
        }
    }
}

/// `work` must fail on all ranks or on none. The first reports it before any leaves MPI.
fn parallel(
    arguments: &Arguments,
    first_launched: bool,
    work: impl FnOnce(&Team) -> Result<()>,
) -> ExitCode {
    let session = Session::start();
    if let Err(error) = session.check_launcher() {
        return conclude(Err(error), first_launched);
    }
    let team = &session.team;
    console::start_log(arguments, team.is_root());
    if team.size() > 1 {
        stall::watch(team.rank(), team.gather(team.node_name()));
    }
    // MPI has loaded more libraries, which may have changed the floating-point mode again.
    let status = conclude(Underflow::Gradual.apply(|| work(team)), team.is_root());
    team.sleeping_barrier();
    status
}

fn conclude(outcome: Result<()>, speaks: bool) -> ExitCode {
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    if speaks {
        console::report(&error);
    }
    ExitCode::from(error.exit_status())
}

fn version() -> Result<()> {
    let (major, minor, patch) = hdf5::library_version();
    let available = text::join(InstructionSet::available().iter().map(|set| set.name()), ", ");
    print(format!(
        "dvstab {}\nMPI: {}\nHDF5: {major}.{minor}.{patch} (parallel)\ninstruction set: {} (available: {available})\n",
        env!("CARGO_PKG_VERSION"),
        session::library(),
        InstructionSet::selected()?.name()
    ))
}

fn example(name: Option<&str>) -> Result<()> {
    let Some(name) = name else {
        let line = |(name, case): &(&str, &str)| {
            format!(
                "{name:20}{}\n",
                case.lines().next().unwrap_or_default().trim_start_matches("# ")
            )
        };
        return print(EXAMPLES.iter().map(line).collect::<String>());
    };
    print(examples::text(name)?)
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "dvstab", &mut script);
    print(String::from_utf8_lossy(&script))
}

impl CaseArguments {
    /// Only the first rank reads the file, so all have the same text. Collective.
    fn source(&self, team: &Team) -> Result<Source> {
        let bytes = team.on_root(|| source::read_bytes(&self.case))?;
        let mut source = Source::from_bytes(&self.case, &bytes)?;
        self.set.iter().try_for_each(|assignment| source.assign(assignment))?;
        Ok(source)
    }
}
