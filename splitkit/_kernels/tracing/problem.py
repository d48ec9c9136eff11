"""A problem whose products and resolvents take traced vectors."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..._linear.maps import structure
from ..._problem.problem import Problem
from ..._problem.state import State, Step
from ..._problem.term import Term
from ..._settings import TRACING
from .products import Image, local_product, product
from .program import Program, Traced, concatenate
from .resolvents import resolvent, traceable


@dataclass(frozen=True, eq=False)
class TracedTerm(Term):
    """A term of a traced problem. It counts the products of one step."""

    uncounted: Term = field(kw_only=True)  # for products that the program calls in Python
    inline: bool = field(kw_only=True)
    merges: bool = field(kw_only=True)  # its products are `Image`s

    def forward(self, x: Any) -> Any:
        self.note_products(1, 0)
        if self.merges:
            return Image(self.K, x)
        return product(self.uncounted, x, False, inline=self.inline)

    def adjoint(self, y: Any) -> Any:
        self.note_products(0, 1)
        return product(self.uncounted, y, True, inline=self.inline)

    def resolve(self, z: Any, step: Any) -> Any:
        self.resolvents[0] += 1
        return resolvent(self.B, self.space, z, step)


@dataclass(frozen=True, eq=False)
class TracedProblem(Problem):
    """The problem on which a step is traced. Its τ and σ are the first columns of the schedule."""

    original: Problem = field(kw_only=True)
    program: Program = field(kw_only=True)
    tau: Traced = field(kw_only=True)
    sigma: Traced = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, *, inline: bool, merges: bool = False) -> Self:
        """Begin a trace. With `inline`, each K is written out in formulas where possible."""
        terms = [
            TracedTerm(**uncounted(t), uncounted=Term(**uncounted(t)), inline=inline, merges=merges)
            for t in problem.terms
        ]
        own: dict[str, Any] = uncounted(problem) | {"terms": terms}
        widths = [part.width for part in problem.space.parts]
        sizes = [*widths, *problem.widths]
        grid = math.gcd(*sizes)
        is_cut = (
            not problem.space.device
            and problem.is_local
            and max(sizes) <= TRACING.max_fields * grid
        )
        program = Program(problem.space.real, grid if is_cut else 0, problem.space.device)
        tau, sigma = program.parameters(widths), program.parameters(problem.widths)
        return cls(**own, original=problem, program=program, tau=tau, sigma=sigma)

    @property
    def metric(self) -> Any:  # type: ignore[override]
        return self.original.metric

    def steps(self, state: State | Step | None = None) -> tuple[Any, Any]:
        if not self.metric:
            return self.tau, self.sigma
        return self.tau * self.metric.primal, self.sigma * self.metric.dual

    def resolve_primal(self, z: Any, step: Any) -> Any:
        self.evaluations.resolvents += 1
        parts = zip(self.unknowns, self.space.parts, self.space.places, strict=True)
        pairs = [resolvent(A, space, z[at], step[at]) for A, space, at in parts]
        return tuple(self.program.stored(concatenate(side)) for side in zip(*pairs, strict=True))

    def resolve_dual(self, z: Any, step: Any) -> Any:
        return tuple(map(self.program.stored, super().resolve_dual(z, step)))  # type: ignore[arg-type]

    def apply_smooth(self, x: Any, purpose: str = "step") -> Any:
        assert self.smooth is not None
        pairs = zip(self.smooth.parts, self.smooth.spaces, strict=True)
        parts = [(traceable(part, self.program, own.size), M) for (part, M), own in pairs]
        is_traceable = all(part and (not M or structure.is_local(M)) for part, M in parts)
        if self.space.device:  # where the problem's cache of C would have to read a comparison
            self.evaluations.count += 1
            uncached = self.original._evaluate
            return self.program.call(lambda x: [uncached(x)], [x], [x.size])[0]
        if self.space.is_complex or not is_traceable:
            evaluate = self.original.apply_smooth  # holding `self` would make a reference cycle
            return self.program.call(lambda x: [evaluate(x)], [x], [x.size])[0]
        self.evaluations.count += 1
        gradients = []
        for part, M in parts:
            gradient = part.gradient(local_product(M, x, False) if M else x)
            gradients.append(local_product(M, gradient, True) if M else gradient)
        return sum(gradients[1:], gradients[0])


def add_counts(original: Problem, traced: Problem, runs: int) -> None:
    """Add the products and evaluations of so many runs of a traced step to the original's."""
    for term, own in zip(original.terms, traced.terms, strict=True):
        term.note_products(*(runs * count for count in own.products))
        term.resolvents[0] += runs * own.resolvents[0]
    original.evaluations.resolvents += runs * traced.evaluations.resolvents
    original.evaluations.count += runs * traced.evaluations.count


def uncounted(instance: Term | Problem) -> dict[str, Any]:
    """The fields for a copy of a term or a problem that has counts of its own."""
    names = {own.name for own in fields(instance)} - {"products", "resolvents", "evaluations"}
    return {name: getattr(instance, name) for name in names}
