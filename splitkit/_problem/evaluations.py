"""A run's evaluations of C, which may be all that the run costs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array
from .._space import Team


@dataclass
class Evaluations:
    """Counts them, and keeps the last of each purpose so that a check repeats none of a step's."""

    count: int = 0
    last: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def of(self, evaluate: Callable[[Array], Array], x: Array, purpose: str, team: Team) -> Array:
        """C(x), which callers must not write into."""
        if purpose not in self.last or not team.least(np.array_equal(self.last[purpose][0], x)):
            self.count += 1
            self.last[purpose] = x.copy(), evaluate(x)
        return self.last[purpose][1]
