"""Apply functions of the collision matrix to symbolic vectors, whole or in low-rank factors."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from peer.problem import Problem

Vector = list[sympy.Expr]
# Takes Δt Q, or its eigenvalue at each node as an array of 1 × 1 matrices.
MatrixFunction = Callable[[np.ndarray], np.ndarray]
Term = tuple[MatrixFunction, Vector]
# Gives each entry a scalar of its own, so that the kernel computes it once.
Keep = Callable[[Vector], Vector]
# Gives the kernel a number for each node.
Store = Callable[[np.ndarray], sympy.Expr]

ROUNDING = 1e-13


def exponential(matrix: np.ndarray) -> np.ndarray:
    """By scaling and squaring, since Q need not be diagonalisable."""
    if matrix.shape[-1] == 1:
        return np.asarray(np.exp(matrix))
    squarings = int(np.linalg.norm(matrix, 1)).bit_length()
    result = identity = np.eye(len(matrix))
    for degree in range(20, 0, -1):
        result = identity + matrix @ result / (degree * 2**squarings)
    return np.linalg.matrix_power(result, 2**squarings)


def scalar_phi(index: int, z: np.ndarray) -> np.ndarray:
    """The quotient cancels near zero, so the series serves there."""
    small = abs(z) < 0.25
    result = np.polyval([1 / math.factorial(index + power) for power in range(12, -1, -1)], z)
    large = z[~small]
    result[~small] = (np.expm1(large) - (index - 1) * large) / large**index
    return np.asarray(result)


def phi(index: int, matrix: np.ndarray) -> np.ndarray:
    """φ₁ or φ₂, from an augmented matrix, which needs no inverse of a singular Q."""
    size = matrix.shape[-1]
    if size == 1:
        return scalar_phi(index, matrix)
    augmented = np.eye(size * (index + 1), k=size)
    augmented[:size, :size] = matrix
    return exponential(augmented)[:size, -size:]


def first_order_terms(collision: str, moved: Vector, source: Vector) -> list[Term]:
    """Their sum is the new field, given the transported one and Δt times the source."""
    if collision == "implicit":
        forced = [values + gain for values, gain in zip(moved, source)]
        return [(lambda z: np.linalg.inv(np.eye(z.shape[-1]) - z), forced)]
    terms: list[Term] = [(exponential, moved), (lambda z: phi(1, z), source)]
    if collision == "explicit":
        terms = [
            (lambda z: np.eye(z.shape[-1]) + z, moved),
            (lambda z: np.eye(z.shape[-1]), source),
        ]
    return terms if any(gain != 0 for gain in source) else terms[:1]


def number(value: float) -> sympy.Expr:
    """Zeros cost nothing, and ±1 only an addition."""
    return sympy.Integer(int(value)) if value in (-1, 0, 1) else sympy.Float(value)


def product(matrix: np.ndarray, vector: Vector) -> Vector:
    rows = matrix.tolist()
    return [sympy.Add(*(number(w) * entry for w, entry in zip(row, vector))) for row in rows]


def reduced_rows(matrix: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the rows that is the identity in some columns, and those columns."""
    basis, columns = matrix.copy(), np.zeros(rank, dtype=int)
    for done in range(rank):
        row, columns[done] = divmod(abs(basis[done:]).argmax(), len(matrix))
        pivot = basis[done + row] / basis[done + row, columns[done]]
        basis -= np.outer(basis[:, columns[done]], pivot)
        basis[done + row], basis[done] = basis[done], pivot
    # Without their rounding errors, zeros and ones are free, and equal rows can be shared.
    short = basis.round(6)
    return np.where(abs(basis - short) < ROUNDING, short, basis)[:rank], columns


@dataclass
class Dense:
    matrix: np.ndarray

    def apply(self, terms: Sequence[Term], keep: Keep) -> Vector:
        weights = np.hstack([function(self.matrix) for function, _ in terms])
        return product(weights, [entry for _, vector in terms for entry in vector])


