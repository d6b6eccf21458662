"""Stepping a case by hand."""

from __future__ import annotations

import json
import threading
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dvstab import _core
from dvstab._case import Case, core_of
from dvstab._messages import count, reworded_errors, warn
from dvstab._progress import Progress, reporter

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Diagnostics(NamedTuple):
    """A row of `history.csv`. The norm is NaN if the field is not finite."""

    step: int
    time: float
    l2_norm: float
    lyapunov: float
    boundary_term: float


class Simulation:
    """A case's field, which starts at its initial value.

    A copy or a pickle goes on exactly as the original would. Threads take turns with it.
    """

    __module__ = "dvstab"

    def __init__(self, case: Case) -> None:
        with reworded_errors():
            self._core, warnings = _core.Simulation.start(core_of(case))
        self._case, self._lock = case, threading.RLock()
        warn(json.loads(warnings))

    def __repr__(self) -> str:
        with self._lock:
            return f"<dvstab.Simulation at step {self._core.step()}>"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return vars(self) | {"_core": self._core.pack(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with reworded_errors():
            core = _core.Simulation.unpack(core_of(state["_case"]), state["_core"])
        vars(self).update(state, _core=core, _lock=threading.RLock())

    def advance(self, steps: int, *, progress: Progress = False) -> None:
        """Take steps, while other threads run. Ctrl-C stops it after a whole step."""
        if steps < 0:
            raise ValueError(f"cannot take {steps} steps")
        with self._lock, reporter(progress) as report:
            step = start = self._core.step()
            end = count("the last step", start + count("steps", steps))
            # The library is left for each report, which may thus read the simulation.
            while step < end:
                if report:
                    report(f"step {step - start} of {steps}", step - start, steps)
                step = self._core.advance_briefly(end)
            self._core.check_signals()

    @property
    def field(self) -> NDArray[np.float64]:
        """A copy of the field, with the axes (component, …, z, y, x). To change it, assign it back."""
        with self._lock:
            return self._core.field()

    @field.setter
    def field(self, values: ArrayLike) -> None:
        if np.iscomplexobj(values):
            raise ValueError("the field is real")
        with self._lock:
            self._core.set_field(np.require(values, np.float64, ["ALIGNED", "C_CONTIGUOUS"]))

    @property
    def coordinates(self) -> list[NDArray[np.float64]]:
        """The nodes' coordinates along each axis, x first."""
        with self._lock:
            return [np.array(axis) for axis in self._core.coordinates()]

    def diagnostics(self) -> Diagnostics:
        """The step, the time, the norm, the Lyapunov value and the boundary term."""
        with self._lock:
            return Diagnostics(*self._core.diagnostics())

    def signals(self) -> dict[str, float]:
        """The present value of each sensor, state and control, by name."""
        with self._lock:
            return dict(self._core.signals())

    def set_control(self, name: str, value: float | None) -> None:
        """Replace a control's value until it is set again. `None` restores its own expression."""
        with self._lock:
            self._core.set_control(name, value)


def step_operator(case: Case) -> LinearOperator:
    """The case's step, linearised at zero and without its sources.

    A state is `field.ravel()`, followed by any states and past values of a controller. The attribute
    `dt` is the time that one application takes: the case's step, or the period of held controls.
    """
    # SciPy takes a while to import, and nothing else needs it.
    from scipy.sparse.linalg import LinearOperator

    with reworded_errors():
        step, warnings = _core.Step.of(core_of(case))
    warn(json.loads(warnings))
    lock = threading.Lock()

    def apply(state: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(state):
            return np.asarray(apply(state.real) + 1j * apply(state.imag))
        with lock:
            return step.apply(np.array(state, np.float64).ravel())

    operator = LinearOperator((step.size(), step.size()), matvec=apply, dtype=np.float64)
    operator.dt = step.dt()
    return operator
