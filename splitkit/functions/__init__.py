"""Convex functions that pyproximal lacks, each with an exact prox, its value and its conjugate.

Each is a ``pyproximal.ProxOperator``, so pyproximal's solvers and wrappers take it too.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Field, as_array, as_count, as_field, as_number, as_weight
from .._native import on_host, wrapped
from .._operators.adaptors import Function, SmoothFunction
from .._operators.base import Operator
from .._operators.cones import LogDeterminant, SecondOrder, Semidefinite
from .._operators.entropy import RelativeEntropy
from .._operators.hinge_losses import HingeLoss, LabelledHinge, Softplus
from .._operators.norms import Groups, HuberNorm, LabelledNorm
from .._operators.poisson import Poisson


class KullbackLeibler(SmoothFunction):
    r"""The misfit of Poisson counts :math:`c`, :math:`\sum_i m_i - c_i + c_i \log(c_i / m_i)`.

    The mean :math:`m = u + \mathrm{background}` must be positive, or at least 0 where the count is
    0. The value is the negative log-likelihood, less its least possible value.

    Parameters
    ----------
    counts : array_like
        Not negative. They need not be whole numbers.
    background : float or array_like, optional
        The mean count that does not come from u. Not negative.

    Notes
    -----
    The gradient has no Lipschitz constant, so the function is best passed as g or f. As
    ``smooth=`` it needs a start inside its domain, and a g that keeps :math:`m \ge 0` where a
    count is 0.

    Examples
    --------
    >>> import splitkit as sk
    >>> fit = sk.functions.KullbackLeibler([0, 4, 8])
    >>> sk.minimize(None, fit, [[1.0], [1.0], [1.0]]).x.round(3)  # the mean
    array([4.])
    """

    def __init__(self, counts: ArrayLike, background: ArrayLike = 0) -> None:
        self.counts, self.background = counts, background
        super().__init__()

    def _build(self) -> Operator:
        counts, background = _real(self.counts, "counts"), _real(self.background, "background")
        if np.any(counts < 0):
            raise ValueError(
                "counts has negative entries; pass the raw counts, and as background whatever "
                "was subtracted from them"
            )
        if np.any(background < 0):
            raise ValueError("background has negative entries; it is a mean count, so at least 0")
        return Poisson(counts, _like(counts, background, "background", "counts"))


class Entropy(SmoothFunction):
    r"""The relative entropy :math:`w \sum_i u_i \log(u_i / p_i) - u_i + p_i`, on :math:`u \ge 0`.

    It is zero at the prior :math:`p`, and positive elsewhere. Here the unknown is the first
    argument of the Kullback-Leibler divergence; in `KullbackLeibler` it is the second.

    Parameters
    ----------
    prior : float or array_like, optional
        :math:`p`. Positive. It need not add up to 1.
    weight : float or array_like, optional
        :math:`w`, or one for each entry. Positive.

    Notes
    -----
    The gradient has no Lipschitz constant, so the function is best passed as g or f. As
    ``smooth=`` it needs a positive start.

    Examples
    --------
    The die of the greatest entropy whose mean is 4.5:

    >>> import numpy as np, pyproximal, splitkit as sk
    >>> moments, K = np.array([1, 4.5]), np.array([np.ones(6), np.arange(1, 7)])
    >>> sk.minimize(sk.functions.Entropy(), pyproximal.Box(moments, moments), K).x.round(3)
    array([0.054, 0.079, 0.114, 0.165, 0.24 , 0.347])
    """

    def __init__(self, prior: ArrayLike = 1, weight: ArrayLike = 1) -> None:
        self.prior, self.weight = prior, weight
        super().__init__()

    def _build(self) -> Operator:
        prior, weight = _real(self.prior, "prior"), _real(self.weight, "weight")
        if np.any(prior <= 0):
            raise ValueError(
                "prior must be positive; where it is 0, so is u, so drop those entries"
            )
        if np.any(weight <= 0):
            raise ValueError("weight must be positive; for entries with no entropy, use Box(0)")
        return RelativeEntropy(prior, _like(prior, weight, "weight", "prior"))


class Logistic(SmoothFunction):
    r"""The logistic loss :math:`w \sum_i \log(1 + \exp(-l_i u_i))`.

    Parameters
    ----------
    labels : array_like
        :math:`l`, as −1 and 1, as 0 and 1, or as booleans.
    weight : float or array_like, optional
        :math:`w`, or one for each sample. Not negative.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> loss = sk.functions.Logistic([1, 1, 1, 0])
    >>> np.exp(sk.minimize(None, loss, np.ones((4, 1))).x).round(3)  # the odds
    array([3.])
    """

    def __init__(self, labels: ArrayLike, weight: ArrayLike = 1) -> None:
        self.labels, self.weight = labels, weight
        super().__init__()

    def _build(self) -> Operator:
        return Softplus(*_slopes(_signs(self.labels), self.weight))


class Hinge(Function):
    r"""The loss of a support vector machine, :math:`w \sum_i \max(0, 1 - l_i u_i)`.

    Parameters
    ----------
    labels : array_like
        :math:`l`, as −1 and 1, as 0 and 1, or as booleans.
    weight : float or array_like, optional
        :math:`w`, or one for each sample. Not negative.

    Examples
    --------
    >>> import pyproximal, splitkit as sk
    >>> loss = sk.functions.Hinge([-1, 1])
    >>> sk.minimize(pyproximal.L2(), loss, [[-2.0], [4.0]]).x.round(3)
    array([0.5])
    """

    def __init__(self, labels: ArrayLike, weight: ArrayLike = 1) -> None:
        self.labels, self.weight = labels, weight
        super().__init__()

    def _build(self) -> Operator:
        signs = _signs(self.labels)
        return LabelledHinge(*_slopes(signs, self.weight), kink=signs)


class Quantile(Function):
    r"""The pinball loss :math:`\sum_i \max(q (b_i - u_i), (1 - q)(u_i - b_i))`.

    Parameters
    ----------
    b : array_like
        The data.
    q : float or array_like
        The share of the data that should lie below the fit, between 0 and 1.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> loss = sk.functions.Quantile([1, 2, 3, 4, 50], 0.7)
    >>> sk.minimize(None, loss, np.ones((5, 1))).x.round(3)
    array([4.])
    """

    def __init__(self, b: ArrayLike, q: ArrayLike) -> None:
        self.b, self.q = b, q
        super().__init__()

    def _build(self) -> Operator:
        b, q = _real(self.b, "b"), _real(self.q, "q")
        if np.any((q < 0) | (q > 1)):
            raise ValueError("q must lie between 0 and 1; for the 90th percentile pass 0.9")
        q = _like(b, q, "q", "b")
        return HingeLoss(-q, 1 - q, b)


class GroupNorm(Function):
    r"""The group LASSO's penalty :math:`\sum_k w_k \|u_k\|`, over groups of any sizes.

    Parameters
    ----------
    groups : array_like
        The label of each entry, such as a number or a string. Entries with one label form a group,
        wherever they lie.
    weight : float or array_like, optional
        One for all groups, or one for each in the order of ``numpy.unique(groups)``. A weight of 0
        leaves a group unpenalised, as an intercept should be.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.functions.GroupNorm(["a", "b", "a"]).prox(np.array([3.0, 0.5, 4.0]), 1.0)
    array([2.4, 0. , 3.2])
    """

    def __init__(self, groups: ArrayLike, weight: ArrayLike = 1) -> None:
        self.groups, self.weight = groups, weight
        super().__init__()

    def _build(self) -> Operator:
        advice = "groups must hold one label for each entry, such as [0, 0, 1, 2, 1]"
        try:
            labels = np.asarray(on_host(wrapped(self.groups)))
            names, members = np.unique(labels, return_inverse=True)
        except (TypeError, ValueError):
            raise ValueError(f"{advice}, and no lists of indices") from None
        if not (labels.ndim and labels.size) or np.any(names != names):
            raise ValueError(f"{advice}, none of them NaN")
        weight = as_weight(self.weight, "weight")
        if np.size(weight) not in (1, names.size):
            raise ValueError(
                f"weight has {np.size(weight)} entries, but there are {names.size} groups; "
                "pass one number, or one for each of numpy.unique(groups)"
            )
        return LabelledNorm(weight=weight, groups=Groups(members.reshape(labels.shape)))


class HuberL21(SmoothFunction):
    r"""Huber's function of each group's length, :math:`w \sum_k h(\|u_k\|)`.

    :math:`h(r)` is :math:`r^2 / (2\delta)` up to :math:`\delta`, and :math:`r - \delta/2` beyond.
    Of a gradient, this is total variation without its staircases.

    Parameters
    ----------
    ndim : int
        The groups are the columns of ``u.reshape(ndim, -1)``, as in ``pyproximal.L21``.
    weight : float or array_like
        :math:`w`, or one for each group. Not negative.
    delta : float
        :math:`\delta > 0`, the length at which the square gives way to the norm.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.functions.HuberL21(2, 1.0, 2.0)([3.0, 0.0, 4.0, 1.0])  # lengths 5 and 1
    4.25
    """

    def __init__(self, ndim: int, weight: ArrayLike, delta: float) -> None:
        self.ndim, self.weight, self.delta = ndim, weight, delta
        super().__init__()

    def _build(self) -> Operator:
        ndim, weight = as_count(self.ndim, "ndim"), as_weight(self.weight, "weight")
        return HuberNorm(ndim, weight, as_number(self.delta, "delta", positive=True))


class LogDet(SmoothFunction):
    r""":math:`\langle S, U \rangle - \log\det U`, on symmetric positive definite matrices.

    It is the misfit of a precision matrix :math:`U` to a sample covariance :math:`S`. Complex
    matrices are Hermitian. A prox costs one eigendecomposition.

    Parameters
    ----------
    S : array_like
        A square matrix, of which only the symmetric part counts. It may be singular.

    Notes
    -----
    The gradient :math:`S - U^{-1}` has no Lipschitz constant, so the function is best passed as g
    or f. As ``smooth=`` it needs a positive definite start, and does not enforce symmetry.

    Examples
    --------
    >>> import pyproximal, splitkit as sk
    >>> fit = sk.functions.LogDet([[1.5, 0.2], [0.2, 3.5]])
    >>> sk.minimize(pyproximal.L1(0.5), fit).x.round(3) + 0  # the graphical LASSO
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    def __init__(self, S: ArrayLike) -> None:
        self.S = S
        super().__init__()

    def _build(self) -> Operator:
        S = as_array(self.S, "S")
        if S.ndim != 2 or S.shape[0] != S.shape[1]:
            raise ValueError(f"S must be a square matrix, such as a covariance, not {S.shape}")
        return LogDeterminant(len(S), S / 2 + S.conj().T / 2)


