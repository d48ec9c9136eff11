"""Tests of a problem that run before the first step."""

import itertools

import numpy as np

from .._arrays import Array, length, rounding
from .._linear.maps import structure
from .._linear.norm import adjoint_defect
from .._operators import traits
from .._operators.base import Operator
from .._operators.black_box import BlackBox
from .._operators.blocks import Blocks
from .._operators.sums import image_space
from .._operators.wrappers import Wrapper
from .._settings import SET_UP
from .._warnings import warn
from .problem import Problem
from .term import Term

_NO_PROX = (
    "ignores its step: it returns the same point for every step size. Only a projection may do "
    "that, and this is not one, so do not trust x or success. Make it use the step, and test it "
    "with splitkit.check_resolvent. For a denoiser, use splitkit.problems.plug_and_play"
)


def check_problem(problem: Problem, names: tuple[str, str, str]) -> None:
    """Refuse what the theory does not cover, and warn of what is rarely meant."""
    if not problem.check:
        return
    several = len(problem.unknowns) > 1
    named = [
        (f"{names[0]}[{j}]" if several else names[0], A) for j, A in enumerate(problem.unknowns)
    ]
    named += [(term.B_name, term.B) for term in problem.terms]
    named += [(names[2], part) for part, _ in problem.smooth.parts] if problem.smooth else []
    for name, operator in named:
        if operator.defect:
            raise ValueError(
                f"{name} {operator.defect}. No convergence or certificate holds for it; "
                "pass check=False to run anyway"
            )
    for term in problem.terms:
        for block in term.blocks:
            if block and not block.K.trusted:
                _check_adjoint(problem, block)
    blocks = [block for term in problem.terms for block in term.blocks if block]
    cautions = {t.name: t.K.caution for t in blocks if t.K.caution and traits.has_norm(t.B)}
    cautions |= {term.B_name: caution for term in problem.terms if (caution := _misgrouping(term))}
    if not problem.comm.is_distributed:
        spaces = [*problem.space.parts, *(term.space for term in problem.terms)]
        for (name, operator), space in zip(named, spaces, strict=False):
            if traits.is_black_box(operator) and _ignores_its_step(
                operator, space.typed(space.random(5))
            ):
                cautions[name] = _NO_PROX
    for name, caution in cautions.items() if problem.comm.rank == 0 else ():
        warn(f"{name} {caution}", UserWarning)
    for part, M in problem.smooth.parts if problem.smooth else []:
        if M and not M.trusted:
            image = image_space(part, M, problem.space, probe=True)
            name = f"the operator in {names[2]}"
            _check_adjoint(problem, Term(part, M, problem.space, image, name))


def _ignores_its_step(operator: Operator, z: Array) -> bool:
    """Whether a user's prox gives one answer for two steps, and yet is no projection.

    If x is the prox of z for the step 1, then it is also the prox of (x + z)/2 for the step 1/2.
    """
    if isinstance(operator, Wrapper):
        return _ignores_its_step(operator.base, z)
    if isinstance(operator, Blocks):
        return any(itertools.starmap(_ignores_its_step, operator.each(z)))
    if not isinstance(operator, BlackBox):
        return False
    x = operator.resolve(z, 1.0)[0]
    if not np.array_equal(x, operator.resolve(z, 0.5)[0]):
        return False
    error = length(operator.resolve((x + z) / 2, 0.5)[0] - x)
    return error > SET_UP.inexact_projection * length(z - x) + rounding(z) * length(z)


def _misgrouping(term: Term) -> str | None:
    """Why the groups of a norm are not the points of the gradient that it acts on."""
    ndim = traits.stacked_fields(term.B)
    for K in (block.K for block in term.blocks if block and ndim > 1):
        count = K.shape[0] // K.shape[1]
        is_gradient = count > 1 and (
            structure.is_differences(K) or K.dimsd == (len(K.dims), *K.dims)
        )
        # A group may also span leading axes, such as that of the channels.
        if is_gradient and ndim not in np.cumprod((count, *K.dims)):
            return (
                f"has ndim={ndim}, but {term.name} stacks {count} derivatives, so its groups join "
                f"unrelated entries; for total variation pass ndim={count}"
            )
    return None


def _check_adjoint(problem: Problem, term: Term) -> None:
    if term.K.known.get("tested on") == (spaces := (term.domain.dtype, term.space.dtype)):
        return  # a `Solver` has kept this map from an earlier problem
    probes, dots = (term.domain.random(1), term.space.random(2)), (term.domain.dot, term.space.dot)
    if defect := adjoint_defect(term.forward, term.adjoint, *probes, dots, problem.comm.sum):
        raise ValueError(f"{term.name} {defect}, or pass check=False to run anyway")
    term.K.known["tested on"] = spaces
