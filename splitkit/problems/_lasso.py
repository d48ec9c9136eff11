"""Sparse regression."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pyproximal
from numpy.typing import ArrayLike
from scipy import sparse

from .._api import minimize
from .._arrays import Array, Field, as_array, as_number, as_weight, is_rearranged, rounding
from .._certificate.objective import evaluate
from .._linear.maps import LinearMap, Matrix
from .._linear.maps.explicit import Design
from .._linear.recognition import LinearLike, as_map
from .._loop.options import CommonWithStart
from .._loop.result import Result, Status
from .._native import NativeArray, unwrapped, wrapped
from .._operators.separable import Separable
from .._problem.problem import Problem
from .._problem.state import Step
from .._problem.term import Term
from .._settings import CERTIFICATE, LASSO_DUAL_POINT
from .._space import Space
from .._warnings import ConvergenceWarning, warn
from ._arguments import as_flag, on_their_device

_DEPENDENT = (
    "The residuals are within tol, but the gap is too wide, as the columns with mu = 0 are nearly "
    "dependent; drop one of them, or replace them by an orthogonal basis."
)


@on_their_device
def lasso(
    A: LinearLike,
    b: ArrayLike,
    mu: ArrayLike,
    *,
    intercept: bool = False,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Minimise :math:`\frac12 \|Ax + c - b\|^2 + \sum_j \mu_j |x_j|`, by default with c = 0.

    With the default method, a real matrix is solved on a growing working set of columns, so
    ``nit`` is small: a few steps for each target.

    Parameters
    ----------
    A : array_like, sparse matrix, or pylops or SciPy operator
        The design. Its columns are not standardised.
    b : array_like
        The observations, or a column of them for each of several targets. Each target has its
        own column of x, and the objective is the sum over them.
    mu : float or array_like
        The weight, in the data's own units: one, or one for each column of A, where 0 leaves a
        coefficient free. Several targets may also have their own, in the shape of x or as one
        row. From :math:`\|A^* b\|_\infty` on, x is zero.
    intercept : bool, optional
        Also fit c, which is not penalised. A sparse A stays sparse, and the features of a matrix
        may have huge offsets.
    **common
        As for `splitkit.minimize`; ``x0``, which holds no intercept, gives a warm start along a
        path of weights.

    Returns
    -------
    Result
        ``intercept`` is c, with an entry for each of several targets; callbacks get it too.
        ``y`` is the residual :math:`Ax + c - b`.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.lasso([[1, 0], [0, 1], [0, 0]], [3, 0.5, 1], 1.0).x.round(4) + 0
    array([2., 0.])

    A line through three points, with time stamps as the feature:

    >>> res = sk.problems.lasso([[1e9], [1e9 + 1], [1e9 + 2]], [0, 1, 2], 1.0, intercept=True)
    >>> res.x.round(4), round(res.intercept / 1e9, 4)
    (array([0.5]), -0.5)
    """
    features, intercept = as_map(A, "A"), as_flag(intercept, "intercept")
    targets = _as_targets(b, features)
    count = targets.shape[1]
    weights = _as_weights(mu, features, targets)
    data = _centred(targets) if intercept else targets
    design = _design(features, count, intercept)

    def completed(result: Result) -> Result:
        """The result with the intercept that is best for its x."""
        x, w = wrapped(result.x), wrapped(result.w)
        c = np.zeros(count, w.dtype, like=w)
        if intercept:
            fitted = Design(features, count).forward(x.reshape(-1)).reshape(targets.shape)
            c = _mean(targets - fitted)
            result.w = unwrapped(w + _mean(targets).astype(w.dtype))
        if isinstance(c, NativeArray):  # a number would lose its gradient
            result.intercept = unwrapped(c.astype(w.dtype) if count > 1 else c.astype(w.dtype)[0])
        else:
            result.intercept = c.astype(w.dtype) if count > 1 else c.item()
        return result

    if callable(callback := common.get("callback")):
        common["callback"] = lambda result: callback(completed(result))
    penalty, fit = pyproximal.L1(weights), pyproximal.L2(b=data.reshape(-1))
    result = minimize(penalty, fit, design, **common)
    is_known = result.gap is not None or result.fun is None
    if not (is_known or result.backend == "native" or np.all(weights)):
        result.gap = _costly_gap(design, data.reshape(-1), weights, result)
        result.gap_note = result.gap_note if result.gap is None else None
        tol = common.get("tol", CERTIFICATE.default_tol)
        allowed = CERTIFICATE.promise * tol * result.fun + rounding(result.x) * np.vdot(data, data)
        if result.success and (result.gap or 0) > allowed.real:
            result.update(success=False, status=int(Status.LIMIT), message=_DEPENDENT)
            warn(_DEPENDENT, ConvergenceWarning)
    return completed(result)


