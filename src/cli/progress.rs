//! Progress on standard error: a bar on a terminal, and elsewhere a line now and then, so that no
//! long work is silent.

use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::activity::Progress;
use crate::parallel::mpi::abort::is_launcher;

/// The wait for the first line. Each later one doubles the time, up to the longest wait.
const FIRST: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(300);
/// The least time between two updates of the count.
const FRAME: Duration = Duration::from_millis(50);

/// What the main thread last reported, for the thread that writes the lines.
struct Shown {
    work: Option<std::sync::Arc<str>>,
    count: Option<Count>,
}

struct Count {
    text: String,
    done: u64,
    updated: Instant,
    /// When and where counting began.
    start: (Instant, u64),
    bar: Option<ProgressBar>,
}

fn shown() -> MutexGuard<'static, Shown> {
    static SHOWN: Mutex<Shown> = Mutex::new(Shown { work: None, count: None });
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Other lines must be written around the bar.
pub fn around_bar(write: impl FnOnce()) {
    let bar = shown().count.as_ref().and_then(|count| count.bar.clone());
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// The program's watcher.
pub fn show(progress: &Progress) {
    if log::max_level() < log::Level::Info {
        return;
    }
    let (mut shown, &Progress { done, total, .. }) = (shown(), progress);
    if shown.work != progress.work {
        shown.work.clone_from(&progress.work);
    }
    let Some(unit) = progress.unit else {
        shown.count.take().and_then(|count| count.bar).inspect(|bar| bar.finish_and_clear());
        return;
    };
    let is_fresh =
        |count: &Count| count.done == done || (done < total && count.updated.elapsed() < FRAME);
    if shown.count.as_ref().is_some_and(is_fresh) {
        return;
    }
    let now = Instant::now();
    let (start, bar) = match shown.count.take() {
        Some(count) => (count.start, count.bar),
        None => ((now, done), is_watched().then(new_bar)),
    };
    let mut text = format!("{unit} {done} of {total}");
    if done > start.1 {
        let left = (now - start.0).as_secs_f64() * (total - done) as f64 / (done - start.1) as f64;
        text += &format!(", {} left", HumanDuration(Duration::from_secs_f64(left.min(1e12))));
    }
    if let Some(bar) = &bar {
        bar.set_length(total);
        bar.set_position(done);
        bar.set_message(text.clone());
    }
    shown.count = Some(Count { text, done, updated: now, start, bar });
}

fn new_bar() -> ProgressBar {
    let terminal = Box::new(console::Term::buffered_stderr());
    let style = ProgressStyle::with_template("[{bar:24}] {msg}").expect("the template is valid");
    ProgressBar::with_draw_target(None, ProgressDrawTarget::term_like_with_hz(terminal, 10))
        .with_style(style.progress_chars("=> "))
}

/// Under `mpirun` our standard error is a pipe, so what counts is the launcher's.
fn is_watched() -> bool {
    let launcher_has_terminal = || {
        let mut process = std::os::unix::process::parent_id().to_string();
        for _ in 0..3 {
            let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
            let field =
                |name: &str| status.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
            if field("Name:").is_some_and(is_launcher) {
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

/// Starts the thread that writes the lines. It lasts as long as the program, and never calls MPI.
pub fn start_heartbeat() {
    let started = Instant::now();
    let beat = move || {
        loop {
            std::thread::sleep(started.elapsed().clamp(FIRST, LONGEST));
            if let Some(line) = line() {
                log::info!("after {} s: {line}", started.elapsed().as_secs());
            }
        }
    };
    if let Err(cause) = std::thread::Builder::new().spawn(beat) {
        log::debug!("no progress can be shown: {cause}");
    }
}

/// `None` while a progress bar is moving.
fn line() -> Option<String> {
    let Shown { work, count } = &*shown();
    match (count, work) {
        (Some(count), _) if count.bar.is_some() && count.updated.elapsed() < FIRST => None,
        (Some(count), Some(work)) => Some(format!("{}; {work}", count.text)),
        (Some(count), None) => Some(count.text.clone()),
        (None, work) => Some(work.as_deref().unwrap_or("still working").into()),
    }
}
