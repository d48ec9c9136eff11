"""A known resolvent with somebody else's value."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._arrays import Array
from .base import Operator
from .opaque import Value, as_value, evaluated
from .transformed import Transformed


@dataclass(frozen=True, eq=False)
class Revalued(Transformed):
    """The graph of `base`. Nothing that follows from the value of `base` holds for it."""

    evaluate: Callable[[Array], Value] = field(kw_only=True)

    conjugate = Operator.conjugate
    dual_reach = Operator.dual_reach
    lifted = Operator.lifted

    @property
    def is_constraint(self) -> bool:
        return self.base.is_constraint

    def value(self, x: Array) -> float | None:
        return as_value(evaluated(self.evaluate, x))
