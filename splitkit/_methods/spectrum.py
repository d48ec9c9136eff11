"""A fast transform in which K*K is nearly diagonal, and an estimate of that diagonal by probing.

For a vector z of random signs, E|(Gz)ᵢ|² = Σⱼ|Gᵢⱼ|². So a few products give the length of each row
of G, which is its diagonal entry where G is diagonal, and errs on the safe side elsewhere.

Bekas, Kokiopoulou and Saad, "An estimator for the diagonal of a matrix", Appl. Numer. Math. 57,
2007.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, join, length
from .._linear import transforms
from .._linear.maps import Action
from .._linear.norm import extreme_eigenvalues
from .._problem.problem import Problem
from .._problem.term import Term
from .._settings import LINEAR_MAPS, PROBED_METRIC


def grids(problem: Problem) -> list[tuple[int, ...]]:
    """The shape of each unknown. If x0 is flat, the K with the most axes tells it."""
    return [
        max([part.shape, *(b.K.dims for term in problem.terms if (b := term.blocks[j]))], key=len)
        for j, part in enumerate(problem.space.parts)
    ]


class Transform:
    """The orthonormal DCT of each unknown, or its FFT if x is complex, on flat real vectors."""

    def __init__(self, problem: Problem) -> None:
        self.space, self.grids = problem.space, grids(problem)

    def __call__(self, x: Array) -> Array:
        return self._apply(transforms.fftn if self.space.is_complex else transforms.dctn, x)

    def inverse(self, coefficients: Array) -> Array:
        """The x that has these coefficients."""
        return self._apply(
            transforms.ifftn if self.space.is_complex else transforms.idctn, coefficients
        )

    def _apply(self, transform: Callable[..., Array], x: Array) -> Array:
        parts = (transform(part) for part in self.on_grids(x))
        return join([self.space.flat(part.reshape(-1)) for part in parts])

    def on_grids(self, x: Array) -> list[Array]:
        """A view of each unknown in its shape."""
        pairs = zip(self.space.places, self.grids, strict=True)
        return [self.space.typed(x[at]).reshape(grid) for at, grid in pairs]

    def in_basis(self, gram: Action) -> Action:
        """The same map, between coefficients."""
        return lambda coefficients: self(gram(self.inverse(coefficients)))


def probed_spectrum(transform: Transform, gram: Action) -> tuple[Array, bool]:
    """A positive estimate of the diagonal of a Gram map in this basis, and whether it is exact."""
    space, action = transform.space, transform.in_basis(gram)
    signs = (np.copysign(1, space.random(seed)) for seed in (7, 8))
    first, second = (space.flat(space.typed(action(z)) / space.typed(z)) for z in signs)
    eps = float(np.finfo(space.real).eps)
    is_exact = length(first - second) <= LINEAR_MAPS.rounding * eps * length(first)
    unit = float(abs(first).max()) or 1.0  # so that squares do not overflow in single precision
    sizes = []
    for a, b in zip(transform.on_grids(first), transform.on_grids(second), strict=True):
        squares = (abs(a / unit) ** 2 + abs(b / unit) ** 2) / 2
        if not is_exact:  # two probes can both be far too small, but then their neighbours are not
            smoothed = transforms.blurred(squares, PROBED_METRIC.smoothing, space.is_complex)
            squares = np.maximum(squares, smoothed) + PROBED_METRIC.floor**2 * squares.max()
        sizes.append(np.repeat(np.sqrt(squares), 1 + space.is_complex))
    return unit * (join(sizes) + PROBED_METRIC.least_floor), is_exact


def majorant(transform: Transform, term: Term) -> Array:
    """A diagonal P ⪰ K*K in this basis. Finding it may take many products with K."""

    def gram(x: Array) -> Array:
        return term.adjoint(term.forward(x))

    spectrum, is_exact = probed_spectrum(transform, gram)
    if is_exact:
        return spectrum
    root, action = np.sqrt(spectrum), transform.in_basis(gram)
    _, top = extreme_eigenvalues(lambda z: action(z / root) / root, transform.space.random(0))
    return PROBED_METRIC.margin * top.upper * spectrum
