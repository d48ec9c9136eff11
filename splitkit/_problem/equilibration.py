"""Equilibration: a step for each entry, from the sizes of the rows and columns of a stored K.

Passes of Ruiz's scaling are followed by one with the sums of the rows and columns, which makes
the norm of the scaled matrix at most 1. The iterates stay in the user's variables: the scaling
acts through the steps, as a diagonal metric.

T. Pock and A. Chambolle, Diagonal preconditioning for first order primal-dual algorithms in convex
optimization, ICCV, 2011.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import lsqr

from .._arrays import Array
from .._linear.maps import LinearMap, spectral_norm, structure
from .._linear.norm import Bounds, norm_bounds
from .._linear.ruiz import largest_entries, ruiz
from .._native import NativeArray
from .._operators import traits
from .._operators.base import Operator
from .._operators.sets import simplex_radius
from .._operators.sums import runs
from .._operators.wrappers import inverted
from .._settings import SET_UP
from .._space import Communicator, Space
from .problem import Metric, Problem
from .term import Term


def is_explicit(problem: Problem) -> bool:
    """Whether every K is a stored matrix.

    Among the blocks of several unknowns a stencil will do as well, unless it is very large.
    """
    if problem.space.device:
        return all(structure.is_diagonal(t.K) or _is_dense(t.K) for t in problem.terms)
    writes = len(problem.unknowns) > 1 and problem.entries <= SET_UP.largest_written
    own = all(
        structure.own_entries(K) is not None
        or (writes and structure.squared_lengths(K) and structure.as_matrix(K) is not None)
        for K in _blocks(problem)
    )
    return bool(problem.comm.min(own))


def _is_dense(K: LinearMap) -> bool:
    return isinstance(structure.entries(K), NativeArray)


def is_worth_equilibrating(problem: Problem) -> bool:
    """Whether K is explicit, and not made only of blocks that one step for each would suit."""
    stored = (
        not structure.is_multiple(K)
        and (structure.is_diagonal(K) or structure.own_entries(K) is not None)
        for K in _blocks(problem)
    )
    is_plain = len(problem.unknowns) == 1 and not problem.comm.is_distributed
    return (is_plain or bool(problem.comm.max(any(stored)))) and is_explicit(problem)


def _blocks(problem: Problem) -> list[LinearMap]:
    return [block.K for term in problem.terms for block in term.blocks if block]


def equilibrate(problem: Problem, *, on_hulls: bool = False) -> Metric:
    """The factors on τ and σ, which are the squares of those on the columns and rows of K.

    PDHG never leaves the affine hull of a simplex, so `on_hulls` takes the norm of K on that hull.
    """
    comm, blocks = problem.comm, [_magnitudes(term) for term in problem.terms]
    # Ruiz's scaling depends on where it starts, so that must follow the units of each unknown.
    counts = [part.size for part in problem.space.parts]
    largest = np.array([list(map(comm.max, block.largest(counts))) for block in blocks])
    units = column_units(largest)
    pairs = zip(blocks, (largest * units).max(axis=1), strict=True)
    put = problem.space.put
    rows = [put(np.full(block.shape[0], 1 / (size or 1))) for block, size in pairs]
    columns = put(np.repeat(units, counts))

    def roots(reduce: np.ufunc) -> list[Array]:
        """The divisors of one pass, from the largest entries or from the sums."""
        sizes = [block.sizes(own, columns, reduce) for block, own in zip(blocks, rows, strict=True)]
        by_row = [_roots(t.B, own[0], comm) for t, own in zip(problem.terms, sizes, strict=True)]
        return [
            *by_row,
            _roots(problem.A, functools.reduce(reduce, (own[1] for own in sizes)), comm),
        ]

    if (start := _matrix_units(problem)) is not None:
        columns *= start
        for own, root in zip(rows, roots(np.maximum), strict=False):
            own /= root**2
    factors = [*rows, columns]
    ruiz(
        factors,
        functools.partial(roots, np.maximum),
        SET_UP.ruiz_passes,
        lambda r: comm.min(r) * SET_UP.ruiz_settled > 1,
    )
    ruiz(factors, functools.partial(roots, np.add), 1)  # the pass of Pock and Chambolle
    # The rows may be multiplied by any number that divides the columns. Choosing it so that both
    # have the same geometric mean keeps the meaning of τ = σ.
    spaces = [term.space for term in problem.terms]
    unit = math.exp((_mean_log([problem.space], [columns]) - _mean_log(spaces, rows)) / 2)
    columns, rows = columns / unit, [own * unit for own in rows]
    norms, lengths = [], []
    for term, block, own in zip(problem.terms, blocks, rows, strict=True):
        norms.append(_known_norm(problem, term, block, own, columns, on_hulls))
        lengths.append(block.squared_lengths(own, columns))
    dual = [_per_real(term.space, own**2) for term, own in zip(problem.terms, rows, strict=True)]
    return Metric(_per_real(problem.space, columns**2), np.concatenate(dual), norms, lengths)


def _matrix_units(problem: Problem) -> Array | None:
    """A unit DᵢDⱼ for each entry of a matrix unknown, if the data tell the sizes of its diagonal.

    K may well be the identity, and then Ruiz's scaling keeps the units from which it starts.
    """
    if problem.comm.is_distributed or problem.space.device or problem.smooth:
        return None
    units = np.ones(problem.space.size)
    direct, end = [term.B for term in problem.terms if term.is_direct], 0
    for A, space in zip(problem.unknowns, problem.space.parts, strict=True):
        functions, end = [A, *direct * (not problem.unknowns[1:])], end + space.size
        if (n := max(map(traits.matrix_order, functions))) ** 2 != space.size:
            continue
        scales = [traits.typical_scales(f) for f in functions]
        curvature = np.sum([np.full(n * n, own.curvature) for own in scales], 0)[:: n + 1]
        point = np.sum([np.full(n * n, own.point) for own in scales], 0)[:: n + 1]
        sizes = curvature**-0.5 if curvature.all() else point
        if sizes.any():
            D = np.sqrt(np.where(sizes > 0, sizes, sizes.max()) / sizes.max())
            units[end - space.size : end] = np.outer(D, D).ravel()
    # A function that cannot take such steps, such as a group norm, must have equal ones.
    return traits.allowed_steps(problem.A, units, True) if units.min() < 1 else None


def _matrix(term: Term) -> Any:
    """The dense or sparse matrix of an explicit term, or this process's block of it."""
    return (
        structure.own_entries(term.K)
        if term.space.comm.is_distributed
        else structure.as_matrix(term.K)
    )


