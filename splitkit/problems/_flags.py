"""Switches as the ready-made problems take them."""

import numpy as np


def as_flag(value: object, name: str) -> bool:
    """Return a switch; a string such as "no" would otherwise count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)
