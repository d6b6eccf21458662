"""Read a linear case with zero inflow. It shares no code with dvstab, so each checks the other."""

import functools
import itertools
import math
import sys
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy

Table = dict[str, Any]

# Any other key may change the problem in a way that a peer would miss, so it is refused.
SOLVED_KEYS = {
    "model": "preset speed velocities collisions matrix symmetrizer steady_state sigma nonlinear",
    "grid": "n length",
    "scheme": "order",
    "time": "end steps cfl dt collision",
    "initial": "value",
    "medium": "strength absorption source",
}
OTHER_TABLES = ("parameters", "exact", "lyapunov", "output")
COORDINATES = sympy.symbols("x y z w")
ALTERNATIVES = {"end": "steps", "steps": "end", "cfl": "dt", "dt": "cfl"}


def along_axes(dimensions: int) -> np.ndarray:
    return np.array([sign * axis for axis in np.eye(dimensions) for sign in (1, -1)])


CORNERS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))
ANGLES = np.arange(6) * np.pi / 3
PRESETS = {
    "carleman": along_axes(1),
    "coplanar": along_axes(2),
    "hexagonal": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).round(15),
    "broadwell-3d": along_axes(3),
    "broadwell-8": CORNERS,
    "cabannes-14": np.vstack([along_axes(3), CORNERS]),
}


@dataclass
class Problem:
    """Arrays have x first, so the last axis is the contiguous one."""

    velocities: np.ndarray
    matrix: np.ndarray
    intervals: np.ndarray
    spacing: np.ndarray
    dt: float
    steps: int
    order: int
    collision: str
    initial: list[sympy.Expr]
    strength: sympy.Expr
    absorption: sympy.Expr
    source: list[sympy.Expr]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(count) - 1 for count in self.intervals)

    @property
    def courant(self) -> np.ndarray:
        """For each component and axis, with the sign of the velocity."""
        return np.asarray(self.dt * self.velocities / self.spacing)

    @property
    def has_medium(self) -> bool:
        """Whether a strength or an absorption changes the collision matrix."""
        return bool(self.strength != 1 or self.absorption != 0)

    def mean(self, expression: sympy.Expr, offsets: Sequence[float]) -> np.ndarray:
        """Over points around each node, in cells. It has length 1 along axes that it ignores."""
        dimensions = len(self.shape)
        function = sympy.lambdify(COORDINATES[:dimensions], expression)
        nodes = np.ix_(*(np.arange(1, count) for count in self.intervals))
        total = sum(
            function(*((j + shift) * dx for j, shift, dx in zip(nodes, point, self.spacing)))
            for point in itertools.product(offsets, repeat=dimensions)
        )
        return np.array(total / len(offsets) ** dimensions, ndmin=dimensions)

    def initial_values(self, component: int) -> np.ndarray:
        """Point values at order 3, and cell averages by the 2-point Gauss rule at order 1."""
        offsets = [0.0] if self.order == 3 else [-(12**-0.5), 12**-0.5]
        return self.mean(self.initial[component], offsets)

    def coefficient(self, expression: sympy.Expr) -> np.ndarray:
        """Point values, but the mean of both sides where a jump lies on a node."""
        return self.mean(expression, [-1e-6, 1e-6] if expression.has(sympy.Heaviside) else [0.0])


@dataclass
class Solver:
    """`advance` takes so many steps, and returns the seconds that they took.

    `field` gives writable views of the interior nodes, after so many steps.
    """

    advance: Callable[[int], float]
    field: Callable[[int], list[np.ndarray]]


