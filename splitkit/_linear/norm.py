"""Bounds on the norm of a linear map by the Lanczos iteration, and the test of its adjoint.

For a self-adjoint M, such as K*K, the iteration is

    αₖ = ⟨qₖ, Mqₖ⟩,    βₖqₖ₊₁ = Mqₖ − αₖqₖ − βₖ₋₁qₖ₋₁,    ‖qₖ₊₁‖ = 1.

The eigenvalues of the tridiagonal matrix of the αₖ and βₖ, or Ritz values, approach those of M.

C. Lanczos, An iteration method for the solution of the eigenvalue problem of linear differential
and integral operators, Journal of Research of the National Bureau of Standards 45, 1950.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, inner
from .._native import device_for, put, reading_for
from .._settings import LINEAR_MAPS
from .maps import Action, structure
from .recognition import LinearLike, as_map

Dot = Callable[[Array, Array], float]


class Bounds(NamedTuple):
    """Bounds on a norm. Step sizes are chosen from `upper`, and refused only by `lower`."""

    lower: float
    upper: float


def extreme_eigenvalues(
    apply: Action, start: Array, dot: Dot = inner, steps: int = LINEAR_MAPS.lanczos_steps
) -> tuple[float, Bounds]:
    """Lanczos on a self-adjoint map: its least Ritz value, and bounds on its top eigenvalue."""
    noise = LINEAR_MAPS.rounding * float(np.finfo(start.dtype).eps)
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    previous, current, beta = start, start / math.sqrt(dot(start, start)), 0.0
    for _ in range(steps):
        image = apply(current) - beta * previous
        diagonal.append(dot(current, image))
        image -= diagonal[-1] * current
        beta = math.sqrt(dot(image, image))
        if not math.isfinite(beta):
            raise ValueError("K gives NaN or infinity for a finite input; check its entries")
        if beta <= noise * max(map(abs, diagonal)):
            break
        off_diagonal.append(beta)
        previous, current = current, image / beta
    # Dense, since LAPACK's MRRR for tridiagonal matrices can fail on clustered eigenvalues.
    lower = np.diag(diagonal) + np.diag(off_diagonal[: len(diagonal) - 1], -1)
    values, vectors = np.linalg.eigh(lower)
    top, residual = float(values[-1]), beta * abs(float(vectors[-1, -1]))
    converged = residual <= noise * abs(top)
    upper = top + 2 * noise * abs(top) if converged else (top + residual) * LINEAR_MAPS.ritz_margin
    return float(values[0]), Bounds(top - noise * abs(top), upper)


def norm_bounds(normal: Action, start: Array, dot: Dot = inner) -> Bounds:
    """Bounds on ‖K‖, given x ↦ K*Kx."""
    _, squared = extreme_eigenvalues(normal, start, dot)
    return Bounds(math.sqrt(max(squared.lower, 0)), math.sqrt(max(squared.upper, 0)))


def operator_norm(K: LinearLike) -> float:
    r"""Return an upper bound of the spectral norm :math:`\|K\| = \max_{\|x\| = 1} \|Kx\|`.

    The norm is exact for the identity, diagonal operators, forward differences and matrices with
    at most 200 rows or columns; a small blur on a large grid has that of its spectrum.
    Otherwise it is the top Ritz value of 30 Lanczos steps from a fixed random start, plus its
    residual and a margin: typically under 1% too large, and too small only if the start is almost
    orthogonal to the top singular vector.

    Parameters
    ----------
    K : array_like, sparse matrix, or pylops or SciPy operator
        The linear map.

    Returns
    -------
    float
        The bound, the same in every call.

    Examples
    --------
    >>> import splitkit as sk
    >>> round(sk.operator_norm([[1, 10], [0, 1]]), 4)
    10.099
    """
    with reading_for(device := device_for([K], "auto")):
        linear = as_map(K)
    exact = structure.exact_norm(linear)
    if exact is not None:
        return exact * LINEAR_MAPS.exact_margin
    is_complex = linear.is_complex or np.iscomplexobj(linear.forward(np.ones(linear.shape[1])))
    dtype = complex if is_complex else float

    def normal(x: Array) -> Array:  # a complex entry is a pair of reals
        image = linear.adjoint(linear.forward(x.view(dtype) if is_complex else x))
        return image.astype(dtype).view(float) if is_complex else image.real.astype(dtype)

    start = np.random.default_rng(0).standard_normal(linear.shape[1] * (1 + is_complex))
    return norm_bounds(normal, put(start, device) if device else start).upper


def adjoint_defect(
    forward: Action,
    adjoint: Action,
    x: Array,
    noise: Array,
    dots: tuple[Dot, Dot] = (inner, inner),
    total: Callable[[list[float]], Array] = np.array,
) -> str | None:
    """Why ⟨Kx, y⟩ = ⟨x, K*y⟩ fails, in words that follow the name of K, or None if it holds.

    y is first Kx, which shows a wrong factor, and then the random `noise`. `dots` give this
    process's part of an inner product of two x and of two y, and `total` adds over processes.
    """
    x_dot, y_dot = dots
    Kx = forward(x)
    for y in (Kx, noise):
        Kty = adjoint(y)
        sums = [y_dot(a, b) for a, b in ((Kx, y), (Kx, Kx), (y, y))]
        sums += [x_dot(a, b) for a, b in ((x, Kty), (x, x), (Kty, Kty))]
        left, KxKx, yy, right, xx, KtyKty, count = total([*sums, y.size]).tolist()
        if not math.isfinite(KxKx + KtyKty):
            return "gives NaN or infinity for a finite input; check its data"
        gain, tiny = (KxKx / xx) ** 0.5, float(np.finfo(x.dtype).tiny)
        if x.real.dtype == np.float32 and gain and not tiny < gain**2 < 1 / tiny:
            return (
                f"is of size {gain:.0e}, beyond what float32 can square; rescale it, pass a "
                "float64 x0"
            )
        typical = max(KxKx * yy, xx * KtyKty) ** 0.5 / count**0.5
        if abs(left - right) > LINEAR_MAPS.adjoint_tol * max(abs(left), typical):
            factor = f"{right / left:.4g}" if left and y is Kx else "1"
            found = "differs from" if factor == "1" else f"is {factor} times"
            return (
                f"fails the adjoint test: ⟨x, K*y⟩ {found} ⟨Kx, y⟩ for a random x. Make rmatvec "
                "the exact conjugate transpose of matvec, and not an approximate inverse"
            )
    return None
