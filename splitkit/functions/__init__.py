"""Convex functions that pyproximal lacks, each with an exact prox, its value and its conjugate.

Each is a ``pyproximal.ProxOperator``, so pyproximal's solvers and wrappers take it too.
"""

from ._cones import LogDet, PositiveSemidefinite, SecondOrderCone
from ._groups import GroupNorm, HuberL21
from ._losses import Hinge, KullbackLeibler, Logistic, Quantile

__all__ = [
    "GroupNorm",
    "Hinge",
    "HuberL21",
    "KullbackLeibler",
    "LogDet",
    "Logistic",
    "PositiveSemidefinite",
    "Quantile",
    "SecondOrderCone",
]
