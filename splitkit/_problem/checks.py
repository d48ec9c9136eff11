"""Tests of a problem that run before the first step."""

import numpy as np

from .._linear.adjoint import adjoint_defect
from .._operators.composite import image_space
from .._warnings import warn
from .problem import Problem
from .term import Term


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
    cautions = {t.name: t.K.caution for t in blocks if t.K.caution and t.B.has_norm}
    cautions |= {term.B_name: caution for term in problem.terms if (caution := _misgrouping(term))}
    for name, caution in cautions.items() if problem.team.rank == 0 else ():
        warn(f"{name} {caution}", UserWarning)
    for part, M in problem.smooth.parts if problem.smooth else []:
        if M and not M.trusted:
            image = image_space(part, M, problem.space, probe=True)
            name = f"the operator in {names[2]}"
            _check_adjoint(problem, Term(part, M, problem.space, image, name))


def _misgrouping(term: Term) -> str | None:
    """Why the groups of a norm are not the points of the gradient that it acts on."""
    ndim = term.B.stacked_fields
    for K in (block.K for block in term.blocks if block and ndim > 1):
        count = K.shape[0] // K.shape[1]
        is_gradient = count > 1 and (K.is_stencil or K.dimsd == (len(K.dims), *K.dims))
        # A group may also span leading axes, such as that of the channels.
        if is_gradient and ndim not in np.cumprod((count, *K.dims)):
            return (
                f"has ndim={ndim}, but {term.name} stacks {count} derivatives, so its groups join "
                f"unrelated entries; for total variation pass ndim={count}"
            )
    return None


def _check_adjoint(problem: Problem, term: Term) -> None:
    probes, dots = (term.domain.random(1), term.space.random(2)), (term.domain.dot, term.space.dot)
    if defect := adjoint_defect(term.forward, term.adjoint, *probes, dots, problem.team.sum):
        raise ValueError(f"{term.name} {defect}, or pass check=False to run anyway")
