"""Errors and warnings, in the words of Python and not those of the command line."""

from __future__ import annotations

import inspect
import operator
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType

# The library's messages name the program's flags and commands.
_REWORDINGS = [
    (r", as set on the command line: ", ", as changed: "),
    (r"^--set |^--vary (?=\S+:)", ""),
    (r"(?<!\S)--n (\d+(?:,\d+)*)", r"n=[\1]"),
    (r"(?<![^\s`])--(critical|best|randomised|rate)\b", r"\1=True"),
    (r"(?<![^\s`])--(n|vary|modes|basis|starts|budget|seed|input|output|band|states)\b", r"\1"),
    (r"`dvstab (sweep|certify|converge|rate) (\w+=True)`", r"`dvstab.\1(…, \2)`"),
    (r"`dvstab (run|certify|rate|sweep|tune|converge)`", r"`dvstab.\1`"),
    (r", more ranks\b", ""),
    (r"Use at least \S+ nodes like it", "Use a larger machine"),
    (
        r"and then set the field$",
        "and then assign `dvstab.read(folder).field` to `simulation.field`",
    ),
]


class Warning(UserWarning):
    """A result may mislead. A script should test `kind`, since the wording may change."""

    __module__ = "dvstab"

    def __init__(self, text: str, kind: str = "") -> None:
        super().__init__(text)
        self.kind = kind


def _reworded(text: str) -> str:
    for pattern, replacement in _REWORDINGS:
        text = re.sub(pattern, replacement, text)
    return text


def _is_own(frame: FrameType) -> bool:
    return frame.f_globals.get("__package__") == __package__


@contextmanager
def reworded_errors() -> Iterator[None]:
    """To be put around each call of the library that can fail."""
    try:
        yield
    except (ValueError, FloatingPointError, OSError) as error:
        # An error that has passed through the caller's code, such as `progress`, is the caller's.
        if all(_is_own(frame) for frame, _ in traceback.walk_tb(error.__traceback__)):
            error.args = tuple(
                _reworded(part) if isinstance(part, str) else part for part in error.args
            )
        raise


def warn(entries: Iterable[Mapping[str, str]]) -> None:
    """Gives each `{kind, text}` at the line that called this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_own(frame):
        frame, level = frame.f_back, level + 1
    for entry in entries:
        warnings.warn(Warning(_reworded(entry["text"]), entry["kind"]), stacklevel=level)


def count(name: str, value: int) -> int:
    """An argument that must be a whole number, and not negative."""
    try:
        whole = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if not 0 <= whole < 2**64:
        raise ValueError(f"{name} cannot be {whole}")
    return whole


def signal_names(name: str, given: str | Iterable[str]) -> list[str]:
    """An argument that names one signal or several."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(own, str) for own in names):
        raise TypeError(f"{name} must be a name or a list of names, not {given!r}")
    return list(map(str, names))
