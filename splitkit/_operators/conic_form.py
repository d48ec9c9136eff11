"""A function written as a quadratic cost and cone constraints, which is the form Clarabel takes.

An operator adds itself to a `ConicProgram`, as a function of an affine `Expression` and of any new
variables that it needs. For example, ‖u‖ is the least t for which (t, u) is in a second-order cone.

MOSEK ApS, MOSEK Modeling Cookbook, chapters 3, 5 and 6.
"""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Field
from .._linear.maps import MatrixLike, structure
from .._optional import optional
from . import traits
from .base import Operator
from .indicator import Ball
from .reformulation import Curved, reformulation
from .separable import PARAMETERS, Separable


@dataclass(frozen=True)
class Expression:
    """The vector matrix·v + offset. The matrix has no columns for variables that came later."""

    matrix: sparse.csr_array
    offset: Array

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.offset.size

    def widened(self, columns: int) -> sparse.csr_array:
        """The matrix, with a column for each of so many variables."""
        M = self.matrix
        return sparse.csr_array((M.data, M.indices, M.indptr), shape=(self.size, columns))

    def __getitem__(self, rows: Array | slice) -> "Expression":
        return Expression(self.matrix[rows], self.offset[rows])

    def __add__(self, other: "Expression | Field") -> "Expression":
        if not isinstance(other, Expression):
            return Expression(self.matrix, self.offset + other)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        matrix = self.widened(columns) + other.widened(columns)
        return Expression(matrix, self.offset + other.offset)

    def __mul__(self, factors: Field) -> "Expression":
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(np.broadcast_to(factors, self.size), np.diff(matrix.indptr))
        return Expression(matrix, self.offset * factors)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | Field") -> "Expression":
        return self + -other

    def mapped(self, M: MatrixLike) -> "Expression":
        """The product of a matrix with this vector."""
        return Expression(sparse.csr_array(M) @ self.matrix, M @ self.offset)


def constant(values: Array) -> Expression:
    """A vector that depends on no variable."""
    return Expression(sparse.csr_array((values.size, 0)), values.astype(float))


def stacked(parts: list[Expression]) -> Expression:
    """The vectors end to end."""
    columns = max(part.matrix.shape[1] for part in parts)
    matrix = sparse.vstack([part.widened(columns) for part in parts], format="csr")
    return Expression(matrix, np.concatenate([part.offset for part in parts]))


class ConeKind(Enum):
    """The cones, with the names of their classes in Clarabel."""

    ZERO = "ZeroConeT"
    NONNEGATIVE = "NonnegativeConeT"
    SECOND_ORDER = "SecondOrderConeT"
    EXPONENTIAL = "ExponentialConeT"
    SEMIDEFINITE = "PSDTriangleConeT"


class Constraint(NamedTuple):
    """Consecutive runs of a vector lie in cones of these sizes. That of a matrix is its order."""

    kind: ConeKind
    vector: Expression
    sizes: list[int]


