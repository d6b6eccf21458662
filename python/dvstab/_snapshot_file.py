"""Reading the program's snapshots, whose layout `docs/reference/output.md` gives."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dvstab._run import AXES, Snapshot, optional_package

NEWEST_FORMAT = 3


class NewerFormat(ValueError):
    """A later release wrote the file."""


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    h5py = optional_package("h5py", "reading a snapshot")
    try:
        with h5py.File(path, "r") as file:
            if (version := file.attrs.get("format_version", 1)) > NEWEST_FORMAT:
                raise NewerFormat(
                    f"cannot read {path}: it has format_version {version}, and this dvstab reads "
                    f"up to {NEWEST_FORMAT}; use a newer dvstab"
                )
            yield file
    except (OSError, KeyError) as error:
        # HDF5's own complaints have no number, and the system's have.
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"cannot read {path}: it is damaged, or no snapshot: {error}") from None


def _checksum(field: NDArray[np.float64]) -> int:
    words, total, piece = field.ravel().view(np.uint64), 0, 1 << 16
    for start in range(0, words.size, piece):
        own = words[start : start + piece]
        positions = np.arange(start + 1, start + own.size + 1, dtype=np.uint64)
        mixed = own ^ positions * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> 27) * np.uint64(0x94D049BB133111EB)
        total += int((mixed ^ mixed >> 31).sum())
    return total % 2**64


def load(path: Path) -> Snapshot:
    with opened(path) as file:
        names = list(itertools.takewhile(file.__contains__, map("f{}".format, itertools.count(1))))
        field = np.empty((len(names), *file["f1"].shape))
        for name, component in zip(names, field):
            component[...] = file[name]
        header = file.attrs
        if "checksum" in header and _checksum(field) != int(header["checksum"]):
            raise ValueError(
                f"cannot read {path}: its values do not match their checksum. If you changed them "
                "on purpose, delete the root attribute `checksum`"
            )
        return Snapshot(
            step=int(header["step"]),
            time=float(header["time"]),
            dt=float(header["dt"]),
            case=header["case"],
            field=field,
            coordinates=[file[axis][()] for axis in AXES[: field.ndim - 1]],
            inside=file["inside"][()] if "inside" in file else None,
            moments={name: values[()] for name, values in file.get("moments", {}).items()},
        )
