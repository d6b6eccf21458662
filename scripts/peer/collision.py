"""Apply functions of the collision matrix to symbolic vectors, whole or in low-rank factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from peer.problem import Problem

Vector = list[sympy.Expr]
# Takes Δt Q, or one of its eigenvalues as a 1 × 1 matrix.
MatrixFunction = Callable[[np.ndarray], np.ndarray]
Term = tuple[MatrixFunction, Vector]
# Gives each entry a scalar of its own, so that the kernel computes it once.
Keep = Callable[[Vector], Vector]

ROUNDING = 1e-13


def exponential(matrix: np.ndarray) -> np.ndarray:
    """By scaling and squaring, since Q need not be diagonalisable."""
    squarings = int(np.linalg.norm(matrix, 1)).bit_length()
    result = identity = np.eye(len(matrix))
    for degree in range(20, 0, -1):
        result = identity + matrix @ result / (degree * 2**squarings)
    return np.linalg.matrix_power(result, 2**squarings)


def phi(index: int, matrix: np.ndarray) -> np.ndarray:
    """φ₁ or φ₂, from an augmented matrix, which needs no inverse of a singular Q."""
    size = len(matrix)
    augmented = np.eye(size * (index + 1), k=size)
    augmented[:size, :size] = matrix
    return exponential(augmented)[:size, -size:]


def first_order_step(collision: str) -> MatrixFunction:
    steps: dict[str, MatrixFunction] = {
        "explicit": lambda z: np.eye(len(z)) + z,
        "implicit": lambda z: np.linalg.inv(np.eye(len(z)) - z),
        "exponential": exponential,
    }
    return steps[collision]


def product(matrix: np.ndarray, vector: Vector) -> Vector:
    """Zeros cost nothing, and ±1 only an addition."""
    weights = [[int(w) if w in (-1, 0, 1) else w for w in row] for row in matrix.tolist()]
    return [sympy.Add(*(w * entry for w, entry in zip(row, vector))) for row in weights]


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

    def apply(self, terms: Sequence[Term], keep: Keep) -> Vector:
        identity = np.eye(len(self.matrix))
        diagonals, middles, moments = [], [], []
        for function, vector in terms:
            diagonals.append(function(np.array([[self.shift]])).item() * identity)
            middles.append((function(self.matrix) - diagonals[-1])[np.ix_(self.rows, self.columns)])
            moments += keep(product(self.right, vector))
        changes = keep(product(self.left, keep(product(np.hstack(middles), moments))))
        entries = [entry for _, vector in terms for entry in vector]
        return product(np.hstack([*diagonals, identity]), entries + changes)


FORMS: dict[str, type[Dense | Factored]] = {"dense": Dense, "factored": Factored}


def collision_form(problem: Problem, name: str) -> Dense | Factored:
    return FORMS[name](problem.dt * problem.matrix)
