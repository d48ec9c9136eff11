"""A few numbers that tell one problem from another, even when its operators are opaque."""

import numpy as np

from .._arrays import Array
from .._problem.problem import Problem
from .._space import Space


def fingerprint(problem: Problem, *, confined: bool = True) -> Array:
    """What each operator does to fixed vectors: a row of ⟨image, probe⟩ and ‖image‖² for each.

    The vectors come from a formula, since random streams may change between releases of NumPy.
    """

    def ramp(width: int, rate: float) -> Array:
        return np.cos(rate * np.arange(1, width + 1) ** 1.5).astype(problem.space.real)

    def digest(space: Space, vector: Array) -> list[float]:
        return [space.dot(vector, ramp(space.width, 2.0)), space.dot(vector, vector)]

    x, rows = ramp(problem.space.width, 1.0), []
    for term in problem.terms:
        rows.append(digest(term.space, term.forward(x)))
    if problem.smooth:
        point = problem.onto_domain(abs(x)) if confined else abs(x)
        rows.append(digest(problem.space, problem.apply_smooth(point, "probe")))
    spaces = [problem.space, *(term.space for term in problem.terms)]
    for operator, space in zip(problem.operators(), spaces, strict=True):
        for size in (1e-6, 1.0, 1e6):  # a weight or a bound shows only at its own scale
            pair = operator.split(space.typed(size * ramp(space.width, 1.0)), 1.0)
            rows += [digest(space, space.flat(vector)) for vector in pair]
    return problem.team.sum(rows)


def matches(problem: Problem, theirs: Array) -> bool:
    """Whether a stored fingerprint is this problem's, to within rounding."""
    # Format 1 evaluated C even outside the domain of A.
    return any(_agree(problem, fingerprint(problem, confined=way), theirs) for way in (True, False))


def _agree(problem: Problem, ours: Array, theirs: Array) -> bool:
    if ours.shape != theirs.shape:
        return False
    sizes = np.sqrt([ours[:, 1], theirs[:, 1]])
    slack = np.finfo(problem.space.real).eps ** (2 / 3) * sizes.max(axis=0)
    return not np.any((abs(ours[:, 0] - theirs[:, 0]) > slack) | (np.ptp(sizes, axis=0) > slack))
