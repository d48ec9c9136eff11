"""A vector of formulas, which NumPy code takes for an array."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.special import expit

from .expressions import Constant, Node, Parameter, is_uniform, operation, part

if TYPE_CHECKING:
    from .program import Program


class Run(NamedTuple):
    """Consecutive entries that share a formula."""

    node: Node
    size: int


class Traced(NDArrayOperatorsMixin):
    """A flat real vector. It has no values, so code that branches on one cannot be traced."""

    ndim = 1

    def __init__(self, program: "Program", runs: Iterable[Run]) -> None:
        self.program, self.runs, self.dtype = program, list(runs), program.dtype
        self.ends = list(itertools.accumulate([run.size for run in self.runs]))
        self.size = self.ends[-1] if self.runs else 0

    @property
    def is_uniform(self) -> bool:
        """Whether all entries are known to be the same."""
        return len({run.node for run in self.runs}) == 1 and is_uniform(self.runs[0].node)

    def cut_at(self, ends: Sequence[int]) -> "Traced":
        """The same vector in shorter runs, whose `ends` include its own."""
        if len(ends) == len(self.runs):
            return self
        spans = itertools.pairwise([0, *ends])
        return Traced(self.program, (self[start:stop].runs[0] for start, stop in spans))

    def split(self, count: int) -> list["Traced"]:
        """The rows of reshape(count, -1)."""
        size = self.size // count
        return [self[k * size : (k + 1) * size] for k in range(count)]

    def copy(self) -> "Traced":
        return Traced(self.program, self.runs)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        assert dtype == self.dtype, "a program has one precision"
        return self.copy()

    def __getitem__(self, place: slice) -> "Traced":
        start, stop, _ = place.indices(self.size)
        runs = []
        for run, end in zip(self.runs, self.ends, strict=True):
            first = end - run.size
            size = min(stop, end) - max(start, first)
            if size == run.size:
                runs.append(run)
            elif size > 0:
                runs.append(Run(part(run.node, max(start - first, 0), size), size))
        return Traced(self.program, runs)

    def __setitem__(self, place: slice, value: "Traced") -> None:
        assert place == slice(None)
        self.runs, self.ends = value.runs, value.ends

    def __bool__(self) -> bool:
        """A number is made a parameter only if it is not zero."""
        if self.size > 1 or not isinstance(self.runs[0].node, Parameter):
            raise TypeError("a traced vector has no values to branch on")
        return True

    def apply(self, name: str, *operands: Any) -> "Traced":
        """An operation on vectors, arrays and numbers. One entry stands for all."""
        size = max(getattr(each, "size", 1) for each in (self, *operands))
        vectors = [self.program.vector(each, size) for each in operands]
        ends = sorted({end for vector in vectors for end in vector.ends})
        return Traced(
            self.program,
            (
                Run(operation(name, *(run.node for run in runs)), runs[0].size)
                for runs in zip(*(vector.cut_at(ends).runs for vector in vectors), strict=True)
            ),
        )

    def __array_ufunc__(  # type: ignore[override]
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **_: Any
    ) -> "Traced":
        formula = _FORMULAS.get(ufunc)
        result = formula(*inputs) if formula else self.apply(ufunc.__name__, *inputs)
        if out:
            out[0][:] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return _FORMULAS[function](*args, **keywords)


def concatenate(vectors: Sequence[Traced]) -> Traced:
    """The vectors end to end."""
    return Traced(vectors[0].program, (run for vector in vectors for run in vector.runs))


def _filled(value: float) -> Callable[[Traced], Traced]:
    return lambda like: Traced(like.program, (Run(Constant(value), run.size) for run in like.runs))


def _hypot(a: Traced, b: Any) -> Any:
    """A power of two keeps the squares in range, at less cost than a division."""
    a, b, limits = abs(a), np.abs(b), np.finfo(a.dtype)
    larger, far = np.maximum(a, b), 2.0 ** (limits.maxexp // 2 - 2)
    up, down = 2.0 ** (limits.maxexp * 3 // 4), 2.0 ** -(limits.maxexp * 3 // 4)
    unit, back = (
        np.where(larger > far, high, np.where(larger < 2**limits.nmant / far, low, 1.0))
        for high, low in ((down, up), (up, down))
    )
    a, b = a * unit, b * unit
    return np.sqrt(a * a + b * b) * back


def _power(base: Traced, exponent: float) -> Any:
    return {0.5: np.sqrt, 2: np.square}[exponent](base)


# The functions that are not operations of the machine, in terms of those that are.
_FORMULAS: dict[Any, Callable[..., Any]] = {
    expit: lambda x: 1 / (1 + np.exp(-x)),
    np.concatenate: concatenate,
    np.greater: lambda a, b: np.less(b, a),
    np.hypot: _hypot,
    np.ndim: lambda vector: 1,
    np.power: _power,
    np.split: lambda z, ends: [z[a:b] for a, b in itertools.pairwise([0, *ends, z.size])],
    np.square: lambda a: a * a,
    np.where: lambda condition, a, b: condition.apply("where", condition, a, b),
    np.zeros_like: _filled(0.0),
}