def override(case: Table, setting: str) -> None:
    path, text = setting.split("=", 1)
    *tables, key = path.split(".")
    table = functools.reduce(lambda outer, name: outer.setdefault(name, {}), tables, case)
    table.pop(ALTERNATIVES.get(key, key), None)
    try:
        table[key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        table[key] = text


def refuse_unsolved(case: Table) -> None:
    for name, table in case.items():
        if name in OTHER_TABLES or not table:
            continue
        if name not in SOLVED_KEYS:
            sys.exit(f"the peers do not solve a case with {name}")
        for key in table.keys() - SOLVED_KEYS[name].split():
            sys.exit(f"the peers do not solve a case with {name}.{key}")
    if case["model"].get("nonlinear"):
        sys.exit("the peers do not solve a nonlinear gas")


def preset_collisions(preset: str) -> list[Table]:
    if preset == "carleman":
        return [{"before": [1, 1], "after": [2, 2], "rate": 0.5}]
    velocities = PRESETS[preset]
    conserved = dict(enumerate(np.column_stack([velocities, (velocities**2).sum(axis=1)]), 1))
    return [
        {"before": before, "after": after}
        for before, after in itertools.combinations(itertools.combinations(conserved, 2), 2)
        if np.allclose(sum(conserved[k] for k in before), sum(conserved[k] for k in after))
    ]


def read_model(model: Table, numbers: Callable[[Any], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The velocities and Q."""
    if "preset" in model:
        velocities = numbers(model.get("speed", 1)) * PRESETS[model["preset"]]
        collisions = preset_collisions(model["preset"])
    else:
        velocities, collisions = numbers(model["velocities"]), model.get("collisions", [])
    count = len(velocities)
    steady_state = numbers(model.get("steady_state", [1] * count))
    matrix = numbers(model.get("matrix", np.zeros((count, count))))
    for collision in collisions:
        before, after = (np.array(collision[side]) - 1 for side in ("before", "after"))
        change = np.bincount(before, minlength=count) - np.bincount(after, minlength=count)
        frequency = numbers(collision.get("rate", 1)) * steady_state[before].prod()
        matrix -= frequency * np.outer(change, change / steady_state)
    return velocities, matrix / numbers(model.get("sigma", 1))


def read_problem(path: Path, settings: Sequence[str]) -> Problem:
    """`settings` are as for dvstab's `--set`, but cannot pick an entry of a list."""
    case = tomllib.loads(path.read_text())
    for setting in settings:
        override(case, setting)
    refuse_unsolved(case)
    names = {"e": sympy.E, "heaviside": lambda x: sympy.Heaviside(x, 0)}

    def expression(value: object) -> sympy.Expr:
        return sympy.sympify(str(value), locals=names)

    def numbers(value: Any) -> np.ndarray:
        entries = np.array(value, dtype=object)
        return np.reshape([float(expression(entry)) for entry in entries.flat], entries.shape)

    for name, value in case.get("parameters", {}).items():
        names[name] = expression(value)
    velocities, matrix = read_model(case["model"], numbers)
    intervals = np.broadcast_to(numbers(case["grid"]["n"]), velocities.shape[1]).astype(int)
    spacing = numbers(case["grid"].get("length", 1)) / intervals
    time = case["time"]
    largest_dt = 1 / (abs(velocities) / spacing).sum(axis=1).max()
    dt = float(numbers(time["dt"]) if "dt" in time else numbers(time.get("cfl", 0.9)) * largest_dt)
    if "end" in time:
        end = float(numbers(time["end"]))
        steps = math.ceil(end / dt - 1e-9)
        dt = end / steps
    else:
        steps = int(numbers(time["steps"]))
    order = int(numbers(case.get("scheme", {}).get("order", 1)))
    if order not in (1, 3):
        sys.exit("scheme.order must be 1 or 3")
    collision = time.get("collision", "implicit" if order == 1 else "exponential")
    initial = [expression(value) for value in case["initial"]["value"]]
    medium = case.get("medium", {})
    strength = expression(medium.get("strength", 1))
    absorption = expression(medium.get("absorption", 0))
    source = [expression(value) for value in medium.get("source", [0] * len(velocities))]
    if any(term.free_symbols - {*COORDINATES} for term in (strength, absorption, *source)):
        sys.exit("the peers solve only a medium that is a function of position")
    scheme = (intervals, spacing, dt, steps, order, collision)
    return Problem(velocities, matrix, *scheme, initial, strength, absorption, source)
