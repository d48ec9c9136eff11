"""A whole problem as one cone program for Clarabel, and the cost of solving that program."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._arrays import Array, rounding, typical_size
from .._linear.maps import LinearMap, Matrix, structure
from .._linear.systems import Cost
from .._linear.systems.base import stored
from .._linear.systems.sparse import SparseSystem
from .._operators.base import Operator
from .._operators.conic_form import (
    ConeKind,
    ConicProgram,
    Constraint,
    Expression,
    conic_form,
    constant,
    stacked,
)
from .._problem.problem import Problem
from .._settings import CONIC, COST_MODEL


class StandardForm(NamedTuple):
    """min ½zᵀPz + qᵀz with Gz + h in the cones, and the maps back to the problem's x and y."""

    P: sparse.csr_array
    q: Array
    G: sparse.csr_array
    h: Array
    cones: list[tuple[ConeKind, int]]
    x_units: Array  # x is the first entries of z times these
    y_of_point: Expression  # y is this function of z,
    y_of_multipliers: sparse.csr_array  # plus this matrix times the multipliers of the cones

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """The form of a problem, or None if a function has none or some K is not a matrix.

        At first each function has variables of its own, in the units of the metric. The derivative
        of the Lagrangian in those of a term is its y. Then Kx is substituted for them.
        """
        n, m, metric = problem.space.size, problem.dual_width, problem.metric
        parts: list[tuple[Operator, LinearMap | None]] = [(problem.A, None)]
        parts += [(term.B, term.K) for term in problem.terms]
        parts += problem.smooth.parts if problem.smooth else []
        if any(f.has_complex_data() or (K and K.is_complex) for f, K in parts):
            return None
        matrices = [structure.as_matrix(K) if K else sparse.eye_array(n) for _, K in parts]
        if any(matrix is None for matrix in matrices):
            return None
        Ks = list(map(sparse.csr_array, matrices))
        program, ends = ConicProgram(), np.cumsum([0, *(K.shape[0] for K in Ks)])
        units = np.ones(ends[-1])
        if metric:
            units[: n + m] = np.r_[metric.primal, 1 / metric.dual].astype(float) ** 0.5
        own = program.variables(units.size) * units
        places = zip(parts, ends, ends[1:], strict=False)
        if not all(conic_form(f, program, own[a:b], 1.0) for (f, _), a, b in places):
            return None

        size, scaled = program.size, sparse.diags_array(1 / units) @ sparse.vstack(Ks) * units[:n]
        substitution = sparse.block_diag([scaled, sparse.eye_array(size - units.size)], "csr")
        gradient = Expression(sparse.csr_array((size, size)), np.zeros(size))  # of the cost
        for e, M in program.quadratic:
            gradient += e.mapped(e.widened(size).T @ sparse.csr_array(M))
        gradient += sum(slopes @ e.widened(size) for e, slopes in program.linear)
        constraints = [_without_identities(c, substitution) for c in program.constraints]
        rows = stacked([constant(np.empty(0)), *(c.vector for c in constraints)])
        G, of_z = rows.widened(size), Expression(gradient.matrix @ substitution, gradient.offset)
        P, q = substitution.T @ of_z.matrix, substitution.T @ of_z.offset

        # Clarabel's tolerances are absolute for small numbers, so give h and q the size 1.
        primal = np.nan_to_num(typical_size(rows.offset), posinf=1.0)
        dual = np.nan_to_num(typical_size(np.r_[q, primal * P.diagonal()]), posinf=1.0)
        y, to_y = of_z[n : n + m] * (1 / units[n : n + m]), sparse.diags_array(-dual / units)
        return cls(
            sparse.csr_array(P * (primal / dual)),
            q / dual,
            G @ substitution,
            rows.offset / primal,
            [(c.kind, size) for c in constraints for size in c.sizes],
            primal * units[:n],
            Expression(primal * y.matrix, y.offset),
            (to_y @ G.T.tocsr()[: units.size]).tocsr()[n : n + m],
        )

    def cost(self, decomposes: bool) -> Cost:
        """The cost of one step of Clarabel. A matrix of order n is a dense block of n²/2 rows."""
        matrices = stored(Matrix(self.P) if self.P.nnz else None, [Matrix(self.G)], self.q.size)
        assert matrices is not None
        flops, solve, memory = SparseSystem(matrices).cost
        is_used, first = (np.diff(self.G.indptr) > 0) | (self.h != 0), 0
        for kind, n in self.cones:
            is_matrix = kind == ConeKind.SEMIDEFINITE
            first += (rows := n * (n + 1) // 2 if is_matrix else n)
            if is_matrix:
                orders = _cliques(is_used[first - rows : first], n) if decomposes else np.array([n])
                rows = orders * (orders + 1) / 2
                flops += np.sum(rows**2 * (rows / CONIC.dense_speedup + CONIC.block_entry))
                memory += CONIC.block_bytes * np.sum(rows**2)
        return Cost(flops, solve, memory + COST_MODEL.interior_point_copies * 8 * self.h.size)


def _without_identities(constraint: Constraint, substitution: sparse.csr_array) -> Constraint:
    """Drop the equations that Kx always meets, such as the symmetry of a symmetric matrix."""
    kind, e, _ = constraint
    if kind != ConeKind.ZERO:
        return constraint
    M = e.widened(substitution.shape[0])
    left, terms = abs(M @ substitution).sum(axis=1), abs(M) @ abs(substitution).sum(axis=1)
    kept = np.flatnonzero((left > rounding(left) * terms) | (e.offset != 0))
    return Constraint(kind, e[kept], [kept.size])


def _cliques(triangle: Array, n: int) -> Array:
    """The orders of the blocks into which a sparse matrix decomposes, by minimum degree."""
    graph, orders = np.eye(n, dtype=bool), [0]
    graph[np.tril_indices(n)] |= triangle
    graph, is_left, last = graph | graph.T, np.ones(n, bool), 0
    degrees = graph.sum(axis=1)
    while is_left.any() and last <= is_left.sum():
        node = np.argmin(np.where(is_left, degrees, n + 1))
        clique = np.flatnonzero(graph[node] & is_left)
        orders += [clique.size] * (clique.size != last - 1)  # or else it is a part of the last
        is_left[node], last = False, clique.size
        graph[np.ix_(clique, clique)] = True
        degrees[clique] = (graph[clique] & is_left).sum(axis=1)
    return np.array(orders)
