"""Both orders of the scheme in Devito, for any linear model with zero inflow."""

import itertools
import sys
from collections.abc import Callable

import devito
import numpy as np
import sympy
from devito.types import Symbol

from peer.collision import MatrixFunction, Term, Vector, collision_form, first_order_step, phi
from peer.problem import Problem, Solver

# −Δx times the derivative, as weights by the distance downwind.
STENCILS = {1: {0: -1.0, -1: 1.0}, 3: {1: -1 / 3, 0: -1 / 2, -1: 1.0, -2: -1 / 6}}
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

    def extrapolate(self, field: Vector) -> None:
        """Fill the two planes of the halo that follow from the interior, along each velocity."""
        for values, row in zip(field, self.problem.courant):
            for axis in np.flatnonzero(row):
                n = int(self.problem.intervals[axis])
                plane = self.planes(values, int(axis), mirrored=row[axis] < 0)
                outgoing = 3 * plane(n - 1) - 3 * plane(n - 2) + plane(n - 3)
                self.assign([plane(-1), plane(n)], [plane(2) - 3 * plane(1), outgoing])

    def planes(
        self, values: devito.TimeFunction, axis: int, mirrored: bool
    ) -> Callable[[int], sympy.Expr]:
        """Index by the node j, counted from the inflow."""

        def plane(j: int) -> sympy.Expr:
            indices = list(values.dimensions)
            indices[1 + axis] = self.problem.shape[axis] - j if mirrored else j - 1
            return values[tuple(indices)]

        return plane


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

    def stage(source: Vector, weight: MatrixFunction, pointwise: Term) -> Vector:
        step.extrapolate(source)
        return collision.apply([pointwise, (weight, step.keep(step.transport(source)))], step.keep)

    step.assign(first, stage(field, first_weight, (lambda z: first_weight(z) @ z, field)))
    step.assign(
        second, stage(first, lambda z: 4 / 3 * phi(2, 2 / 3 * z), (from_first(2 / 3), first))
    )
    changes = stage(second, lambda z: 3 / 2 * phi(2, z), (from_first(1), first))
    step.assign(field, [values + change for values, change in zip(field, changes)])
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
