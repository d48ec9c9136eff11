"""ADMM: each step takes the resolvents of A and B, then projects onto the graph of K.

The projection is a solve with a quasi-definite KKT matrix, which also holds all affine operators.

Eckstein and Bertsekas, "On the Douglas-Rachford splitting method and the proximal point algorithm
for maximal monotone operators", Math. Program. 55, 1992.
Stellato, Banjac, Goulart, Bemporad and Boyd, "OSQP: an operator splitting solver for quadratic
programs", Math. Program. Comput. 12, 2020.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field, as_number, join, length
from .._linear.maps import Implicit, LinearMap, structure
from .._linear.systems import LinearSystem, linear_system
from .._native import refusal
from .._operators import traits
from .._operators.base import Operator
from .._operators.separable import as_separable, present
from .._problem.equilibration import equilibrate, is_explicit
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Plan, Residuals, State
from .._problem.term import Term
from .._settings import NAMED_METHODS, STEP_SIZES
from . import step_sizes
from .base import Description, Method
from .step_sizes import Condition, DualSteps, StepRule, initial_steps, set_primal_steps

_TINY = 1e-150  # stands for a weight of zero, whose reciprocal the system needs


class Affine(NamedTuple):
    """The operator u ↦ weight·u + Mu + constant."""

    weight: Field
    M: LinearMap | None
    constant: Field

    def __call__(self, u: Array) -> Array:
        slope = self.weight * u + self.constant
        return (slope + self.M.forward(u) if self.M else slope).astype(u.dtype, copy=False)


def _as_affine(operator: Operator, *, acts_on_x: bool) -> Affine | None:
    """The operator, if it is affine. A matrix M is taken only from one that acts on x itself."""
    if acts_on_x and (affine := traits.as_affine(operator)):
        return Affine(0.0, *affine)
    form = as_separable(operator)
    if form is None or form.is_boxed or present(form.slope):
        return None
    return Affine(form.weight, None, form.tilt - form.weight * form.centre)


class KKTSystem:
    """The matrix [[H + D, K*], [K, −E]], where D and E are diagonal and K stacks the `rows`.

    An affine term whose K is a stored matrix keeps its rows, with its weight as the step, since
    forming K*K would square the condition number. Any other affine term is a part of H.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # A, if it is affine, and the B of each affine term. They need no resolvent.
        self.A = _as_affine(problem.A, acts_on_x=True) if problem.is_real else None
        self.affine = {
            term: B
            for term in problem.terms
            if problem.is_real and (B := _as_affine(term.B, acts_on_x=term.is_direct))
        }
        self.nonlinear = [term for term in problem.terms if term not in self.affine]
        self._steps: tuple[Field, ...] = ()

    @cached_property
    def rows(self) -> list[Term]:
        """The terms that make up K."""
        return [
            term
            for term in self.problem.terms
            if term in self.nonlinear
            or structure.widths(term.K)[1:]  # H would hide the units of the unknowns
            or not (self.affine[term].M or structure.as_matrix(term.K) is None)
        ]

    def _map(self, term: Term) -> LinearMap:
        if self.problem.is_real:
            return term.K
        shapes = (term.domain.width,), (term.space.width,)
        return Implicit(term.forward, term.adjoint, *shapes, term.domain.real)

    @cached_property
    def _in_H(self) -> dict[Term, Affine]:
        return {term: B for term, B in self.affine.items() if term not in self.rows}

    def _H(self) -> LinearMap | None:
        space, in_H, M_A = self.problem.space, self._in_H, self.A.M if self.A else None
        maps = [M for M in (M_A, *(B.M for B in in_H.values())) if M]
        if len(in_H) + bool(M_A) == len(maps) <= 1:
            return maps[0] if maps else None

        def product(x: Array) -> Array:
            parts = [
                term.adjoint(B._replace(constant=0.0)(term.forward(space.flat(x))))
                for term, B in in_H.items()
            ]
            return sum(parts, M_A.forward(x) if M_A else np.zeros(x.size))

        dims = max((space.shape, *(term.K.dims for term in in_H)), key=len)
        return Implicit(product, product, dims, dims, space.real)

    @cached_property
    def backend(self) -> LinearSystem:
        """The linear solver. It can estimate its cost before it factorises."""
        weights = [self.affine[term].weight for term in self.rows if term in self.affine]
        weights += [self.A.weight] if self.A else []
        entrywise = any((self.problem.scaling, self.problem.unknowns[1:], *map(np.ndim, weights)))
        Ks = [self._map(term) for term in self.rows]
        return linear_system(self._H(), Ks, self.problem.space.width, entrywise=entrywise)

    @cached_property
    def constant(self) -> Array:
        """The value at x = 0 of the affine operators that are in H and D."""
        start = np.full(self.problem.space.width, self.A.constant if self.A else 0, float)
        real, in_H = self.problem.space.real, self._in_H.items()
        return sum((t.adjoint(np.full(t.space.width, B.constant, real)) for t, B in in_H), start)

    def inherit(self, earlier: "KKTSystem") -> None:
        """Take over the linear solver of a like problem, if the matrix H is the same."""

        def form(system: KKTSystem) -> list[object]:
            parts = [system.A, *map(system.affine.get, system.problem.terms)]
            shapes = [B and (np.ndim(B.weight), B.M) for B in parts]
            return [shapes, [np.asarray(B.weight).tobytes() for B in system._in_H.values()]]

        if "backend" in vars(earlier) and earlier.backend.direct and form(self) == form(earlier):
            self.backend = earlier.backend

    def factor(self, d: Field, sigmas: dict[Term, Field]) -> None:
        """Factorise for d = 1/τ and the σ of each nonlinear term, unless they are unchanged."""
        steps = (d, *sigmas.values())
        if len(steps) == len(self._steps) and all(map(np.array_equal, steps, self._steps)):
            return
        self._steps = ()  # a failure leaves no factors
        weights = (sigmas[t] if t in sigmas else self.affine[t].weight for t in self.rows)
        e = [1 / np.maximum(np.asarray(weight, float), _TINY) for weight in weights]
        self.backend.factor(np.asarray(d + (self.A.weight if self.A else 0), float), e)
        self._steps = steps

    def solve(
        self, r: Array, ts: dict[Term, Array], rtol: float
    ) -> tuple[Array, dict[Term, Array]]:
        """Return x and each term's y, for the right side (r, t). Rows not in `ts` have t = 0."""
        t = join([ts.get(term, np.zeros(term.space.width)) for term in self.rows] or [r[:0]])
        x, y = self.backend.solve(r, t, rtol=rtol)
        return x, {term: y[at] for term, at in zip(self.rows, self.backend.places, strict=True)}


