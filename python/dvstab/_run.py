"""The results of a run."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dvstab._case import Case, core_of

if TYPE_CHECKING:
    import xarray

AXES = "xyzw"
Columns = dict[str, NDArray[Any]]


def optional_package(name: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        message = f"{purpose} needs the package {name}: pip install {name}"
        raise ModuleNotFoundError(message, name=name) from None


@dataclass
class Snapshot:
    step: int
    time: float
    dt: float
    case: str
    field: NDArray[np.float64]
    coordinates: list[NDArray[np.float64]]
    inside: NDArray[np.float64] | None
    moments: dict[str, NDArray[np.float64]]


class Run(ABC):
    """What `run` and `read` return."""

    __module__ = "dvstab"

    history: Columns
    """The columns of `history.csv`: step, time, l2_norm, lyapunov and boundary_term."""
    signals: Columns
    """Each sensor, state and control, in the history's rows."""
    summary: dict[str, Any] | None
    """The keys of `summary.json`, or `None` for a run that was killed or is still going."""
    snapshot_steps: list[int]
    """The steps that `snapshot` takes."""

    @property
    @abstractmethod
    def case(self) -> Case:
        """The case that was run."""

    @abstractmethod
    def _load(self, step: int) -> Snapshot: ...

    def _snapshot(self, step: int | None = None) -> Snapshot:
        if not self.snapshot_steps:
            raise ValueError("this run has no snapshot; output.snapshots in its case asks for them")
        if step is not None and step not in self.snapshot_steps:
            steps = list(map(str, self.snapshot_steps))
            shown = ", ".join(steps if len(steps) < 10 else [*steps[:4], "…", *steps[-4:]])
            raise ValueError(f"this run has no snapshot at step {step!r}, only at {shown}")
        return self._load(self.snapshot_steps[-1] if step is None else int(step))

    @property
    def field(self) -> NDArray[np.float64]:
        """The field of the last snapshot, with the axes (component, …, z, y, x)."""
        return self._snapshot().field

    @property
    def coordinates(self) -> list[NDArray[np.float64]]:
        """The nodes' coordinates along each axis, x first."""
        return self._snapshot().coordinates

    def snapshot(self, step: int | None = None) -> xarray.Dataset:
        """The components `f1`, `f2`, … at a step, by default the last, over `x`, `y`, ….

        Each of `output.moments` comes first, under its name.
        A case with `medium.inside` also has `inside`, which is 1 in the domain and 0 elsewhere.
        """
        stored = self._snapshot(step)
        components = {f"f{number}": values for number, values in enumerate(stored.field, 1)}
        arrays = stored.moments | components
        if stored.inside is not None:
            arrays["inside"] = stored.inside
        coordinates = dict(zip(AXES, stored.coordinates))
        axes = list(coordinates)[::-1]
        dataset: xarray.Dataset = optional_package("xarray", "Run.snapshot").Dataset(
            {name: (axes, values) for name, values in arrays.items()},
            coords={**coordinates, "step": stored.step, "time": stored.time},
            attrs={"step": stored.step, "time": stored.time, "dt": stored.dt, "case": stored.case},
        )
        return dataset

    def __repr__(self) -> str:
        status = self.summary["status"] if self.summary else "with no summary"
        return f"<dvstab.Run of {max(self.history['step'], default=0)} steps, {status}>"


class MemoryRun(Run):
    """It keeps only its last field."""

    summary: dict[str, Any]

    def __init__(
        self,
        case: Case,
        summary: dict[str, Any],
        history: Columns,
        signals: Columns,
        field: NDArray[np.float64],
        coordinates: list[NDArray[np.float64]],
    ) -> None:
        self.summary, self.history, self.signals = summary, history, signals
        self.snapshot_steps = [summary["steps"]]
        self._case, self._field, self._coordinates = case, field, coordinates

    @property
    def case(self) -> Case:
        return self._case

    @property
    def field(self) -> NDArray[np.float64]:
        return self._field

    @property
    def coordinates(self) -> list[NDArray[np.float64]]:
        return self._coordinates

    def _load(self, step: int) -> Snapshot:
        time, dt, inside = self.summary["time"], self.summary["dt"], core_of(self.case).inside()
        text = self.case.to_toml()
        moments = {
            name: np.tensordot(weights, self.field, 1)
            for name, weights in core_of(self.case).moments()
        }
        return Snapshot(step, time, dt, text, self.field.copy(), self.coordinates, inside, moments)
