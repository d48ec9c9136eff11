"""From any function or operator that a user may pass to the `Operator` that stands for it."""

from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from ..._arrays import Array
from ..base import Operator
from ..function import Function
from ..monotone import MonotoneOperator
from ..separable import Separable
from . import indicators, norms, quadratics, wrappers
from .attributes import is_pyproximal, opaque, pyproximal_class


class HasProx(Protocol):
    """A convex function in the manner of pyproximal."""

    def prox(self, x: Array, tau: float, /) -> ArrayLike: ...


OperatorLike: TypeAlias = HasProx | MonotoneOperator | Operator | None

_READERS = indicators.READERS | norms.READERS | quadratics.READERS
_NONCONVEX = (
    *("L0", "L0Ball", "L01Ball", "L10Ball", "SCAD", "Log", "Log1", "ETP", "Geman"),
    *("RelaxedMumfordShah", "QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator"),
    "QuadraticEnvelopeRankL2",
)


def as_operator(source: OperatorLike, name: str) -> Operator:
    """The operator for None, a `MonotoneOperator`, or anything with ``prox(x, tau)``."""
    if source is None:
        return Separable()
    if isinstance(source, MonotoneOperator):
        return source._described()
    if isinstance(source, Operator):
        return source
    if isinstance(source, type) or not callable(getattr(source, "prox", None)):
        raise TypeError(
            f"{name} must be a pyproximal function, an object with prox(x, tau), a "
            f"MonotoneOperator or None, not {type(source).__name__}; "
            "pass a plain function F(x) as C= (a gradient as smooth=), and wrap a resolvent "
            "J(x, step) in splitkit.Resolvent"
        )
    kind = pyproximal_class(source)
    if kind and isinstance(source, Function):
        return source._facts()
    try:
        if kind in _READERS:
            return _READERS[kind](source, name)
        if kind in wrappers.READERS:
            return wrappers.READERS[kind](source, name, as_operator)
    except AttributeError:  # another version of pyproximal keeps its data elsewhere
        return opaque(source, f"is a {kind} from a pyproximal that splitkit cannot read")
    ancestors = [cls.__name__ for cls in type(source).__mro__ if is_pyproximal(cls)]
    if ancestors and ancestors[0] in _NONCONVEX:
        return opaque(source, f"is not convex ({ancestors[0]})")
    if kind == "RED":
        return opaque(source, "is RED, whose prox is inexact and which need not be convex")
    return opaque(source)
