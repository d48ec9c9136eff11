"""Small problems with known answers.

Most answers are planted: x and its multipliers are drawn first, and the data are then made to
satisfy the optimality conditions. So no answer comes from a splitting method.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal as pp
from numpy.typing import ArrayLike
from scipy import optimize

from .._api import minimize, solve_inclusion, solve_saddle
from .._arrays import Array
from .._loop.result import Result
from .._operators.affine import Affine
from .._operators.public import NormalCone

Random = np.random.Generator


class Instance:
    r"""A call of a solver, and what is known of its answer.

    Parameters
    ----------
    solver : callable
        `~splitkit.minimize`, `~splitkit.solve_inclusion` or any other solver of splitkit.
    *args, **keywords
        Its arguments.
    optimum : float, optional
        The optimal value.
    solution : array_like, optional
        The solution, if there is only one.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> fit, norm = pyproximal.L2(b=np.array([3.0, 0.5])), pyproximal.L1()
    >>> shrinkage = sk.benchmark.Instance(sk.minimize, fit, norm, solution=[2, 0])
    >>> shrinkage.error(shrinkage.solve(method="pdsa")) < 1e-5
    True
    """

    def __init__(
        self,
        solver: Callable[..., Result],
        *args: Any,
        optimum: float | None = None,
        solution: ArrayLike | None = None,
        **keywords: Any,
    ) -> None:
        if not callable(solver):
            raise TypeError(
                f"solver must be a solver such as minimize, not {type(solver).__name__}"
            )
        self.solver, self.args, self.keywords = solver, args, keywords
        self.optimum = None if optimum is None else float(optimum)
        self.solution = None if solution is None else np.asarray(solution)

    def solve(self, **common: Any) -> Result:
        """Call the solver with these further keywords, such as ``method`` and ``tol``."""
        return self.solver(*self.args, **self.keywords | common)

    def error(self, result: Result) -> float:
        """Return the relative error of x if the solution is known, else that of ``fun``, or NaN."""
        if self.solution is not None:
            distance = np.linalg.norm(np.ravel(result.x) - self.solution.ravel())
            return float(distance / (np.linalg.norm(self.solution) or 1))
        if self.optimum is None or result.fun is None:
            return np.nan
        return float(abs(result.fun - self.optimum) / (abs(self.optimum) or 1))


def problems() -> dict[str, Instance]:
    r"""Return sixteen small problems with known answers, by name. They are the same in every call.

    ====================== ============================================= =================
    Name                   Problem                                       Given as
    ====================== ============================================= =================
    ``bilinear``           the saddle point of :math:`(x - 1)y`          g, f, K
    ``game-uniform``       a 20 × 30 matrix game                         g, f, K
    ``game-normal``        the same, with payoffs of mean −1             g, f, K
    ``lasso``              40 × 80, neighbouring columns correlated 0.5  g, f (smooth), K
    ``lasso-correlated``   the same, with 0.9                            g, f (smooth), K
    ``denoising``          total variation on 16 × 16 pixels             g, f, K
    ``inpainting``         the same, with some pixels unknown            g, f, K
    ``deviations``         least absolute deviations, 60 × 8             f, K
    ``linear-program``     10 equations in 25 nonnegative unknowns       g, f, K
    ``fused-lasso``        least squares, a 1-norm, and one of jumps     g, f, K, smooth=
    ``trend``              the same without the first norm               f, K, smooth=
    ``bounded-lasso``      least squares, a 1-norm and bounds            g, f, smooth=
    ``intersection``       the projection onto a box and a half-space    g, two f
    ``complementarity``    a linear one that is not symmetric            A, C=
    ``nonlinear-vi``       a variational inequality on a box             A, C=
    ``skew-inclusion``     a nearly skew map with linear inequalities    A, B, K
    ====================== ============================================= =================

    The first seven are small versions of the experiments of Chang, Yang, Bai and Cao. The last
    three are inclusions that do not come from a minimisation.

    Returns
    -------
    dict of Instance
        Each has an ``optimum``, a ``solution``, or both.

    Examples
    --------
    >>> import splitkit as sk
    >>> lasso = sk.benchmark.problems()["lasso"]
    >>> lasso.error(lasso.solve()) < 1e-6
    True
    """
    makers: dict[str, Callable[[Random], Instance]] = {
        "bilinear": lambda _: Instance(minimize, None, pp.Box(1, 1), [[1.0]], solution=[1.0]),
        "game-uniform": lambda rng: _game(rng.uniform(-1, 1, (20, 30))),
        "game-normal": lambda rng: _game(rng.normal(-1, 1, (20, 30))),
        "lasso": lambda rng: _lasso(rng, 0.5),
        "lasso-correlated": lambda rng: _lasso(rng, 0.9),
        "denoising": lambda rng: _total_variation(rng, has_holes=False),
        "inpainting": lambda rng: _total_variation(rng, has_holes=True),
        "deviations": _deviations,
        "linear-program": _linear_program,
        "fused-lasso": lambda rng: _fused_lasso(rng, 0.5),
        "trend": lambda rng: _fused_lasso(rng, 0.0),
        "bounded-lasso": _bounded_lasso,
        "intersection": _intersection,
        "complementarity": _complementarity,
        "nonlinear-vi": _nonlinear_inequality,
        "skew-inclusion": _skew_inclusion,
    }
    return {name: make(np.random.default_rng(0)) for name, make in makers.items()}


def _subgradient(rng: Random, x: Array) -> Array:
    """A subgradient of the 1-norm at x, well inside its bounds where x is zero."""
    return np.where(x == 0, rng.uniform(-0.8, 0.8, x.shape), np.sign(x))


def _game(K: Array) -> Instance:
    """min max ⟨Kx, y⟩ over two simplices. HiGHS finds its value, the least t with Kx ≤ t."""
    (m, n), simplex = K.shape, pp.Simplex
    cost, bounds = np.eye(n + 1)[n], [*[(0, None)] * n, (None, None)]
    best = optimize.linprog(cost, np.c_[K, -np.ones(m)], np.zeros(m), [1 - cost], [1], bounds)
    start = np.full(n, 1 / n)
    return Instance(solve_saddle, simplex(n, 1), simplex(m, 1), K, start, optimum=best.fun)


def _lasso(rng: Random, correlation: float) -> Instance:
    """Each column is moved along the residual r, until Aᵀr is a subgradient at x."""
    A = rng.standard_normal((40, 80))
    for j in range(1, 80):
        A[:, j] = correlation * A[:, j - 1] + (1 - correlation**2) ** 0.5 * A[:, j]
    x, r, weight = np.zeros(80), rng.standard_normal(40), 10.0
    x[::10] = rng.uniform(-10, 10, 8)
    slopes = np.where(x == 0, np.clip(A.T @ r / weight, -0.9, 0.9), np.sign(x))
    A += np.outer(r, weight * slopes - A.T @ r) / (r @ r)
    optimum = float(r @ r / 2 + weight * abs(x).sum())
    return Instance(minimize, pp.L1(weight), pp.L2(b=A @ x + r), A, optimum=optimum, solution=x)


def _total_variation(rng: Random, *, has_holes: bool) -> Instance:
    """The data are x + D*y, for a y that is a subgradient at Dx. At a hole, D*y must be zero."""
    x, weight, D = np.zeros((16, 16)), 0.1, pylops.Gradient((16, 16), kind="forward")
    x[3:10, 2:9], x[8:14, 7:14] = 1.0, 0.5
    lengths = np.hypot(*(D @ x))
    inside = rng.uniform(-0.6, 0.6, D.dimsd) * (not has_holes)
    y = weight * np.where(lengths > 0, D @ x / np.where(lengths > 0, lengths, 1), inside)
    move = D.H @ y
    known = (move != 0) | (rng.random(x.shape) < 0.4) | (not has_holes)
    fit = pp.L2(b=(x + move) * known, sigma=1.0 * known)
    optimum = np.sum(move**2) / 2 + weight * lengths.sum()
    solution = None if has_holes else x
    return Instance(minimize, fit, pp.L21(2, weight), D, optimum=optimum, solution=solution)


def _deviations(rng: Random) -> Instance:
    """The columns are made orthogonal to a subgradient y at the residual."""
    x, errors = rng.standard_normal(8), rng.laplace(size=60) * (np.arange(60) >= 20)
    A, y = rng.standard_normal((60, 8)), _subgradient(rng, errors)
    A -= np.outer(y, y @ A) / (y @ y)
    fit = pp.L1(g=A @ x - errors)
    return Instance(minimize, None, fit, A, optimum=abs(errors).sum(), solution=x)


def _linear_program(rng: Random) -> Instance:
    A, is_basic = rng.standard_normal((10, 25)), np.arange(25) < 10
    A[:, is_basic] += 5 * np.eye(10)  # a random basis would be too ill-conditioned for fixed steps
    x = rng.uniform(0.5, 2, 25) * is_basic
    cost = A.T @ rng.standard_normal(10) + rng.uniform(0.5, 2, 25) * ~is_basic
    rows = pp.Box(A @ x, A @ x)
    return Instance(minimize, pp.Box(0) + cost, rows, A, optimum=float(cost @ x), solution=x)


def _least_squares(rng: Random, x: Array, slope: Array) -> tuple[pp.L2, float]:
    """A fit whose gradient at x is −slope, and its value there."""
    A = rng.standard_normal((2 * x.size, x.size)) / x.size**0.5
    r = np.linalg.lstsq(A.T, slope)[0]
    return pp.L2(Op=pylops.MatrixMult(A), b=A @ x + r), r @ r / 2


def _fused_lasso(rng: Random, weight: float) -> Instance:
    x, D = np.repeat([0.0, 2, 0, -1, 1], 6), np.diff(np.eye(30), axis=0)
    slope = weight * _subgradient(rng, x) + D.T @ _subgradient(rng, D @ x)
    fit, value = _least_squares(rng, x, slope)
    g, optimum = pp.L1(weight) if weight else None, value + weight * abs(x).sum() + abs(D @ x).sum()
    return Instance(minimize, g, pp.L1(), D, smooth=fit, optimum=optimum, solution=x)


def _bounded_lasso(rng: Random) -> Instance:
    x = np.clip(np.round(rng.standard_normal(30), 1) * (rng.random(30) < 0.6), -1, 1)
    normal = np.sign(x) * (abs(x) == 1) * rng.uniform(0.2, 1, 30)
    fit, value = _least_squares(rng, x, _subgradient(rng, x) + normal)
    optimum = value + abs(x).sum()
    return Instance(minimize, pp.Box(-1, 1), pp.L1(), smooth=fit, optimum=optimum, solution=x)


def _on_a_box(rng: Random, size: int) -> tuple[Array, Array]:
    """A point of [0, 1]ⁿ with some entries at each bound, and a normal vector there."""
    x = np.clip(rng.uniform(-0.5, 1.5, size), 0, 1)
    return x, rng.uniform(0.2, 1, size) * (1.0 * (x == 1) - (x == 0))


def _intersection(rng: Random) -> Instance:
    (x, normal), a = _on_a_box(rng, 20), rng.standard_normal(20)
    move, sets = normal + a / 2, [pp.Box(0, 1), pp.HalfSpace(a, a @ x)]
    return Instance(minimize, pp.L2(b=x + move), sets, optimum=np.sum(move**2) / 2, solution=x)


def _nearly_skew(rng: Random, size: int) -> Array:
    S = rng.standard_normal((size, size)) / size**0.5
    return S - S.T + np.eye(size) / 10


def _complementarity(rng: Random) -> Instance:
    M, is_positive = _nearly_skew(rng, 20), rng.random(20) < 0.5
    x, slack = rng.uniform(0.5, 2, (2, 20)) * [is_positive, ~is_positive]
    F = Affine(M, slack - M @ x)
    return Instance(solve_inclusion, NormalCone(pp.Box(0)), None, C=F, solution=x)


def _nonlinear_inequality(rng: Random) -> Instance:
    M, (x, normal) = _nearly_skew(rng, 20), _on_a_box(rng, 20)

    def F(z: Array) -> Array:
        return M @ (z - x) + z**3 - x**3 - normal

    box = NormalCone(pp.Box(0, 1))
    return Instance(solve_inclusion, box, None, x0=np.zeros(20), C=F, solution=x)


def _skew_inclusion(rng: Random) -> Instance:
    M, K, x = _nearly_skew(rng, 20), rng.standard_normal((12, 20)) / 4, rng.standard_normal(20)
    is_active = np.arange(12) < 6
    y, slack = rng.uniform(0.5, 2, (2, 12)) * [is_active, ~is_active]
    A, B = Affine(M, -M @ x - K.T @ y), NormalCone(pp.Box(upper=K @ x + slack))
    return Instance(solve_inclusion, A, B, K, solution=x)
