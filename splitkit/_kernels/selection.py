"""Choose the sweep that suits a problem."""

from .._arrays import Array
from .._problem.problem import Problem
from .fused import FusedSweep
from .gradient import GradientSweep
from .joint import JointSweep
from .matrix import MatrixSweep
from .sweep import Sweep

_SMALLEST_FUSED = 1 << 12  # below this many entries, fusing alone does not repay the compiler


def select_sweep(problem: Problem, y: Array, *, forced: bool, workers: int) -> Sweep | None:
    """The quickest sweep from the dual start y, or None for the NumPy step."""
    if GradientSweep.suits(problem, y):
        return GradientSweep(problem, workers)
    if MatrixSweep.suits(problem):
        return MatrixSweep(problem)
    large = problem.team.sum(problem.space.width + problem.dual_width) >= _SMALLEST_FUSED
    kind = JointSweep if problem.unknowns[1:] else FusedSweep
    return kind(problem) if forced or large else None
