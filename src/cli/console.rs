//! Results on standard output; the log on standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use log::{Level, LevelFilter};

use super::arguments::Arguments;
use super::progress::{self, around_bar};
use crate::error::{Error, Result};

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
        progress::start_heartbeat();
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
