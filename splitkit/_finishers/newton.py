"""Newton's method for piecewise linear-quadratic problems, where factorising is worth it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from .._arrays import Array, nothing
from .._linear.maps import Matrix
from .._linear.systems import linear_system
from .._problem.problem import Problem
from .._problem.records import Record
from .._problem.state import Drift, Step
from . import prices
from .base import Finisher, Occasion, Progress
from .path import Errors, Path, Point
from .program import Program, parts_of

_TYPICAL_STEPS, _MOST_STEPS = 20, 200
_PATIENCE = 12  # steps in which the error does not fall by a tenth
_RUNAWAY = 1e6  # a gap that has grown so much shows that the path leads nowhere
_NEARLY, _CLOSELY, _EXACTLY = 1e-4, 1e-7, 1e-9


@dataclass(eq=False)
class Descent(Record):
    """A `Point` on its way down the path."""

    z: Array = field(default_factory=nothing)
    free: Array = field(default_factory=nothing)
    slack: Array = field(default_factory=nothing)
    multiplier: Array = field(default_factory=nothing)
    is_elastic: bool = False  # on the path of the least violation
    dz: Array = field(default_factory=nothing)  # the last move
    dforce: Array = field(default_factory=nothing)
    steps: int = 0
    error: float = np.inf
    best: float = np.inf
    violation: float = np.inf  # the least primal error
    gap: float = np.inf  # the least Σ slack·multiplier
    idle: int = 0

    @property
    def point(self) -> Point:
        """The iterate."""
        return Point(self.z, self.free, self.slack, self.multiplier)

    @property
    def is_suspect(self) -> bool:
        """Whether it is time to look for a proof in the last move, as the error stands still."""
        return self.idle in (2, 5, 10) and self.best > _NEARLY**2 and not self.is_elastic


class Newton(Finisher[Descent]):
    """Follows the `Path` of the problem's `Program`. Its count of steps ignores conditioning."""

    name = "newton"
    _known: tuple[Array, Errors] | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        spaces = [problem.space, *(term.space for term in problem.terms)]
        if problem.team.is_distributed or any(space.is_complex for space in spaces):
            return None
        return (
            None
            if any(part.operator.defect for part in parts_of(problem)) and problem.check
            else cls(problem)
        )

    @cached_property
    def _path(self) -> Path | None:
        """None if the problem is no program, or its factors would not fit."""
        try:
            program = Program(self.problem)
        except LookupError:
            return None
        H, Ks = (
            Matrix(program.H) if program.H.nnz else None,
            [Matrix(program.G)] * bool(program.G.shape[0]),
        )
        system = linear_system(H, Ks, program.size, entrywise=True)
        return Path(program, system) if system.direct else None

    @cached_property
    def _elastic_path(self) -> Path:
        assert self._path is not None
        return Path(self._path.program.elastic(), self._path.system)

    def _path_of(self, attempt: Descent) -> Path:
        assert self._path is not None
        return self._elastic_path if attempt.is_elastic else self._path

    def begin(self, occasion: Occasion) -> Descent | None:
        if occasion.attempts:
            return None
        budget = prices.of_going_on(self.problem, occasion.needed)
        sites = self.problem.space.size + self.problem.dual_width
        bare = _TYPICAL_STEPS * prices.of_vector_work(sites, calls=350)
        # Even the price of factors has its price, so it is asked only if the rest is affordable.
        if bare > budget or (path := self._path) is None:
            return None
        if bare + _TYPICAL_STEPS * (path.system.cost.factor + 4 * path.system.cost.solve) > budget:
            return None
        point = _if_sound(path.start)
        return Descent(*point) if point else None

    def improve(self, attempt: Descent) -> Progress:
        if attempt.idle >= _PATIENCE:  # in vain so far: perhaps no point is feasible
            point = _if_sound(self._elastic_path.start)
            if point:
                vars(attempt).update(vars(Descent(*point, is_elastic=True)))
            return Progress.WORKING if point else Progress.DONE
        slowed = self._step(attempt)
        if attempt.idle >= _PATIENCE:
            is_last = attempt.is_elastic or attempt.best < _NEARLY**2
            return Progress.DONE if is_last else Progress.READY
        if attempt.error <= (_NEARLY if slowed else _CLOSELY) or attempt.is_suspect:
            return Progress.READY
        return Progress.WORKING

    def _step(self, attempt: Descent) -> bool:
        """Move the attempt on, and return whether the error has stopped falling fast."""
        path = self._path_of(attempt)
        before = self._errors(attempt)
        point = _if_sound(lambda: path.step(attempt.point, before))
        if point is None or attempt.steps >= _MOST_STEPS:
            attempt.idle = _PATIENCE
            return True
        attempt.dz = point.z - attempt.z
        attempt.z, attempt.free, attempt.slack, attempt.multiplier = point
        errors = self._errors(attempt)
        attempt.dforce, sizes = errors.force - before.force, path.relative_errors(point, errors)
        error, violation = max(sizes), max(sizes[0], _EXACTLY)
        slowed, attempt.error = error > attempt.error / 3, error
        gained = error < 0.9 * attempt.best or violation < 0.9 * attempt.violation
        # Near rounding error more steps only spoil the point.
        attempt.idle = (
            0 if gained else attempt.idle + (1 if attempt.best > _EXACTLY else _PATIENCE // 3)
        )
        gap = float(point.slack @ point.multiplier)
        if gap > _RUNAWAY * attempt.gap and attempt.best > _EXACTLY:
            attempt.idle = _PATIENCE
        attempt.gap = min(attempt.gap, gap)
        attempt.violation = min(attempt.violation, violation)
        attempt.best, attempt.steps = min(attempt.best, error), attempt.steps + 1
        return slowed

    def _errors(self, attempt: Descent) -> Errors:
        """Those of the attempt's point, which each step would otherwise find twice."""
        if self._known is None or self._known[0] is not attempt.z:
            self._known = attempt.z, self._path_of(attempt).errors(attempt.point)
        return self._known[1]

    def propose(self, attempt: Descent) -> Step:
        problem, path, errors = self.problem, self._path_of(attempt), self._errors(attempt)
        point = attempt.point
        if attempt.error <= 10 * _CLOSELY and point.slack.size:
            sharp = _if_sound(lambda: path.sharpened(attempt.point, errors))
            if sharp and max(path.relative_errors(sharp, path.errors(sharp))) < max(
                attempt.error, _EXACTLY**1.3
            ):
                point, errors = sharp, path.errors(sharp)
        program, real, ratio = path.program, problem.space.real, path.ratio(errors)
        scale, sigma = program.scale[: program.width], ratio / program.dual_scale() ** 2
        tau = problem.A.tie(scale**2 / ratio).astype(real)
        sigma = np.concatenate([t.B.tie(sigma[t.place]) for t in problem.terms], dtype=real)
        x, y = point.z[: program.width] * scale, program.user_dual(errors.force)
        step = self.resolved(x, y, tau, sigma)
        if attempt.is_elastic and attempt.error <= _CLOSELY:
            moves = 0 * x, y
        elif attempt.is_suspect:
            moves = attempt.dz[: program.width] * scale, program.user_dual(attempt.dforce)
        else:
            return step
        dx, dy = ((move / (abs(move).max() or 1)).astype(real) for move in moves)
        return step._replace(
            drift=(
                Drift(dx, tau),
                Drift(dy, sigma, attempt.is_elastic),
            )
        )


def _if_sound(find: Callable[[], Point]) -> Point | None:
    """The point that is found, unless the factors fail or the numbers leave their range."""
    try:
        with np.errstate(all="ignore"):
            point = find()
    except (np.linalg.LinAlgError, MemoryError):
        return None
    is_finite = abs(np.concatenate(point)).max() < 1e100
    return point if is_finite and np.concatenate(point[2:]).min(initial=1) > 1e-200 else None
