"""The inclusion 0 ∈ A(x) + Σ Kᵢ*Bᵢ(Kᵢx) + C(x), on flat real vectors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Field, join
from .._linear.maps import Identity, LinearMap
from .._linear.norm import Bounds, extreme_eigenvalues, norm_bounds
from .._operators.base import Operator, Pair
from .._operators.composite import runs
from .._operators.smooth import SmoothTerm
from .._space import Space, Team
from .state import State


@dataclass(eq=False)
class Term:
    """One Kᵢ*Bᵢ(Kᵢx), which counts its products."""

    B: Operator
    K: LinearMap
    domain: Space
    space: Space
    name: str  # of K, as the user wrote it
    B_name: str = "B"
    place: slice = field(default_factory=lambda: slice(None))
    n_matvec: int = 0
    n_rmatvec: int = 0

    @property
    def is_direct(self) -> bool:
        """Whether B acts on x itself."""
        return isinstance(self.K, Identity) and self.space.dtype == self.domain.dtype

    def forward(self, x: Array) -> Array:
        """Kᵢx."""
        self.n_matvec += 1
        image = self.K.forward(self.domain.typed(x))
        if image.size != self.space.size:
            raise ValueError(f"{self.name} returned {image.size} entries, not {self.space.size}")
        if image.dtype.kind == "c" and not self.space.is_complex and image.imag.any():
            raise ValueError(f"{self.name} returned complex values; declare its dtype as complex")
        return self.space.flat(image)

    def adjoint(self, y: Array) -> Array:
        """Kᵢ*y, of which a real x takes the real part."""
        self.n_rmatvec += 1
        image = self.K.adjoint(self.space.typed(y))
        if image.size != self.domain.size:
            raise ValueError(
                f"the adjoint of {self.name} returned {image.size} entries, not {self.domain.size}"
            )
        return self.domain.flat(image)


class Metric(NamedTuple):
    """A factor on the step of each entry, and what is known of K in those units."""

    primal: Array
    dual: Array
    norms: list[Bounds | None]
    squared_lengths: list[tuple[Array, Array]]  # of each term's rows and columns

    @property
    def typical(self) -> float:
        """The typical factor on τ."""
        return float(self.primal.mean())


class Problem:
    r"""What a method needs of :math:`0 \in A(x) + K^* B(Kx) + C(x)`.

    The entry points build it. Its vectors are laid out as those of `State`.

    Attributes
    ----------
    check : bool
        Whether to refuse inadmissible parameters.

    Examples
    --------
    See `Method`.
    """

    def __init__(
        self,
        A: Operator,
        terms: list[Term],
        smooth: SmoothTerm | None,
        team: Team,
        *,
        check: bool,
        norm: float | None,
    ) -> None:
        self.A, self.terms, self.smooth, self.team = A, terms, smooth, team
        self.check, self.given_norm = check, norm
        self.space = terms[0].domain
        self.widths = [term.space.width for term in terms]
        self.dual_width = sum(self.widths)
        for term, place in zip(terms, runs(self.widths), strict=True):
            term.place = place
        self.metric: Metric | None = None
        self.boundary = False  # a merely nonexpansive step will do
        self.sweep: Any = None  # the compiled form of the basic scheme
        self.extra_residual: Callable[[Array, Array], float] | None = None
        self._norms: list[Bounds] | None = None

    def forward(self, x: Array) -> Array:
        """Return Kx, which may share memory with x."""
        return join([term.forward(x) for term in self.terms])

    def adjoint(self, y: Array) -> Array:
        """Return K*y, which may share memory with y."""
        first, *rest = (term.adjoint(y[term.place]) for term in self.terms)
        return sum(rest, first)

    def resolve_primal(self, z: Array, step: Field) -> Pair:
        """Return x = J(z) for step·A, and the p ∈ A(x) with z = x + step·p."""
        return _resolve(self.A, self.space, z, step)

    def resolve_dual(self, z: Array, step: Field) -> Pair:
        """Return w = J(z) for step·B, and the ỹ ∈ B(w) with z = w + step·ỹ."""
        pairs = [
            _resolve(term.B, term.space, z[term.place], step[term.place] if np.ndim(step) else step)
            for term in self.terms
        ]
        return join([w for w, _ in pairs]), join([y for _, y in pairs])

    def steps(self, state: State) -> tuple[Field, Field]:
        """Return τ and σ, each a number or an array with one step for each entry."""
        if self.metric is None and len(self.terms) == 1:
            return state.tau, float(state.sigma[0])
        sigma = np.repeat(state.sigma.astype(self.space.real), self.widths)
        if self.metric is None:
            return state.tau, sigma
        return state.tau * self.metric.primal, sigma * self.metric.dual

    def norm(self) -> float:
        """Return an upper bound of ‖K‖."""
        return self.given_norm or math.hypot(*(bounds.upper for bounds in self.term_norms()))

    def modulus(self) -> float:
        """Return the known modulus of strong monotonicity of A, in the units of the metric."""
        own = self.A.modulus * (float(self.metric.primal.min()) if self.metric else 1.0)
        return self.team.least(own)

    def apply_smooth(self, x: Array) -> Array:
        """C(x)."""
        assert self.smooth is not None
        return self.space.flat(self.smooth(self.space.typed(x)))

    def dot(self, a: Array, b: Array) -> float:
        """⟨a, b⟩ of primal vectors, over all processes."""
        return float(self.team.sum(self.space.dot(a, b)))

    def dual_dot(self, a: Array, b: Array) -> float:
        """⟨a, b⟩ of dual vectors, over all processes."""
        return float(self.team.sum(sum(t.space.dot(a[t.place], b[t.place]) for t in self.terms)))

    def dual_random(self, seed: int) -> Array:
        """A repeatable random dual vector."""
        return join([term.space.random(seed + 100 * i) for i, term in enumerate(self.terms)])

    def squares(self, x: Array, y: Array) -> Array:
        """‖x‖² and each term's ‖yᵢ‖², in the units of the metric."""
        x_dual, y_dual = (x / self.metric.primal, y / self.metric.dual) if self.metric else (x, y)
        duals = (term.space.dot(y[term.place], y_dual[term.place]) for term in self.terms)
        return self.team.sum([self.space.dot(x, x_dual), *duals])

    def operators(self) -> Iterator[Operator]:
        yield self.A
        yield from (term.B for term in self.terms)

    def constraints(self) -> "Problem":
        """The problem of finding any point in the domain of this one."""
        terms = [replace(term, B=term.B.domain()) for term in self.terms]
        return Problem(self.A.domain(), terms, None, self.team, check=False, norm=self.given_norm)

    def set_metric(self, metric: Metric) -> None:
        self.metric, self._norms = metric, None

    def term_norms(self) -> list[Bounds]:
        """Bounds on each ‖Kᵢ‖ in the units of the metric, estimated at most once."""
        if self._norms is None:
            self._norms = [self._term_norm(i) for i in range(len(self.terms))]
        return self._norms

    def _term_norm(self, i: int) -> Bounds:
        if self.metric:
            known = self.metric.norms[i]
        else:
            exact = self.terms[i].K.exact_norm() if self.given_norm is None else self.given_norm
            known = None if exact is None else Bounds(exact, exact)
        return known or self.weighted_norm(np.eye(len(self.terms))[i])

    def weighted_norm(self, weights: Array) -> Bounds:
        """Bounds on the norm of the stack of the √weightᵢ·Kᵢ."""
        root = np.sqrt(self.metric.primal) if self.metric else 1.0

        def normal(x: Array) -> Array:
            image = np.zeros_like(x)
            for term, weight in zip(self.terms, weights.tolist(), strict=True):
                if weight:
                    factor = weight * self.metric.dual[term.place] if self.metric else weight
                    image += term.adjoint(factor * term.forward(root * x))
            return root * image

        return norm_bounds(normal, self.space.random(0), self.dot)

    def lipschitz(self, x: Array) -> float:
        """β of the smooth term: given, known, or its largest curvature near x."""
        assert self.smooth is not None
        if self.smooth.lipschitz is not None:
            return self.smooth.lipschitz
        start, at_x = self.space.random(0), self.apply_smooth(x)
        size = math.sqrt(self.dot(x, x)) or 1.0
        if not math.isfinite(self.dot(at_x, at_x)):
            raise ValueError(f"{self.smooth.name} is not finite at x0; start inside its domain")
        # A quadratic may be probed from far away, where its constant term cannot cancel.
        h = size * (1e12 if self.smooth.is_quadratic else 1e-3)
        _, top = extreme_eigenvalues(
            lambda d: np.nan_to_num(self.apply_smooth(x + h * d) - at_x) / h, start, self.dot
        )
        return max(top.upper, 0.0)


def _resolve(operator: Operator, space: Space, z: Array, step: Field) -> Pair:
    point, slope = operator.split(space.typed(z), space.typed_step(step))
    return space.flat(point), space.flat(slope)
