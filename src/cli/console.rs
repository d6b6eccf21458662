//! Results on standard output; the log and progress on standard error.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use log::{Level, LevelFilter};

use super::arguments::Arguments;
use super::progress::{self, Count};
use crate::error::{Error, Result};

/// The progress bar, around which other lines must be written.
static BAR: OnceLock<ProgressBar> = OnceLock::new();

fn around_bar(write: impl FnOnce()) {
    match BAR.get() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

struct Log(env_logger::Logger);

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        self.0.enabled(metadata)
    }

    fn log(&self, record: &log::Record) {
        around_bar(|| self.0.log(record));
    }

    fn flush(&self) {}
}

pub fn start_log(arguments: &Arguments, speaks: bool) {
    if !speaks {
        return;
    }
    let mut builder = env_logger::Builder::new();
    builder.filter_level(LevelFilter::Info).parse_default_env();
    if arguments.quiet || arguments.verbose > 0 {
        builder.filter_level(if arguments.quiet { LevelFilter::Warn } else { LevelFilter::Debug });
    }
    let logger = builder
        .format(|line, record| {
            writeln!(
                line,
                "{}{}",
                if record.level() == Level::Warn { "warning: " } else { "" },
                record.args()
            )
        })
        .build();
    log::set_max_level(logger.filter());
    log::set_boxed_logger(Box::new(Log(logger))).expect("the log starts once");
    if log::log_enabled!(Level::Info) {
        progress::start();
    }
}

pub fn report(error: &Error) {
    // One write, so that a launcher cannot split the line.
    around_bar(|| drop(std::io::stderr().write_all(format!("error: {error}\n").as_bytes())));
}

/// A reader that has gone, such as `head`, is no error.
pub fn print(results: impl Display) -> Result<()> {
    let mut output = std::io::stdout();
    match output.write_all(results.to_string().as_bytes()).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Other(format!("cannot write the results: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Names and values in two columns.
pub fn aligned(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0);
    rows.iter().map(|(name, value)| format!("  {name:width$}  {value}\n")).collect()
}

/// Under `mpirun` our standard error is a pipe, so what counts is the launcher's.
fn is_watched() -> bool {
    let launcher_has_terminal = || {
        let mut process = std::os::unix::process::parent_id().to_string();
        for _ in 0..3 {
            let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
            let field =
                |name: &str| status.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
            if ["mpirun", "mpiexec", "orterun", "prterun"]
                .iter()
                .any(|name| field("Name:").is_some_and(|own| own.starts_with(name)))
            {
                let target = std::fs::read_link(format!("/proc/{process}/fd/2")).ok()?;
                return Some(
                    target.starts_with("/dev/pts") || target.to_str()?.starts_with("/dev/tty"),
                );
            }
            process = field("PPid:")?.into();
        }
        None
    };
    let dumb = std::env::var("TERM").is_ok_and(|terminal| terminal == "dumb");
    !dumb && (std::io::stderr().is_terminal() || launcher_has_terminal() == Some(true))
}

/// A bar on a terminal, and elsewhere a part of the heartbeat's lines.
pub struct Progress {
    unit: &'static str,
    /// When and where counting began.
    start: Option<(Instant, u64)>,
}

impl Progress {
    pub fn new(unit: &'static str) -> Self {
        Self { unit, start: None }
    }

    pub fn update(&mut self, done: u64, total: u64) {
        if !log::log_enabled!(Level::Info) {
            return;
        }
        if self.start.is_none() && is_watched() {
            let target = ProgressDrawTarget::term_like_with_hz(
                Box::new(console::Term::buffered_stderr()),
                10,
            );
            let style =
                ProgressStyle::with_template("[{bar:24}] {msg}").expect("the template is valid");
            BAR.get_or_init(|| {
                ProgressBar::with_draw_target(Some(total), target)
                    .with_style(style.progress_chars("=> "))
            });
        }
        let (started, first) = *self.start.get_or_insert((Instant::now(), done));
        let elapsed = started.elapsed();
        let mut message = format!("{} {done} of {total}", self.unit);
        if done > first {
            let left = elapsed.as_secs_f64() * (total - done) as f64 / (done - first) as f64;
            message +=
                &format!(", {} left", HumanDuration(Duration::from_secs_f64(left.min(1e12))));
        }
        if let Some(bar) = BAR.get() {
            bar.set_length(total);
            bar.set_position(done);
            bar.set_message(message.clone());
        }
        *progress::count() =
            Some(Count { text: message, drawn: BAR.get().map(|_| Instant::now()) });
    }
}

/// Shows the steps of a search, whose end is only `expected`.
pub fn step_counter(mut expected: u64) -> Box<dyn FnMut(u64)> {
    let (mut progress, mut shown) = (Progress::new("step"), Instant::now());
    Box::new(move |steps| {
        while steps >= expected {
            expected = 2 * expected.max(1);
        }
        if shown.elapsed() > Duration::from_millis(50) {
            shown = Instant::now();
            progress.update(steps, expected);
        }
    })
}

impl Drop for Progress {
    fn drop(&mut self) {
        *progress::count() = None;
        BAR.get().inspect(|bar| bar.finish_and_clear());
    }
}
