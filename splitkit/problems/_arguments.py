"""Checks of the arguments that several ready-made problems share."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from .._arrays import as_array
from .._native import active_device, device_for, reading_for

Bounds = tuple[ArrayLike | None, ArrayLike | None]

Function = TypeVar("Function", bound=Callable[..., Any])


def on_their_device(problem: Function) -> Function:
    """Make a ready-made problem read its arguments on the device that they select."""

    @functools.wraps(problem)
    def solve(*arguments: Any, **keywords: Any) -> Any:
        given = [*arguments, *(own for key, own in keywords.items() if key != "resume")]
        with reading_for(active_device() or device_for(given, keywords.get("backend"))):
            return problem(*arguments, **keywords)

    return cast(Function, solve)


def box(
    bounds: Bounds, shape: tuple[int, ...], name: str, *, least: float | None = None
) -> pyproximal.Box:
    """The box for `bounds`, whose sides are numbers, arrays or None, cut off below at `least`."""
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"{name} must be a pair (lower, upper), not {bounds!r}")
    sides = []
    for side, default in zip(bounds, (-np.inf, np.inf), strict=True):
        side = as_array(default if side is None else side, name, infinite=True)
        try:
            sides.append(np.broadcast_to(side, shape) if side.ndim else side.item())
        except ValueError:
            raise ValueError(f"{name} of shape {side.shape} do not fit shape {shape}") from None
    if any(map(np.iscomplexobj, sides)) or np.any(sides[0] > sides[1]):
        raise ValueError(f"{name} must be real, and (lower, upper) with lower ≤ upper")
    if least is not None:
        if np.any(sides[1] < least):
            raise ValueError(f"{name} leave no room, since this model needs x ≥ {least:g}")
        sides[0] = np.maximum(sides[0], least) if np.ndim(sides[0]) else max(sides[0], least)
    return pyproximal.Box(*sides)


def as_flag(value: object, name: str) -> bool:
    """Return a bool. Other types are refused, since a string such as "no" would count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)
