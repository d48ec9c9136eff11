"""One term Kᵢ*Bᵢ(Kᵢx) of the inclusion, and the count of its products."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Field
from .._linear.maps import Identity, LinearMap, structure
from .._operators import traits
from .._operators.base import Operator, Pair
from .._space import Space
from .state import Step


def resolve(operator: Operator, space: Space, z: Array, step: Field) -> Pair:
    """`Operator.resolve` on flat real vectors."""
    point, slope = operator.resolve(space.typed(z), operator.own_step(space.typed_step(step)))
    return space.flat(point), space.flat(slope)


@dataclass(frozen=True, eq=False)
class Term:
    """Kᵢ*Bᵢ(Kᵢx)."""

    B: Operator
    K: LinearMap
    domain: Space  # of x
    space: Space  # of Kᵢx, and of the term's dual variable
    name: str  # of K, as the user wrote it
    B_name: str = "B"
    offset: int = 0  # of its entries in a dual vector
    products: list[int] = field(default_factory=lambda: [0, 0])  # with Kᵢ and Kᵢ*, in this solve
    resolvents: list[int] = field(default_factory=lambda: [0])  # a count that can be raised

    @property
    def place(self) -> slice:
        """Its entries in a dual vector."""
        return slice(self.offset, self.offset + self.space.width)

    @property
    def is_direct(self) -> bool:
        """Whether B acts on x itself."""
        return isinstance(self.K, Identity) and self.space.dtype == self.domain.dtype

    @cached_property
    def blocks(self) -> list["Term | None"]:
        """The term as each unknown alone meets it, or None where its block is zero."""
        if len(self.domain.parts) == 1:
            return [self]
        maps = (structure.block(self.K, j) for j in range(len(self.domain.parts)))
        return [
            replace(self, K=K, domain=part, name=f"{self.name}[{j}]") if K else None
            for j, (K, part) in enumerate(zip(maps, self.domain.parts, strict=True))
        ]

    def forward(self, x: Array) -> Array:
        """Kᵢx."""
        self.note_products(1, 0)
        image = self.K.forward(self.domain.typed(x))
        if image.size != self.space.size:
            raise ValueError(f"{self.name} returned {image.size} entries, not {self.space.size}")
        if image.dtype.kind == "c" and not self.space.is_complex and image.imag.any():
            raise ValueError(f"{self.name} returned complex values; declare its dtype as complex")
        return self.space.flat(image)

    def adjoint(self, y: Array) -> Array:
        """Kᵢ*y, of which a real x takes the real part."""
        self.note_products(0, 1)
        image = self.K.adjoint(self.space.typed(y))
        if image.size != self.domain.size:
            raise ValueError(
                f"the adjoint of {self.name} returned {image.size} entries, not {self.domain.size}"
            )
        return self.domain.flat(image)

    def forward_at(self, step: Step) -> Array:
        """Kᵢx for the output of a step, with no product if the step has a fresh one."""
        return step.Kx[self.place] if self.offset in step.adjoints else self.forward(step.x)

    def adjoint_at(self, step: Step) -> Array:
        """Kᵢ*yᵢ for the output of a step, likewise."""
        known = step.adjoints.get(self.offset)
        return self.adjoint(step.y[self.place]) if known is None else known

    def admits(self, step: Step) -> bool:
        """Whether Kᵢx is known, with no product, to lie in the domain of Bᵢ."""
        if traits.is_finite(self.B):
            return True
        Kx = self.space.typed(step.Kx[self.place])
        if not Kx.size or traits.is_black_box(self.B):
            return False
        is_inside = traits.domain_scaling(self.B, Kx) >= 1  # the domain of a logarithm is open
        return bool(is_inside and np.array_equal(traits.onto_domain(self.B, Kx, 1.0), Kx))

    def resolve(self, z: Array, step: Field) -> Pair:
        """w = J(z) for step·Bᵢ, and the y ∈ Bᵢ(w) with z = w + step·y."""
        self.resolvents[0] += 1
        return resolve(self.B, self.space, z, step)

    def gradient(self, w: Array) -> Array:
        """Bᵢ(w), if Bᵢ is smooth."""
        return self.space.flat(traits.gradient(self.B, self.space.typed(w)))

    def note_products(self, forward: int, adjoint: int) -> None:
        """Count products with Kᵢ and with its adjoint."""
        self.products[0] += forward
        self.products[1] += adjoint
