"""A run that the program has written."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dvstab import _snapshot_file, _table_file
from dvstab._case import Case
from dvstab._messages import warn
from dvstab._run import Columns, Run, Snapshot
from dvstab._simulation import Diagnostics


def _summary(path: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    if not isinstance(summary, dict) or not {"status", "steps"} <= summary.keys():
        raise ValueError(f"cannot read {path}: it is not the summary of a run")
    # Release 0.1 wrote neither key.
    summary.setdefault("fitted_slope", summary.get("decay_rate"))
    summary.setdefault("warnings", [])
    return summary


class FolderRun(Run):
    """Its case and its snapshots are read when they are asked for."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        names = (re.fullmatch(r"snapshot_(\d{8,})\.h5", path.name) for path in folder.iterdir())
        self.snapshot_steps = sorted(int(name[1]) for name in names if name)
        self._refuse_newer_format()
        self.summary = _summary(folder / "summary.json")
        # The program has written all rows up to a snapshot before it writes that.
        whole_until = np.inf if self.summary else max(self.snapshot_steps, default=-1)
        needed = list(Diagnostics._fields)
        self.history = _table_file.load(folder / "history.csv", needed, whole_until)
        self.signals = {}
        if (folder / "signals.csv").exists():
            self.signals = self._aligned(_table_file.load(folder / "signals.csv", [], whole_until))

    def _path(self, step: int) -> Path:
        return self._folder / f"snapshot_{step:08}.h5"

    def _refuse_newer_format(self) -> None:
        """Any other fault of a snapshot, or a missing h5py, leaves the history readable."""
        for step in self.snapshot_steps[-1:]:
            try:
                with suppress(ImportError, OSError), _snapshot_file.opened(self._path(step)):
                    pass
            except _snapshot_file.NewerFormat:
                raise
            except ValueError:
                pass

    def _aligned(self, table: Columns) -> Columns:
        """The signals in the history's rows, with NaN in those that the table lacks."""
        rows = {step: row for row, step in enumerate(table["step"])}
        chosen = [rows.get(step, -1) for step in self.history["step"]]
        names = (name for name in table if name not in ("step", "time"))
        return {name: np.append(table[name], np.nan)[chosen] for name in names}

    @property
    def case(self) -> Case:
        if (self._folder / "case.toml").exists() or not self.snapshot_steps:
            return Case.load(self._folder / "case.toml")
        return Case.from_toml(self._snapshot().case)

    def _load(self, step: int) -> Snapshot:
        return _snapshot_file.load(self._path(step))


def read(folder: str | PathLike[str]) -> Run:
    """The run in a folder that the program wrote, finished or not. Its snapshots need h5py."""
    path = Path(folder)
    if not path.exists():
        raise ValueError(f"cannot read {path}: there is no such folder")
    if not path.is_dir():
        raise ValueError(f"{path} is a file; give the folder of a run, which has history.csv")
    if not (path / "history.csv").is_file():
        inner = min(path.glob("*/history.csv"), default=None)
        advice = f"; did you mean {inner.parent}?" if inner else ""
        raise ValueError(f"{path} holds no run, since it has no history.csv{advice}")
    run = FolderRun(path)
    if run.summary:
        warn(run.summary["warnings"])
        if run.summary["status"] == "diverged":
            text = f"the run in {path} diverged, and stopped at step {run.summary['steps']}"
            warn([{"kind": "diverged", "text": text}])
    return run
