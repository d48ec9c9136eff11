"""What the readers of pyproximal's attributes share."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array, Field, as_field, as_weight
from ..base import Operator
from ..function import Function, overrides
from ..opaque import Opaque

Reader = Callable[[Any, str], Operator]  # of an object, and its name for error messages

LARGEST_FACTORED = 1000  # a dense Op with more columns is cheaper as a term of its own
_UNCOUPLED = ("ETP", "Geman", "L0", "L1", "Log", "Log1", "RelaxedMumfordShah", "SCAD")


def is_pyproximal(cls: type) -> bool:
    """Whether pyproximal itself defines the class."""
    return cls.__module__.split(".")[0] == "pyproximal"


def pyproximal_class(source: object) -> str | None:
    """The name of the pyproximal class whose prox `source` uses, if nobody has replaced it.

    All of `splitkit.functions` go by the name "Function".
    """
    if isinstance(source, Function):
        return None if overrides(source, "prox", "__call__", "conjugate", "grad") else "Function"
    if "prox" in getattr(source, "__dict__", ()):
        return None
    for cls in type(source).__mro__:
        if is_pyproximal(cls):
            return cls.__name__
        if "prox" in vars(cls):
            break
    return None


def is_uncoupled(prox: object) -> bool:
    """Whether this is the prox of a pyproximal function that acts on each entry alone."""
    return pyproximal_class(getattr(prox, "__self__", None)) in _UNCOUPLED


def opaque(source: Any, defect: str | None = None) -> Operator:
    """The operator that calls the object's own prox."""
    if is_pyproximal(type(source)):
        source = copy.copy(source)  # its prox advances a counter
    evaluate = source if callable(source) else None
    function = Opaque(source.prox, type(source).__name__, evaluate, is_gradient=True, defect=defect)
    return function.replace(
        is_uncoupled=is_uncoupled(source.prox), evaluate_conjugate=_conjugate_of(source)
    )


def _conjugate_of(source: Any) -> Callable[[Array], Any] | None:
    """The method ``conjugate(y)``, unless it belongs to a function that a subclass has changed."""
    changed = isinstance(source, Function) and overrides(source, "prox", "__call__")
    if changed and not overrides(source, "conjugate"):
        return None
    try:
        inspect.signature(source.conjugate).bind(None)
    except (AttributeError, TypeError, ValueError):  # there is none, or the name has another use
        return None
    return source.conjugate


def weight_of(f: Any, name: str) -> Field:
    """The weight, which every class calls sigma."""
    return as_weight(f.sigma, f"the weight {name}.sigma")


def optional(value: Any, name: str) -> Field:
    """A field that None leaves at zero."""
    return 0.0 if value is None else as_field(value, name)


def vector(value: Any, name: str, size: int, precision: np.dtype | None) -> Array:
    """A flat array for one side of an Op; a number takes the precision of its entries."""
    field = optional(value, name)
    if np.ndim(field) == 0:
        return np.full(size, field, np.result_type(precision or float, field))
    if field.size not in (1, size):
        raise ValueError(f"{name} has {field.size} entries, but its Op needs {size}")
    return np.broadcast_to(field.reshape(-1), size)