class PositiveSemidefinite(Function):
    r"""The constraint :math:`U = U^T \succeq 0`: the value is 0 there, and ``inf`` elsewhere.

    Complex matrices are Hermitian. A prox costs one eigendecomposition.

    Parameters
    ----------
    n : int
        The order of the matrix. All its :math:`n^2` entries are variables.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.functions.PositiveSemidefinite(2).prox(np.array([[1.0, 3], [3, 1]]), 1.0).round(12)
    array([[2., 2.],
           [2., 2.]])
    """

    def __init__(self, n: int) -> None:
        self.n = n
        super().__init__()

    def _build(self) -> Operator:
        return Semidefinite(as_count(self.n, "n"))


class SecondOrderCone(Function):
    r"""The constraint :math:`\|v\| \le t` on each run :math:`(t, v)`: 0 there, else ``inf``.

    Parameters
    ----------
    sizes : int or sequence of int
        The number of entries of each cone, with its :math:`t`, which comes first. The cones take
        consecutive runs of the flat vector.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.functions.SecondOrderCone([3, 1]).prox(np.array([0.0, 3, 4, -1]), 1.0)
    array([2.5, 1.5, 2. , 0. ])
    """

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = sizes
        super().__init__()

    def _build(self) -> Operator:
        sizes = np.atleast_1d(on_host(as_array(self.sizes, "sizes")))
        if sizes.ndim > 1 or np.iscomplexobj(sizes) or np.any((sizes < 1) | (sizes % 1 != 0)):
            raise ValueError("sizes must be whole numbers of at least 1, one for each cone")
        return SecondOrder(sizes.astype(int))


