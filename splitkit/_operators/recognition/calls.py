"""Operators that call the user's own methods, where no built-in operator can replace them."""

import copy
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._native import active_device, refusal, unwrapped, wrapped
from ..._space import Space
from ..adaptors import Function
from ..base import Operator
from ..black_box import (
    BlackBox,
    Call,
    Differentiable,
    Reshaper,
    Revalued,
    Value,
    overrides,
    prox_of,
)
from ..separable import Separable
from ..sums import CompositeSum, parts_of
from ..wrappers import Wrapper
from .attributes import is_pyproximal, is_uncoupled, pyproximal_ancestor

_READ_THE_SHAPE = ("L21_plus_L1", "L2Convolve")  # the classes whose methods look at x.shape
_BROADCAST: dict[str | None, tuple[str, ...]] = {  # the attributes that broadcast against x
    "Box": ("lower", "upper"),
    "EuclideanBall": ("center",),
    "L1": ("sigma", "g"),
    "L2": ("sigma", "b", "q"),
}


def black_box(source: Any, defect: str | None = None, like: Operator | None = None) -> Operator:
    """The operator that calls the object's own prox, or its proxdual if only that is its own."""
    if active_device() and not overrides(source, "prox", "proxdual"):
        what = f"pyproximal's {pyproximal_ancestor(source)}"
        raise refusal(what, "subclass it, and write its prox with the functions of your library")
    if is_pyproximal(type(source)):
        source = copy.copy(source)  # its prox advances a counter

    def make(adapt: Reshaper) -> Operator:
        return BlackBox(
            prox_of(source, adapt),
            type(source).__name__,
            _value_of(source, adapt),
            is_gradient=True,
            defect=defect,
            is_uncoupled=is_uncoupled(source.prox),
            evaluate_conjugate=_conjugate_of(source),
        )

    return _calling(source, make, like)


def by_gradient(source: Any, kind: type[Differentiable], like: Operator | None) -> Operator:
    """The operator that calls the object for its value and gradient."""
    return _calling(source, lambda adapt: kind(_value_of(source, adapt), adapt(source.grad)), like)


def revalued(source: Any, known: Operator) -> Operator:
    """The operator `known`, with its value replaced by a call to the object."""
    graph = Separable() if isinstance(known, CompositeSum) else known
    whole = _calling(source, lambda adapt: Revalued(graph, evaluate=adapt(source)), known)
    if not isinstance(known, CompositeSum):
        return whole
    parts = [(Revalued(part, evaluate=lambda x: 0.0), M) for part, M in known.parts]
    return CompositeSum([*parts, (whole, None)], known.name)


def _value_of(source: Any, adapt: Reshaper) -> Any:
    """The function that gives the object's value, if it has one."""
    if not callable(source):
        return None
    if overrides(source, "__call__"):
        return adapt(source)

    def inherited(x: Array) -> Value:
        try:
            return adapt(source)(x)
        except (TypeError, ValueError):  # pyproximal's values reject some valid weights
            raise NotImplementedError from None

    return inherited


def _conjugate_of(source: Any) -> Callable[[Array], Any] | None:
    """The method ``conjugate(y)``, unless it belongs to a function that a subclass has changed."""
    changed = isinstance(source, Function) and overrides(source, "prox", "proxdual", "__call__")
    if changed and not overrides(source, "conjugate"):
        return None
    try:
        inspect.signature(source.conjugate).bind(None)
    except (AttributeError, TypeError, ValueError):  # there is none, or the name has another use
        return None
    return source.conjugate


def _calling(source: Any, make: Callable[[Reshaper], Operator], like: Operator | None) -> Operator:
    """The operator that `make` builds. For a pyproximal subclass, it waits for the shape of x."""
    flat = make(lambda call: call)
    if pyproximal_ancestor(source) in (None, "ProxOperator"):
        return flat
    return _Unfitted(flat, source, make, like or Separable())


@dataclass(frozen=True, eq=False)
class _Unfitted(Wrapper):
    """A subclass of a pyproximal function, whose methods may need x in its shape, not flat.

    `fit` learns that shape and replaces this wrapper. Until then `like`, the function that the
    parent class would be, tells the shape and type of x.
    """

    source: Any
    make: Callable[[Reshaper], Operator]
    like: Operator

    keeps = Wrapper.keeps | {"is_smooth", "is_constraint"}

    def natural_shape(self) -> tuple[int, ...] | None:
        return self.like.natural_shape()

    def data(self) -> Iterator[Array]:
        return (array for part, _ in parts_of(self.like) for array in part.data())

    def has_complex_data(self) -> bool:
        return any(part.has_complex_data() for part, _ in parts_of(self.like))

    def fit(self, space: Space, name: str) -> Operator:
        if len(space.shape) > 1 and _needs_shape(self.source, space.size):
            return self.make(lambda call: _in_shape(call, space.shape)).fit(space, name)
        return self.base.fit(space, name)


def _needs_shape(source: Any, size: int) -> bool:
    """Whether the inherited methods would fail on a flat array, or mean something else."""
    kind = pyproximal_ancestor(source)
    keys = _BROADCAST.get(kind, ()) if getattr(source, "Op", None) is None else ()
    shapes = {np.shape(getattr(source, key, 0)) for key in keys}
    return kind in _READ_THE_SHAPE or not shapes <= {(), (1,), (size,)}


def _in_shape(call: Call, shape: tuple[int, ...]) -> Call:
    def shaped(x: Array, *step: float) -> Any:
        try:
            return call(unwrapped(wrapped(x).reshape(shape).copy()), *step)
        except (IndexError, ValueError):  # a method that was written for flat arrays
            return call(x, *step)

    return shaped
