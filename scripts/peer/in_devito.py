"""Both orders of the scheme in Devito, for any linear model with zero inflow."""

import itertools
import sys

import devito
import numpy as np
import sympy
from devito.types import Symbol

from peer.collision import (
    MatrixFunction,
    Term,
    Vector,
    collision_form,
    first_order_step,
    phi,
    product,
)
from peer.problem import Problem, Solver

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


class Step:
    """Collects the equations of one step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = devito.Grid(shape=problem.shape, dtype=np.float64)
        self.equations: list[devito.Eq] = []
        self.array_numbers, self.scalar_numbers = itertools.count(), itertools.count()

    def field(self, name: str, buffers: int) -> Vector:
        return [self.array(f"{name}{k}", buffers) for k in range(len(self.problem.velocities))]

    def array(self, name: str, buffers: int) -> devito.TimeFunction:
        """Devito takes no padding, so a wider halo stands in for it."""
        reach = -min(STENCILS[self.problem.order])
        halo = [[reach, reach] for _ in self.problem.shape]
        # Rows start on a vector's boundary.
        halo[-1] = [VECTOR_LENGTH, reach + -(self.problem.shape[-1] + reach) % VECTOR_LENGTH]
        # Arrays that start alike in their pages would all compete for the same cache sets.
        halo[0][0] += next(self.array_numbers)
        space_order = (reach, tuple(map(tuple, halo)))
        return devito.TimeFunction(
            name=name, grid=self.grid, space_order=space_order, time_order=buffers - 1
        )

    def assign(self, targets: Vector, values: Vector) -> None:
        self.equations += map(devito.Eq, targets, values)

    def keep(self, values: Vector) -> Vector:
        loops = (self.grid.time_dim, *self.grid.dimensions)
        kept = {value: value for value in values if value.is_Atom}
        for value in values:
            if value not in kept:
                kept[value] = Symbol(name=f"m{next(self.scalar_numbers)}", dtype=np.float64)
                self.equations.append(devito.Eq(kept[value], value, implicit_dims=loops))
        return [kept[value] for value in values]

    def transport(self, field: Vector) -> Vector:
        """Δt T f. The halo's zeros are the inflow."""
        stencil = STENCILS[self.problem.order]
        return [
            sympy.Add(
                *(
                    abs(courant) * weight * values.subs(axis, axis + offset * axis.spacing)
                    for axis, courant in zip(self.grid.dimensions, row)
                    if courant
                    for distance, weight in stencil.items()
                    for offset in [distance if courant > 0 else -distance]
                )
            )
            for values, row in zip(field, self.problem.courant.tolist())
        ]

    def close(self, targets: Vector, source: Vector, weight: np.ndarray) -> None:
        """Add `weight` times what the closure's rows of Δt T `source` differ from the stencil's."""
        for axis, nodes in enumerate(self.problem.shape):
            for index in (0, 1, 2, nodes - 3, nodes - 2, nodes - 1):
                changes = []
                for values, courant in zip(source, self.problem.courant[:, axis].tolist()):
                    way, position = (1, index) if courant > 0 else (-1, nodes - 1 - index)
                    row = CLOSURE.get(position if position < 3 else position - nodes, {})
                    terms = (
                        (own - STENCILS[3][distance]) * plane(values, axis, index + way * distance)
                        for distance, own in row.items()
                    )
                    changes.append(abs(courant) * sympy.Add(*terms) if courant else sympy.S.Zero)
                planes = [plane(values, axis, index) for values in targets]
                self.assign(planes, [a + b for a, b in zip(planes, product(weight, changes))])


def plane(values: devito.TimeFunction, axis: int, index: int) -> sympy.Expr:
    indices = list(values.dimensions)
    indices[1 + axis] = index
    return values[tuple(indices)]


def first_order(step: Step, form: str) -> Vector:
    collision = collision_form(step.problem, form)
    field = step.field("f", buffers=2)
    moved = step.keep([values + change for values, change in zip(field, step.transport(field))])
    result = collision.apply([(first_order_step(step.problem.collision), moved)], step.keep)
    step.assign([values.forward for values in field], result)
    return field


def third_order(step: Step, form: str) -> Vector:
    """The exponential Heun method, on the increments a − f and b − f.

    The problem is linear, so N(a) − N₀ = T (a − f), and s follows from a − f. That leaves three
    arrays and three passes with one stencil each. The second does not read f, and the third
    updates it in place.
    """
    collision = collision_form(step.problem, form)
    field, first, second = (step.field(name, buffers=1) for name in "fab")

    def first_weight(z: np.ndarray) -> np.ndarray:
        return phi(1, z / 3) / 3

    def from_first(fraction: float) -> MatrixFunction:
        """Turns a − f into c h φ₁(c h Q) s, for the fraction c of a step."""
        return lambda z: np.linalg.solve(first_weight(z), fraction * phi(1, fraction * z))

    def stage(
        targets: Vector, source: Vector, weight: MatrixFunction, pointwise: Term, adds: bool = False
    ) -> None:
        values = collision.apply(
            [pointwise, (weight, step.keep(step.transport(source)))], step.keep
        )
        step.assign(targets, [old + new if adds else new for old, new in zip(targets, values)])
        step.close(targets, source, weight(collision.matrix))

    stage(first, field, first_weight, (lambda z: first_weight(z) @ z, field))
    stage(second, first, lambda z: 4 / 3 * phi(2, 2 / 3 * z), (from_first(2 / 3), first))
    stage(field, second, lambda z: 3 / 2 * phi(2, z), (from_first(1), first), adds=True)
    return field


def solver(problem: Problem, form: str) -> Solver:
    if problem.order == 3 and problem.collision == "explicit":
        sys.exit("at order 3, the Devito peer has only exponential collisions")
    devito.configuration.update("language", "openmp")
    devito.configuration.update("log-level", "ERROR")
    step = Step(problem)
    field = (first_order if problem.order == 1 else third_order)(step, form)
    operator = devito.Operator(step.equations)
    return Solver(
        advance=lambda steps: operator.apply(time_M=steps - 1),
        field=lambda steps: [np.asarray(values.data[steps % values.time_size]) for values in field],
    )
