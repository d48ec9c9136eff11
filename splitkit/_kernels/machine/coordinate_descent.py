"""Cyclic block coordinate descent for min ½‖Ax − b‖² + penalty(x).

The penalty is Σ μ·|x| + ridge/2·x² + tilt·x within bounds, plus Σ weight·‖x_group‖. Each group in
turn takes a proximal gradient step, which for a group of one entry is exact. For the LASSO that is
xⱼ ← soft(‖aⱼ‖²xⱼ − aⱼᵀ(Ax − b), μⱼ) / ‖aⱼ‖².

J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized linear models via
coordinate descent", Journal of Statistical Software 33, 2010.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._linear.maps import MatrixLike, compressed_rows
from ..._settings import MACHINE_CODE
from .llvm import INDEX, WORD, Code, Value, Variable, callable_at, compiled


def descend(
    A: MatrixLike,
    means: Array,
    squares: Array,
    penalty: Sequence[Array],
    ends: Array,
    x: Array,
    residual: Array,
    passes: int,
    enough: float,
) -> None:
    """Update x and residual = Ax − b in place, in at most `passes` passes over the columns.

    It ends after a pass in which no update changes its partial derivative by more than `enough`.
    The columns' `means` are subtracted implicitly, so that a sparse A stays sparse. `squares` holds
    for each column the squared norm of its centred group. `penalty` has μ, ridge, tilt, the bounds
    and the weight of each entry, and a group is the run of columns between two of the `ends`.
    """
    double = np.dtype(float)
    given = [np.ascontiguousarray(a, double) for a in (means, squares, *penalty)]
    arrays = [*compressed_rows(A.T, double), *given, x, residual, np.empty_like(x)]
    arrays.append(ends.astype(np.int64))
    table = np.array(
        [A.shape[0], ends.size - 1, *(array.ctypes.data for array in arrays)], np.int64
    )
    total = np.array([residual.sum(), residual.size, enough])
    function = callable_at(compiled(_write_descent, double, sparse.issparse(A)))
    function(table.ctypes.data, total.ctypes.data, 0, passes)


def _write_descent(code: Code, is_sparse: bool) -> None:
    m, groups = code.word(), code.word()
    values, starts, rows = code.array(), code.array(WORD), code.array(INDEX)
    means, squares, mu, ridge, tilt, lower, upper, weight = (code.array() for _ in range(8))
    x, residual, trials, ends = code.array(), code.array(), code.array(), code.array(WORD)
    total, count = Variable(code.row[0]), code.row[1]

    def column(j: Value) -> Iterator[tuple[Value, Value]]:
        """Loop over the rows and values of column j. A dense one comes in whole vectors."""
        if is_sparse:
            yield from ((rows[k], values[k]) for k in code.range(starts[j], starts[j + 1]))
        else:
            yield from ((i, values[j * m + i, lanes]) for i, lanes in code.vectorised(0, m))

    code.lanes = 1 if is_sparse else MACHINE_CODE.unroll * code.lanes
    passes, largest = Variable(code.stop), Variable(count.like(np.inf))
    for _ in code.repeat(lambda: (passes.value > 0) & (largest.value > code.row[2])):
        passes.value, largest.value = passes.value - 1, count.like(0)
        for group in code.range(0, groups):
            first, last, squared = ends[group], ends[group + 1], Variable(count.like(0))
            for j in code.range(first, last):
                sums = {lanes: Variable(code.zero(code.real, lanes)) for lanes in (1, code.lanes)}
                for i, entry in column(j):
                    sums[entry.lanes].value += entry * residual[i, entry.lanes]
                partial = sum((own.value.total() for own in sums.values()), -means[j] * total.value)
                trial = x[j] * squares[j] - partial - tilt[j]
                trials[j] = shrunk = trial - trial.maximum(-mu[j]).minimum(mu[j])
                squared.value += shrunk * shrunk
            length = squared.value.intrinsic("sqrt")
            kept = (length > weight[first]).choose((length - weight[first]) / length, 0)
            for j in code.range(first, last):
                shrunk, curvature = kept * trials[j], squares[j] + ridge[j]
                new = (shrunk * curvature).equals(0).choose(count.like(0), shrunk / curvature)
                change = new.maximum(lower[j]).minimum(upper[j]) - x[j]
                with code.when(change.intrinsic("fabs") > 0):
                    x[j] = new.maximum(lower[j]).minimum(upper[j])
                    largest.value = largest.value.maximum((change * curvature).intrinsic("fabs"))
                    total.value += change * means[j] * count
                    for i, entry in column(j):
                        residual[i] = residual[i, entry.lanes] + entry * change
