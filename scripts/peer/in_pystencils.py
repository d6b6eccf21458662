"""The first-order scheme in pystencils, for any linear model with zero inflow."""

import os
import sys
import time

import numpy as np
import pystencils
import sympy
from pystencils.alignedarray import aligned_zeros

from peer.collision import FORMS, Vector, collision_form, first_order_terms
from peer.problem import Problem, Solver


def forms(_problem: Problem) -> list[str]:
    return list(FORMS)


def solvers(problem: Problem, form: str) -> dict[str, Solver]:
    if form not in FORMS:
        sys.exit(f"the pystencils peer has no form {form}")
    if problem.order != 1:
        sys.exit("the pystencils peer has only order 1")
    if problem.has_medium or any(gain != 0 for gain in problem.source):
        sys.exit("the pystencils peer has no medium")
    components = range(len(problem.velocities))
    shape = tuple(count + 2 for count in problem.shape)
    # pystencils fails to align the rows of an array that has only one.
    alignment = {"byte_alignment": 64, "byte_offset": 8, "align_inner_coordinate": len(shape) > 1}
    arrays = [[aligned_zeros(shape, **alignment) for _ in components] for _ in "ab"]
    source, target = (
        [pystencils.Field.create_from_numpy_array(f"{name}{k}", arrays[0][0]) for k in components]
        for name in "ab"
    )
    rule: list[pystencils.Assignment] = []

    def keep(values: Vector) -> Vector:
        kept = {value: value for value in values if value.is_Atom}
        for value in values:
            if value not in kept:
                kept[value] = sympy.Symbol(f"m{len(rule)}")
                rule.append(pystencils.Assignment(kept[value], value))
        return [kept[value] for value in values]

    moved = [
        (1 - abs(row).sum()) * values.center
        + sum(
            abs(row[axis]) * values.neighbor(int(axis), -1 if row[axis] > 0 else 1)
            for axis in np.flatnonzero(row)
        )
        for values, row in zip(source, problem.courant)
    ]
    terms = first_order_terms(problem.collision, keep(moved), problem.source)
    result = collision_form(problem, form).apply(terms, keep)
    rule += [pystencils.Assignment(values.center, value) for values, value in zip(target, result)]
    narrow = os.environ.get("DVSTAB_SIMD") == "avx2"
    processor = pystencils.Target.X86_AVX if narrow else pystencils.Target.CurrentCPU
    config = pystencils.CreateKernelConfig(target=processor)
    config.cpu.openmp.enable = True
    config.cpu.vectorize.enable = True
    config.cpu.vectorize.assume_inner_stride_one = True
    kernel = pystencils.create_kernel(rule, config).compile()
    names = [values.name for values in source + target]
    bound = [dict(zip(names, arrays[parity] + arrays[1 - parity])) for parity in range(2)]
    interior = (slice(1, -1),) * len(shape)

    def advance(steps: int) -> float:
        start = time.perf_counter()
        for step in range(steps):
            kernel(**bound[step % 2])
        return time.perf_counter() - start

    return {form: Solver(advance, lambda steps: [array[interior] for array in arrays[steps % 2]])}
