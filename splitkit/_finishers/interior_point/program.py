"""A piecewise linear-quadratic problem as one equilibrated sparse program.

    0 ∈ Hz + q + [I; G]ᵀ ∂φ([z; Gz])

z is x with any extra variables, H is monotone, and φ is separable. Each entry of φ is a function
of one row of [I; G], and several entries may share a row.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from ..._linear.maps import LinearMap, MatrixLike, structure
from ..._linear.ruiz import symmetric_ruiz
from ..._operators import traits
from ..._operators.base import Operator
from ..._operators.blocks import summands
from ..._operators.reformulation import Curved, Reformulation, reformulation
from ..._operators.separable import PARAMETERS, Separable
from ..._problem.problem import Problem
from ..._settings import INTERIOR_POINT

# An operator in explicit form: in pieces, or as the M and q of an affine map.
_Form: TypeAlias = Reformulation | tuple[MatrixLike, Field]
# Such a form, the matrix that is applied before it, and the place of its entries in y.
_Part: TypeAlias = tuple[_Form, MatrixLike | None, slice | None]


class Breakpoints(NamedTuple):
    """The points at which φ is not smooth. A program lists its bounds, kinks and equations so."""

    row: Array
    position: Array
    coefficient: Array  # +1 for a lower bound and −1 for an upper; half the jump of a kink's slope
    smoothing: Array  # the weight of a bound's logarithm, or the width of a logistic kink


def _explicit_parts(problem: Problem) -> list[_Part] | None:
    """A, each term and each part of a smooth term in explicit form, or None if one has none."""
    given: list[tuple[Operator, LinearMap | None, slice | None]] = []
    given += [(*part, None) for part in summands(problem.A)]
    given += [(term.B, None if term.is_direct else term.K, term.place) for term in problem.terms]
    given += [(*part, None) for part in problem.smooth.parts] if problem.smooth else []
    if any(operator.has_complex_data() or (K and K.is_complex) for operator, K, _ in given):
        return None
    forms = [_form(operator, K.shape[0] if K else problem.space.size) for operator, K, _ in given]
    parts: list[_Part] = []
    for form, (_, K, place) in zip(forms, given, strict=True):
        matrix = structure.as_matrix(K) if K and all(forms) else None
        if form is None or (K and matrix is None):
            return None
        parts.append((form, matrix, place))
    return parts


def _form(operator: Operator, size: int) -> _Form | None:
    if form := reformulation(operator, size):
        return form
    M, q = traits.as_affine(operator) or (None, 0.0)
    matrix = structure.as_matrix(M) if M else None
    return None if matrix is None else (matrix, q)


class _Block(NamedTuple):
    """A separable function of some rows of G, or of the variables from `first` onwards."""

    function: Separable | Curved
    size: int
    first: int | None = None
    on_x: MatrixLike | None = None
    on_extra: MatrixLike | None = None
    extra_first: int = 0


class Program:
    """The data of the program, and the maps from its variables back to the problem's x and y."""

    H: sparse.csr_array
    G: sparse.csr_array
    Gt: sparse.csc_array
    scale: Array

    @classmethod
    def of(cls, problem: Problem, earlier: "Program | None" = None) -> Self | None:
        """The program of a problem, or None if it cannot be written as one.

        If an earlier program has the same matrices, then their scaled forms are taken from it.
        """
        parts = _explicit_parts(problem)
        return cls(problem, parts, earlier) if parts else None

    def __init__(self, problem: Problem, parts: list[_Part], earlier: "Program | None") -> None:
        n = self.width = self.size = problem.space.size
        self._affine: list[tuple[MatrixLike, MatrixLike | None]] = []  # each M, and the K before it
        self.q, self.dual_width = np.zeros(n), problem.dual_width
        self._blocks: list[_Block] = []
        # Each (place, M, index) adds Mᵀ times the y of that block to y[place].
        self._dual_maps: list[tuple[slice, MatrixLike | None, int]] = []
        for part in parts:
            self._add(*part)
        table, fixed = self._tabulate()
        blocks = [(block.first, block.on_x, block.on_extra) for block in self._blocks]
        self._sources = [self.rows, fixed, *(own for each in self._affine + blocks for own in each)]
        if earlier and _are_equal(self._sources, earlier._sources):
            self.H, self.G, self.Gt, self.scale = earlier.H, earlier.G, earlier.Gt, earlier.scale
        else:
            self._equilibrate(fixed)
        self._scale_entries(table)

    def _add(self, form: _Form, K: MatrixLike | None, place: slice | None) -> None:
        size = self.width if K is None else K.shape[0]
        if not isinstance(form, Reformulation):
            self._affine.append((form[0], K))
            q = np.full(size, form[1], float)
            self.q += q if K is None else K.T @ q
            return
        for function, on_x, on_extra in form.pieces:
            if place:
                self._dual_maps.append((place, on_x, len(self._blocks)))
            rows = K if on_x is None else on_x if K is None else on_x @ K
            if rows is None and on_extra is None:
                block = _Block(function, size, first=0)
            else:
                rows = sparse.eye_array(size) if rows is None else rows
                block = _Block(function, rows.shape[0], None, rows, on_extra, self.size)
            self._blocks.append(block)
        if form.extra:
            self._blocks.append(_Block(form.cost or Separable(), form.extra, self.size))
            self.size += form.extra

    def _tabulate(self) -> tuple[Array, Array]:
        """Give each entry of φ its row of [I; G]. Return their parameters, and the fixed zⱼ."""
        entry_rows, end = [np.empty(0, int)], self.size
        for block in self._blocks:
            first = block.first
            if first is None:
                first, end = end, end + block.size
            entry_rows.append(first + np.arange(block.size))
        row = np.concatenate(entry_rows)
        self._ends = np.cumsum([0, *(block.size for block in self._blocks)])
        table = np.empty((len(PARAMETERS) + 2, row.size))
        for block, start, stop in zip(self._blocks, self._ends, self._ends[1:], strict=False):
            own = block.function
            base, *curves = own if isinstance(own, Curved) else Curved(own)
            fields = [*(getattr(base, name) for name in PARAMETERS), *curves]
            for line, field in zip(table, fields, strict=True):
                line[start:stop] = field

        # A fixed variable becomes a row of G, since only those carry a free multiplier.
        lower, upper = table[PARAMETERS.index("lower")], table[PARAMETERS.index("upper")]
        fixed = np.flatnonzero((lower == upper) & (row < self.size))
        variables, row[fixed] = row[fixed], end + np.arange(fixed.size)
        self.row, self.rows = row, end + fixed.size
        return table, variables

    def _equilibrate(self, fixed: Array) -> None:
        """Apply Ruiz's scaling to [H Gᵀ; G 0], which divides each row's value by its `scale`."""
        triplets: list[tuple[Array, Array, Array]] = []
        n, end, H = self.size, 0, sparse.csr_array((self.width, self.width))
        for block in self._blocks:
            if block.first is None:
                triplets += _triplets(block, end)
                end += block.size
        triplets.append((end + np.arange(fixed.size), fixed, np.ones(fixed.size)))
        rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
        for M, K in self._affine:
            M = sparse.csr_array(M)
            H = H + (M if K is None else sparse.csr_array(K.T @ M @ K))
        H = sparse.coo_array(H)
        i, j = np.r_[rows + n, H.row], np.r_[columns, H.col]
        sizes = sparse.coo_array((abs(np.r_[values, H.data]), (i, j)), (self.rows,) * 2)
        factors = symmetric_ruiz(sizes, INTERIOR_POINT.ruiz_passes)
        self.scale = np.r_[factors[:n], 1 / factors[n:]]
        values = values * factors[rows + n] * factors[columns]
        self.G = sparse.csr_array((values, (rows, columns)), shape=(self.rows - n, n))
        self.Gt = self.G.T
        values = H.data * factors[H.row] * factors[H.col]
        self.H = sparse.csr_array((values, (H.row, H.col)), (n, n))

    def _scale_entries(self, table: Array) -> None:
        """Bring q and the parameters of φ into the scaled units, and list the breakpoints."""
        self.q = (
            np.concatenate([self.q, np.zeros(self.size - self.width)]) * self.scale[: self.size]
        )

        weight, centre, tilt, slope, kink, lower, upper, width, log_weight = table
        unit, is_equation = self.scale[self.row], lower == upper
        self.weight, self.centre, self.tilt = weight * unit**2, centre / unit, tilt * unit
        below, above = (np.flatnonzero(np.isfinite(b) & ~is_equation) for b in (lower, upper))
        self._bounded, self._kinked = (
            np.concatenate([below, above]),
            np.flatnonzero(slope * ~is_equation),
        )
        self._equated = np.flatnonzero(is_equation)

        def listed(entries: Array, positions: Array, *rest: Array) -> Breakpoints:
            return Breakpoints(self.row[entries], positions / unit[entries], *rest)

        signs = np.repeat([1.0, -1.0], [below.size, above.size])
        logs = np.concatenate([log_weight[below], np.zeros(above.size)])
        self.bounds = listed(
            self._bounded, np.concatenate([lower[below], upper[above]]), signs, logs
        )
        kinked, ones = self._kinked, np.ones(self._equated.size)
        self.kinks = listed(kinked, kink[kinked], (slope * unit)[kinked], (width / unit)[kinked])
        self.equations = listed(self._equated, lower[self._equated], ones, 0 * ones)
        self.curvature = self.by_row(self.row, self.weight)

    def elastic(self) -> "Program":
        """The program that minimises the violation of G's rows. Its y can prove infeasibility."""
        program, n, equations = copy.copy(self), self.size, self.equations
        bounds = self.bounds._replace(smoothing=0 * self.bounds.smoothing)
        soft = bounds.row >= n
        program.H, program.q = sparse.csr_array((n, n)), 0 * self.q
        program.weight, program.curvature = 0 * self.weight, 0 * self.curvature
        halves = bounds.coefficient / 2  # a hinge is a kink plus a linear term
        program.tilt = np.bincount(self._bounded[soft], -halves[soft], self.tilt.size) + 0.0
        program.bounds = Breakpoints(*(a[~soft] for a in bounds))
        program._bounded = self._bounded[~soft]
        hinges = Breakpoints(*(a[soft] for a in bounds._replace(coefficient=abs(halves))))
        program.kinks = Breakpoints(*map(np.concatenate, zip(hinges, equations, strict=True)))
        program._kinked = np.r_[self._bounded[soft], self._equated]
        program.equations = Breakpoints(*(a[:0] for a in equations))
        program._equated = self._equated[:0]
        return program

    def violations(self, z: Array) -> tuple[Array, Array]:
        """How far z lies beyond each bound, and its signed error in each equation."""
        u, bounds, equations = self.forward(z), self.bounds, self.equations
        beyond = np.maximum(bounds.coefficient * (bounds.position - u[bounds.row]), 0)
        return beyond, u[equations.row] - equations.position

    def relaxed(self, z: Array) -> "Program":
        """The nearby program in which z is feasible, strictly so for the bounds that it broke."""
        program, (beyond, errors), bounds = copy.copy(self), self.violations(z), self.bounds
        program.bounds = bounds._replace(position=bounds.position - 2 * bounds.coefficient * beyond)
        program.equations = self.equations._replace(position=self.equations.position + errors)
        return program

    @property
    def is_linear(self) -> bool:
        """Whether it is a linear program."""
        curves = (self.curvature, self.bounds.smoothing, self.kinks.smoothing)
        return not (self.H.nnz or any(curve.any() for curve in curves))

    def log_minimisers(self) -> Array:
        """For each bound with a logarithm, the slack s that minimises tilt·s − weight·log s."""
        weight, tilt = self.bounds.smoothing, self.tilt[self._bounded]
        return np.divide(weight, tilt, out=np.zeros_like(weight), where=weight > 0)

    def by_row(self, row: Array, values: Array) -> Array:
        """The sum of the values that belong to each row."""
        return np.bincount(row, values, self.rows).astype(float, copy=False)

    def forward(self, z: Array) -> Array:
        """The value of each row, [z; Gz]."""
        return np.concatenate([z, self.G @ z])

    def adjoint(self, y: Array) -> Array:
        """The product [I; G]ᵀy."""
        return y[: self.size] + self.Gt @ y[self.size :]

    def multipliers(self, u: Array, bounds: Array, kinks: Array, equations: Array) -> Array:
        """The multiplier of each entry of φ, from those of its bounds, kinks and equations."""
        y = self.weight * (u[self.row] - self.centre) + self.tilt
        y += np.bincount(self._bounded, bounds, y.size)
        y += np.bincount(self._kinked, kinks, y.size)
        y[self._equated] += equations
        return y

    def split_multipliers(self, u: Array, y: Array) -> tuple[Array, Array, Array]:
        """What is left of y for the equations, the bounds and the kinks, beside the smooth part."""
        y = y - self.weight * (u[self.row] - self.centre) - self.tilt
        of_kinks = np.clip(y[self._kinked], -self.kinks.coefficient, self.kinks.coefficient)
        y[self._kinked] -= of_kinks
        return y[self._equated], y[self._bounded], of_kinks

    def from_user(self, x: Array, y: Array) -> tuple[Array, Array]:
        """z, and the multipliers of the entries of φ, as far as the problem's x and y tell them."""
        z, multipliers = np.zeros(self.size), np.zeros(self.row.size)
        z[: self.width] = x / self.scale[: self.width]
        for place, on_x, block in self._dual_maps:
            if on_x is None:
                multipliers[self._ends[block] : self._ends[block + 1]] = y[place]
        multipliers *= self.scale[self.row]
        has_g = self._blocks and self._blocks[0].first == 0
        if has_g and all(block for *_, block in self._dual_maps):
            rest = self.H @ z + self.q + self.adjoint(self.by_row(self.row, multipliers))
            multipliers[: self.width] = -rest[: self.width]  # those of g balance all the others
        return z, multipliers

    def user_primal(self, z: Array) -> Array:
        """The problem's x."""
        return z[: self.width] * self.scale[: self.width]

    def user_dual(self, multipliers: Array) -> Array:
        """The problem's y, apart from that of affine terms."""
        y, multipliers = np.zeros(self.dual_width), multipliers / self.scale[self.row]
        for place, on_x, block in self._dual_maps:
            own = multipliers[self._ends[block] : self._ends[block + 1]]
            y[place] += own if on_x is None else on_x.T @ own
        return y

    def scale_of_terms(self) -> Array:
        """The `scale` of each entry of Kx, or 1 where it is not a row of the program."""
        scale = np.ones(self.dual_width)
        for place, on_x, block in reversed(self._dual_maps):
            if on_x is None:
                scale[place] = self.scale[self.row[self._ends[block] : self._ends[block + 1]]]
        return scale


def _are_equal(first: list[Any], second: list[Any]) -> bool:
    """Whether two lists hold the same numbers and matrices."""

    def is_same(a: Any, b: Any) -> bool:
        if a is b or type(a) is not type(b) or np.shape(a) != np.shape(b):
            return a is b
        return not np.sum(a != b)

    return len(first) == len(second) and all(map(is_same, first, second))


def _triplets(block: _Block, first_row: int) -> Iterator[tuple[Array, Array, Array]]:
    for matrix, first_column in ((block.on_x, 0), (block.on_extra, block.extra_first)):
        if matrix is not None:
            listed = sparse.coo_array(matrix)
            yield listed.row + first_row, listed.col + first_column, listed.data.astype(float)
