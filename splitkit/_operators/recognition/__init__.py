"""What is known about pyproximal's classes: the one place that reads their attributes.

A certificate is only as good as the prox behind it, and several of pyproximal's are inexact,
wrong in places, or write into their input. So each known class is read and replaced by an exact
operator, or by a sum of exact terms. The user's object is never called or changed.
"""

from .attributes import is_uncoupled, pyproximal_class
from .dispatch import HasProx, OperatorLike, as_operator
from .indicators import as_set

__all__ = [
    "HasProx",
    "OperatorLike",
    "as_operator",
    "as_set",
    "is_uncoupled",
    "pyproximal_class",
]
