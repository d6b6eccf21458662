//! Warnings. Each goes to the log, and to whoever is collecting them on this thread.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

/// What a warning is about. Scripts depend on the names: see `docs/reference/warnings.md`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the manual's table of warnings explains each")]
pub enum Kind {
    // The scheme may be far from the equation.
    BoundaryLayer,
    BetweenNodes,
    FineModes,
    UnresolvedMode,
    UnresolvedBand,
    FinerGrid,
    Obstacle,
    LostRate,
    // A result is not what its name suggests, or is missing.
    Linearised,
    Driven,
    OtherStep,
    UntrustedRate,
    MissingModes,
    UnsettledSlope,
    NegativeDensity,
    LyapunovGrew,
    SparseRows,
    NotDrawn,
    NotPredicted,
    Oversubscribed,
    Stalled,
    LowerDepth,
    // The case or the files are not as the user may think.
    SmallStep,
    WallGain,
    DiffuseWall,
    UnusedParameter,
    HiddenSignal,
    ChangedInitial,
    CorrectedScheme,
    MissingFile,
    DamagedFile,
    UnlockedFolder,
}

/// Something that the user should know about a result. It also goes to the `log`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: Kind,
    /// A whole sentence.
    pub text: String,
}

thread_local! {
    /// What each open [`collect`] holds, the outermost first.
    static COLLECTED: RefCell<Vec<Vec<Warning>>> = const { RefCell::new(Vec::new()) };
}

impl Warning {
    /// Logs and records it, unless it repeats one that has been collected.
    pub(crate) fn give(self) {
        let repeated = COLLECTED.with_borrow_mut(|lists| {
            let repeated = lists.first().is_some_and(|outermost| outermost.contains(&self));
            for list in lists.iter_mut().filter(|list| !list.contains(&self)) {
                list.push(self.clone());
            }
            repeated
        });
        if !repeated {
            log::log!(log::Level::Warn, "{}", self.text);
        }
    }
}

/// Gives a warning of a [`Kind`], with a formatted text.
macro_rules! warning {
    ($kind:ident, $($text:tt)*) => {
        $crate::warning::Warning { kind: $crate::warning::Kind::$kind, text: format!($($text)*) }
            .give()
    };
}
pub(crate) use warning;

/// The outcome of `work`, with the warnings that it gave, whatever the log's level. An enclosing
/// call gets them too.
pub fn collect<T>(work: impl FnOnce() -> T) -> (T, Vec<Warning>) {
    /// Closes the list, even if `work` unwinds.
    struct Open;
    impl Drop for Open {
        fn drop(&mut self) {
            COLLECTED.with_borrow_mut(Vec::pop);
        }
    }
    COLLECTED.with_borrow_mut(|lists| lists.push(Vec::new()));
    let _open = Open;
    let outcome = work();
    (outcome, given())
}

/// The warnings so far of the innermost [`collect`].
pub fn given() -> Vec<Warning> {
    COLLECTED.with_borrow(|lists| lists.last().cloned().unwrap_or_default())
}

/// The text of `--json`: the object of `findings`, with those [`given`] under `warnings`.
#[cfg(any(feature = "cli", feature = "python"))]
pub fn attached_to(findings: &impl Serialize) -> String {
    let mut object = serde_json::json!(findings);
    object["warnings"] = serde_json::json!(given());
    crate::text::json(&object)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(warnings: &[Warning]) -> Vec<&str> {
        warnings.iter().map(|warning| warning.text.as_str()).collect()
    }

    #[test]
    fn each_collector_gets_its_own_warnings_once() {
        warning!(Driven, "before");
        let (inner, outer) = collect(|| {
            warning!(Driven, "first");
            warning!(Driven, "second");
            let ((), inner) = collect(|| {
                for text in ["third", "second", "third"] {
                    warning!(Driven, "{text}");
                }
            });
            std::panic::catch_unwind(|| collect(|| std::panic::resume_unwind(Box::new(()))))
                .unwrap_err();
            warning!(Driven, "last");
            inner
        });
        assert_eq!(texts(&inner), ["third", "second"]);
        assert_eq!(texts(&outer), ["first", "second", "third", "last"]);
        assert_eq!(given(), []);
    }
}
