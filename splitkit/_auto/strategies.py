"""The strategies between which `Auto` chooses, and the tests of structure that select them."""

import sys
from collections.abc import Callable

import numpy as np

from .._accelerators.accelerated_pdhg import SteeredSchedule
from .._accelerators.anderson import Anderson
from .._accelerators.balancing import Balanced
from .._accelerators.halpern import Halpern
from .._accelerators.preconditioning import Rescaled
from .._accelerators.restarts import OverRelaxed
from .._methods.admm import ADMM
from .._methods.base import Method
from .._methods.lbfgs import LBFGS
from .._methods.pdhg import PDHG
from .._methods.probed_metric import ProbedMetric, costly_terms
from .._methods.step_sizes import is_minimisation, negligible_dual_step
from .._methods.tseng import Tseng
from .._operators import traits
from .._operators.separable import as_separable
from .._problem.problem import Problem
from .._settings import AUTO, COST_MODEL, PROBED_METRIC

Strategy = Callable[[Problem], Method]


def is_small(problem: Problem) -> bool:
    """Whether a long history of iterates is cheap."""
    return problem.entries <= AUTO.small


def is_smooth_plus_prox(problem: Problem) -> bool:
    """Whether the problem is to minimise a smooth function plus g, with no term f(Kx)."""
    is_gradient = problem.smooth and problem.smooth.is_gradient and problem.A.is_gradient
    return bool(is_gradient) and problem.has_no_terms


def is_denoising(problem: Problem) -> bool:
    """Whether g is strongly convex, with weights of one size, and f a norm of differences."""
    if not problem.is_differences or problem.entries <= AUTO.tiny:
        return False
    g = as_separable(problem.A)
    is_convex = g is not None and g.modulus > AUTO.even_convexity * np.mean(g.weight)
    return bool(problem.comm.min(bool(is_convex) and traits.is_norm(problem.terms[0].B)))


def is_polyhedral(problem: Problem) -> bool:
    """Whether the problem is a linear program, in any form."""
    return bool(problem.comm.min(all(traits.is_polyhedral(own) for own in problem.operators())))


def has_costly_fit(problem: Problem) -> bool:
    """Whether calls of some K are the main cost, and all other terms have a cheap prox."""
    if problem.smooth or problem.comm.is_distributed or not is_minimisation(problem):
        return False
    fits = costly_terms(problem) if problem.space.size >= PROBED_METRIC.least_size else []
    others = (problem.A, *(term.B for term in problem.terms if term not in fits))
    has_room = problem.budget.holds(COST_MODEL.probed_metric_copies * problem.vector_bytes)
    return bool(fits) and has_room and all(B.entrywise for B in others) and not problem.has_affine


def fits_in_memory(strategy: Strategy, problem: Problem) -> bool:
    """Whether `max_memory` holds a strategy's history. Anderson's always shrinks to fit."""
    if strategy is lbfgs:  # S and Y, and as many rows of the compact form, in double precision
        depth, _ = _lbfgs_sizes(problem)
        return problem.budget.holds(4 * depth * 8 * problem.entries / 2)
    has_anchor = strategy in (halpern, forward_halpern)
    return not has_anchor or problem.budget.holds(2 * problem.vector_bytes)


def probed_metric(problem: Problem) -> Method:
    """Proximal quasi-Newton steps in a probed metric, which spare calls of a costly K."""
    return ProbedMetric(problem)


def anderson(problem: Problem) -> Method:
    """Anderson acceleration of balanced, over-relaxed PDHG."""
    depth, interval = _depth_and_interval(problem)
    steps = Balanced(OverRelaxed(PDHG(rho=AUTO.rho), interval))
    return _accelerated(problem, steps, depth, interval)


def halpern(problem: Problem) -> Method:
    """Restarted Halpern iteration of balanced, reflected PDHG.

    The paper's P = Φ_K often needs fewer resolvents under Halpern, for two more products in a step.
    But where resolvents are the main cost, Anderson acceleration saves more of them than either.
    """
    return Halpern(Balanced(PDHG(rho=2)))


def accelerated_pdhg(problem: Problem) -> Method:
    """Accelerated, over-relaxed PDHG for a strongly convex g."""
    return SteeredSchedule(PDHG(rho=AUTO.accelerated_rho))


def lbfgs(problem: Problem) -> Method:
    """Proximal L-BFGS, with as long a memory as the size of the problem allows."""
    return LBFGS(*_lbfgs_sizes(problem))


def forward_anderson(problem: Problem) -> Method:
    """Anderson acceleration of forward steps, which are costly and so get short intervals."""
    depth, interval = _depth_and_interval(problem)
    if not problem.has_cheap_steps:
        interval = 1 if problem.has_no_terms and is_small(problem) else AUTO.anderson_small[1]
    return _accelerated(problem, _forward_steps(problem), depth, interval)


def forward_halpern(problem: Problem) -> Method:
    """Restarted Halpern iteration of forward steps."""
    return Halpern(_forward_steps(problem))


def admm(problem: Problem) -> Method:
    """ADMM, with Anderson acceleration where a history is cheap."""
    steps, (depth, interval) = ADMM(rho=AUTO.admm_rho), AUTO.anderson_small
    method = _accelerated(problem, steps, depth, interval) if is_small(problem) else steps
    return method.prepare(problem)


# Checkpoints store a strategy by its key, so the keys never change.
KEYS: dict[Strategy, str] = {
    anderson: "extrapolating",
    halpern: "anchored",
    accelerated_pdhg: "tapering",
    lbfgs: "modelling",
    forward_anderson: "evaluating",
    forward_halpern: "evaluating_anchored",
    admm: "factorising",
    probed_metric: "probed_metric",
}


def _lbfgs_sizes(problem: Problem) -> tuple[int, int]:
    return AUTO.lbfgs_small if problem.entries <= AUTO.free_history else AUTO.lbfgs_large


def _depth_and_interval(problem: Problem) -> tuple[int, int]:
    if problem.has_cheap_steps:
        return AUTO.anderson_compiled
    return AUTO.anderson_small if is_small(problem) else AUTO.anderson_large


def _accelerated(problem: Problem, steps: Method, depth: int, interval: int) -> Method:
    """Anderson acceleration of the steps, or the plain steps if no history fits in memory."""
    method = Anderson(steps, depth=depth, interval=interval)
    if (memory := problem.budget.memory) is not None:
        method.max_bytes = int(min(memory, sys.maxsize) / problem.comm.size)
    return method if method.rounds_kept(problem) >= 2 else steps


def _forward_steps(problem: Problem) -> Method:
    """PDHG, with one evaluation of C in a step, if C is cocoercive, and else Tseng, with two."""
    assert problem.smooth is not None
    steps = PDHG(sigma=negligible_dual_step(problem)) if problem.smooth.is_cocoercive else Tseng()
    return Rescaled(steps if problem.has_no_terms else Balanced(steps))
