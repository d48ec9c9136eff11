"""Coordinate descent for the LASSO."""

from numba import uint64

from .._arrays import Array
from .jit import summing
from .matrix import Rows


@summing
def descend(
    At: Rows, means: Array, squares: Array, mu: Array, x: Array, residual: Array, passes: int
) -> None:  # fmt: skip
    """Minimise ½‖residual‖² + μᵀ|x| in each entry in turn, keeping residual = Ax − b.

    The columns count as if their `means` were taken off, which would fill a sparse one.
    """
    values, starts, rows = At
    m, total = uint64(residual.size), 0.0
    for i in range(m):
        total += residual[i]
    for _ in range(passes):
        for j in range(uint64(x.size)):
            slope = -means[j] * total
            if starts.size:
                for k in range(starts[j], starts[j + uint64(1)]):
                    slope += values[k] * residual[rows[k]]
            else:
                for i in range(m):
                    slope += values[j * m + i] * residual[i]
            trial = x[j] * squares[j] - slope
            kept = trial - min(max(trial, -mu[j]), mu[j])
            change = (kept / squares[j] if kept else 0.0) - x[j]
            x[j] += change
            total += change * means[j] * residual.size
            if change and starts.size:
                for k in range(starts[j], starts[j + uint64(1)]):
                    residual[rows[k]] += change * values[k]
            elif change:
                for i in range(m):
                    residual[i] += change * values[j * m + i]
