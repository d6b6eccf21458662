"""Discrete-velocity kinetic models under boundary feedback control, in one process.

Errors carry the messages of the command line: bad input raises `ValueError`, a signal that is no
longer finite `FloatingPointError`, and a failure of the system `OSError`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dvstab import _core

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

__all__ = ["Case", "Diagnostics", "Simulation", "certify", "rate", "step_operator"]
__version__ = _core.__version__


def _toml(value: object) -> str:
    """A value on one line of TOML."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, PathLike):
        value = fspath(value)
    if isinstance(value, str | int):
        return json.dumps(value, ensure_ascii=False)
    raise TypeError(f"a case cannot hold {value!r}")


class Case:
    """A validated case. It never changes: `set` returns a new one."""

    def __init__(self, core: _core.Case) -> None:
        if not isinstance(core, _core.Case):
            raise TypeError("make a case with Case.load, from_toml, from_dict or example")
        self._core = core

    @classmethod
    def example(cls, name: str) -> Case:
        """A built-in case, such as "sim2-cross" or "pi-1d"."""
        return cls(_core.Case.example(name))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Case:
        """Read a case file."""
        return cls(_core.Case.load(path))

    @classmethod
    def from_toml(cls, text: str) -> Case:
        """Read the text of a case file."""
        return cls(_core.Case.from_toml(text))

    @classmethod
    def from_dict(cls, tables: Mapping[str, object]) -> Case:
        """Read the tables of a case file as dictionaries and lists, which may hold NumPy arrays."""
        return cls.from_toml(
            "".join(f"{_toml(key)} = {_toml(part)}\n" for key, part in tables.items())
        )

    def set(self, values: Mapping[str, object]) -> Case:
        """This case with some keys or parameters changed, as in `{"grid.n": 40, "k": 0.5}`."""
        assignments = [f"{key}={_toml(value)}" for key, value in values.items()]
        return Case(self._core.with_overrides(assignments))

    def to_toml(self) -> str:
        """The text of a case file that repeats this case, for the command line."""
        return self._core.to_toml()

    @property
    def steps(self) -> int:
        """The number of steps that the case asks for."""
        return self._core.steps()

    @property
    def dt(self) -> float:
        """The time step."""
        return self._core.dt()

    def __repr__(self) -> str:
        return f"<dvstab.Case of {self.steps} steps, dt = {self.dt:g}>"

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return Case.from_toml, (self.to_toml(),)


def _checked(case: object) -> _core.Case:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, as from Case.load or Case.example, not {case!r}")
    return case._core


class Diagnostics(NamedTuple):
    """A row of `history.csv`. The norm is NaN if the field is not finite."""

    step: int
    time: float
    l2_norm: float
    lyapunov: float
    boundary_term: float


class Simulation:
    """A case's field, which starts at its initial value."""

    def __init__(self, case: Case) -> None:
        self._core = _core.Simulation(_checked(case))

    def __repr__(self) -> str:
        return f"<dvstab.Simulation at step {self.diagnostics().step}>"

    def advance(self, steps: int) -> None:
        """Take steps, while other threads run. Ctrl-C stops it after a whole step."""
        if steps < 0:
            raise ValueError(f"cannot take {steps} steps")
        self._core.advance(steps)

    @property
    def field(self) -> NDArray[np.float64]:
        """A copy of the field, with the axes (component, …, z, y, x). To change it, assign it back."""
        return self._core.field()

    @field.setter
    def field(self, values: ArrayLike) -> None:
        if np.iscomplexobj(values):
            raise ValueError("the field is real")
        self._core.set_field(np.require(values, np.float64, ["ALIGNED", "C_CONTIGUOUS"]))

    @property
    def coordinates(self) -> list[NDArray[np.float64]]:
        """The nodes' coordinates along each axis, x first."""
        return [np.array(axis) for axis in self._core.coordinates()]

    def diagnostics(self) -> Diagnostics:
        """The step, the time, the norm, the Lyapunov value and the boundary term."""
        return Diagnostics(*self._core.diagnostics())

    def signals(self) -> dict[str, float]:
        """The present value of each sensor, state and control, by name."""
        return dict(self._core.signals())

    def set_control(self, name: str, value: float | None) -> None:
        """Replace a control's value until it is set again. `None` restores its own expression."""
        self._core.set_control(name, value)


def certify(case: Case, *, randomised: bool = False, seed: int = 0) -> dict[str, Any]:
    """What can be proved about a case, with the keys of `dvstab certify --json`.

    `"equation"` is about the equation. The other certificates are about the scheme.
    """
    return dict(json.loads(_checked(case).certify(seed if randomised else None)))


def rate(case: Case) -> dict[str, Any]:
    """The true decay rate, with the keys of `dvstab rate --json`. Check `converged` before use."""
    return dict(json.loads(_checked(case).rate()))


def step_operator(case: Case) -> LinearOperator:
    """The case's step, linearised at zero and without its sources.

    A state is `field.ravel()`, followed by any states and past values of a controller. The attribute
    `dt` is the time that one application takes: the case's step, or the period of held controls.
    """
    # SciPy takes a while to import, and nothing else needs it.
    from scipy.sparse.linalg import LinearOperator

    step = _core.Step(_checked(case))

    def apply(state: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(state):
            return np.asarray(apply(state.real) + 1j * apply(state.imag))
        return step.apply(np.array(state, np.float64).ravel())

    operator = LinearOperator((step.size(), step.size()), matvec=apply, dtype=np.float64)
    operator.dt = step.dt()
    return operator
