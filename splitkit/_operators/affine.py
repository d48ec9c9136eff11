"""Affine monotone operators, and the quadratic functions among them."""

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._arrays import Array, Field, as_field, inner
from .._linear.maps import LinearMap, dense, held, is_small
from .._linear.recognition import LinearLike, as_map
from .._linear.systems import linear_system
from .._space import Space
from .base import Landmarks, Operator, Pair, Ray, linear_value, require_size
from .monotone import Ready
from .monotonicity import Monotonicity


class _ShiftedSystem(threading.local):
    """(M + shift·I)x = r. Each thread has factors of its own, and a copy starts with none."""

    def __init__(self, M: LinearMap) -> None:
        self.M = M
        self.shift: float | None = None

    def __reduce__(self) -> tuple[type, tuple[LinearMap]]:
        return _ShiftedSystem, (self.M,)

    def solve(self, r: Array, shift: float) -> Array:
        if not hasattr(self, "system"):
            self.system = linear_system(self.M, [], r.size)
        if shift != self.shift:
            self.shift = None  # a failure leaves no factors
            self.system.factor(shift, [])
            self.shift = shift
        return self.system.solve(r, r[:0], rtol=1e-13)[0]


class Affine(Operator, Ready):
    r"""The operator :math:`x \mapsto Mx + q`, monotone when :math:`M + M^* \succeq 0`.

    A dense `M` is reduced to triangular form once, for all steps. A sparse one, or a pylops
    operator that is cheap to write as one, is factorised whenever the step changes. Any other is
    solved by FFT or DCT if they diagonalise it, and else by a Krylov method. The certificate
    evaluates :math:`Mx + q` itself, so it holds however that solve ends.

    Parameters
    ----------
    M : array_like, sparse matrix, or pylops or SciPy operator
        Square, and not necessarily symmetric.
    q : array_like, optional
        The constant term.

    Examples
    --------
    >>> import splitkit as sk
    >>> A = sk.Affine([[1, 2], [-2, 1]], q=[-5, 0])
    >>> sk.solve_inclusion(A, None).x.round(4)
    array([1., 2.])
    """

    is_finite = True
    is_smooth = True

    def __init__(self, M: LinearLike, q: ArrayLike | None = None) -> None:
        self.M: LinearMap = as_map(M, "M")
        rows, columns = self.M.shape
        if rows != columns:
            raise ValueError(f"M must be square, not {rows} by {columns}")
        self.q: Field = 0.0 if q is None else as_field(q, "q")
        if np.ndim(self.q):
            self.q = np.ravel(self.q)
            if self.q.size != rows:
                raise ValueError(f"q has {self.q.size} entries, but M has {rows} rows")
        self.curvature, self.is_gradient = self._monotonicity.gain, self._monotonicity.is_symmetric

    @cached_property
    def _monotonicity(self) -> Monotonicity:
        return Monotonicity(self.M)

    @cached_property
    def modulus(self) -> float:  # type: ignore[override]
        """The modulus of strong monotonicity, or 0 if `M` is too large to find it."""
        return self._monotonicity.modulus()

    @cached_property
    def defect(self) -> str | None:  # type: ignore[override]
        """Why the operator is not monotone, if it is not."""
        return self._monotonicity.defect()

    def _facts(self) -> Operator:
        return self

    @property
    def is_quadratic(self) -> bool:
        return self.is_gradient

    @cached_property
    def _array(self) -> Array | None:
        """M as a dense matrix, where it is small or stored so."""
        matrix = self.M.entries()
        return dense(matrix) if matrix is not None and is_small(matrix) else None

    @cached_property
    def _shifted(self) -> _ShiftedSystem:
        return _ShiftedSystem(self.M)

    def __call__(self, x: Array) -> Array:
        """Return Mx + q."""
        return self.M.forward(np.ravel(x)) + self.q

    def pair(self, z: Array, step: Field) -> Pair:
        wide = z.astype(np.result_type(z, float), copy=False)
        try:
            x = self._shifted.solve(wide / step - self.q, 1 / step)
        except np.linalg.LinAlgError:  # the loop reports divergence
            x = np.full_like(wide, np.nan)
        return x, self(x)

    def gradient(self, x: Array) -> Array:
        return self(x)

    def smoothness(self) -> float | None:
        if (M := self._array) is None:
            return None
        # β is the largest ‖Mx‖²/⟨Mx, x⟩, which is finite only if M vanishes where ⟨Mx, x⟩ does.
        spectrum, basis = np.linalg.eigh((M + M.conj().T) / 2)
        if self.is_gradient:
            return max(float(spectrum[-1]), 0.0)
        kept = spectrum > 1e-12 * self.curvature
        if np.linalg.norm(M @ basis[:, ~kept]) > 1e-9 * self.curvature:
            return np.inf
        return float(linalg.norm(M @ basis[:, kept] / np.sqrt(spectrum[kept]), 2)) ** 2

    def as_affine(self) -> tuple[LinearMap, Field]:
        return self.M, self.q

    def slope_at(self, x: Array, step: float) -> Field:
        return abs(self(x))

    def value(self, x: Array) -> float | None:
        if not self.is_gradient:
            return None
        return inner(x, self.M.forward(x)) / 2 + linear_value(self.q, x) + self.constant

    def conjugate(self, u: Array) -> float | None:
        if not (self.is_gradient and self.modulus > 0):
            return None
        # Evaluated at the maximiser, the error of the solve enters only squared.
        x = self._shifted.solve(u - self.q, np.finfo(float).eps * self.modulus)
        value = self.value(x)
        return None if value is None else inner(u, x) - value

    @cached_property
    def _null_space(self) -> Array | None:
        """A basis, where a convex quadratic may have one and it is cheap to find."""
        if self.modulus > 0 or not self.is_gradient or self._array is None:
            return None
        spectrum, basis = np.linalg.eigh(self._array)
        return basis[:, abs(spectrum) <= 4 * np.finfo(float).eps * abs(spectrum).max()]

    def recession(self, d: Array) -> Ray:
        if self._null_space is None:
            return super().recession(d)
        d = self._null_space @ (self._null_space.conj().T @ d)
        # q's rounding error has a part in the null space, which must not pass for a slope.
        return d, linear_value(self.q, d) + 1e-10 * linear_value(abs(self.q), abs(d))

    def landmarks(self) -> Landmarks:
        return Landmarks(slope=abs(self.q), curvature=self.curvature)

    def natural_shape(self) -> tuple[int, ...]:
        return self.M.dims

    def data(self) -> Iterator[Array]:
        matrix = self.M.entries()
        if matrix is not None:
            yield held(matrix)
        if np.ndim(self.q):
            yield self.q

    def has_complex_data(self) -> bool:
        return self.M.is_complex or np.iscomplexobj(self.q)

    def fit(self, space: Space, name: str) -> Operator:
        require_size(self.M.shape[1], space, name)
        return self
