"""Readers of norms and their smoothings."""

from typing import Any

import numpy as np

from ..._arrays import as_count, as_number
from ..._linear.maps import Differences
from ..base import Operator
from ..composite import Split, sum_of
from ..norms import ColumnNorm, Envelope, GroupNorm
from ..separable import Separable
from ..spectral import Spectral
from .attributes import Reader, opaque, optional, weight_of


def _l1(f: Any, name: str) -> Operator:
    if callable(f.sigma):
        return opaque(f, "is an L1 whose weight changes at each call, so it is no fixed function")
    return Separable(slope=weight_of(f, name), kink=optional(f.g, f"{name}.g"))


def _nuclear(f: Any, name: str) -> Operator:
    weight = weight_of(f, name)
    weight = weight[: min(f.dim)] if np.ndim(weight) else weight
    return Spectral(tuple(f.dim), Separable(slope=weight), "Nuclear")


def _total_variation(f: Any, name: str) -> Operator:
    if any(weight != 1 for weight in f.kwargs.values()) or 0 in f.dims:
        raise ValueError(f"{name}: TV needs dims and no axis weights; use L21 with a Gradient")
    axes = tuple(range(len(f.dims)))
    norm = GroupNorm(len(axes), weight_of(f, name))
    return Split([(norm, Differences(tuple(f.dims), axes, (1.0,) * len(axes)))], "TV")


def _sparse_group(f: Any, name: str) -> Operator:
    weight, share = as_number(f.sigma, f"{name}.sigma"), as_number(f.rho, f"{name}.rho")
    group = ColumnNorm(weight=as_number(1 - share, f"1 - {name}.rho") * weight)
    return sum_of([(Separable(slope=share * weight), None), (group, None)], "L21_plus_L1")


def _huber(norm: Operator) -> Reader:
    return lambda f, name: Envelope(norm, as_number(f.alpha, f"{name}.alpha", positive=True))


READERS: dict[str | None, Reader] = {
    "Euclidean": lambda f, name: GroupNorm(-1, weight_of(f, name)),
    "Huber": _huber(Separable(slope=1.0)),
    "HuberCircular": _huber(GroupNorm(-1)),
    "L1": _l1,
    "L21": lambda f, name: GroupNorm(as_count(f.ndim, f"{name}.ndim"), weight_of(f, name)),
    "L21_plus_L1": _sparse_group,
    "Nuclear": _nuclear,
    "TV": _total_variation,
}