def _mean_log(spaces: list[Space], factors: list[Array]) -> float:
    own = [
        s.share * np.array([float(np.log(f).sum()), f.size])
        for s, f in zip(spaces, factors, strict=True)
    ]
    total, count = spaces[0].comm.sum(np.sum(own, axis=0))
    return total / count


class _Magnitudes:
    """|K|, with the largest entry or the sum of each row and column after scaling."""

    def __init__(self, term: Term) -> None:
        self.K, matrix = term.K, _matrix(term)
        self.matrix = abs(matrix).astype(float, copy=False)
        self.squares = self.matrix * self.matrix
        self.shape = matrix.shape
        self.listed = sparse.coo_array(self.matrix) if sparse.issparse(matrix) else self.matrix

    def largest(self, counts: list[int]) -> list[float]:
        """The largest entry in each run of so many columns."""
        parts = [self.matrix[:, at] for at in runs(counts)] if counts[1:] else [self.matrix]
        return [float(part.max()) for part in parts]

    def sizes(self, rows: Array, columns: Array, reduce: np.ufunc) -> tuple[Array, Array]:
        if reduce is np.add:
            by_row, by_column = rows * (self.matrix @ columns), columns * (self.matrix.T @ rows)
        else:
            by_row, by_column = largest_entries(self.listed, rows, columns)
        return structure.over_blocks(self.K, by_row, by_column, reduce)

    def squared_lengths(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        by_row, by_column = self.squares @ columns**2, self.squares.T @ rows**2
        return structure.over_blocks(self.K, by_row, by_column, np.add)


class _DiagonalMagnitudes(_Magnitudes):
    """The same for a diagonal K on a device, where there are no sparse matrices."""

    def __init__(self, term: Term) -> None:
        self.diagonal = abs(term.K.forward(term.space.zeros(term.space.size) + 1))
        self.shape = term.K.shape

    def largest(self, counts: list[int]) -> list[float]:
        return [float(self.diagonal.max())]

    def sizes(self, rows: Array, columns: Array, reduce: np.ufunc) -> tuple[Array, Array]:
        return (rows * self.diagonal * columns,) * 2

    def squared_lengths(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        return (self.diagonal * columns) ** 2, (self.diagonal * rows) ** 2


def _magnitudes(term: Term) -> _Magnitudes:
    is_diagonal = term.space.device and not _is_dense(term.K)
    return _DiagonalMagnitudes(term) if is_diagonal else _Magnitudes(term)


def _roots(operator: Operator, sizes: Array, comm: Communicator) -> Array:
    """√size, the same for coupled entries; an empty row or column follows the largest."""
    largest = comm.max(sizes.max()) or 1
    roots = np.sqrt(np.where(sizes > SET_UP.empty * largest, sizes, largest))
    if traits.resolvent_flops(operator) and not comm.is_distributed:  # it may hold a matrix
        return 1 / traits.allowed_steps(operator, 1 / roots, True)
    roots = -operator.block_minimum(-roots)
    if comm.min(operator.entrywise):
        return roots
    return np.full_like(roots, comm.max(roots.max()))


def _known_norm(
    problem: Problem, term: Term, block: _Magnitudes, rows: Array, columns: Array, on_hulls: bool
) -> Bounds | None:
    """Bounds on the scaled norm, or None if Lanczos on the problem will find them."""
    matrix, comm = _matrix(term), problem.comm
    if problem.given_norm is not None:  # nothing is to be estimated; Pock and Chambolle give 1
        bound = min(1.0, problem.given_norm * comm.max(rows.max()) * comm.max(columns.max()))
        return Bounds(bound, bound)
    if comm.is_distributed:
        return None
    if isinstance(block, _DiagonalMagnitudes):
        largest = float((rows * block.diagonal * columns).max())
        return Bounds(largest, largest * (1 + SET_UP.norm_margin))
    scaled = matrix * rows[:, None] * columns
    if sparse.issparse(matrix):
        by_line = np.diff(matrix.indptr).max(), np.bincount(matrix.indices, minlength=1).max()
        exact = float(abs(scaled).max()) if max(by_line) <= 1 else spectral_norm(scaled)
    else:
        axes = [
            axis for axis, side in enumerate((inverted(term.B), problem.A)) if simplex_radius(side)
        ]
        if on_hulls and axes:
            return _norm_on_hulls(term, scaled, axes)
        exact = spectral_norm(scaled)
    return None if exact is None else Bounds(exact, exact * (1 + SET_UP.norm_margin))


def _norm_on_hulls(term: Term, matrix: Array, axes: list[int]) -> Bounds:
    least = SET_UP.least_centred_norm * float(abs(matrix).max())
    for axis in axes:
        matrix = matrix - matrix.mean(axis=axis, keepdims=True)

    def normal(x: Array) -> Array:
        term.note_products(1, 1)
        return matrix.T @ (matrix @ x)

    upper = spectral_norm(matrix) or norm_bounds(normal, term.domain.random(0)).upper
    return Bounds(max(upper, least), max(upper, least) * (1 + SET_UP.norm_margin))


def _per_real(space: Space, factors: Array) -> Array:
    return np.repeat(factors, 2 if space.is_complex else 1).astype(space.real)


def column_units(sizes: Array) -> Array:
    """A unit for each unknown, in which the blocks of each row are as alike as they can be.

    `sizes` has the size of each block of K, or 0. This is the scaling of Curtis and Reid, by least
    squares on the logarithms. So it follows a change in the units of any unknown or term.
    """
    terms, unknowns = sizes.shape
    if unknowns == 1:
        return np.ones(1)
    i, j = np.nonzero(sizes)
    incidence = sparse.hstack([_ones(i, terms), _ones(j, unknowns)])
    exactly = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": 10 * (terms + unknowns)}
    return np.exp(lsqr(incidence, -np.log(sizes[i, j]), **exactly)[0][terms:])


def _ones(columns: Array, width: int) -> sparse.csr_array:
    """The matrix whose row k has a one in columns[k]."""
    return sparse.eye_array(width, format="csr")[columns]


def coupled_groups(sizes: Array) -> list[tuple[Array, Array]]:
    """The terms and the unknowns of each part of K that shares no block with the rest."""
    terms, unknowns = sizes.shape
    if unknowns == 1:
        return [(np.flatnonzero(sizes), np.zeros(1, int))]
    i, j = np.nonzero(sizes)
    graph = sparse.csr_array((np.ones(i.size), (i, terms + j)), (terms + unknowns,) * 2)
    rows, columns = np.split(csgraph.connected_components(graph, directed=False)[1], [terms])
    return [(np.flatnonzero(rows == k), np.flatnonzero(columns == k)) for k in np.unique(columns)]
