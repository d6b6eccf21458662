"""The program's commands.

Each takes `progress`: `True` draws a line on standard error, and a function is called with
`(text, done, total)`. Ctrl-C stops the command, as does an exception from that function.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from dvstab import _core
from dvstab._case import Case, core_of
from dvstab._messages import count, reworded_errors, signal_names, warn
from dvstab._progress import Progress, reporter
from dvstab._run import MemoryRun, Run

Outcome = TypeVar("Outcome")


def _call(
    command: Callable[..., Outcome], case: Case, progress: Progress, *options: object
) -> Outcome:
    with reporter(progress) as report, reworded_errors():
        return command(core_of(case), *options, report)


def _findings(text: str) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(text)
    warn(found["warnings"])
    return found


def _optional_count(name: str, value: int | None) -> int | None:
    return None if value is None else count(name, value)


def _numbers(key: str, values: Iterable[float]) -> list[float]:
    if not isinstance(values, str):
        with suppress(TypeError, ValueError):
            return list(map(float, values))
    raise TypeError(f"{key} needs a list of numbers, not {values!r}")


def _numbers_by_key(name: str, given: Mapping[str, Iterable[float]]) -> dict[str, list[float]]:
    if not isinstance(given, Mapping):
        raise TypeError(f'{name} must be a dictionary, as in {{"k": (0, 1)}}, not {given!r}')
    return {key: _numbers(key, values) for key, values in given.items()}


def run(case: Case, *, progress: Progress = False) -> Run:
    """Run a case to its end, in memory. One that diverges returns too, with a warning."""
    text, history, signals, field, coordinates, divergence = _call(_core.run, case, progress)
    summary = _findings(text)
    if divergence:
        warn([{"kind": "diverged", "text": divergence}])
    return MemoryRun(case, summary, history, signals, field, list(map(np.asarray, coordinates)))


def certify(
    case: Case,
    *,
    randomised: bool = False,
    seed: int = 0,
    budget: int | None = None,
    progress: Progress = False,
) -> dict[str, Any]:
    """What can be proved about a case, with the keys of `dvstab certify --json`.

    `"equation"` is about the equation. The other certificates are about the scheme. The randomised
    one takes at most `budget` steps with each of its fields.
    """
    if budget is not None and not randomised:
        raise ValueError("budget is for the randomised certificate, so it needs randomised=True")
    options = count("seed", seed) if randomised else None, _optional_count("budget", budget)
    return _findings(_call(_core.certify, case, progress, *options))


def rate(
    case: Case,
    *,
    modes: int | None = None,
    basis: int | None = None,
    steady: bool = False,
    progress: Progress = False,
) -> dict[str, Any]:
    """The scheme's decay rate, with the keys of `dvstab rate --json`. Check `converged` before use.

    With `modes`, it also finds so many of the slowest modes, each with its `"field"`. `basis` is the
    number of Krylov vectors. `steady` linearises at the steady state, and not at zero.
    """
    options = _optional_count("modes", modes), _optional_count("basis", basis), steady
    text, fields = _call(_core.rate, case, progress, *options)
    found = _findings(text)
    for mode, field in zip(found.get("modes") or [], fields, strict=True):
        mode["field"] = field
    return found


def steady(
    case: Case,
    *,
    tolerance: float | None = None,
    basis: int | None = None,
    progress: Progress = False,
) -> dict[str, Any]:
    """The scheme's steady state, with the keys of `dvstab steady --json` and its `"field"`.

    The state may be unstable. A case that is shown to have none raises `ValueError`. A search that
    does not converge returns with a warning, and its `"field"` is `None`.
    """
    text, field = _call(_core.steady, case, progress, tolerance, _optional_count("basis", basis))
    found = _findings(text)
    if found["doubt"]:
        warn([{"kind": "not-converged", "text": found["doubt"]}])
    return found | {"field": field}


def _with_arrays(found: dict[str, Any] | None, *keys: str) -> None:
    if found is not None:
        found.update({key: np.array(found[key], dtype=float) for key in keys})


def response(
    case: Case,
    input: str | Iterable[str],
    output: str | Iterable[str],
    *,
    band: Iterable[float] | None = None,
    states: int | None = None,
    progress: Progress = False,
) -> dict[str, Any]:
    """The scheme's frequency response, with the keys of `dvstab response --json`.

    An input is added to a control, and an output is any signal. `band` is two angular frequencies.
    With `states`, `"model"` holds A, B, C and D of a small system with about that response.
    """
    ends = None if band is None else _numbers("band", band)
    if ends is not None and len(ends) != 2:
        raise ValueError(f"band needs two frequencies, as in (0, 5), not {len(ends)}")
    ports = signal_names("input", input), signal_names("output", output)
    options = tuple(ends or (0.0, None)), _optional_count("states", states)
    found = _findings(_call(_core.response, case, progress, *ports, *options))
    _with_arrays(found, "frequencies", "gain", "phase", "error")
    _with_arrays(found.get("model"), *"ABCD", "gain", "phase")
    return found


def design(
    case: Case,
    input: str | Iterable[str],
    output: str | Iterable[str],
    *,
    states: int | None = None,
    progress: Progress = False,
) -> dict[str, Any]:
    """A controller of up to so many `states`, with the keys of `dvstab design --json`.

    `"case"` is the closed loop. If no controller is found, it is `None`, and a warning says why.
    """
    ports = signal_names("input", input), signal_names("output", output)
    text, closed = _call(_core.design, case, progress, *ports, _optional_count("states", states))
    found = _findings(text)
    if found["doubt"]:
        warn([{"kind": "not-designed", "text": found["doubt"]}])
    _with_arrays(found["compensator"], *"ABCD")
    return found | {"case": None if closed is None else Case(closed)}


def sweep(
    case: Case,
    vary: Mapping[str, Iterable[float]],
    *,
    critical: bool = False,
    best: bool = False,
    randomised: bool = False,
    progress: Progress = False,
) -> dict[str, Any]:
    """The scheme's rate and certificates over one or two keys, as in `{"k": [1, 2, 3]}`.

    `critical` finds where growth begins, and `best` where the rate is largest. The result has the
    keys of `dvstab sweep --json`.
    """
    values = list(_numbers_by_key("vary", vary).items())
    return _findings(_call(_core.sweep, case, progress, values, critical, best, randomised))


def tune(
    case: Case,
    bounds: Mapping[str, Iterable[float]],
    *,
    starts: int | None = None,
    progress: Progress = False,
) -> dict[str, Any]:
    """The values with the scheme's fastest decay, within bounds such as `{"k": (-1, 1)}`.

    `starts` is the number of local searches. The result has the keys of `dvstab tune --json`.
    """
    ranges = [(key, *pair) for key, pair in _numbers_by_key("bounds", bounds).items()]
    for key, *pair in ranges:
        if len(pair) != 2:
            raise ValueError(f"{key} needs two bounds, as in (0, 1), not {len(pair)}")
    return _findings(_call(_core.tune, case, progress, ranges, _optional_count("starts", starts)))


def converge(
    case: Case, n: Iterable[int], *, rate: bool = False, progress: Progress = False
) -> dict[str, Any]:
    """Errors and orders on nested grids, with `n` intervals along x, as in `[10, 20, 40]`.

    With `rate`, it finds each grid's decay rate, and what is known of the equation's. The result has
    the keys of `dvstab converge --json`.
    """
    if isinstance(n, str) or not isinstance(n, Iterable):
        raise TypeError(f"n must list the grids, as in [10, 20, 40], not {n!r}")
    intervals = [count("n", level) for level in n]
    return _findings(_call(_core.converge, case, progress, intervals, rate))
