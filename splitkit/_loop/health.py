"""Signs that more steps will not help."""

import math

import numpy as np

from .._certificate.verdict import Certificate
from .._problem.problem import Problem
from .._problem.state import State

_GROWTH_AT_FIXED_STEPS = 1e5  # an admissible method cannot raise its error anywhere near this
_GROWTH = 1e13
_NOISE_BAND = 10.0
_PATIENCE = 300  # steps, or a third of the run if that is more


def is_diverging(state: State, certificate: Certificate) -> bool:
    """Whether the error has grown far beyond its value when the steps were last changed."""
    memory, error = state.memory, certificate.residuals.error(state)
    reference = error + certificate.noise
    if memory.get("health.tau") != state.tau:
        memory.update({"health.tau": state.tau, "health.reference": reference})
    first = memory["health.first"] = memory.get("health.first") or reference
    return error > min(
        _GROWTH_AT_FIXED_STEPS * (memory["health.reference"] or error), _GROWTH * first
    )


def is_at_precision(state: State, certificate: Certificate) -> bool:
    """Whether the error is rounding noise, and the residuals have long stopped falling."""
    memory, relative = state.memory, certificate.residuals.relative
    if relative < 0.8 * memory.get("health.best", math.inf):
        memory.update({"health.best": relative, "health.best_nit": state.nit})
    waited = state.nit - memory.get("health.best_nit", 0)
    noisy = certificate.residuals.error(state) <= _NOISE_BAND * certificate.noise
    return noisy and waited >= max(_PATIENCE, state.nit / 3)


def divergence_cause(problem: Problem) -> str:
    """The likeliest reason, given what was checked."""
    if problem.given_norm is not None:
        return f"norm={problem.given_norm:g} is below ‖K‖; leave it out to have it estimated"
    if not problem.check:
        return "the steps are too long or the adjoint is wrong; pass check=True to find out"
    if problem.smooth and problem.smooth.lipschitz is not None:
        return f"the Lipschitz constant of {problem.smooth.name} is too small; leave it out"
    return (
        "an operator returns NaN or is not monotone, or the method has no guarantee; "
        'test resolvents with splitkit.check_resolvent, and use method="auto"'
    )


def precision_advice(problem: Problem, reached: float) -> str:
    """What to do when rounding error has ended a run."""
    wider = " or pass float64 data" if problem.space.real == np.float32 else ""
    return f"{problem.space.real} precision cannot resolve tol; use tol={2 * reached:.0e}{wider}"
