"""Readers of norms, of squares and of other functions with values."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyproximal
from scipy import linalg

from ..._arrays import Array, as_array, as_count, as_field, as_number, as_weight
from ..._linear.maps import Diagonal, Identity, Implicit, LinearMap, MatrixLike, probe, structure
from ..._linear.maps.filters import Convolution, Differences
from ..._linear.norm import adjoint_defect
from ..._linear.recognition import as_map
from ..._native import active_device, is_tracked
from ..._settings import OPERATORS
from ..affine import Affine
from ..base import Operator
from ..black_box import Differentiable
from ..norms import ColumnNorm, Envelope, GroupNorm
from ..reformulation import Piece, Reformulation
from ..separable import Separable, present
from ..spectral import Spectral
from ..sums import CompositeSum, sum_of
from ..transformed import tilt
from .attributes import ClassReader, is_infinite, vector, weight_of, zero_if_none
from .calls import black_box


def _l1(f: Any, name: str) -> Operator:
    if callable(f.sigma):
        return black_box(
            f, "is an L1 whose weight changes at each call, so it is no fixed function"
        )
    weight = as_weight(f.sigma, f"the weight {name}.sigma", infinite=True)
    if np.isfinite(weight).all():
        return Separable(slope=weight, kink=zero_if_none(f.g, f"{name}.g"))
    finite = pyproximal.L1(np.nan_to_num(weight, posinf=0), f.g)
    return black_box(_PinningL1(weight, f.g), like=_l1(finite, name))


class _PinningL1(pyproximal.L1):
    """A 1-norm in which an infinite weight fixes its entry, and adds 0 to the value there."""

    def __call__(self, x: Array) -> float:
        distance = abs(x if self.g is None else x - self.g)
        return float(np.sum(np.where(distance > 0, self.sigma, 0) * distance))


def _nuclear(f: Any, name: str) -> Operator:
    weight = weight_of(f, name)
    weight = weight[: min(f.dim)] if np.ndim(weight) else weight
    return Spectral(tuple(f.dim), Separable(slope=weight), "Nuclear")


def _total_variation(f: Any, name: str) -> Operator:
    if any(weight != 1 for weight in f.kwargs.values()) or 0 in f.dims:
        raise ValueError(f"{name}: TV needs dims and no axis weights; use L21 with a Gradient")
    axes = tuple(range(len(f.dims)))
    norm = GroupNorm(len(axes), weight_of(f, name))
    return CompositeSum([(norm, Differences(tuple(f.dims), axes, (1.0,) * len(axes)))], "TV")


def _sparse_group(f: Any, name: str) -> Operator:
    weight, share = as_weight(f.sigma, f"{name}.sigma"), as_weight(f.rho, f"{name}.rho")
    group = ColumnNorm(weight=as_weight(1 - share, f"1 - {name}.rho") * weight)
    return sum_of([(Separable(slope=share * weight), None), (group, None)], "L21_plus_L1")


def _huber(norm: Operator) -> ClassReader:
    def read(f: Any, name: str) -> Operator:
        if is_infinite(f.alpha):
            return Separable()
        return Envelope(norm, as_number(f.alpha, f"{name}.alpha", positive=True))

    return read


def read_l2(f: Any, name: str, fits_apart: bool) -> Operator:
    """sigma/2·‖Op·x − b‖² + alpha·⟨q, x⟩."""
    weight = weight_of(f, name)
    function: Operator
    if f.Op is None:
        function = Separable(weight=weight, centre=zero_if_none(f.b, f"{name}.b"))
    else:
        M = as_map(f.Op, f"{name}.Op")
        centre = vector(f.b, f"{name}.b", M.dimsd, M.precision)
        if np.ndim(weight):
            weight = vector(weight, f"{name}.sigma", M.dimsd, M.precision)
        function = _square_of(Separable(weight=weight, centre=centre), M, fits_apart)
    slope = as_field(f.alpha, f"{name}.alpha") * zero_if_none(f.q, f"{name}.q")
    return tilt(function, slope) if present(slope) else function


def _square_of(square: Separable, M: LinearMap, fits_apart: bool) -> Operator:
    """x ↦ square(Mx), as one operator where its prox is cheap and is wanted."""
    if isinstance(M, Identity):
        weight = square.weight.reshape(M.dims) if np.ndim(square.weight) else square.weight
        return Separable(weight=weight, centre=square.centre.reshape(M.dims))
    if isinstance(M, Diagonal) and not is_tracked(M.diagonal) and _can_be_squared(M.diagonal):
        return _masked_square(square, M)
    matrix, is_uniform = structure.entries(M), np.ndim(square.weight) == 0
    is_cheap = isinstance(matrix, np.ndarray) and M.shape[1] <= OPERATORS.largest_factored
    is_wanted = not (fits_apart or active_device())
    if is_cheap and is_uniform and is_wanted and not _loses_rank_when_squared(matrix):
        return _LeastSquares(square, matrix)
    return CompositeSum([(square, M)], "L2 with a large or implicit Op")


def _loses_rank_when_squared(matrix: Array) -> bool:
    """Whether the normal equations would miss a direction, as in a fit to timestamps."""
    lengths = np.linalg.norm(matrix, axis=0).astype(float)
    triangle, _ = linalg.qr(matrix / (lengths + (lengths == 0)), mode="r", pivoting=True)
    pivots, rounding = abs(triangle.diagonal()), max(matrix.shape) * np.finfo(matrix.dtype).eps
    return bool(np.any((pivots > rounding) & (pivots < 1e-6)))


def _can_be_squared(diagonal: Array) -> bool:
    """Whether the square of each nonzero entry stays within the range of its type."""
    sizes, least = abs(diagonal[diagonal != 0]), np.finfo(diagonal.dtype).tiny ** 0.5
    return bool(np.all((sizes > least) & (sizes < 1 / least)))


def _masked_square(square: Separable, M: Diagonal) -> Operator:
    seen = M.diagonal != 0
    dtype = np.result_type(square.centre, np.complex64 if M.is_complex else np.float32)
    centre = (square.centre * seen / np.where(seen, M.diagonal, 1)).astype(dtype)
    return Separable(
        weight=(square.weight * abs(M.diagonal) ** 2).astype(centre.real.dtype).reshape(M.dims),
        centre=centre.reshape(M.dims),
        constant=float(np.sum(square.weight * abs(square.centre * ~seen) ** 2)) / 2,
    )


class _LeastSquares(Affine):
    """square(matrix·x), evaluated from the residual: the normal equations would cancel."""

    def __init__(self, square: Separable, matrix: Array) -> None:
        wide = matrix.astype(np.result_type(matrix, float))
        gram = square.weight * (wide.conj().T @ wide)
        super().__init__((gram + gram.conj().T) / 2, -square.weight * wide.conj().T @ square.centre)
        self.square, self.matrix = square, matrix

    def value(self, x: Array) -> float:
        return self.square.value(self.matrix @ x.astype(np.result_type(x, float)))

    def __call__(self, x: Array) -> Array:
        residual = self.matrix @ x.astype(np.result_type(x, float)) - self.square.centre
        return self.square.weight * (self.matrix.conj().T @ residual)

    def reformulation(self, size: int) -> Reformulation:
        return Reformulation([Piece(self.square, self.matrix)])

    def lower_bound(self, zero: Array) -> float:
        return 0.0

    def data(self) -> Iterator[Array]:
        return iter((self.matrix, self.square.centre))


def _l2_convolve(f: Any, name: str) -> Operator:
    kernel = _signal(as_array(f.hf, f"{name}.h"), f.dir)
    data = _signal(as_array(f.bf, f"{name}.b"), f.dir)
    M: LinearMap = Convolution(kernel, f.dir, data.shape, f.dims)
    # pyproximal keeps b only padded with zeros. If nothing else sizes x, it is as long as b was.
    samples = np.flatnonzero(
        abs(data).reshape(-1, data.shape[-1]).max(axis=0) > _transform_error(data, f.dir)
    )
    M = structure.resized(M, (*data.shape[:-1], int(samples.max()) + 1)) if samples.size else M
    return CompositeSum([(Separable(weight=weight_of(f, name), centre=data), M)], "L2Convolve")


def _signal(spectrum: Array, axis: int) -> Array:
    """What the spectrum was made from, which was real if only rounding says otherwise."""
    signal = np.fft.ifftn(spectrum, axes=[axis])
    is_real = abs(signal.imag).max() <= _transform_error(signal, axis)
    return signal.real.copy() if is_real else signal


def _transform_error(signal: Array, axis: int) -> float:
    """A bound on what an FFT and its inverse add to an entry."""
    return 10 * np.finfo(signal.dtype).eps * math.sqrt(signal.shape[axis]) * abs(signal).max()


def _quadratic(f: Any, name: str) -> Operator:
    """½⟨x, Mx⟩ + ⟨b, x⟩ + c, in which only the symmetric part of M counts."""
    constant = as_number(f.c, f"{name}.c", signed=True)
    if f.Op is None:
        return Separable(tilt=zero_if_none(f.b, f"{name}.b"), constant=constant)
    M = as_map(f.Op, f"{name}.Op")
    function = Affine(_symmetric_part(M), vector(f.b, f"{name}.b", M.dims, M.precision))
    function.constant = constant
    if not M.trusted:
        x, noise = probe(M.shape[1], 1), probe(M.shape[0], 2)
        if defect := adjoint_defect(M.forward, M.adjoint, x, noise):
            function.defect = f"has an Op that {defect}"
    return function


def _symmetric_part(M: LinearMap) -> MatrixLike | LinearMap:
    def product(x: Array) -> Array:
        return (M.forward(x) + M.adjoint(x)) / 2

    def write() -> MatrixLike | None:
        matrix = structure.as_matrix(M)
        return None if matrix is None else (matrix + matrix.conj().T) / 2

    if structure.entries(M) is not None:
        return write()
    dtype = np.dtype(complex if M.is_complex else float)
    return Implicit(product, product, M.dims, M.dims, dtype, write)


READERS: dict[str | None, ClassReader] = {
    "Euclidean": lambda f, name: GroupNorm(-1, weight_of(f, name)),
    "Huber": _huber(Separable(slope=1.0)),
    "HuberCircular": _huber(GroupNorm(-1)),
    "L1": _l1,
    "L21": lambda f, name: GroupNorm(as_count(f.ndim, f"{name}.ndim"), weight_of(f, name)),
    "L21_plus_L1": _sparse_group,
    "Nuclear": _nuclear,
    "TV": _total_variation,
    "L2Convolve": _l2_convolve,
    "Nonlinear": lambda f, name: Differentiable(f, f.grad, np.shape(f.x0) or None),
    "Quadratic": _quadratic,
}
