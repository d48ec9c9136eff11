"""The courses between which `Auto` chooses. Checkpoints know each by its function's name."""

from collections.abc import Callable

from .._accelerators.anderson import Anderson
from .._accelerators.balancing import Balanced
from .._accelerators.halpern import Halpern
from .._accelerators.over_relaxation import OverRelaxed
from .._accelerators.steered_schedule import SteeredSchedule
from .._methods.admm import ADMM
from .._methods.base import Method
from .._methods.baselines import PDHG
from .._problem.problem import Problem
from .structure import is_small, is_stencil

Course = Callable[[Problem], Method]

_RHO = 1.95
_RHO_WITH_SMOOTH = 1.5  # a larger one would shorten the forward step


def extrapolating(problem: Problem) -> Method:
    """Anderson on rounds of balanced, over-relaxed steps; without room for it, the rounds alone."""
    depth, interval = (20, 5) if is_small(problem) else (10, 50 if is_stencil(problem) else 10)
    steps = PDHG(rho=_RHO_WITH_SMOOTH if problem.smooth else _RHO)
    rounds = Balanced(OverRelaxed(steps, interval))
    anderson = Anderson(rounds, depth=depth, interval=interval)
    return anderson if anderson.rounds_kept(problem) >= 2 else rounds


def anchored(problem: Problem) -> Method:
    """Restarted Halpern on balanced, reflected steps."""
    return Halpern(Balanced(PDHG(rho=_RHO_WITH_SMOOTH if problem.smooth else 2)))


def tapering(problem: Problem) -> Method:
    """The steered schedule for strong convexity, on over-relaxed steps."""
    return SteeredSchedule(PDHG(rho=1.99))


def factorising(problem: Problem) -> Method:
    """ADMM, with Anderson where a history is cheap."""
    steps = ADMM(rho=1.8)
    return (Anderson(steps, depth=20, interval=5) if is_small(problem) else steps).prepare(problem)
