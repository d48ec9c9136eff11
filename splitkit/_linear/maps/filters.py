"""Finite differences and convolutions on a grid."""

import contextlib
import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..._arrays import CHUNK, Array, Field, working_type
from ..._native import Device, NativeArray, put
from ..._settings import LINEAR_MAPS
from .base import LinearMap, Sparse, Stencil, Tap, Window, window


class Differences(LinearMap):
    """Forward differences along `axes`, zero at the far edge, stacked in that order."""

    is_differences = True

    def __init__(
        self,
        dims: tuple[int, ...],
        axes: tuple[int, ...],
        spacings: tuple[float, ...],
        dimsd: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__(dims, dimsd or (len(axes), *dims))
        self.axes, self.spacings = axes, spacings
        self.strides = tuple(math.prod(self.dims[axis + 1 :]) for axis in axes)

    def _folds(self) -> list[tuple[tuple[int, int, int], float]]:
        """For each axis, the shape (before, axis, after) in which to view x, and the spacing."""
        return [
            ((-1, self.dims[axis], stride), h)
            for axis, stride, h in zip(self.axes, self.strides, self.spacings, strict=True)
        ]

    def forward(self, x: Array) -> Array:
        out = np.empty((len(self.axes), x.size), x.dtype, like=x)
        for part, (fold, h) in zip(out, self._folds(), strict=True):
            source, target = x.reshape(fold), part.reshape(fold)
            np.subtract(source[:, 1:], source[:, :-1], out=target[:, :-1])
            target[:, -1] = 0
            if h != 1:
                target /= h
        return out.reshape(-1)

    def adjoint(self, y: Array) -> Array:
        out = np.zeros(self.shape[1], y.dtype, like=y)
        for part, (fold, h) in zip(y.reshape(len(self.axes), -1), self._folds(), strict=True):
            source, target = part.reshape(fold)[:, :-1], out.reshape(fold)
            if h != 1:
                source = source / h
            behind, ahead = target[:, :-1], target[:, 1:]
            behind -= source
            ahead += source
        return out

    def as_matrix(self) -> Sparse:
        size, blocks = self.shape[1], []
        for (_, n, stride), h in self._folds():
            slope = (np.arange(size) // stride % n < n - 1) / h
            bands = [-slope, slope[: size - stride]]
            blocks.append(sparse.diags_array(bands, offsets=[0, stride], format="csr"))
        return sparse.vstack(blocks, format="csr")

    def in_slabs(self, x: Array) -> Iterator[Array]:
        """Kx for a few rows of the grid at a time."""
        grid = x.reshape(self.dims)
        count = max(LINEAR_MAPS.slab_rows, CHUNK * len(grid) // x.size)
        for start in range(0, len(grid), count):
            slab = grid[start : start + count + 1]
            image = Differences(slab.shape, self.axes, self.spacings).forward(slab.reshape(-1))
            yield image.reshape(-1, *slab.shape)[:, :count].reshape(-1)

    def stencil(self) -> Stencil | None:
        taps = []
        for k, (axis, h) in enumerate(zip(self.axes, self.spacings, strict=True)):
            for factor, cut in ((1 / h, slice(1, None)), (-1 / h, slice(-1))):
                target = window(k, self.dims, {axis: slice(-1)})
                taps.append(Tap(factor, target, window(0, self.dims, {axis: cut})))
        return Stencil(self.dims, len(self.axes), 1, taps)

    def exact_norm(self) -> float:
        # K*K is a sum of commuting Neumann Laplacians, whose largest eigenvalues add.
        terms = [2 * math.sin(math.pi / 2 * (1 - 1 / n)) / h for (_, n, _), h in self._folds()]
        return math.hypot(*terms)

    def squared_lengths(self) -> tuple[Field, Field]:
        column = sum(2 / h**2 for h in self.spacings)
        return column / len(self.axes), column


class Convolution(LinearMap):
    """Circular convolution along an axis, of x padded with zeros to the shape `dimsd`.

    If `dims` is None, the shape of x is left open until `resized` sets it.
    """

    def __init__(
        self, kernel: Array, axis: int, dimsd: tuple[int, ...], dims: tuple[int, ...] | None
    ) -> None:
        super().__init__(dims or dimsd, dimsd)
        if self.dims[axis] > dimsd[axis]:
            raise ValueError(f"nfft is {dimsd[axis]} for {self.dims[axis]} samples; raise it")
        self.kernel, self.axis, self.is_open = kernel, axis, dims is None
        self.spectrum = np.fft.fftn(kernel, axes=[axis])
        self.is_complex = np.iscomplexobj(kernel)

    def _filter(self, x: Array, spectrum: Array) -> Array:
        product = spectrum * np.fft.fftn(x, [self.dimsd[self.axis]], [self.axis])
        out = np.fft.ifftn(product, axes=[self.axis])
        return out if self.is_complex or x.dtype.kind == "c" else out.real

    def forward(self, x: Array) -> Array:
        return self._filter(x.reshape(self.dims), self.spectrum).reshape(-1)

    def adjoint(self, y: Array) -> Array:
        padded = self._filter(y.reshape(self.dimsd), self.spectrum.conj())
        return padded[tuple(map(slice, self.dims))].reshape(-1)

    def to(self, device: Device, name: str) -> LinearMap:
        moved = copy.copy(self)
        moved.kernel, moved.spectrum = put(self.kernel, device), put(self.spectrum, device)
        return moved

    def resized(self, shape: tuple[int, ...]) -> LinearMap:
        if not self.is_open:
            return self
        # An open map filters each row of x. A vector is cut into as many rows as the data have.
        rows, size = self.dimsd[:-1], math.prod(shape)
        if shape[:-1] and shape[-1] > 1:
            with contextlib.suppress(ValueError):  # the rows differ, which the caller refuses
                rows = np.broadcast_shapes(rows, shape[:-1])
        length = size // math.prod(rows)
        resized = Convolution(self.kernel, self.axis, (*rows, self.dimsd[-1]), (*rows, length))
        resized.is_open = True
        return resized


def _fft_for(x: Array) -> Any:
    """SciPy's transforms are the quicker, but only NumPy's hand a native array to its library."""
    return np.fft if isinstance(x, NativeArray) else fft


class Blur(LinearMap):
    """Convolution with a real, centred kernel of odd lengths, with zeros beyond the edge."""

    has_zero_edges = True

    def __init__(self, kernel: Array, dims: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(dims, dims)
        self.declared = working_type(dtype)
        self.kernel, self.axes = kernel, [i for i, n in enumerate(kernel.shape) if n > 1] or [0]
        # Half a kernel of padding keeps whatever wraps around out of the grid.
        halves = [kernel.shape[axis] // 2 for axis in self.axes]
        self.lengths = [
            fft.next_fast_len(dims[axis] + half, real=True)
            for axis, half in zip(self.axes, halves, strict=True)
        ]
        shape = list(kernel.shape)
        for axis, length in zip(self.axes, self.lengths, strict=True):
            shape[axis] = length
        padded = np.zeros(shape, kernel.dtype, like=kernel)
        padded[tuple(map(slice, kernel.shape))] = kernel
        centred = np.roll(padded, [-half for half in halves], self.axes)
        self.spectrum = _fft_for(kernel).rfftn(centred, axes=self.axes)
        self.conjugate = self.spectrum.conj()

    def _filter(self, x: Array, spectrum: Array) -> Array:
        if x.dtype.kind == "c":
            return self._filter(x.real, spectrum) + 1j * self._filter(x.imag, spectrum)
        product = _fft_for(x).rfftn(x.reshape(self.dims), self.lengths, self.axes)
        if isinstance(x, NativeArray):
            padded = np.fft.irfftn(product * spectrum, self.lengths, self.axes)
        else:
            product *= spectrum
            padded = fft.irfftn(product, self.lengths, self.axes, overwrite_x=True)
        return padded[tuple(map(slice, self.dims))].reshape(-1)

    def forward(self, x: Array) -> Array:
        return self._filter(x, self.spectrum)

    def adjoint(self, y: Array) -> Array:
        return self._filter(y, self.conjugate)

    def to(self, device: Device, name: str) -> LinearMap:
        return Blur(put(self.kernel, device), self.dims, device.allowed(self.declared or float))

    def exact_norm(self) -> float | None:
        """The norm of the circular convolution, an upper bound that is tight on a wide grid."""
        width = min(self.dims[axis] // self.kernel.shape[axis] for axis in self.axes)
        return float(abs(self.spectrum).max()) if width >= LINEAR_MAPS.wide_grid else None

    def squared_lengths(self) -> tuple[Field, Field]:
        squared = float(np.sum(self.kernel**2))
        return squared, squared


class Strain(LinearMap):
    """The symmetrised gradient of TGV: v ↦ (∂ₐv_b + ∂_b vₐ)/2 for each pair of axes a ≤ b.

    v lies between the grid points, like the output of `gradient`. The mixed entries are scaled
    by √2, so the Euclidean norm of a point's components is the Frobenius norm. A difference that
    would cross the edge is zero, so the gradient of an affine image maps to zero.
    """

    def __init__(self, gradient: Differences) -> None:
        self.gradient, axes = gradient, gradient.axes
        pairs = list(itertools.combinations_with_replacement(range(len(axes)), 2))
        super().__init__((len(axes), *gradient.dims), (len(pairs), *gradient.dims))

        def part(component: int, cuts: dict[int, slice]) -> Window:
            return window(component, gradient.dims, cuts)

        # Each adds factor·(v[ahead] − v[behind]) to the result at `place`.
        self.differences: list[tuple[float, Window, Window, Window]] = []
        for k, (a, b) in enumerate(pairs):
            if a == b:
                inner, behind = {axes[a]: slice(1, -1)}, {axes[a]: slice(None, -2)}
                self.differences.append((1.0, part(k, inner), part(a, inner), part(a, behind)))
                continue
            cell = {axes[a]: slice(None, -1), axes[b]: slice(None, -1)}
            for own, other in ((a, b), (b, a)):
                ahead = part(own, cell | {axes[other]: slice(1, None)})
                self.differences.append((math.sqrt(0.5), part(k, cell), ahead, part(own, cell)))

    def forward(self, x: Array) -> Array:
        v, out = x.reshape(self.dims), np.zeros(self.dimsd, x.dtype, like=x)
        for factor, place, ahead, behind in self.differences:
            change = v[ahead] - v[behind]
            out[place] += change if factor == 1 else factor * change
        return out.reshape(-1)

    def adjoint(self, y: Array) -> Array:
        fields, out = y.reshape(self.dimsd), np.zeros(self.dims, y.dtype, like=y)
        for factor, place, ahead, behind in self.differences:
            term = fields[place] if factor == 1 else factor * fields[place]
            out[ahead] += term
            out[behind] -= term
        return out.reshape(-1)

    def stencil(self) -> Stencil:
        taps = [
            Tap(sign * factor, place, end)
            for factor, place, *ends in self.differences
            for sign, end in zip((1, -1), ends, strict=True)
        ]
        return Stencil(self.gradient.dims, self.dimsd[0], self.dims[0], taps)

    def as_matrix(self) -> Sparse:
        rows, columns = (np.arange(math.prod(own)).reshape(own) for own in (self.dimsd, self.dims))
        triplets = [
            (np.full(rows[target].size, factor), rows[target].ravel(), columns[source].ravel())
            for factor, target, source in self.stencil().taps
        ]
        values, i, j = map(np.concatenate, zip(*triplets, strict=True))
        return sparse.csr_array((values, (i, j)), self.shape)

    def exact_norm(self) -> float:
        """The norm of the full gradient of v, an upper bound that is tight on a large grid."""
        return self.gradient.exact_norm()

    def squared_lengths(self) -> tuple[Field, Field]:
        return 2.0, 1.0 + len(self.gradient.axes)
