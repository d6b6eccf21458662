"""A case, from a file, a text or a dictionary."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from dvstab import _core
from dvstab._messages import reworded_errors, signal_names, warn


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


def _merges(key: str, table: Mapping[str, object]) -> bool:
    """Whether a dictionary adds to a plain section, and does not replace what is there."""
    section, names = str(key).strip().lower(), {str(name).strip().lower() for name in table}
    is_new_model = section == "model" and not names.isdisjoint({"preset", "velocities"})
    return section in (*_core.SECTIONS, "parameters") and bool(names) and not is_new_model


def _changes(values: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Each dotted key, with the value that replaces its own."""
    for key, value in values.items():
        if isinstance(value, Mapping) and _merges(key, value):
            yield from ((f"{key}.{name}", part) for name, part in value.items())
        else:
            yield str(key), value


def _matrices(system: object) -> dict[str, object]:
    """A, B, C and D of a system in continuous time."""
    if getattr(system, "dt", None):
        raise ValueError("the system is in discrete time, but a compensator is in continuous time")
    parts = system if isinstance(system, Mapping) else {}
    found = {name: parts.get(name, getattr(system, name, None)) for name in "ABCD"}
    if any(found[name] is None for name in "ABC"):
        raise TypeError(
            "the system needs the matrices A, B and C; "
            "make them from a transfer function with control.ss"
        )
    arrays = {name: np.asarray(own) for name, own in found.items() if own is not None}
    if any(np.iscomplexobj(own) for own in arrays.values()):
        raise ValueError("the system's matrices must be real")
    return {name: own for name, own in arrays.items() if own.size}


class Case:
    """A validated case. It never changes: `set` returns a new one."""

    __module__ = "dvstab"

    def __init__(self, core: _core.Case) -> None:
        if not isinstance(core, _core.Case):
            raise TypeError("make a case with Case.load, from_toml, from_dict or example")
        self._core = core

    @classmethod
    def _read(cls, reader: Callable[..., tuple[_core.Case, str]], *arguments: object) -> Case:
        with reworded_errors():
            core, warnings = reader(*arguments)
        warn(json.loads(warnings))
        return cls(core)

    @classmethod
    def example(cls, name: str) -> Case:
        """A built-in case, such as "sim2-cross" or "pi-1d"."""
        return cls._read(_core.Case.example, name)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Case:
        """Read a case file."""
        return cls._read(_core.Case.load, path)

    @classmethod
    def from_toml(cls, text: str) -> Case:
        """Read the text of a case file."""
        return cls._read(_core.Case.parse, "<text>", text)

    @classmethod
    def from_dict(cls, tables: Mapping[str, object]) -> Case:
        """Read the tables of a case file as dictionaries and lists, which may hold NumPy arrays."""
        lines = (f"{_toml(key)} = {_toml(part)}\n" for key, part in tables.items())
        return cls._read(_core.Case.parse, "", "".join(lines))

    def set(self, values: Mapping[str, object]) -> Case:
        """This case with some keys or parameters changed, as in `{"grid.n": 40, "k": 0.5}`.

        A dictionary for a section such as `grid` changes only the keys that it names, unless it is
        empty or gives a model's `preset` or `velocities`. `None` removes the key, and any other value
        replaces it.
        """
        if not hasattr(values, "items"):
            raise TypeError(f'set takes a dictionary, as in {{"grid.n": 40}}, not {values!r}')
        changes = [(key, None if new is None else _toml(new)) for key, new in _changes(values)]
        return self._read(self._core.merged, changes)

    def with_compensator(
        self,
        system: object,
        *,
        reads: str | Iterable[str],
        drives: str | Iterable[str],
        name: str | None = None,
    ) -> Case:
        """This case with one more `[[compensator]]`: x' = A x + B y, and u += C x + D y.

        `system` has A, B, C and D as attributes or keys. It `reads` the signals y, and `drives` the
        controls u. Its output is added, so negate a controller that is meant for negative feedback.
        """
        signals = {"reads": signal_names("reads", reads), "drives": signal_names("drives", drives)}
        return self._read(self._core.with_compensator, name, _toml(signals | _matrices(system)))

    def to_toml(self) -> str:
        """The text of a case file that repeats this case, with its defaults filled in."""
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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_core": self._core.pack()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with reworded_errors():
            vars(self).update(state, _core=_core.Case.unpack(state["_core"]))


def core_of(case: object) -> _core.Case:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, as from Case.load or Case.example, not {case!r}")
    return case._core
