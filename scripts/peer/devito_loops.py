"""Loops over the components in Devito, which are arrays of their own or an axis of one array."""

import abc
import itertools
from collections.abc import Sequence

import devito
import numpy as np
import sympy
from devito.types import Symbol

from peer.collision import Dense, Factored, Modal, Term, Vector, collision_form, number
from peer.problem import Problem

# −Δx times the derivative, as weights by the distance downwind.
STENCILS = {1: {0: -1.0, -1: 1.0}, 3: {1: -1 / 3, 0: -1 / 2, -1: 1.0, -2: -1 / 6}}
# The rows of order 3 beside the faces, by their place from the entry, or back from the exit.
CLOSURE = {
    0: {0: -19 / 23, 1: -2 / 23},
    1: {-1: 15 / 7, 0: -5 / 7, 1: -4 / 7},
    2: {-2: 4 / 12, -1: 9 / 12},
    -2: {-2: -2 / 7, -1: 9 / 7, 0: -5 / 7, 1: -2 / 7},
    -1: {-2: 4 / 23, -1: 15 / 23, 0: -19 / 23},
}
# The 32 bytes that Devito asks the compiler to align to.
VECTOR_LENGTH = 4


def stencil(problem: Problem, axis: int, courant: float) -> dict[int, np.ndarray]:
    """The weights of Δt T along one axis, by the offset.

    The closure's rows fit within the stencil. So at order 3 each weight varies along the axis, and
    the faces need no loops of their own.
    """
    way, weights = (1 if courant > 0 else -1), {}
    along = [-1 if other == axis else 1 for other in range(len(problem.shape))]
    for distance, weight in STENCILS[problem.order].items():
        line = np.array([weight])
        if problem.order == 3:
            line = line.repeat(problem.shape[axis])
            line[list(CLOSURE)] = [row.get(distance, weight) for row in CLOSURE.values()]
        weights[way * distance] = abs(courant) * line[::way].reshape(along)
    return weights


class Step(abc.ABC):
    """Collects the equations of one step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = devito.Grid(shape=problem.shape, dtype=np.float64)
        self.reach = -min(STENCILS[problem.order])
        self.equations: list[devito.Eq] = []
        self.array_numbers, self.names = itertools.count(), itertools.count()

    @abc.abstractmethod
    def field(self, name: str, buffers: int) -> Vector: ...

    @abc.abstractmethod
    def views(self, field: Vector, steps: int) -> list[np.ndarray]:
        """Each component's values after so many steps."""

    @abc.abstractmethod
    def source(self) -> Vector:
        """Times Δt."""

    @abc.abstractmethod
    def transport(self, field: Vector) -> Vector:
        """Δt T f. The halo's zeros are the inflow."""

    @abc.abstractmethod
    def collide(self, targets: Vector, terms: Sequence[Term], adds: bool = False) -> None:
        """Set the targets to the sum of the terms, or add it to them."""

    def array(self, name: str, buffers: int, **layout: object) -> devito.TimeFunction:
        """Devito takes no padding, so a wider halo stands in for it."""
        reach, shape = self.reach, self.problem.shape
        halo = [[reach, reach] for _ in shape]
        # Rows start on a vector's boundary.
        halo[-1] = [VECTOR_LENGTH, reach + -(shape[-1] + reach) % VECTOR_LENGTH]
        # Arrays that start alike in their pages would all compete for the same cache sets.
        halo[0][0] += next(self.array_numbers) * (VECTOR_LENGTH if len(shape) == 1 else 1)
        space_order = (reach, tuple(map(tuple, halo)))
        return devito.TimeFunction(
            name=name, grid=self.grid, space_order=space_order, time_order=buffers - 1, **layout
        )

    def store(self, values: np.ndarray, axes: Sequence[devito.Dimension] = ()) -> sympy.Expr:
        """A number, or an array over only those axes along which `values` varies."""
        if values.min() == values.max():
            return number(values.min())
        axes = axes or self.grid.dimensions
        array = devito.Function(
            name=f"c{next(self.names)}",
            dimensions=[axis for axis, length in zip(axes, values.shape) if length > 1],
            shape=values.squeeze().shape,
            dtype=np.float64,
            space_order=0,
        )
        array.data[...] = values.squeeze()
        return array

    def keep(self, values: Vector, axes: Sequence[devito.Dimension] = ()) -> Vector:
        loops = (self.grid.time_dim, *(axes or self.grid.dimensions))
        kept = {value: value for value in values if value.is_Atom or value.is_Function}
        for value in values:
            if value not in kept:
                kept[value] = Symbol(name=f"m{next(self.names)}", dtype=np.float64)
                self.equations.append(devito.Eq(kept[value], value, implicit_dims=loops))
        return [kept[value] for value in values]

    def neighbour(self, values: devito.TimeFunction, axis: int, offset: int) -> sympy.Expr:
        moved = self.grid.dimensions[axis]
        return values[tuple(own + offset if own is moved else own for own in values.dimensions)]

    def gains(self) -> list[np.ndarray]:
        return [self.problem.dt * self.problem.coefficient(gain) for gain in self.problem.source]