@dataclass(eq=False)
class Penalties(Record, key="Penalties"):
    """The output of the step at which τ and σ were last balanced."""

    primal: Array = stored("points")  # x and w
    dual: Array = stored("slopes")  # p and y
    nit: int = stored("nit", 0)
    changes: int = stored("changes", 0)


class ADMM(Method):
    r"""The alternating direction method of multipliers, with a linear solve in each step.

    .. math::

        x &= J_{\tau A}(v - \tau K^* y), \qquad w = J_{B/\sigma}(Kv + y/\sigma) \\
        \begin{pmatrix} I/\tau & K^* \\ K & -I/\sigma \end{pmatrix}
        \begin{pmatrix} v^+ - v \\ y^+ - y \end{pmatrix}
        &= \rho \begin{pmatrix} (x - v)/\tau \\ w - Kv \end{pmatrix}

    This is Douglas-Rachford splitting between :math:`(A, B)` and the graph of :math:`K`. It
    converges for all steps, and the solve removes the conditioning of :math:`K`. Quadratic and
    affine terms move into the system. That is factorised if :math:`K` is explicit, solved by FFT
    or DCT if they diagonalise it, and else by conjugate gradients, for which nothing is proved.

    Parameters
    ----------
    rho : float, optional
        The relaxation, in (0, 2). `Halpern` also admits 2.
    tau, sigma : float, optional
        The steps. For several terms `sigma` may be a list. If both are left out, an explicit K
        is equilibrated, and each step changes up to 50 times, towards the ratio of the distances
        that its primal and its dual variable have gone.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method="admm").x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    name = "admm"
    remembers = (Penalties, StepRule)
    restarts_at_output = False  # its long steps would magnify the residuals there
    _system: KKTSystem  # set by `prepare`, on a copy that serves one run

    def __init__(
        self, *, rho: float = 1.6, tau: float | None = None, sigma: DualSteps = None
    ) -> None:
        super().__init__(tau=tau, sigma=sigma)
        self.rho = as_number(rho, "rho", positive=True)

    @property
    def _adapts(self) -> bool:
        return self.tau is None and self.sigma is None

    def view_of(self, problem: Problem) -> Problem:
        if self._arrays and self._arrays.are_by_entry(problem):
            raise ValueError("admm takes a number as tau, and one for each term as sigma")
        is_scaled = self._adapts and is_explicit(problem)
        return replace(problem, scaling=equilibrate) if is_scaled else problem

    def prepare(self, problem: Problem) -> Method:
        if problem.comm.is_distributed:
            raise ValueError('admm solves its linear system on one process; use "auto" with MPI')
        if problem.space.device:
            raise refusal("the method admm", 'use "auto" or a first-order method, such as "pdhg"')
        step_sizes.check_interval(problem, "rho", self.rho, 0, 2)
        prepared = copy.copy(self)
        prepared._system = KKTSystem(problem)
        return prepared

    @property
    def backend(self) -> LinearSystem:
        """The solver of a prepared method's linear system."""
        return self._system.backend

    def inherit(self, earlier: "ADMM") -> None:
        self._system.inherit(earlier._system)

    def start(self, problem: Problem, state: State) -> None:
        if not self._adapts:
            step_sizes.choose_steps(problem, state, self.tau, self.sigma, Condition(1))
            return
        last = state.earlier
        if last and (record := last.records.find(Penalties)) and record.nit:
            state.tau, state.sigma, state.shares = last.tau, last.sigma, last.shares
            return
        if problem.metric or problem.unknowns[1:]:
            norms = step_sizes.block_norms(problem)
        else:
            norms = np.array([[_rough_norm(term)] for term in problem.terms])
        state.sigma = np.full(len(norms), 1 / norms.max())
        state.sigma, scales = initial_steps(problem, state, norms)
        set_primal_steps(state, 1 / step_sizes.coupling_by_unknown(norms, state.sigma, scales))

    def step(self, problem: Problem, state: State) -> None:
        self._step(problem, state, *self._factored(problem, state), record=True)

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        steps = self._factored(problem, state)
        for n in range(plan.count):
            self._step(problem, state, *steps, record=n == plan.count - 1)
            if plan.anchor_weight is not None:
                state.z += float(plan.anchor_weight[n]) * (plan.anchor - state.z)
            state.nit += 1

    def _factored(self, problem: Problem, state: State) -> tuple[Field, dict[Term, Field]]:
        """Factorise for the current steps, and return τ and the σ of each nonlinear term."""
        system, metric = self._system, problem.metric
        tau = problem.steps(state)[0] / (NAMED_METHODS.admm_regularisation if system.A else 1.0)
        sigmas = {}
        for term, step in zip(problem.terms, state.sigma.tolist(), strict=True):
            if term in system.nonlinear:
                sigma: Field = step * metric.dual[term.place] if metric else step
                if metric and (form := as_separable(term.B)):
                    sigma *= np.where(form.lower == form.upper, NAMED_METHODS.admm_equation, 1)
                sigmas[term] = sigma
        system.factor(1 / tau, sigmas)
        return tau, sigmas

    def _step(
        self, problem: Problem, state: State, tau: Field, sigmas: dict[Term, Field], *, record: bool
    ) -> None:
        """One step. Its output costs products, so it is recorded only on request."""
        system, v, y, Kv = self._system, state.v, state.y, state.Kv
        # For each term, w and ỹ ∈ B(w).
        pairs = {t: t.resolve(Kv[t.place] + y[t.place] / s, 1 / s) for t, s in sigmas.items()}
        residuals = {t: self.rho * (w - Kv[t.place]) for t, (w, _) in pairs.items()}
        # An FFT solve is exact, so it can find v⁺ and not only v⁺ − v, with no product in H.
        is_exact = system.backend.name == "transform"
        solves_for_v = system.A and is_exact and system.rows == system.nonlinear
        if record or not solves_for_v:  # an affine operator is evaluated at v, not resolved
            for term in system.affine:
                image = term.forward(v).copy()
                pairs[term] = image, system.affine[term](image)
            ys = [pairs[t][1] if t in system.affine else y[t.place] for t in problem.terms]
            y_now = np.concatenate(ys)
            if system.A:
                x, p = v.copy(), system.A(v)
            else:
                x, p = problem.resolve_primal(v - tau * problem.adjoint(y_now), tau)
        if record:
            w, y_tilde = (np.concatenate([pairs[t][i] for t in problem.terms]) for i in (0, 1))
            images = [pairs[t][0] if t in system.affine else Kv[t.place] for t in problem.terms]
            Kx = np.concatenate(images) if system.A else problem.forward(x)
            state.record(x, p, w, y_tilde, Kx)

        if solves_for_v:
            sides = {t: r + Kv[t.place] - y[t.place] / sigmas[t] for t, r in residuals.items()}
            v[:], duals = system.solve(v / tau - system.constant, sides, 0.0)
        else:
            right = -p - problem.adjoint(y_now) if system.A else self.rho * (x - v) / tau
            move, duals = system.solve(right, residuals, NAMED_METHODS.admm_rtol)
            v += move
        for term in sigmas:
            y[term.place] = duals[term] + (0 if solves_for_v else y[term.place])
            Kv[term.place] = term.forward(v)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        """Move each σᵢ towards ‖Δyᵢ‖/‖Δwᵢ‖, and each 1/τⱼ towards ‖Δpⱼ‖/‖Δxⱼ‖."""
        last, system = state.find(Penalties), self._system
        is_due = state.nit >= STEP_SIZES.spacing * last.nit
        if not (self._adapts and is_due and last.changes < NAMED_METHODS.admm_max_changes):
            return
        primal, dual = np.r_[state.x, state.w], np.r_[state.p, state.y_tilde]
        if last.primal.size:
            tau, sigma = problem.steps(state)
            weights = np.r_[np.full(state.x.size, 1 / tau), np.full(state.w.size, sigma)]
            starts = [place.start for place in problem.space.places]
            count = len(starts)
            starts += [state.x.size + term.offset for term in problem.terms]
            d_primal = np.add.reduceat((primal - last.primal) ** 2 * weights, starts, dtype=float)
            d_dual = np.add.reduceat((dual - last.dual) ** 2 / weights, starts, dtype=float)
            has_step = np.r_[[not system.A] * count, [t in system.nonlinear for t in problem.terms]]
            for distances in (d_primal, d_dual):
                distances += NAMED_METHODS.admm_shared * distances[has_step].sum()
            with np.errstate(all="ignore"):
                change = np.nan_to_num(np.log(d_dual / d_primal) * NAMED_METHODS.admm_exponent)
            limit = math.log(STEP_SIZES.max_change)
            change = np.clip(change * has_step, -limit, limit)
            if abs(change).max() > math.log(NAMED_METHODS.admm_min_change):
                set_primal_steps(state, state.taus / np.array(list(map(math.exp, change[:count]))))
                state.sigma = state.sigma * np.exp(change[count:])
                last.changes += 1
        last.primal, last.dual, last.nit = primal, dual, state.nit

    def describe(self, problem: Problem, state: State) -> Description:
        return super().describe(problem, state) | {"rho": self.rho, "system": self.backend.name}


def _rough_norm(term: Term) -> float:
    """A rough estimate of ‖K‖. That is enough, since ADMM converges for all steps."""
    if (exact := structure.exact_norm(term.K)) is None:
        image = term.forward(term.domain.random(0))
        exact = length(term.adjoint(image)) / (length(image) or 1)
    return exact or 1.0
