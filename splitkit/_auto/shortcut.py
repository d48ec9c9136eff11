"""When a linear solve in each step is worth its price."""

from .._finishers import prices
from .._linear.systems import LinearSystem
from .._methods.admm import ADMM
from .._methods.base import Method
from .._problem.problem import Problem

_TYPICAL_STEPS, _TYPICAL_FACTORISATIONS = 500, 15


def is_worth_factorising(problem: Problem, course: Method, steps: int, needed: float) -> bool:
    """Whether ADMM should replace first-order steps, of which so many are taken and needed.

    A transform costs no more than a step, so it is used from the start. Factors must repay.
    """
    if not steps:
        return _may_be_a_filter(problem) and _backend(course).name == "transform"
    budget = needed * prices.of_step(problem)
    bare = _TYPICAL_STEPS * prices.of_vector_work(problem.entries, calls=80)
    if bare > budget or any(term.K.as_matrix() is None for term in problem.terms):
        return False
    backend = _backend(course)
    solves = _TYPICAL_STEPS * backend.cost.solve + _TYPICAL_FACTORISATIONS * backend.cost.factor
    return backend.direct and bare + solves <= budget


def _may_be_a_filter(problem: Problem) -> bool:
    """Whether a square follows a map from a grid to itself, which repays the probing."""
    return any(
        term.B.is_quadratic
        and term.K.shape[0] == term.K.shape[1]
        and term.K.entries() is None
        and not term.K.has_zero_edges
        for term in problem.terms
    )


def _backend(course: Method) -> LinearSystem:
    assert isinstance(course.core, ADMM)
    return course.core.backend