def _costly_gap(K: LinearMap, b: Array, mu: Field, result: Result) -> float | None:
    """The certificate's gap, with limits on its cost that only a single attempt can afford."""
    X, Y = (Space(a.shape, np.result_type(a, float)) for a in (result.x, result.y))
    term = Term(Separable(weight=1.0, centre=b), K.cast(np.dtype(float)), X, Y, "A")
    w = term.forward(x := X.load(result.x, "x"))
    step = Step(x, 0 * x, w, w - Y.flat(b), w, 1.0, np.ones(1))
    problem = Problem(Separable(slope=mu), [term], None, False, None)
    found = evaluate(problem, step, limits=LASSO_DUAL_POINT)
    return None if found.gap is None else found.gap + abs(result.fun - found.fun)


def _as_targets(b: ArrayLike, features: LinearMap) -> Array:
    """b with a column for each target."""
    b, rows = as_array(b, "b"), features.shape[0]
    if b.size != rows and b.shape[:-1] not in ((rows,), features.dimsd):
        several = f" (shape {b.shape}); several targets are its columns" if b.ndim > 1 else ""
        raise ValueError(f"b has {b.size} entries, but A has {rows} rows{several}")
    return b.reshape(rows, -1)


def _as_weights(mu: ArrayLike, features: LinearMap, targets: Array) -> Field:
    """One weight, or one for each entry of x in the precision of the data."""
    weights, n, count = as_weight(mu, "mu"), features.shape[1], targets.shape[1]
    if np.size(weights) == 1:
        return as_number(weights, "mu")
    if count > 1 and weights.shape in ((1, count), (n, count), (*features.dims, count)):
        table = weights.reshape(-1, count)
    elif weights.size == n and not is_rearranged(weights.shape, features.dims):
        table = weights.reshape(n, 1)
    else:
        several = f", or the shape ({n}, {count}) or (1, {count}) for the targets" * (count > 1)
        raise ValueError(
            f"mu has shape {weights.shape}; give one weight, or one for each of the {n} columns "
            f"of A{several}"
        )
    precision = np.result_type(targets.real, features.precision or targets.real)
    return np.broadcast_to(table.astype(precision), (n, count)).reshape(-1)


def _design(features: LinearMap, count: int, intercept: bool) -> LinearMap:
    """The map K for all targets. Centring its columns eliminates the intercept."""
    centring = intercept
    if intercept and isinstance(features, Matrix):
        centring = sparse.issparse(features.matrix)
        features = Matrix((_without_offsets if centring else _centred)(features.matrix))
    return Design(features, count, is_centred=centring) if centring or count > 1 else features


def _mean(columns: Array) -> Array:
    return columns.mean(axis=0, dtype=np.result_type(columns, float))


def _centred(columns: Array) -> Array:
    """Subtract each column's mean. Subtracting the first row before it removes offsets exactly."""
    centred = columns - columns[0]
    centred -= _mean(centred).astype(centred.dtype)
    return centred


def _without_offsets(A: sparse.csr_array) -> sparse.csr_array:
    """Centre the columns that are over half full. In any other, the mean is below the deviation."""
    is_full = np.bincount(A.indices, minlength=A.shape[1]) > A.shape[0] / 2
    if not is_full.any():
        return A
    full, others = np.flatnonzero(is_full), np.flatnonzero(~is_full)
    blocks = [sparse.csr_array(_centred(A[:, full].toarray())), A[:, others]]
    return sparse.hstack(blocks, format="csr")[:, np.argsort(np.r_[full, others])].sorted_indices()