class Unrolled(Step):
    """One loop takes all components of a node, and skips every zero of the model."""

    def __init__(self, problem: Problem, form: str) -> None:
        super().__init__(problem)
        self.collision: Dense | Factored = (
            Modal(problem, self.store) if problem.has_medium else collision_form(problem, form)
        )
        self.weights = {
            (axis, courant): {
                offset: self.store(weight)
                for offset, weight in stencil(problem, axis, courant).items()
            }
            for axis, column in enumerate(problem.courant.T.tolist())
            for courant in sorted({*column})
        }

    def field(self, name: str, buffers: int) -> Vector:
        return [self.array(f"{name}{k}", buffers) for k in range(len(self.problem.velocities))]

    def views(self, field: Vector, steps: int) -> list[np.ndarray]:
        return [np.asarray(values.data[steps % values.time_size]) for values in field]

    def source(self) -> Vector:
        return [self.store(gain) for gain in self.gains()]

    def transport(self, field: Vector) -> Vector:
        return [
            sympy.Add(
                *(
                    weight * self.neighbour(values, axis, offset)
                    for axis, courant in enumerate(row)
                    for offset, weight in self.weights[axis, courant].items()
                )
            )
            for values, row in zip(field, self.problem.courant.tolist())
        ]

    def collide(self, targets: Vector, terms: Sequence[Term], adds: bool = False) -> None:
        kept = [(function, self.keep(vector)) for function, vector in terms]
        for target, value in zip(targets, self.collision.apply(kept, self.keep)):
            self.equations.append(devito.Eq(target, target + value if adds else value))


class Looped(Step):
    """For many components and a low rank: a short loop takes one row of one component.

    A first pass over a row's components transports them and gathers their moments, and a second
    spreads those back. A vector has one entry here, which stands for every component.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.collision = (
            Modal(problem, self.store)
            if problem.has_medium
            else Factored(problem.dt * problem.matrix)
        )
        *outer, inner = self.grid.dimensions
        self.component = devito.Dimension(name="k")
        self.loops = (*outer, self.component, inner)
        # Each component takes the offsets of both directions, some with a weight of zero.
        self.weights = {}
        for axis, column in enumerate(problem.courant.T.tolist()):
            stencils = [stencil(problem, axis, courant) for courant in column]
            for offset in range(-self.reach, self.reach + 1):
                weights = [own.get(offset, 0 * own[0]) for own in stencils]
                self.weights[axis, offset] = self.by_component(weights)

    def by_component(self, values: Sequence[np.ndarray]) -> sympy.Expr:
        return self.store(np.stack(np.broadcast_arrays(*values), axis=-2), self.loops)

    def field(self, name: str, buffers: int) -> Vector:
        *outer, inner = self.problem.shape
        shape = (buffers, *outer, len(self.problem.velocities), inner)
        dimensions = (self.grid.stepping_dim, *self.loops)
        return [self.array(name, buffers, dimensions=dimensions, shape=shape)]

    def views(self, field: Vector, steps: int) -> list[np.ndarray]:
        return list(np.moveaxis(np.asarray(field[0].data[steps % field[0].time_size]), -2, 0))

    def source(self) -> Vector:
        return [self.by_component(self.gains())]

    def transport(self, field: Vector) -> Vector:
        terms = (weight * self.neighbour(field[0], *at) for at, weight in self.weights.items())
        return [sympy.collect(sympy.Add(*terms), self.neighbour(field[0], 0, 0))]

    def collide(self, targets: Vector, terms: Sequence[Term], adds: bool = False) -> None:
        (target,), collision = targets, self.collision
        left, right = (
            [self.store(row, [self.component]) for row in factor]
            for factor in (collision.left.T, collision.right)
        )
        moments = [
            (function, [self.array(f"m{next(self.names)}", 1) for _ in right])
            for function, _ in terms
        ]
        self.equations += [devito.Eq(moment, 0) for _, own in moments for moment in own]
        entries = self.keep([entry for _, (entry,) in terms], self.loops)
        total = target if adds else 0
        for (function, own), entry in zip(moments, entries):
            total += collision.diagonal(function) * entry
            self.equations += [
                devito.Inc(moment, weight * entry, implicit_dims=(self.grid.time_dim, *self.loops))
                for moment, weight in zip(own, right)
            ]
        self.equations.append(devito.Eq(target, total))
        changes = [self.array(f"m{next(self.names)}", 1) for _ in left]
        self.equations += map(devito.Eq, changes, collision.middle(moments, list))
        spread = sum(weight * change for weight, change in zip(left, changes))
        self.equations.append(devito.Eq(target, target + spread))


class Buffered(Looped):
    """A short loop transports each component's row into a buffer. Then one loop collides them all.

    With oblique velocities at order 3, one loop for both would run out of registers.
    """

    def collide(self, targets: Vector, terms: Sequence[Term], adds: bool = False) -> None:
        components = range(len(self.problem.velocities))

        def unroll(values: devito.Function) -> Vector:
            return [
                values[tuple(k if own is self.component else own for own in values.indices)]
                for k in components
            ]

        # Only one term holds a stencil. It can wait in the targets, unless they are added to.
        def buffer(entry: sympy.Expr) -> devito.Function:
            (rows,) = self.field(f"m{next(self.names)}", 1) if adds else targets
            self.equations.append(devito.Eq(rows, entry))
            return rows

        unrolled = [
            (function, unroll(entry if entry.is_Function else buffer(entry)))
            for function, (entry,) in terms
        ]
        for target, value in zip(unroll(targets[0]), self.collision.apply(unrolled, self.keep)):
            self.equations.append(devito.Eq(target, target + value if adds else value))
