"""Both orders of the scheme in Devito, for any linear model with zero inflow."""

import functools
import re
import sys

import devito
import numpy as np

from peer.collision import FORMS, Factored, MatrixFunction, Vector, first_order_terms, phi
from peer.devito_loops import Buffered, Looped, Step, Unrolled
from peer.problem import Problem, Solver

# The equations come factored, so Devito's searches for common terms would only slow the build.
PASSES = ("fuse", "blocking", "denormals", "simd", "openmp")
LOOPS = {"looped": Looped, "buffered": Buffered}


def first_order(step: Step) -> Vector:
    field = step.field("f", buffers=2)
    moved = [old + change for old, change in zip(field, step.transport(field))]
    terms = first_order_terms(step.problem.collision, moved, step.source())
    step.collide([values.forward for values in field], terms)
    return field


def third_order(step: Step) -> Vector:
    """The exponential Heun method, on the increments a − f and b − f.

    The problem is linear, so N(a) − N₀ = T (a − f), and s follows from a − f. That leaves three
    arrays and three passes with one stencil each. The second does not read f, and the third
    updates it in place. A source does not change with time, so only the first needs it.
    """
    field, first, second = (step.field(name, buffers=1) for name in "fab")

    def first_weight(z: np.ndarray) -> np.ndarray:
        return np.asarray(phi(1, z / 3) / 3)

    def from_first(fraction: float) -> MatrixFunction:
        """Turns a − f into c h φ₁(c h Q) s, for the fraction c of a step."""
        return lambda z: np.linalg.solve(first_weight(z), fraction * phi(1, fraction * z))

    forced = [change + gain for change, gain in zip(step.transport(field), step.source())]
    step.collide(first, [(lambda z: first_weight(z) @ z, field), (first_weight, forced)])
    ramp = (lambda z: 4 / 3 * phi(2, 2 / 3 * z), step.transport(first))
    step.collide(second, [(from_first(2 / 3), first), ramp])
    ramp = (lambda z: 3 / 2 * phi(2, z), step.transport(second))
    step.collide(field, [(from_first(1), first), ramp], adds=True)
    return field


def forms(problem: Problem) -> list[str]:
    """Those worth building. The others were slower, and some take minutes to build."""
    if len(problem.velocities) > 14 and len(Factored(problem.matrix).rows) <= 2:
        return ["looped"]
    if problem.order == 3 and np.count_nonzero(problem.velocities, axis=1).max() > 1:
        return ["buffered"]
    return ["factored"] if problem.order == 3 or problem.has_medium else list(FORMS)


def solvers(problem: Problem, form: str) -> dict[str, Solver]:
    """One operator, with Devito's own blocks and with blocks of whole planes."""
    if problem.order == 3 and problem.collision != "exponential":
        sys.exit("at order 3, the Devito peer has only exponential collisions")
    devito.configuration.update("language", "openmp")
    devito.configuration.update("log-level", "ERROR")
    step = LOOPS[form](problem) if form in LOOPS else Unrolled(problem, form)
    field = (first_order if problem.order == 1 else third_order)(step)
    operator = devito.Operator(step.equations, opt=PASSES)

    def advance(blocks: dict[str, int], steps: int) -> float:
        """By the kernel's own timers, which leave out the slow checks of its arguments."""
        timers = operator.apply(time_M=steps - 1, **blocks)
        return float(sum(section.time for section in timers.values()))

    names = [parameter.name for parameter in operator.parameters]
    planes = {name: problem.shape[1] for name in names if re.fullmatch(r"y\d+_blk0_size", name)}
    return {
        name: Solver(functools.partial(advance, blocks), functools.partial(step.views, field))
        for name, blocks in ((form, {}), (f"{form}, whole planes", planes))
    }
