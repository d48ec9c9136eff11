"""Which pyproximal class an object belongs to, and how to read its attributes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array, Field, as_field, as_weight, spread_over
from ..._native import is_tracked, wrapped
from ..adaptors import Function
from ..base import Operator
from ..black_box import overrides

ClassReader = Callable[[Any, str], Operator]  # takes an object, and its name for error messages

_UNCOUPLED = ("ETP", "Geman", "L0", "L1", "Log", "Log1", "RelaxedMumfordShah", "SCAD")
_HELPERS: dict[str | None, tuple[str, ...]] = {  # the attributes that each prox calls
    **dict.fromkeys(("EuclideanBall", "L1Ball", "NuclearBall"), ("ball",)),
    "AffineSet": ("affine",),
    "Box": ("box",),
    "GenericIntersectionProx": ("generic_intersection",),
    "HalfSpace": ("half_space",),
    "Hankel": ("hankel_proj",),
    "Huber": ("l1", "l2"),
    "Intersection": ("ic",),
    "Sum": ("_prox",),
    "_Simplex": ("simplex",),
}


def is_pyproximal(definition: object) -> bool:
    """Whether pyproximal itself defines the class or function."""
    return str(getattr(definition, "__module__", "")).split(".")[0] == "pyproximal"


def pyproximal_ancestor(source: object) -> str | None:
    """The name of the nearest pyproximal class from which `source` inherits."""
    return next((cls.__name__ for cls in type(source).__mro__ if is_pyproximal(cls)), None)


def pyproximal_class(source: object) -> str | None:
    """The name of the pyproximal class whose prox `source` uses, if nobody has replaced it.

    All of `splitkit.functions` go by the name "Function".
    """
    if overrides(source, "prox", "proxdual"):
        return None
    if isinstance(source, Function):
        return None if overrides(source, "__call__", "conjugate", "grad") else "Function"
    kind = pyproximal_ancestor(source)
    helpers = (getattr(source, key) for key in _HELPERS.get(kind, ()) if hasattr(source, key))
    return kind if all(map(is_pyproximal, helpers)) else None


def is_uncoupled(prox: object) -> bool:
    """Whether this is the prox of a pyproximal function that acts on each entry alone."""
    return pyproximal_class(getattr(prox, "__self__", None)) in _UNCOUPLED


def weight_of(f: Any, name: str) -> Field:
    """The checked weight of a function, which pyproximal always calls sigma."""
    return as_weight(f.sigma, f"the weight {name}.sigma")


def is_infinite(limit: Any) -> bool:
    """Whether a radius or a level is +∞, which leaves the function zero."""
    limit = wrapped(limit)
    return np.size(limit) == 1 and bool(np.ravel(limit)[0] == np.inf)


def zero_if_none(value: Any, name: str) -> Field:
    """A checked number or array, with 0 for None."""
    return 0.0 if value is None else as_field(value, name)


def vector(value: Any, name: str, shape: tuple[int, ...], precision: np.dtype | None) -> Array:
    """A flat array of this shape's size. One number is repeated, in the precision of the Op."""
    field, size = zero_if_none(value, name), math.prod(shape)
    if np.ndim(field) == 0 and not is_tracked(field):
        return np.full(size, field, np.result_type(precision or float, field))
    if (broadcast := spread_over(field, shape)) is None:
        raise ValueError(f"{name} has {field.size} entries, but its Op needs {size}")
    return broadcast
