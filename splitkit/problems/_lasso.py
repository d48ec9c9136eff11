"""Sparse regression."""

from typing import Unpack

import pyproximal
from numpy.typing import ArrayLike

from .._api import minimize
from .._arrays import as_array, as_number
from .._linear.recognition import LinearLike, as_map
from .._loop.options import CommonWithStart
from .._loop.result import Result


def lasso(A: LinearLike, b: ArrayLike, mu: float, **common: Unpack[CommonWithStart]) -> Result:
    r"""Minimise :math:`\frac12 \|Ax - b\|^2 + \mu \|x\|_1`.

    With the default method, a real matrix is solved on a growing working set of columns, so
    ``nit`` is small.

    Parameters
    ----------
    A : array_like, sparse matrix, or pylops or SciPy operator
        The design. No intercept is added, and the columns are not standardised.
    b : array_like
        The observations.
    mu : float
        The weight, in the data's own units. From :math:`\|A^* b\|_\infty` on, x is zero.
    **common
        As for `splitkit.minimize`; ``x0`` gives a warm start along a path of weights.

    Returns
    -------
    Result
        ``y`` is the residual :math:`Ax - b`.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.lasso([[1, 0], [0, 1], [0, 0]], [3, 0.5, 1], 1.0).x.round(4) + 0
    array([2., 0.])
    """
    design, data = as_map(A, "A"), as_array(b, "b").reshape(-1)
    if data.size != design.shape[0]:
        raise ValueError(f"b has {data.size} entries, but A has {design.shape[0]} rows")
    return minimize(pyproximal.L1(as_number(mu, "mu")), pyproximal.L2(b=data), design, **common)
