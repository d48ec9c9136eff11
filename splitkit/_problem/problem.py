"""The inclusion 0 ∈ A(x) + Σ Kᵢ*Bᵢ(Kᵢx) + C(x), on flat real vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Field, join
from .._linear.maps import structure
from .._linear.norm import Bounds, norm_bounds
from .._native import Repeated
from .._operators import traits
from .._operators.base import Operator, Pair
from .._operators.blocks import Joint
from .._operators.separable import as_separable
from .._operators.smooth import SmoothTerm
from .._operators.wrappers import domain
from .._settings import COST_MODEL, SET_UP
from .._space import Communicator, Space
from .state import State, Step
from .term import Term, resolve


@dataclass
class Evaluations:
    """Counts evaluations of C. It keeps the last for each purpose, so that none is made twice."""

    count: int = 0
    resolvents: int = 0  # of A
    last: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def of(
        self, evaluate: Callable[[Array], Array], x: Array, purpose: str, comm: Communicator
    ) -> Array:
        """C(x), which callers must not write into."""
        if purpose not in self.last or not comm.min(np.array_equal(self.last[purpose][0], x)):
            self.count += 1
            self.last[purpose] = x.copy(), evaluate(x)
        return self.last[purpose][1]


class Budget(NamedTuple):
    """What `Auto` may spend beyond the plain steps. None leaves the limit to its own settings."""

    memory: float | None = None  # bytes, for histories and factors
    seconds: float | None = None  # the time limit, which a factorisation must fit in

    def holds(self, memory: float, flops: float = 0) -> bool:
        """Whether so many bytes, and one piece of work that cannot be interrupted, fit in it."""
        is_small = self.memory is None or memory <= self.memory
        return is_small and (self.seconds is None or flops * COST_MODEL.flop <= self.seconds)


class Metric(NamedTuple):
    """A factor on the step of each entry, and what is known of K in those units."""

    primal: Array
    dual: Array
    norms: list[Bounds | None]
    squared_lengths: list[tuple[Array, Array]]  # of each term's rows and columns


@dataclass(frozen=True, eq=False)
class Problem:
    r"""The inclusion :math:`0 \in A(x) + K^* B(Kx) + C(x)`, as a `Method` sees it.

    The solvers build it from your arguments, and it never changes. For a minimisation,
    :math:`A = \partial g`, :math:`B = \partial f`, and C is the gradient of `smooth`. Several terms
    are stacked into one K and one B. Its vectors are flat and real, like those of `State`. None of
    its functions writes into an argument. The members that the API reference does not list are
    internal, and may change.

    Attributes
    ----------
    check : bool
        Whether the user wants inadmissible parameters refused.
    has_no_g, has_no_terms : bool
        Whether A is zero, as when g is None; and whether B is, as when f is None.
    terms : sequence
        One entry for each term. Its ``place`` is the term's slice of a dual vector, and its
        ``is_direct`` tells whether its K is the identity.

    Examples
    --------
    See `Method`.
    """

    A: Operator
    terms: Sequence[Term]
    smooth: SmoothTerm | None
    check: bool
    given_norm: float | None
    extra_residual: Callable[[Array, Array], float] | None = None  # of (x, y); `tol` bounds it too
    data_precision: float = 0.0  # the machine epsilon of the coarsest data, as they were given
    evaluations: Evaluations = field(default_factory=Evaluations)
    budget: Budget = field(default_factory=Budget)
    # `Method.view_of` may set these two.
    boundary: bool = False  # steps may lie on the boundary of their admissible set
    scaling: Callable[[Problem], Metric] | None = None  # computes `metric`

    @property
    def space(self) -> Space:
        """The space of x."""
        return self.terms[0].domain

    @property
    def unknowns(self) -> Sequence[Operator]:
        """The part of A that acts on each unknown."""
        return self.A.parts if isinstance(self.A, Joint) else (self.A,)

    @property
    def comm(self) -> Communicator:
        """The processes that share the problem."""
        return self.space.comm

    @property
    def is_real(self) -> bool:
        """Whether x and every dual variable are real."""
        return not (self.space.is_complex or any(term.space.is_complex for term in self.terms))

    @property
    def is_differences(self) -> bool:
        """Whether there is one term, whose K is forward differences."""
        return len(self.terms) == 1 and structure.is_differences(self.terms[0].K)

    @cached_property
    def is_local(self) -> bool:
        """Whether the problem is real, and every K is made of stencils and diagonals."""
        return bool(
            self.comm.min(self.is_real and all(structure.is_local(t.K) for t in self.terms))
        )

    @cached_property
    def has_cheap_steps(self) -> bool:
        """Whether it is on a large grid, where a compiled step costs about as much as a copy."""
        if self.entries < SET_UP.large_grid or not self.is_local:
            return False
        has_stencil = any(
            b and not structure.is_diagonal(b.K) for term in self.terms for b in term.blocks
        )
        is_entrywise = all(B.entrywise for B in (*self.unknowns, *(term.B for term in self.terms)))
        is_fixed = not self.smooth or self.smooth.has_one_step
        return bool(self.comm.min(has_stencil and is_entrywise and is_fixed))

    @cached_property
    def has_affine(self) -> bool:
        """Whether the resolvent of some operator is a linear solve."""
        return bool(self.comm.min(any(traits.as_affine(operator) for operator in self.operators())))

    @cached_property
    def has_own_function(self) -> bool:
        """Whether there is a smooth term, or a resolvent that the user wrote."""
        return bool(
            self.smooth or self.comm.sum(any(traits.is_black_box(own) for own in self.operators()))
        )

    @cached_property
    def has_no_terms(self) -> bool:
        """Whether every B is zero."""
        forms = (as_separable(term.B) for term in self.terms)
        return bool(self.comm.min(all(form is not None and form.is_zero for form in forms)))

    @cached_property
    def has_no_g(self) -> bool:
        """Whether A is zero."""
        forms = map(as_separable, self.unknowns)
        return bool(self.comm.min(all(form is not None and form.is_zero for form in forms)))

    @cached_property
    def lower_bound(self) -> float:
        """The sum of the infima of all functions, or −∞ if one of them is not known."""
        spaces = [self.space, *(term.space for term in self.terms)]
        bounds = [self.smooth.lower_bound()] if self.smooth else []
        for operator, space in zip(self.operators(), spaces, strict=True):
            bound = traits.lower_bound(operator, space.zeros(space.size, space.dtype))
            bounds.append(bound and space.share * bound)
        return float(self.comm.sum(-math.inf if None in bounds else sum(filter(None, bounds))))

    @property
    def is_bounded_below(self) -> bool:
        """Whether each function is known to be bounded below."""
        return self.lower_bound > -math.inf

    @cached_property
    def widths(self) -> list[int]:
        """The number of reals in each term's dual variable."""
        return [term.space.width for term in self.terms]

    @property
    def dual_width(self) -> int:
        """The number of reals in a dual vector."""
        return sum(self.widths)

    @cached_property
    def entries(self) -> int:
        """The number of reals in x and y, on all processes."""
        return int(self.comm.sum(self.space.width + self.dual_width))

    @property
    def vector_bytes(self) -> int:
        """The bytes of one copy of x and y, on all processes."""
        return self.entries * self.space.real.itemsize

    @cached_property
    def metric(self) -> Metric | None:
        """The factors on the steps, which are found only if a step is taken."""
        return self.scaling(self) if self.scaling else None

    def forward(self, x: Array) -> Array:
        """Return Kx, which may share memory with x."""
        return join([term.forward(x) for term in self.terms])

    def adjoint(self, y: Array) -> Array:
        """Return K*y, which may share memory with y."""
        first, *rest = (term.adjoint(y[term.place]) for term in self.terms)
        return sum(rest, first)

    def adjoint_at(self, step: Step) -> Array:
        """K*y for the output of a step, from the products that it has."""
        first, *rest = (term.adjoint_at(step) for term in self.terms)
        return sum(rest, first)

    def resolve_primal(self, z: Array, step: Field) -> Pair:
        """Return x = J(z) for step·A, and the p ∈ A(x) with z = x + step·p."""
        self.evaluations.resolvents += 1
        return resolve(self.A, self.space, z, step)

    def resolve_dual(self, z: Array, step: Field) -> Pair:
        r"""Return w = J(z) for step·B, and the ỹ ∈ B(w) with z = w + step·ỹ.

        For z = u/σ and step = 1/σ, this ỹ is the usual dual step
        :math:`\mathrm{prox}_{\sigma f^*}(u)`.
        """
        pairs = [
            term.resolve(z[term.place], step[term.place] if np.ndim(step) else step)
            for term in self.terms
        ]
        return join([w for w, _ in pairs]), join([y for _, y in pairs])

    def resolve_term(self, i: int, z: Array, step: Field) -> Pair:
        """Return what `resolve_dual` does, for term i alone."""
        return self.terms[i].resolve(z, step)

    def apply_dual(self, w: Array) -> Array:
        """Return B(w), the gradient of f. It is an error if B is not single-valued."""
        for term in self.terms:
            if not (traits.is_smooth(term.B) and traits.is_finite(term.B)):
                raise ValueError(
                    f"this method needs the gradient of {term.B_name}, which is not known to be "
                    'differentiable everywhere; use a primal-dual method, such as "pdhg"'
                )
        return join([term.gradient(w[term.place]) for term in self.terms])

    def dual_lipschitz(self) -> float:
        """Return the Lipschitz constant of B. It is an error if that is not known."""
        constants = [traits.smoothness(term.B) for term in self.terms]
        if None in constants or math.inf in constants:
            raise ValueError("no Lipschitz constant is known for the gradient of f; give tau")
        return self.comm.max(max(filter(None, constants), default=0.0))

    def steps(self, state: State | Step) -> tuple[Field, Field]:
        """Return τ and σ: numbers, or arrays with a step for each entry if the steps differ."""
        metric = None if isinstance(state, Step) and not state.scaled else self.metric
        tau: Field = state.tau
        if state.shares is not None:
            tau = self.for_each_entry(state.taus)
        if metric is None and len(self.terms) == 1:
            return tau, float(state.sigma[0])
        sigma = self.repeated(state.sigma, self.widths)
        if metric is None:
            return tau, sigma
        return tau * metric.primal, sigma * metric.dual

    def for_each_entry(self, values: Array) -> Array:
        """A primal vector, from a number for each unknown."""
        return self.repeated(values, [part.width for part in self.space.parts])

    def repeated(self, values: Any, counts: list[int]) -> Array:
        """A vector that repeats each of the numbers so many times."""
        space, values = self.space, np.asarray(values, self.space.real)
        if space.device:
            return Repeated(values.tolist(), counts, space.real, space.device)  # type: ignore[return-value]
        return np.repeat(values, counts)

    def norm(self) -> float:
        """Return an upper bound of ‖K‖."""
        return self.given_norm or math.hypot(*(bounds.upper for bounds in self.term_norms))

    def modulus(self) -> float:
        """Return the known modulus of strong monotonicity of A, in the units of the metric."""
        own = self.A.modulus * (float(self.metric.primal.min()) if self.metric else 1.0)
        return self.comm.min(own)

    def apply_smooth(self, x: Array, purpose: str = "step") -> Array:
        """Return C(x), or zeros if there is no C.

        A second call at the same x costs nothing, and returns the same array, so do not write into
        it. Later calls leave it as it is. Leave `purpose` out; it names a separate cache.
        """
        if self.smooth is None:
            return np.zeros_like(x)
        return self.evaluations.of(self._evaluate, x, purpose, self.comm)

    def _evaluate(self, x: Array) -> Array:
        assert self.smooth is not None
        with np.errstate(all="ignore"):  # the caller tests whether it is finite
            return self.space.flat(self.smooth(self.space.typed(x)))

    def leaves_domain(self, start: Array, end: Array) -> bool:
        """Whether a move leaves the domain of the smooth term, which its gradient may not show."""
        smooth, typed = self.smooth, self.space.typed
        if smooth is None or smooth.is_finite:
            return False
        finite = (math.isfinite(self.comm.sum(smooth.value(typed(x)) or 0)) for x in (end, start))
        return not next(finite) and next(finite)

    def onto_domain(self, x: Array, units: Array | None = None) -> Array:
        """Return the nearest point in the domain of A, which may be x itself.

        On a simplex the distance is measured in the `units`, so that its tiny entries stay tiny.
        """
        if units is not None and self.takes_any_steps and units.any():
            steps = (units.astype(float) / units.max()) ** 2 + SET_UP.least_step
            return resolve(domain(self.A), self.space, x, steps)[0]
        return self.space.flat(traits.onto_domain(self.A, self.space.typed(x), 1.0))

    @cached_property
    def takes_any_steps(self) -> bool:
        """Whether A couples entries, as a simplex does, and yet takes a step for each of them."""
        if self.comm.is_distributed or self.space.device or not self.is_real:
            return False
        steps = np.arange(1.0, 1 + self.space.size)
        is_coupled = not np.array_equal(self.A.block_minimum(steps), steps)
        return is_coupled and np.array_equal(traits.allowed_steps(self.A, steps, False), steps)

    def dot(self, a: Array, b: Array) -> float:
        """Return ⟨a, b⟩ for primal vectors, summed over all MPI ranks."""
        return float(self.comm.sum(self.space.dot(a, b)))

    def dual_dot(self, a: Array, b: Array) -> float:
        """Return ⟨a, b⟩ for dual vectors, summed over all MPI ranks."""
        return float(self.comm.sum(sum(t.space.dot(a[t.place], b[t.place]) for t in self.terms)))

    def dual_random(self, seed: int) -> Array:
        """A repeatable random dual vector."""
        return join([term.space.random(seed + 100 * i) for i, term in enumerate(self.terms)])

    def operators(self) -> Iterator[Operator]:
        """A, and then each Bᵢ."""
        yield self.A
        yield from (term.B for term in self.terms)

    def log_weights(self) -> list[Field]:
        """The weights of the logarithms in each operator, and in each part of a smooth term."""
        smooth = (part for part, _ in self.smooth.parts) if self.smooth else ()
        return [traits.log_weights(operator) for operator in (*self.operators(), *smooth)]

    def work(self) -> Array:
        """The products with K and K*, and the resolvents of A and B, that have been counted."""
        products = map(max, zip(*(term.products for term in self.terms), strict=True))
        of_B = 0 if self.has_no_terms else max(term.resolvents[0] for term in self.terms)
        return np.array(
            [sum(products) * (not self.has_no_terms), self.evaluations.resolvents + of_B]
        )

    def reset_counts(self) -> None:
        """Count products and evaluations from zero again, for the next solve."""
        self.evaluations.count = 0
        for term in self.terms:
            term.products[:] = 0, 0

    def constraints(self) -> Problem:
        """The problem of finding any point in the domain of this one."""
        terms = [replace(term, B=domain(term.B)) for term in self.terms]
        return Problem(domain(self.A), terms, None, False, self.given_norm, budget=self.budget)

    @cached_property
    def term_norms(self) -> list[Bounds]:
        """Bounds on each ‖Kᵢ‖ in the units of the metric."""
        return [self._term_norm(i) for i in range(len(self.terms))]

    def _term_norm(self, i: int) -> Bounds:
        if self.metric:
            known = self.metric.norms[i]
        else:
            exact = (
                structure.exact_norm(self.terms[i].K)
                if self.given_norm is None
                else self.given_norm
            )
            known = None if exact is None else Bounds(exact, exact)
        return known or self.weighted_norm(np.eye(len(self.terms))[i])

    @cached_property
    def block_norms(self) -> Array:
        """An upper bound of each ‖Kᵢⱼ‖ in the units of the metric, by term and by unknown."""
        if len(self.unknowns) == 1:
            return np.array([[bounds.upper] for bounds in self.term_norms])
        columns = range(len(self.unknowns))
        return np.array([[self._block_norm(i, j) for j in columns] for i in range(len(self.terms))])

    def _block_norm(self, i: int, j: int) -> float:
        if (block := self.terms[i].blocks[j]) is None:
            return 0.0
        if not self.metric and (exact := structure.exact_norm(block.K)) is not None:
            return exact
        if self.given_norm is not None:
            return self.term_norms[i].upper
        root = np.sqrt(self.metric.primal[self.space.places[j]]) if self.metric else 1.0
        factor = self.metric.dual[block.place] if self.metric else 1.0
        return norm_bounds(
            lambda x: root * block.adjoint(factor * block.forward(root * x)), block.domain.random(0)
        ).upper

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
