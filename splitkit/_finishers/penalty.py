"""The penalties that a working set can serve: sums over entries or groups, with a kink at zero."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array
from .._operators.base import Operator
from .._operators.norms import GroupNorm, HuberNorm, SparseGroupNorm
from .._operators.separable import Separable, as_separable, present


class Penalty(NamedTuple):
    """Σ mu·|x| + ridge/2·x² + tilt·x on lower ≤ x ≤ upper, plus Σ weight·‖x_group‖.

    Each field has a value for each entry. An entry in no group has the weight 0, and a label of its
    own. An entry in a group has no bounds.
    """

    mu: Array
    ridge: Array
    tilt: Array
    lower: Array
    upper: Array
    weight: Array
    label: Array

    @classmethod
    def of(cls, operators: Sequence[Sequence[Operator]], sizes: Sequence[int]) -> Self | None:
        """The penalty from a sum of operators for each unknown, or None if one has another form."""
        tables = list(map(_table, operators, sizes))
        if any(table is None for table in tables):
            return None
        penalty = cls._make(np.concatenate(tables, axis=1))  # type: ignore[arg-type]
        offsets = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
        return penalty._replace(label=penalty.label.astype(int) + offsets)

    @property
    def is_grouped(self) -> bool:
        """Whether there is a group norm."""
        return bool(self.weight.any())

    @property
    def is_elastic_net(self) -> bool:
        """Whether there are no groups and no bounds."""
        return not self.is_grouped and self.lower.max() == -np.inf and self.upper.min() == np.inf

    def at(self, entries: Array | slice) -> Self:
        """The penalty of some entries, which must hold whole groups."""
        return type(self)(*(field[entries] for field in self))

    def lengths(self, x: Array) -> Array:
        """For each entry, the Euclidean norm of its group."""
        return np.sqrt(np.bincount(self.label, x * x))[self.label]

    def value(self, x: Array) -> float:
        """The value, without the bounds."""
        total = self.mu @ abs(x) + (self.ridge * x / 2 + self.tilt) @ x
        if self.is_grouped:
            total += (self.weight * x) @ (x / np.maximum(self.lengths(x), np.finfo(float).tiny))
        return float(total)

    def slopes(self, x: Array) -> Array:
        """The gradient of the part that is differentiable at x."""
        slopes = self.ridge * x + self.tilt + self.mu * np.sign(x)
        if self.is_grouped:
            slopes += self.weight * (x / np.maximum(self.lengths(x), np.finfo(float).tiny))
        return slopes

    def kkt_errors(self, x: Array, gradient: Array) -> Array:
        """For each entry, the distance of −gradient from the subdifferential at x."""
        slopes = gradient + self.slopes(x)
        errors = np.maximum(abs(slopes) - self.mu * (x == 0), 0)
        errors[np.where(slopes > 0, x <= self.lower, x >= self.upper)] = 0
        if self.is_grouped:
            lengths = self.lengths(errors)
            kept = np.maximum(lengths - self.weight, 0) / np.maximum(lengths, np.finfo(float).tiny)
            errors = np.where(self.lengths(x) == 0, errors * kept, errors)
        return errors


def _table(operators: Sequence[Operator], size: int) -> Array | None:
    """The fields of the penalty of one unknown, as rows."""
    table = np.zeros((len(Penalty._fields), size))
    mu, ridge, tilt, lower, upper, weight, label = table
    lower[:], upper[:], label[:] = -np.inf, np.inf, np.arange(size)
    pairs = ((B.entries, B.groups) if isinstance(B, SparseGroupNorm) else (B,) for B in operators)
    for part in (own for pair in pairs for own in pair):
        if isinstance(part, GroupNorm) and not isinstance(part, HuberNorm) and not weight.any():
            members = part.members(size)
            weight[:] = np.broadcast_to(part.weight, members.max() + 1)[members]
            label[:] = np.where(
                weight > 0, np.unique(members, return_index=True)[1][members], label
            )
        elif (own := as_separable(part)) and _has_kink_at_zero(own):
            mu += own.slope
            ridge += own.weight
            tilt += own.tilt - own.weight * own.centre
            lower[:], upper[:] = np.maximum(lower, own.lower), np.minimum(upper, own.upper)
        else:
            return None
    is_free = (lower == -np.inf) & (upper == np.inf)
    return table if np.all(is_free | (weight == 0)) else None


def _has_kink_at_zero(part: Separable) -> bool:
    is_inside = np.all(part.lower <= 0) and np.all(part.upper >= 0)
    return bool(is_inside) and not (present(part.slope) and np.any(part.kink))
