"""The fixed-point iteration z ← z + P·r(z), for any relaxation operator P.

Here z = (v, u), and r(z) = (x − v, w − Kx) holds the residuals of the two resolvents.

Chang, Yang, Bai and Cao, "A primal-dual splitting algorithm with convex combination and larger
step sizes for composite monotone inclusion problems", arXiv:2510.00437, 2025.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Array, Field, as_array, inner, length
from .._linear.maps import Action, Diagonal
from .._linear.norm import extreme_eigenvalues, operator_norm
from .._linear.recognition import LinearLike, as_map
from .._operators.base import Pair
from .._problem.build import build_model
from .._problem.problem import Problem
from .._problem.reading import Inclusion, Linears, Operators, Reader
from .._problem.state import Plan, State
from .._settings import NAMED_METHODS, STEP_SIZES
from .._space import Space
from .base import Description, Method, advance_compiled
from .block_matrix import BlockMatrix
from .step_sizes import Condition, choose_steps

_REMEDY = "Change P or the steps, or pass check=False to run anyway"
_SHRINK = "Multiply tau·sigma, and the blocks vu, uv and uu of P, by the same small factor"
_ASYMMETRIC = f"P is not symmetric, so 0 ≺ P ≺ Φ_K cannot hold. {_REMEDY}"


class FixedPoint(Method):
    r"""The iteration :math:`(v, u) \leftarrow T_P(v, u)`, with :math:`u = \gamma Kv - \tau y`.

    .. math::

        x &= J_{\tau A}(v - \tau K^*(\sigma Kv - u/\tau)) \\
        w &= J_{B/\sigma}(Kv + Kx - u/\gamma) \\
        T_P(v, u) &= (v, u) + P (x - v, \; w - Kx)

    Here :math:`\gamma = \tau\sigma`. It converges when :math:`P` is self-adjoint and
    :math:`0 \prec P \prec \Phi_K = [[2I, \gamma K^*], [\gamma K, 2\gamma I]]`, since then

    .. math:: \|T_P z - T_P \bar z\|_M^2 \le \|z - \bar z\|_M^2
              - \|(I - T_P) z - (I - T_P) \bar z\|_Q^2

    with :math:`M = P^{-1}` and :math:`Q = M (\Phi_K - P) M`. Any other P runs with
    ``check=False``; `Halpern` makes :math:`P \preceq \Phi_K` converge.

    Parameters
    ----------
    P : BlockMatrix
        The relaxation operator.
    tau, sigma : float or array_like
        The step sizes. If they are arrays, then K is replaced by
        :math:`\mathrm{diag}(\sigma)^{1/2} K \, \mathrm{diag}(\tau)^{1/2}`, and both of them by 1.
        Choose P for that rescaled problem, in which :math:`\gamma = 1`.

    Examples
    --------
    >>> import splitkit as sk
    >>> method = sk.FixedPoint(sk.BlockMatrix(1, 0.125, 0.125, 0.25), tau=0.5, sigma=0.5)
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    >>> method.is_firmly_nonexpansive([[1.0, -1.0]])  # this P is Φ_K/2
    True
    """

    name = "fixed-point"

    def __init__(self, P: BlockMatrix, tau: ArrayLike, sigma: ArrayLike) -> None:
        if not isinstance(P, BlockMatrix):
            raise TypeError(f"P must be a BlockMatrix(vv, vu, uv, uu), not {type(P).__name__}")
        if tau is None or sigma is None:
            raise TypeError("tau and sigma must both be given, since P depends on their product")
        Method.__init__(self, tau=tau, sigma=sigma)  # type: ignore[arg-type]
        if self._arrays:  # even a step for each term goes into the metric, so that γ is a number
            self._arrays, self.tau, self.sigma = self._arrays._replace(is_forced=True), 1.0, 1.0
        self._P = P
        self.rescalable = P.is_scalar

    @property
    def gamma(self) -> float:
        """The product of the steps."""
        if self.tau is None or self.sigma is None or np.ndim(self.sigma):
            raise ValueError("P depends on tau·sigma; give both, or read res.method.P after a run")
        return self.tau * self.sigma

    @property
    def P(self) -> BlockMatrix:
        """The relaxation operator."""
        return self.relaxation(self.gamma)

    @property
    def Phi(self) -> BlockMatrix:
        r"""The bound :math:`\Phi_K`."""
        return BlockMatrix(2, self.gamma, self.gamma, 2 * self.gamma)

    @property
    def compiles(self) -> bool:
        hooks = ("start", "step", "advance", "adapt")  # an override may read Kv, which kernels drop
        if any(getattr(type(self), hook) is not getattr(FixedPoint, hook) for hook in hooks):
            return False
        return all(isinstance(block, float | Diagonal) for block in self.relaxation(1.0).blocks)

    def relaxation(self, gamma: float) -> BlockMatrix:
        """Return P for steps whose product is `gamma`."""
        if not self._P.is_scalar:
            return self._P
        vv, *rest = self._P.blocks
        return BlockMatrix(vv, *(block * (gamma / self.gamma) for block in rest))

    def map(self, A: Operators, B: Operators, K: Linears = None) -> Callable[[Any, Any], Pair]:
        r"""Return :math:`T_P` as a function, ``v, u = T(v, u)``, in the paper's variables.

        P is not checked, so that the map can be studied for any P.

        Parameters
        ----------
        A, B, K
            As for `solve_inclusion`. With several terms, u holds their entries end to end.

        Examples
        --------
        >>> import splitkit as sk
        >>> method = sk.FixedPoint(sk.BlockMatrix(1, 0, 0, 0.25), tau=0.5, sigma=0.5)
        >>> T = method.map(sk.Affine([[2.0]]), None, [[1.0]])
        >>> T([1.0], [0.0])
        (array([0.375]), array([0.25]))
        """
        _ = self.gamma  # it refuses a subclass whose steps were left out
        inclusion = Inclusion(A, B, K, None, ("A", "B", "C"))
        if inclusion.has_several:
            raise ValueError("A must be one operator; join several with BlockDiagonal")

        @cache
        def prepared(shape: tuple[int, ...], dtype: np.dtype) -> tuple[Problem, Method]:
            x0 = np.zeros(shape, dtype)
            try:
                model = build_model(inclusion, x0, Reader(), "written", check=False, norm=None)
            except ValueError as error:
                raise ValueError(f"T(v, u) takes v as x and as x0, and then {error}") from None
            if any(user.own_term is None for user in model.user_terms) or (
                len(model.problem.terms) > len(model.user_terms)
            ):
                raise ValueError("the map needs A and B to have exact resolvents; split any sum")
            problem = self.view_of(model.problem)
            self.P.check_shapes(problem.dual_width, problem.space.width)
            return problem, self.prepare(problem)

        def T(v: ArrayLike, u: ArrayLike) -> Pair:
            v, u = as_array(v, "v"), as_array(u, "u")
            return _applied(*prepared(v.shape, v.dtype), v, u)

        return T

    def m_norm(self, v: ArrayLike, u: ArrayLike, K: LinearLike) -> float:
        r"""Return :math:`\|(v, u)\|_M`, for the K of the problem."""
        z, Mz, _ = self._solve(v, u, K)
        return math.sqrt(inner(z, Mz))

    def q_norm(self, v: ArrayLike, u: ArrayLike, K: LinearLike) -> float:
        r"""Return :math:`\|(v, u)\|_Q`, for the K of the problem."""
        z, Mz, Phi = self._solve(v, u, K)
        return math.sqrt(max(inner(Mz, Phi(Mz) - z), 0))

    def is_firmly_nonexpansive(self, K: LinearLike) -> bool:
        r"""Return whether :math:`P \preceq \Phi_K / 2`, which gives the :math:`o(1/N)` rate."""
        if self.P.is_scalar:
            vv, vu, uv, uu = self.relaxation(1.0).blocks
            limit = _max_product(1 - vv, 0.5 - vu, 1 - uu)
            limit *= 1 + NAMED_METHODS.spectrum_zero
            return vu == uv and self.gamma * operator_norm(K) ** 2 <= limit
        linear = as_map(K)
        P, Phi = self._stacked(linear.forward, linear.adjoint, linear.shape[1])
        size = sum(linear.shape)
        return _is_symmetric(P, size) and _least_eigenvalue(lambda z: Phi(z) / 2 - P(z), size) >= 0

    def _stacked(self, forward: Action, adjoint: Action, columns: int) -> tuple[Action, Action]:
        """P and Φ_K on one vector (v, u/√γ). That scaling gives both blocks a like size."""
        unit = self.gamma**-0.5

        def apply(blocks: BlockMatrix, z: Array) -> Array:
            v, u = blocks.apply(z[:columns], unit * z[columns:], forward, adjoint)
            return np.concatenate([v, unit * u])

        return partial(apply, self.P), partial(apply, self.Phi)

    def _solve(self, v: ArrayLike, u: ArrayLike, K: LinearLike) -> tuple[Array, Array, Action]:
        """Return z = (v, u/√γ), P⁻¹z and Φ_K."""
        linear, unit = as_map(K), self.gamma**-0.5
        self.P.check_shapes(*linear.shape)
        z = np.concatenate([as_array(v, "v").ravel(), unit * as_array(u, "u").ravel()])
        P, Phi = self._stacked(linear.forward, linear.adjoint, linear.shape[1])
        operator = LinearOperator((z.size, z.size), P, dtype=z.dtype)
        Mz, failed = cg(operator, z, rtol=NAMED_METHODS.inverse_rtol)
        if failed or inner(z, Mz) < 0:
            raise ValueError("P is not positive definite, so it defines no norm")
        return z, Mz, Phi

    def condition(self, problem: Problem) -> Condition:
        """Return 0 ≺ P ≺ Φ_K as a bound on γ‖K‖², which it is for scalar blocks."""
        vv, vu, uv, uu = self.relaxation(1.0).blocks
        if problem.check and not math.isclose(vu, uv, rel_tol=STEP_SIZES.rounding):
            raise ValueError(_ASYMMETRIC)
        top = 2 + (STEP_SIZES.rounding if problem.boundary else -STEP_SIZES.rounding)
        if problem.check and not (0 < vv < top and 0 < uu < top):
            raise ValueError(
                f"0 ≺ P ≺ Φ_K needs 0 < P.vv < 2 and 0 < P.uu/(tau·sigma) < 2, but they are "
                f"{vv:.6g} and {uu:.6g}. {_REMEDY}"
            )
        positive, below = _max_product(vv, vu, uu), _max_product(2 - vv, 1 - vu, 2 - uu)
        closed = below < positive and (problem.boundary or (vu == 0 and problem.modulus() > 0))
        limit = min(positive, below)
        default = STEP_SIZES.fraction * limit
        formula, remedy = "the limit for 0 ≺ P ≺ Φ_K", _SHRINK if "_P" in vars(self) else ""
        return Condition(default, limit, formula, closed, remedy=remedy)

    def start(self, problem: Problem, state: State) -> None:
        if self.rescalable:
            choose_steps(problem, state, self.tau, self.sigma, self.condition(problem))
            return
        if not problem.is_real:
            raise ValueError("a P with operator blocks needs a real problem; use scalar blocks")
        if problem.comm.size > 1:
            raise ValueError("a P with operator blocks needs one process; use scalar blocks")
        self.P.check_shapes(problem.dual_width, problem.space.width)
        state.tau, state.sigma = float(self.tau or 0), np.full(len(problem.terms), self.sigma)
        if problem.check:
            self._check_spectrum(problem)

    def _check_spectrum(self, problem: Problem) -> None:
        """Check 0 ≺ P ≺ Φ_K by eigenvalues, for a P with operator blocks."""
        size = problem.space.width + problem.dual_width
        K = [(term.K, term.place) for term in problem.terms]  # in double precision throughout

        T, S = _roots(problem)

        def forward(v: Array) -> Array:
            return S * np.concatenate([linear.forward(T * v).real for linear, _ in K])

        def adjoint(u: Array) -> Array:
            return T * sum(linear.adjoint((S * u)[place]).real for linear, place in K)

        P, Phi = self._stacked(forward, adjoint, problem.space.width)
        if not _is_symmetric(P, size):
            raise ValueError(_ASYMMETRIC)
        # For a block-diagonal P and a strongly monotone A, the paper admits the limiting case.
        is_closed = problem.boundary or (self.P.blocks[1:3] == [0, 0] and problem.modulus() > 0)
        for name, apply in (("P", P), ("Φ_K − P", lambda z: Phi(z) - P(z))):
            least = _least_eigenvalue(apply, size)
            if least < 0 or (least == 0 and (name == "P" or not is_closed)):
                raise ValueError(
                    f"convergence needs 0 ≺ P ≺ Φ_K, but {name} is not positive definite: scaled "
                    f"by the steps, its least eigenvalue is {least:.3g}. {_REMEDY}"
                )

    def step(self, problem: Problem, state: State) -> None:
        tau, sigma = problem.steps(state)
        x, p = problem.resolve_primal(state.v - tau * problem.adjoint(state.y), tau)
        Kx = problem.forward(x)
        w, y_tilde = problem.resolve_dual(state.y / sigma + Kx, 1 / sigma)
        state.record(x, p, w, y_tilde, Kx)

        # The state holds y = σKv − u/τ, not u. This update also holds with a step for each entry.
        K_dx = Kx - state.Kv
        if self.rescalable:
            vv, vu, uv, uu = self.relaxation(1.0).blocks
            dv = vv * (x - state.v) + (vu and vu * tau * problem.adjoint(sigma * (w - Kx)))
            du, gamma = uv * K_dx + uu * (w - Kx), 1.0
            K_dv = problem.forward(dv) if vu else vv * K_dx
        elif problem.metric:  # P acts on the scaled variables, in which γ = 1
            T, S = _roots(problem)
            products = (lambda _: S * K_dx), (lambda u: T * problem.adjoint(S * u))
            dv, du = self.P.apply((x - state.v) / T, S * (w - Kx), *products)
            dv, du, gamma = T * dv, du / S, 1.0
            K_dv = problem.forward(dv)
        else:
            dv, du = self.P.apply(x - state.v, w - Kx, lambda _: K_dx, problem.adjoint)
            K_dv, gamma = problem.forward(dv), self.gamma
        state.y += sigma * (K_dv - du / gamma)
        state.Kv += K_dv
        state.v += dv

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        advance_compiled(self, problem, state, plan, self.step)

    def describe(self, problem: Problem, state: State) -> Description:
        P = self.relaxation(state.tau * float(state.sigma.max()))
        return super().describe(problem, state) | {"P": P}

    def __repr__(self) -> str:
        return super().__repr__() + (f" with {self._P!r}" if "_P" in vars(self) else "")


def _applied(problem: Problem, method: Method, v: Array, u: Array) -> Any:
    """One step from (v, u). The state holds y = σKv − u/τ, in the variables of any metric."""
    n, m, real = problem.space.width, problem.dual_width, problem.space.real
    dual = Space(u.shape, np.result_type(*(term.space.dtype for term in problem.terms)))
    if dual.width != m:
        raise ValueError(f"u has {u.size} entries, but Kv has {m * u.size // dual.width}")
    state = State(np.empty(n + 2 * m, real), n, m, None)
    state.tau, state.sigma = float(method.tau or 0), np.full(len(problem.terms), method.sigma)
    sigma, unit = problem.steps(state)[1], _roots(problem)[1] / state.tau
    state.v = problem.space.load(v, "v")
    state.Kv = problem.forward(state.v)
    state.y = sigma * state.Kv - unit * dual.load(u, "u")
    method.step(problem, state)
    return problem.space.export(state.v), dual.export((sigma * state.Kv - state.y) / unit)


def _roots(problem: Problem) -> tuple[Field, Field]:
    """The square roots of the factors on τ and on σ, which scale the variables on which P acts."""
    metric = problem.metric
    return (np.sqrt(metric.primal), np.sqrt(metric.dual)) if metric else (1.0, 1.0)


def _max_product(vv: float, off: float, uu: float) -> float:
    """The γ‖K‖² below which [[vv, off·γK*], [off·γK, uu·γ]] is positive definite."""
    zero = NAMED_METHODS.spectrum_zero
    if min(vv, uu) < -zero:
        return 0.0
    return max(vv, 0) * max(uu, 0) / off**2 if abs(off) > zero else math.inf


def _is_symmetric(apply: Action, size: int) -> bool:
    """Whether ⟨Pa, b⟩ = ⟨a, Pb⟩ for a random pair of vectors."""
    a, b = np.random.default_rng(0).standard_normal((2, size))
    Pa, Pb, tol = apply(a), apply(b), NAMED_METHODS.spectrum_asymmetry
    return bool(abs(Pa @ b - a @ Pb) <= tol * length(Pa) * length(b) / math.sqrt(size))


def _least_eigenvalue(apply: Action, size: int) -> float:
    """The least eigenvalue of a symmetric map, or 0 if it is only rounding error."""
    if size <= NAMED_METHODS.spectrum_max_dense:
        least = float(np.linalg.eigvalsh(np.stack([apply(e) for e in np.eye(size)]))[0])
    else:  # a Ritz value, which may be slightly too large
        start = np.random.default_rng(0).standard_normal(size)
        least, _ = extreme_eigenvalues(apply, start, steps=NAMED_METHODS.spectrum_steps)
    return 0.0 if abs(least) <= NAMED_METHODS.spectrum_zero else least
