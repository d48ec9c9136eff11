"""Linear systems behind one interface, with a back end for each kind of structure."""

from .base import Cost, LinearSystem
from .choice import linear_system

__all__ = ["Cost", "LinearSystem", "linear_system"]
