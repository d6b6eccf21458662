//! Progress and interruption: what long work is busy with, for whoever watches this thread.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use crate::error::{Error, Result};

/// How far some work has come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, as in "seeking the leading eigenvalue".
    pub work: Option<Arc<str>>,
    /// What is counted, as in "step" or "point". `None` if nothing is.
    pub unit: Option<&'static str>,
    /// How many of those are done.
    pub done: u64,
    /// How many there are. For a search this is a guess, which may grow.
    pub total: u64,
}

/// Returns whether the work may go on.
type Watcher = Box<dyn FnMut(&Progress) -> bool>;

struct Watch {
    watcher: Watcher,
    progress: Progress,
    interrupted: bool,
}

thread_local! {
    static WATCH: RefCell<Option<Watch>> = const { RefCell::new(None) };
}

/// Does `work`, and tells `watcher` of its progress. The watcher's first error is the outcome:
/// from then on each [`checkpoint`] fails, so that the work ends soon.
pub fn watch<T, E: 'static>(
    mut watcher: impl FnMut(&Progress) -> Result<(), E> + 'static,
    work: impl FnOnce() -> T,
) -> Result<T, E> {
    /// Puts back the enclosing watch, even if `work` panics.
    struct Enclosing(Option<Watch>);
    impl Drop for Enclosing {
        fn drop(&mut self) {
            WATCH.set(self.0.take());
        }
    }
    let failure = Rc::new(Cell::new(None));
    let noted = Rc::clone(&failure);
    let watcher: Watcher =
        Box::new(move |progress| watcher(progress).map_err(|cause| noted.set(Some(cause))).is_ok());
    let own = Watch { watcher, progress: Progress::default(), interrupted: false };
    let _enclosing = Enclosing(WATCH.replace(Some(own)));
    let outcome = work();
    failure.take().map_or(Ok(outcome), Err)
}

/// Changes the progress and tells the watcher. Returns whether the work has been interrupted.
fn report(change: impl FnOnce(&mut Progress)) -> bool {
    // The watcher may call the library in turn, so the slot is empty meanwhile.
    let Some(mut watch) = WATCH.take() else { return false };
    change(&mut watch.progress);
    let interrupted = watch.interrupted || !(watch.watcher)(&watch.progress);
    WATCH.set(Some(Watch { interrupted, ..watch }));
    interrupted
}

/// For work that cannot fail. It ends early, and its caller's next [`checkpoint`] drops the result.
pub fn is_interrupted() -> bool {
    report(|_| {})
}

pub fn checkpoint() -> Result<()> {
    if is_interrupted() { Err(Error::Other("interrupted".into())) } else { Ok(()) }
}

/// Names the work until it is dropped. It holds the name of the work around it.
#[must_use]
pub struct Activity(Option<Arc<str>>);

/// `work` reads like "writing a snapshot".
pub fn begin(work: impl AsRef<str>) -> Activity {
    let mut enclosing = None;
    report(|progress| enclosing = progress.work.replace(work.as_ref().into()));
    Activity(enclosing)
}

impl Drop for Activity {
    fn drop(&mut self) {
        report(|progress| progress.work = self.0.take());
    }
}

/// Counts some unit of work until it is dropped.
pub struct Counter(pub &'static str);

impl Counter {
    pub fn set(&self, done: u64, total: u64) {
        report(|progress| {
            (progress.unit, progress.done, progress.total) = (Some(self.0), done, total);
        });
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        report(|progress| (progress.unit, progress.done, progress.total) = (None, 0, 0));
    }
}