def _real(value: ArrayLike, name: str) -> Field:
    field = as_field(value, name)
    if np.iscomplexobj(field):
        raise ValueError(f"{name} must be real")
    return field


def _like(data: Field, field: Field, name: str, data_name: str) -> Field:
    """Broadcast an array to the shape and precision of the data. A number is left as it is."""
    if not (np.ndim(field) and np.ndim(data)):
        return field
    try:
        is_flat = field.size == data.size and 1 in (field.ndim, data.ndim)
        shaped = field.reshape(data.shape) if is_flat else np.broadcast_to(field, data.shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {field.shape}, but {data_name} has shape {data.shape}; "
            "pass one number, or one for each entry"
        ) from None
    return shaped.astype(data.dtype)


def _signs(labels: ArrayLike) -> Array:
    advice = "labels must be −1 and 1, or 0 and 1; for other classes pass labels == positive_class"
    try:
        values = as_array(labels, "labels")
    except TypeError:
        raise TypeError(advice) from None
    if not any(np.all((values == 1) | (values == negative)) for negative in (-1, 0)):
        raise ValueError(f"{advice} (they hold {np.unique(on_host(values))[:5].tolist()})")
    return np.where(values == 1, 1.0, -1.0)


def _slopes(signs: Array, weight: ArrayLike) -> tuple[Array, Array]:
    """The slopes of a loss far to the left and right. It is flat on each label's own side."""
    weight = _like(signs, as_weight(weight, "weight"), "weight", "labels")
    return np.where(signs > 0, -weight, 0.0), np.where(signs > 0, 0.0, weight)


__all__ = [
    "Entropy",
    "GroupNorm",
    "Hinge",
    "HuberL21",
    "KullbackLeibler",
    "LogDet",
    "Logistic",
    "PositiveSemidefinite",
    "Quantile",
    "SecondOrderCone",
]
