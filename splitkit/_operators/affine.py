"""Affine monotone operators, and the quadratic functions among them."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Field, as_field, inner, length
from .._linear.maps import LinearMap, dense, is_small, stored_entries, structure
from .._linear.norm import extreme_eigenvalues
from .._linear.recognition import LinearLike, as_map
from .._linear.systems import linear_system
from .._native import is_foreign, is_tracked, refusal
from .._settings import OPERATORS
from .._space import Space
from .adaptors import BuiltinOperator
from .base import Operator, Pair, linear_value
from .traits import Ray, TypicalScales


class Monotonicity:
    """Whether M is monotone, and how strongly, from the eigenvalues of S = (M + M*)/2.

    A small matrix is read entry by entry. For any other map, products give estimates.
    """

    def __init__(self, M: LinearMap) -> None:
        self.M, self.matrix = M, structure.entries(M)
        self.is_exact = is_small(self.matrix)
        self.gain, self.is_symmetric = self._read() if self.is_exact else self._probe()
        eps = float(np.finfo(M.declared or M.precision or float).eps)
        order = min(M.shape[0], OPERATORS.eigenvalue_order)
        self.noise = OPERATORS.eigenvalue_error * eps * self.gain * order**0.5

    def _read(self) -> tuple[float, bool]:
        """The typical gain ‖Mx‖/‖x‖, and whether M = M*, from the entries of M."""
        gain = float(np.linalg.norm(stored_entries(self.matrix))) / self.M.shape[0] ** 0.5
        skew = abs(stored_entries(self.matrix - self.matrix.conj().T)).max(initial=0)
        return gain, float(skew) <= OPERATORS.symmetry_tol * gain

    def _probe(self) -> tuple[float, bool]:
        """The typical gain, and whether M = M*, from one product with each of M and M*."""
        x = self._random()
        image = self.M.forward(x)
        gain = length(image) / length(x)
        try:
            skew = length(image - self.M.adjoint(x))
        except TypeError:  # no adjoint, and the resolvent needs none
            self.extremes = inner(image, x) / inner(x, x), gain
            return gain, False
        if self.matrix is None:  # its entries are unchecked, so let a faulty product raise now
            self.extremes = self._lanczos(symmetric=False)
        return gain, skew <= OPERATORS.symmetry_tol * length(image)

    def _random(self) -> Array:
        space = Space(self.M.dims, complex if self.M.is_complex else float)
        return space.typed(space.random(0))

    def _lanczos(self, symmetric: bool) -> tuple[float, float]:
        def part(x: Array) -> Array:
            return self.M.forward(x) if symmetric else (self.M.forward(x) + self.M.adjoint(x)) / 2

        least, top = extreme_eigenvalues(part, self._random())
        return least, top.lower

    def _gershgorin(self) -> float:
        """Gershgorin's lower bound on the eigenvalues of S."""
        diagonal, sizes = self.matrix.diagonal(), abs(self.matrix)
        ones = np.ones(diagonal.size)
        sums = sizes @ ones if self.is_symmetric else (sizes @ ones + ones @ sizes) / 2
        return float((diagonal.real - (sums - abs(diagonal))).min())

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest eigenvalue of S, or estimates from between them."""
        nonzeros = np.count_nonzero(stored_entries(self.matrix))
        if nonzeros == np.count_nonzero(self.matrix.diagonal()):
            spectrum = self.matrix.diagonal().real
        elif self.is_exact:
            matrix = dense(self.matrix)
            spectrum = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)
        else:
            return self._lanczos(self.is_symmetric)
        return float(spectrum.min()), float(spectrum.max())

    def modulus(self) -> float:
        """A guaranteed modulus of strong monotonicity, which may be 0."""
        if not self.is_exact or self.matrix.diagonal().real.min() <= 0:
            return 0.0
        return max(self.extremes[0] - self.noise, 0.0)

    def defect(self) -> str | None:
        """Why M is not monotone, in words that follow its name, or None if it is."""
        if self.matrix is not None and self._gershgorin() >= -self.noise:
            return None
        least, top = self.extremes
        if least >= -self.noise:
            return None
        digit = 10.0 ** (math.floor(math.log10(-least)) - 1)
        shift = math.ceil(-least / digit) * digit  # rounded up, so that it is enough
        return (
            "is not monotone (not convex): the symmetric part of its matrix has an eigenvalue of "
            f"{least:.3g}, which is {-least / max(top, -least):.2g} times the largest in size. If "
            f"that is an error in the data, add at least {shift:.2g}·I to the matrix"
        )


class _ShiftedSystem(threading.local):
    """A solver of (M + shift·I)x = r. Each thread has its own factors, and a copy has none."""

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
        return self.system.solve(r, r[:0], rtol=OPERATORS.affine_solve_tol)[0]


class _ShiftedInverse:
    """A solver of (M + shift·I)x = r on a device, by the inverse of a dense matrix."""

    def __init__(self, M: LinearMap, name: str) -> None:
        self.matrix, self.name = structure.entries(M), name
        self.shift: float | None = None

    def solve(self, r: Array, shift: Field) -> Array:
        if self.matrix is None:
            what = f"the resolvent of {self.name}, whose matrix is not stored,"
            raise refusal(what, 'use method="auto", or pass it as C= or smooth=')
        if (shift := float(shift)) != self.shift:
            self.inverse, self.shift = np.linalg.inv(self.matrix + shift * np.eye(r.size)), shift
        return self.inverse @ r


class Affine(Operator, BuiltinOperator):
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

    is_finite = is_smooth = has_fixed_size = True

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
        self._monotonicity = Monotonicity(self.M)
        self._shifted: _ShiftedSystem | _ShiftedInverse = _ShiftedSystem(self.M)
        # They tell backend="native" which library to use, though NumPy could read them.
        self._given = [own for own in (M, q) if is_foreign(own)]
        self.curvature = self._monotonicity.gain
        self.is_gradient = self.is_quadratic = self._monotonicity.is_symmetric

    @cached_property
    def modulus(self) -> float:  # type: ignore[override]
        """The modulus of strong monotonicity, or 0 if `M` is too large to find it."""
        return self._monotonicity.modulus()

    @cached_property
    def defect(self) -> str | None:  # type: ignore[override]
        """Why the operator is not monotone, if it is not."""
        return self._monotonicity.defect()

    @cached_property
    def _array(self) -> Array | None:
        """M as a dense matrix, where it is small or stored so."""
        return dense(self._monotonicity.matrix) if self._monotonicity.is_exact else None

    def __call__(self, x: Array) -> Array:
        """Return Mx + q."""
        return self.M.forward(np.ravel(x)) + self.q

    def share(self, other: Affine) -> None:
        """Use the eigenvalues and factors of another operator, if it stores the same matrix."""
        ours, theirs = structure.entries(self.M), structure.entries(other.M)
        if ours is None or type(ours) is not type(theirs) or is_tracked(ours) or is_tracked(theirs):
            return
        if (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype) and not (ours != theirs).sum():
            self.M, self._monotonicity, self._shifted = other.M, other._monotonicity, other._shifted
            known = ("modulus", "defect", "_array", "_null_space")
            vars(self).update({key: vars(other)[key] for key in known if key in vars(other)})

    def fit(self, space: Space, name: str) -> Operator:
        super().fit(space, name)
        if not space.device:
            return self
        moved = copy.copy(self)
        vars(moved).pop("_array", None)
        Affine.__init__(
            moved, space.placed(self.M, name), space.put(self.q) if np.ndim(self.q) else self.q
        )
        moved._shifted = _ShiftedInverse(moved.M, name)
        return moved

    def resolve(self, z: Array, step: Field) -> Pair:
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
            return max(float(spectrum.max()), 0.0)
        kept = spectrum > OPERATORS.null_eigenvalue * self.curvature
        if np.linalg.norm(M @ (basis * ~kept)) > OPERATORS.null_image * self.curvature:
            return np.inf
        scaled = M @ basis / np.sqrt(np.where(kept, spectrum, np.inf))
        return float(np.linalg.svd(scaled, compute_uv=False).max()) ** 2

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
        """A basis of the null space of M, if M is symmetric, dense and perhaps singular."""
        if self.modulus > 0 or not self.is_gradient or self._array is None:
            return None
        spectrum, basis = np.linalg.eigh(self._array)
        zero = (
            OPERATORS.recession_eigenvalue
            * np.finfo(np.result_type(spectrum, float)).eps
            * abs(spectrum).max()
        )
        return basis.T[abs(spectrum) <= zero].T

    def recession(self, d: Array) -> Ray:
        if self._null_space is None:
            return np.zeros_like(d), 0.0
        d = self._null_space @ (self._null_space.conj().T @ d)
        error = OPERATORS.recession_slope * linear_value(abs(self.q), abs(d))
        return d, linear_value(self.q, d) + error

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(slope=abs(self.q), curvature=self.curvature)

    def natural_shape(self) -> tuple[int, ...]:
        return self.M.dims

    def data(self) -> Iterator[Array]:
        if (matrix := structure.entries(self.M)) is not None:
            yield stored_entries(matrix)
        if np.ndim(self.q):
            yield self.q

    def has_complex_data(self) -> bool:
        return self.M.is_complex or np.iscomplexobj(self.q)
