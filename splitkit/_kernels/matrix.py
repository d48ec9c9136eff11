"""The sweep for one dense or sparse K: many steps with no Python between them."""

from functools import cached_property
from typing import cast

import numpy as np
from numba import uint64
from scipy import sparse

from .._arrays import Array
from .._linear.maps import MatrixLike
from .._problem.problem import Problem
from .._problem.state import State
from .fused import BufferedSweep
from .jit import kernel, summing
from .resolvents import Rule, rule_for
from .sweep import PULL, SIGMA
from .updates import dual_half, move_towards, primal_half

Rows = tuple[Array, Array, Array]

_LARGEST_DENSE = 1 << 20  # entries; beyond this, threaded BLAS wins and Python's share is nil


class MatrixSweep(BufferedSweep):
    """Both products are sums of rows, of K or of its transpose, and skip zero coefficients."""

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the problem is one real matrix between two known resolvents."""
        term = problem.terms[0]
        if len(problem.terms) > 1 or not rule_for(problem.A, problem.space):
            return False
        matrix = term.K.entries() if rule_for(term.B, term.space) else None
        return matrix is not None and (sparse.issparse(matrix) or matrix.size <= _LARGEST_DENSE)

    @cached_property
    def matrices(self) -> tuple[Rows, Rows]:
        """K and its transpose."""
        matrix = self.problem.terms[0].K.entries()
        return as_rows(matrix, self.dtype), as_rows(matrix.T, self.dtype)

    def run(self, state: State, schedule: Array, anchor: Array) -> None:
        buffers = (
            self.x,
            self.p,
            self.w,
            self.y_tilde,
            self.Kx,
            self.room[2, : self.x.size],
            self.room,
        )
        rules = cast(tuple[Rule, Rule], (self.primal_rule, self.rules[0]))  # as `suits` found
        _run(schedule, state.z, anchor, *self.matrices, rules, self.metric, buffers)
        self.count_products(len(schedule))


def as_rows(matrix: MatrixLike, dtype: np.dtype) -> Rows:
    """Values, row starts and columns; a dense matrix has no starts or columns."""
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix)
        values, starts, columns = rows.data, rows.indptr, rows.indices
    else:
        values, starts, columns = matrix, np.empty(0), np.empty(0)
    values = np.ascontiguousarray(values, dtype).reshape(-1).view()
    values.flags.writeable = False
    return values, starts.astype(np.uint64), columns.astype(np.uint32)


@summing
def _multiply(K: Rows, Kt: Rows, x: Array, out: Array) -> None:
    """out = Kx."""
    values, starts, columns = K
    if starts.size:
        for i in range(out.size):
            total = x.dtype.type(0)
            for k in range(starts[i], starts[i + 1]):
                total += values[k] * x[columns[k]]
            out[i] = total
        return
    # Four columns at a time, so that `out` is read and written a quarter as often.
    values, m = Kt[0], uint64(out.size)
    out[:] = 0
    held = 0
    a = b = c = uint64(0)
    for d in range(uint64(x.size)):
        if x[d] == 0:
            continue
        if held == 3:
            xa, xb, xc, xd = x[a], x[b], x[c], x[d]
            for i in range(m):
                first = xa * values[a * m + i] + xb * values[b * m + i]
                out[i] += first + xc * values[c * m + i] + xd * values[d * m + i]
        a, b, c, held = b, c, d, (held + 1) % 4
    for d in (c, b, a):
        if held > 0:
            xd = x[d]
            for i in range(m):
                out[i] += xd * values[d * m + i]
        held -= 1


@kernel
def _run(
    schedule: Array,
    iterates: Array,
    anchor: Array,
    K: Rows,
    Kt: Rows,
    rules: tuple[Rule, Rule],
    metric: tuple[Array, Array],
    buffers: tuple[Array, ...],
) -> None:
    x, p, w, y_tilde, Kx, Kty, room = buffers
    n, m = x.size, w.size
    v, y, Kv = iterates[:n], iterates[n : n + m], iterates[n + m :]
    for index, row in enumerate(schedule):
        emit = index == len(schedule) - 1
        _multiply(Kt, K, y, Kty)
        primal_half(rules[0], row, metric[0], v, Kty, x, p, room)
        _multiply(K, Kt, x, Kx)
        dual_half(rules[1], row, row[SIGMA], metric[1], y, Kv, Kx, w, y_tilde, emit, room)
        if row[PULL] != 0:
            move_towards(iterates, anchor, row[PULL])