class ConicProgram:
    """min Σ ⟨slopes, e⟩ + Σ ½⟨e, Me⟩ over some expressions e, while others lie in cones."""

    def __init__(self) -> None:
        self.size = 0  # the number of variables
        self.linear: list[tuple[Expression, Array]] = []
        self.quadratic: list[tuple[Expression, MatrixLike]] = []
        self.constraints: list[Constraint] = []

    def variables(self, count: int) -> Expression:
        """A vector of new variables."""
        first, self.size = self.size, self.size + count
        entries = np.ones(count), np.arange(first, self.size), np.arange(count + 1)
        return Expression(sparse.csr_array(entries, shape=(count, self.size)), np.zeros(count))

    def add_cost(self, e: Expression, slopes: Field) -> None:
        """Add Σ slopes·e to the objective."""
        if np.any(slopes):
            self.linear.append((e, np.full(e.size, slopes, float)))

    def add_squares(self, e: Expression, weights: Field) -> None:
        """Add Σ weights/2·e² to the objective."""
        if np.any(weights):
            self.quadratic.append((e, sparse.diags_array(np.full(e.size, weights, float))))

    def _require(self, kind: ConeKind, e: Expression, sizes: list[int]) -> None:
        if e.size:
            self.constraints.append(Constraint(kind, e, sizes))

    def require_zero(self, e: Expression) -> None:
        """Require e = 0."""
        self._require(ConeKind.ZERO, e, [e.size])

    def require_nonnegative(self, e: Expression) -> None:
        """Require e ≥ 0."""
        self._require(ConeKind.NONNEGATIVE, e, [e.size])

    def require_lengths(self, e: Expression, members: Array, bounds: Expression) -> None:
        """Require that each group of entries is no longer than its bound. `members` has labels."""
        labels = np.r_[np.arange(bounds.size), members]
        cones = stacked([bounds, e])[np.argsort(labels, kind="stable")]
        self._require(ConeKind.SECOND_ORDER, cones, np.bincount(labels).tolist())

    def require_exponential(self, a: Expression, b: Expression, c: Expression) -> None:
        """Require b·exp(a/b) ≤ c in each entry, which is a ≤ b·log(c/b)."""
        triples = stacked([a, b, c])[np.arange(3 * a.size).reshape(3, -1).T.ravel()]
        self._require(ConeKind.EXPONENTIAL, triples, [3] * a.size)

    def require_semidefinite(self, e: Expression, places: Array) -> None:
        """Require that the matrix e[places] is positive semidefinite. `places` is symmetric."""
        i, j = np.tril_indices(len(places))  # Clarabel takes the upper triangle by columns
        triangle = e[places[i, j]] * np.where(i == j, 1, math.sqrt(2))
        self._require(ConeKind.SEMIDEFINITE, triangle, [len(places)])

    def symmetric(self, e: Expression) -> tuple[Expression, Array]:
        """Require a flat square matrix U to be symmetric. Return DUD, and each entry's place.

        The diagonal D gives the diagonal entries coefficients of size 1.
        """
        n = math.isqrt(e.size)
        places, (i, j) = np.arange(e.size).reshape(n, n), np.triu_indices(n, 1)
        sizes = abs(e.matrix[places.diagonal()]).sum(axis=1)
        D = np.where(sizes > 0, sizes, 1) ** -0.5
        e = e * np.outer(D, D).ravel()
        transposed = e[places.T.ravel()]
        self.require_zero((e - transposed)[places[i, j]])
        return (e + transposed) * 0.5, places

    def add_logarithms(self, e: Expression, weights: Field) -> None:
        """Add −Σ weights·log e to the objective."""
        logs = self.variables(e.size)
        self.require_exponential(logs, constant(np.ones(e.size)), e)
        self.add_cost(logs, -weights)


@optional
def conic_form(A: Operator, program: ConicProgram, u: Expression, factor: float) -> bool:
    """Add factor·φ(u) to the program, apart from a constant, and return whether that was possible.

    The default serves a ball, a convex quadratic, and any function that has a `reformulation`.
    """
    if form := reformulation(A, u.size):
        extra = program.variables(form.extra)
        for function, on_x, on_extra in form.pieces:
            e = u if on_x is None else u.mapped(on_x)
            e = e if on_extra is None else e + extra.mapped(on_extra)
            _add_piece(function.scaled(factor), program, e)
        if form.cost:
            _add_piece(form.cost.scaled(factor), program, extra)
        return True
    if isinstance(A, Ball):  # it cannot define this itself, since this module imports it
        radius = constant(np.array([A.radius]))
        program.require_lengths(u - A.centre, np.zeros(u.size, int), radius)
        return True
    M, q = traits.as_affine(A) or (None, 0.0)
    if (matrix := structure.as_matrix(M) if M and A.is_gradient else None) is None:
        return False
    program.quadratic.append((u, factor * matrix))
    program.add_cost(u, factor * q)
    return True


def _add_piece(function: Separable | Curved, program: ConicProgram, e: Expression) -> None:
    base, *curves = function if isinstance(function, Curved) else Curved(function)
    fields = (*(getattr(base, name) for name in PARAMETERS), *curves)
    weight, centre, tilt, slope, kink, lower, upper, width, log_weight = (
        np.full(e.size, field, float) for field in fields
    )
    program.add_squares(e - centre, weight)
    program.add_cost(e, tilt)
    if (at := lower == upper).any():
        program.require_zero(e[at] - lower[at])
    if (at := np.isfinite(lower) & (lower < upper) & (log_weight == 0)).any():
        program.require_nonnegative(e[at] - lower[at])
    if (at := np.isfinite(upper) & (lower < upper)).any():
        program.require_nonnegative(-e[at] + upper[at])
    if (at := log_weight > 0).any():  # the quotient is near 1 where the likelihood is high
        program.add_logarithms((e[at] - lower[at]) * (tilt / log_weight)[at], log_weight[at])
    if (at := (slope > 0) & (width == 0)).any():
        d, size = e[at] - kink[at], program.variables(int(at.sum()))
        program.require_nonnegative(stacked([size - d, size + d]))
        program.add_cost(size, slope[at])
    if (at := (slope > 0) & (width > 0)).any():  # t ≥ log(exp(d) + exp(−d))
        d, ones = (e[at] - kink[at]) * (0.5 / width[at]), np.ones(int(at.sum()))
        t, share = program.variables(d.size), program.variables(d.size)
        program.require_exponential(d - t, constant(ones), share)
        program.require_exponential(-d - t, constant(ones), -share + ones)
        program.add_cost(t, (2 * width * slope)[at])
