"""The courses between which `Auto` chooses. Checkpoints know each by its function's name."""

from collections.abc import Callable

from .._accelerators.anderson import Anderson
from .._accelerators.balancing import Balanced
from .._accelerators.halpern import Halpern
from .._accelerators.over_relaxation import OverRelaxed
from .._accelerators.rescaling import Rescaled
from .._accelerators.steered_schedule import SteeredSchedule
from .._methods.admm import ADMM
from .._methods.base import Method
from .._methods.baselines import PDHG
from .._methods.curved_steps import idle_dual_step
from .._methods.quasi_newton import QuasiNewton
from .._methods.tseng import Tseng
from .._problem.problem import Problem
from .structure import is_small, is_tiny

Course = Callable[[Problem], Method]

_RHO = 1.95


def extrapolating(problem: Problem) -> Method:
    """Anderson on rounds of balanced, over-relaxed steps; without room for it, the rounds alone."""
    depth, interval = _rounds(problem, small=5, large=10)
    return _with_history(problem, Balanced(OverRelaxed(PDHG(rho=_RHO), interval)), depth, interval)


def _rounds(problem: Problem, *, small: int, large: int) -> tuple[int, int]:
    """Anderson's depth and interval. A pass over its history may cost many steps."""
    if problem.has_quick_steps:
        return 10, 50
    return (20, small) if is_small(problem) else (10, large)


def _with_history(problem: Problem, rounds: Method, depth: int, interval: int) -> Method:
    anderson = Anderson(rounds, depth=depth, interval=interval)
    return anderson if anderson.rounds_kept(problem) >= 2 else rounds


def anchored(problem: Problem) -> Method:
    """Restarted Halpern on balanced, reflected steps."""
    return Halpern(Balanced(PDHG(rho=2)))


def tapering(problem: Problem) -> Method:
    """The steered schedule for strong convexity, on over-relaxed steps."""
    return SteeredSchedule(PDHG(rho=1.99))


def modelling(problem: Problem) -> Method:
    """Quasi-Newton steps, with as much work on the model as the size allows."""
    return QuasiNewton(15, 20) if is_tiny(problem) else QuasiNewton(6, 8)


def evaluating(problem: Problem) -> Method:
    """Anderson on steps that evaluate C."""
    depth, interval = _rounds(problem, small=1 if problem.has_no_terms else 5, large=5)
    return _with_history(problem, _forward_steps(problem), depth, interval)


def evaluating_anchored(problem: Problem) -> Method:
    """Restarted Halpern on the same steps."""
    return Halpern(_forward_steps(problem))


def _forward_steps(problem: Problem) -> Method:
    """Each evaluates C once if it is cocoercive, and else twice."""
    assert problem.smooth is not None
    steps = PDHG(sigma=idle_dual_step(problem)) if problem.smooth.is_cocoercive else Tseng()
    return Rescaled(steps if problem.has_no_terms else Balanced(steps))


def factorising(problem: Problem) -> Method:
    """ADMM, with Anderson where a history is cheap."""
    steps = ADMM(rho=1.8)
    return (Anderson(steps, depth=20, interval=5) if is_small(problem) else steps).prepare(problem)
