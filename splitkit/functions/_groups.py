"""Penalties on the lengths of groups of entries."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_count, as_number, as_weight
from .._operators.base import Operator
from .._operators.function import Function, SmoothFunction
from .._operators.norms import Groups, HuberNorm, LabelledNorm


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

    def _facts(self) -> Operator:
        advice = "groups must hold one label for each entry, such as [0, 0, 1, 2, 1]"
        try:
            labels = np.asarray(self.groups)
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

    def _facts(self) -> Operator:
        ndim, weight = as_count(self.ndim, "ndim"), as_weight(self.weight, "weight")
        return HuberNorm(ndim, weight, as_number(self.delta, "delta", positive=True))
