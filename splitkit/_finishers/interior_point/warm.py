"""The primal-dual active-set method on a `Program`, from the solution of a nearby problem.

A bound is taken as active if its multiplier exceeds its slack, and a kink if its multiplier lies
between the slopes on its two sides. With those as equations, one linear system gives a new point
and new multipliers. If they lead to the same guess, then they solve the program.

M. Hintermüller, K. Ito and K. Kunisch, The primal-dual active set strategy as a semismooth Newton
method, SIAM Journal on Optimization 13, 2002.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Array
from ..._problem.problem import Problem
from ..._problem.state import StartKind, Step
from ..._settings import INTERIOR_POINT
from ..base import Finisher, PrimalDual, Progress, RestartPoint
from .finisher import InteriorPoint
from .kkt import KKTSystem
from .program import Program


class Iterate(NamedTuple):
    """z, and the multipliers of the equations, the bounds and the kinks."""

    z: Array
    free: Array
    of_bounds: Array
    of_kinks: Array


class ActiveSet(Finisher[PrimalDual]):
    """Tries the active set of a warm start, and a few corrections of it."""

    name = "active-set"

    def __init__(self, problem: Problem, interior: InteriorPoint) -> None:
        super().__init__(problem)
        self.interior = interior  # which has the program and its linear system
        self._ratio = 0.0  # a typical multiplier over a typical slack

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        interior = InteriorPoint.of(problem)
        return cls(problem, interior) if interior else None

    def inherit(self, earlier: Self) -> None:
        self._ratio = earlier._ratio  # so that the same active set has the same factors

    def begin(self, restart: RestartPoint) -> PrimalDual | None:
        if restart.start == StartKind.COLD or restart.steps or restart.attempts:
            return None
        if not self.interior.pays(restart, INTERIOR_POINT.expected_guesses):
            return None
        program = self.interior.program
        assert program is not None
        if program.bounds.smoothing.any() or program.kinks.smoothing.any():
            return None
        try:
            return self._solution(program, self._first(program, restart))
        except (np.linalg.LinAlgError, MemoryError):
            return None

    def _first(self, program: Program, restart: RestartPoint) -> Iterate:
        """The start. A tight row whose multiplier is not told by y gets a small one."""
        z, y = program.from_user(restart.x, restart.y)
        bounds, kinks, u = program.bounds, program.kinks, program.forward(z)
        primal, dual = float(abs(u).mean()), float(abs(np.r_[y, program.q]).mean())
        ratio, most = dual / primal if primal and dual else 1.0, INTERIOR_POINT.centrality
        self._ratio = self._ratio if ratio / most < self._ratio < ratio * most else ratio

        free, of_bounds, of_kinks = program.split_multipliers(u, y)
        near, offset = INTERIOR_POINT.loose * primal, u[kinks.row] - kinks.position
        slack = bounds.coefficient * (u[bounds.row] - bounds.position)
        least = (slack <= INTERIOR_POINT.loose * near) * near * self._ratio
        of_bounds = np.maximum(-bounds.coefficient * of_bounds, least)
        of_kinks = np.where(abs(offset) > near, np.sign(offset) * kinks.coefficient, of_kinks)
        return Iterate(z, free, of_bounds, of_kinks)

    def _solution(self, program: Program, point: Iterate) -> PrimalDual | None:
        """Correct the guess until it repeats. The last solve removes the error of the penalty."""
        seen: list[bytes] = []
        for _ in range(INTERIOR_POINT.most_guesses):
            point, guess = self._step(program, point)
            if guess in seen:
                if guess != seen[-1]:  # the guesses go round in a cycle
                    return None
                u, (z, free, of_bounds, of_kinks) = program.forward(point.z), point
                y = program.multipliers(u, -program.bounds.coefficient * of_bounds, of_kinks, free)
                found = PrimalDual(program.user_primal(z), program.user_dual(y))
                return found if np.isfinite(found.x @ found.x + found.y @ found.y) else None
            seen.append(guess)
        return None

    def _step(self, program: Program, point: Iterate) -> tuple[Iterate, bytes]:
        """The next point, and the guess that led to it. A large penalty holds the active rows."""
        ratio, (z, free, of_bounds, of_kinks), u = self._ratio, point, program.forward(point.z)
        bounds, kinks, equations = program.bounds, program.kinks, program.equations
        slack = bounds.coefficient * (u[bounds.row] - bounds.position)
        from_kinks = u[kinks.row] - kinks.position
        at_bound, trial = of_bounds > ratio * slack, of_kinks + ratio * from_kinks
        side = np.sign(trial) * (abs(trial) >= kinks.coefficient)
        of_bounds = of_bounds * at_bound
        of_kinks = np.where(side, side * kinks.coefficient, of_kinks)
        penalty = ratio / INTERIOR_POINT.vanishing
        on_bounds, on_kinks = penalty * at_bound, penalty * (side == 0)

        def by_row(of_bounds: Array, of_kinks: Array) -> Array:
            return program.by_row(bounds.row, of_bounds) + program.by_row(kinks.row, of_kinks)

        y = program.multipliers(u, -bounds.coefficient * of_bounds, of_kinks, free)
        r = program.H @ z + program.q + program.adjoint(program.by_row(program.row, y))
        offset = by_row(bounds.coefficient * on_bounds * slack, on_kinks * from_kinks)
        offset[equations.row] = u[equations.row] - equations.position
        hessian = program.curvature + by_row(on_bounds, on_kinks)
        dz, dy = KKTSystem(program, self.interior.system, hessian, ratio).solve(r, offset)

        du = program.forward(dz)
        of_bounds = of_bounds - on_bounds * (slack + bounds.coefficient * du[bounds.row])
        of_kinks = of_kinks + on_kinks * (from_kinks + du[kinks.row])
        free = free + dy[equations.row - program.size]
        return Iterate(z + dz, free, of_bounds, of_kinks), at_bound.tobytes() + side.tobytes()

    def improve(self, attempt: PrimalDual, must_stop: Callable[[], bool]) -> Progress:
        return Progress.DONE

    def propose(self, attempt: PrimalDual) -> Step:
        program = self.interior.program
        assert program is not None
        steps = self.interior.steps(program, self._ratio or 1.0)
        return self.resolved(attempt.x, attempt.y, *steps)
