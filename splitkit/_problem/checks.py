"""Tests of a problem that run before the first step."""

import numpy as np

from .._arrays import Array, complex_type
from .._linear.adjoint import adjoint_defect
from .._linear.maps import LinearMap
from .._operators.base import Operator
from .._space import Space
from .._warnings import warn
from .problem import Problem
from .term import Term


def check_problem(problem: Problem, names: tuple[str, str, str]) -> None:
    """Refuse what the theory does not cover, and warn of what is rarely meant."""
    if not problem.check:
        return
    named = [(names[0], problem.A), *((term.B_name, term.B) for term in problem.terms)]
    named += [(names[2], part) for part, _ in problem.smooth.parts] if problem.smooth else []
    for name, operator in named:
        if operator.defect:
            raise ValueError(
                f"{name} {operator.defect}. No convergence or certificate holds for it; "
                "pass check=False to run anyway"
            )
    for term in problem.terms:
        if not term.K.trusted:
            _check_adjoint(problem, term)
    cautions = {t.name: t.K.caution for t in problem.terms if t.K.caution and t.B.has_norm}
    for name, caution in cautions.items() if problem.team.rank == 0 else ():
        warn(f"{name} {caution}", UserWarning)
    for part, M in problem.smooth.parts if problem.smooth else []:
        if M and not M.trusted:
            _check_adjoint(problem, _as_term(part, M, problem.space, f"the operator in {names[2]}"))


def _as_term(part: Operator, M: LinearMap, domain: Space, name: str) -> Term:
    is_complex = domain.is_complex or np.iscomplexobj(M.forward(domain.typed(domain.random(0))))
    dtype = complex_type(domain.real) if is_complex else domain.real
    return Term(part, M, domain, domain.image(M, dtype), name)


def _check_adjoint(problem: Problem, term: Term) -> None:
    probes, dots = (term.domain.random(1), term.space.random(2)), (term.domain.dot, term.space.dot)
    if defect := adjoint_defect(term.forward, term.adjoint, *probes, dots, problem.team.sum):
        raise ValueError(f"{term.name} {defect}, or pass check=False to run anyway")


def check_range(data: list[Array], space: Space) -> None:
    """Refuse data whose squares would overflow or vanish, since norms would then be wrong."""
    limit = 1e16 if space.real == np.float32 else 1e100
    reals = [part for a in data for part in ((a.real, a.imag) if np.iscomplexobj(a) else (a,))]
    sizes = [max(abs(float(a.min())), abs(float(a.max()))) for a in reals if a.size]
    sizes = [size for own in space.team.gather(sizes) for size in own if 0 < size < np.inf]
    if sizes and (max(sizes) < 1 / limit or min(sizes) > limit):
        raise ValueError(
            f"the data are of size {max(sizes):.0e}, beyond what {space.real} can square; rescale "
            f"them to between {1 / limit:.0e} and {limit:.0e}"
        )
