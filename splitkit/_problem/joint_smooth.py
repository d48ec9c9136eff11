"""A user's map of several unknowns, as one of the vector in which they lie end to end."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._operators.base import Operator
from .._operators.monotone import MonotoneOperator
from .._operators.recognition import pyproximal_class
from .._operators.smooth import Cocoercive
from .._space import Space


def on_stacked(source: Any, space: Space, name: str) -> Any:
    """The same kind of smooth term. Matrices and known functions take that vector as it is."""
    if isinstance(source, Cocoercive):
        stacked = copy.copy(source)
        stacked.fn = on_stacked(source.fn, space, name)
        stacked.value = source.value and _of_list(source.value, space)
        return stacked
    is_known = pyproximal_class(source) not in (None, "ProxOperator")
    if is_known or isinstance(source, MonotoneOperator | Operator) or hasattr(source, "matvec"):
        return source
    if hasattr(source, "grad"):
        if getattr(source.grad, "__qualname__", "") == "ProxOperator.grad":
            return source  # which is refused
        value = _of_list(source, space) if callable(source) else None
        gradient = _field(source.grad, space, f"{name}.grad")
        return Cocoercive(gradient, getattr(source, "lipschitz", None), value=value)
    return _field(source, space, name) if callable(source) else source


def _of_list(function: Callable[[Any], Any], space: Space) -> Callable[[Array], Any]:
    return lambda x: function(space.export(space.flat(x)))


def _field(function: Callable[[Any], Any], space: Space, name: str) -> Callable[[Array], Array]:
    def stacked(x: Array) -> Array:
        images, shapes = _of_list(function, space)(x), [part.shape for part in space.parts]
        listed = isinstance(images, list | tuple)
        if not listed or list(map(np.size, images)) != [part.size for part in space.parts]:
            found = f"shapes {list(map(np.shape, images))}" if listed else type(images).__name__
            raise ValueError(
                f"{name} must return a list with an array for each unknown, of shapes {shapes}, "
                f"but it returned {found}"
            )
        return np.concatenate([np.ravel(image) for image in images])

    return stacked