class Factored:
    """g(Q) = g(λ) I + U M V, for the eigenvalue λ that leaves the least rank.

    Only the small M depends on g, so the terms of a sum share their product with U.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        identity = np.eye(len(matrix))
        tolerance = ROUNDING * np.linalg.norm(matrix, 2)

        def rank(shift: float) -> int:
            return int(np.linalg.matrix_rank(matrix - shift * identity, tol=tolerance))

        self.matrix = matrix
        self.shift = min([0.0, *np.linalg.eigvals(matrix).real], key=rank)
        shifted = matrix - self.shift * identity
        self.right, self.columns = reduced_rows(shifted, rank(self.shift))
        left, self.rows = reduced_rows(shifted.T, rank(self.shift))
        self.left = left.T

    def diagonal(self, function: MatrixFunction) -> sympy.Expr:
        return number(function(np.array([[self.shift]])).item())

    def middle(self, terms: Sequence[Term], keep: Keep) -> Vector:
        """The sum of M times each term's moments, V f."""
        identity, block = np.eye(len(self.matrix)), np.ix_(self.rows, self.columns)
        middles = [
            (function(self.matrix) - float(self.diagonal(function)) * identity)[block]
            for function, _ in terms
        ]
        return product(np.hstack(middles), [entry for _, moments in terms for entry in moments])

    def apply(self, terms: Sequence[Term], keep: Keep) -> Vector:
        moments = [(function, keep(product(self.right, vector))) for function, vector in terms]
        result = keep(product(self.left, keep(self.middle(moments, keep))))
        for function, vector in terms:
            diagonal = self.diagonal(function)
            result = [total + diagonal * entry for total, entry in zip(result, vector)]
        return result


class Modal(Factored):
    """g(A) for A = strength · Δt Q − Δt absorption, which differs from node to node.

    As in `Factored`, but M is the sum over Q's other eigenspaces of (g(z) − g(z₀)) times the
    projector, where z is the eigenvalue of A. These scalars are computed once, and stored.
    """

    def __init__(self, problem: Problem, store: Store) -> None:
        super().__init__(problem.dt * problem.matrix)
        self.store = store
        self.strength = problem.coefficient(problem.strength)
        self.absorption = problem.dt * problem.coefficient(problem.absorption)
        matrix, identity = self.matrix, np.eye(len(self.matrix))
        tolerance = 1e3 * ROUNDING * np.linalg.norm(matrix, 2)
        distinct = [self.shift]
        for value in np.linalg.eigvals(matrix).real:
            if min(abs(value - other) for other in distinct) > tolerance:
                distinct.append(value)
        # An eigenvalue of Δt Q for each mode, and the factors of the projectors within M.
        self.eigenvalues: list[float] = []
        self.gather = self.spread = np.zeros((0, len(self.rows)))
        rest = matrix - self.shift * identity
        for value in distinct[1:]:
            projector = identity
            for other in (other for other in distinct if other != value):
                projector = projector @ (matrix - other * identity) / (value - other)
            rest = rest - (value - self.shift) * projector
            rank = round(np.trace(projector))
            left, sizes, right = np.linalg.svd(projector[np.ix_(self.rows, self.columns)])
            self.eigenvalues += [value] * rank
            self.gather = np.vstack([self.gather, right[:rank]])
            self.spread = np.vstack([self.spread, (left * sizes).T[:rank]])
        if abs(rest).max() > tolerance or len(self.eigenvalues) != len(self.rows):
            sys.exit("in a medium, the peers need a Q with a real basis of eigenvectors")

    def scalar(self, function: MatrixFunction, eigenvalue: float) -> np.ndarray:
        z = eigenvalue * self.strength - self.absorption if eigenvalue else -self.absorption
        return function(z[..., None, None])[..., 0, 0]

    def diagonal(self, function: MatrixFunction) -> sympy.Expr:
        return self.store(self.scalar(function, self.shift))

    def middle(self, terms: Sequence[Term], keep: Keep) -> Vector:
        amplitudes = []
        for function, moments in terms:
            base = self.scalar(function, self.shift)
            gains = {
                value: self.store(self.scalar(function, value) - base)
                for value in dict.fromkeys(self.eigenvalues)
            }
            modes = keep(product(self.gather, moments))
            amplitudes.append([gains[value] * mode for value, mode in zip(self.eigenvalues, modes)])
        return product(self.spread.T, keep([sum(parts) for parts in zip(*amplitudes)]))


FORMS: dict[str, type[Dense | Factored]] = {"dense": Dense, "factored": Factored}


def collision_form(problem: Problem, name: str) -> Dense | Factored:
    return FORMS[name](problem.dt * problem.matrix)
