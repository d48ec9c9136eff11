"""The symmetrised gradient of a vector field."""

import itertools
import math

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from .base import LinearMap
from .filters import Differences
from .matrices import Sparse
from .stencil import Stencil, Tap, Window, window

_FIRST, _LAST = slice(None, -1), slice(1, None)
_HALF = math.sqrt(0.5)


class Strain(LinearMap):
    """v ↦ (∂ₐv_b + ∂_b vₐ)/2 for a ≤ b, where v lies between the points, as `gradient` does.

    The mixed entries are scaled by √2, so a point's components have the Frobenius norm as their
    length. A difference that would cross the edge is zero, so affine images have no strain.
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
            cell = {axes[a]: _FIRST, axes[b]: _FIRST}
            for own, other in ((a, b), (b, a)):
                ahead = part(own, cell | {axes[other]: _LAST})
                self.differences.append((_HALF, part(k, cell), ahead, part(own, cell)))

    def forward(self, x: Array) -> Array:
        v, out = x.reshape(self.dims), np.zeros(self.dimsd, x.dtype)
        for factor, place, ahead, behind in self.differences:
            change = v[ahead] - v[behind]
            out[place] += change if factor == 1 else factor * change
        return out.reshape(-1)

    def adjoint(self, y: Array) -> Array:
        stress, out = y.reshape(self.dimsd), np.zeros(self.dims, y.dtype)
        for factor, place, ahead, behind in self.differences:
            force = stress[place] if factor == 1 else factor * stress[place]
            out[ahead] += force
            out[behind] -= force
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
        """That of the whole gradient of v: a bound, which a large grid all but attains."""
        return self.gradient.exact_norm()

    def squared_lengths(self) -> tuple[Field, Field]:
        return 2.0, 1.0 + len(self.gradient.axes)
