"""What is known about pylops and SciPy operators: the one place that reads their attributes."""

from .maps import CENTRED, LinearLike, as_block, as_map

__all__ = ["CENTRED", "LinearLike", "as_block", "as_map"]
