"""Separable sums of a square, a linear term, an absolute value and a box, in one class."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._arrays import ARRAYS, Array, Field, chunks, differ, rounding
from .._native import is_tracked
from .._optional import optional
from .._settings import OPERATORS
from .._space import Space
from .base import Operator, Pair, linear_value
from .indicator import Ball
from .traits import Ray, TypicalScales

PARAMETERS = ("weight", "centre", "tilt", "slope", "kink", "lower", "upper")


def present(field: Field) -> bool:
    """Whether a parameter is an array or a nonzero number. Arrays are not scanned for zeros."""
    return isinstance(field, ARRAYS) or field != 0 or is_tracked(field)


def clip_modulus(z: Array, radius: Field) -> Array:
    """Project each entry onto the disc, or interval, of the given radius."""
    if z.dtype.kind != "c":
        return np.minimum(np.maximum(z, -radius), radius)
    return z * shrinkage(abs(z), radius)


def shrinkage(lengths: Array, radius: Field) -> Array:
    """min(1, radius / lengths), the factor that projects onto a ball; 1 where both are zero."""
    with np.errstate(all="ignore"):
        return np.fmin(np.divide(radius, lengths, dtype=lengths.dtype), 1)


@dataclass(frozen=True, eq=False)
class Separable(Operator):
    """Σ weight/2·|x − centre|² + tilt·x + slope·|x − kink| + constant, on lower ≤ x ≤ upper.

    So `tilt` is the linear term, and `slope` the weight of the 1-norm. The prox takes the prox of
    the square and the linear term, soft-thresholds it, and clips it to the box.
    """

    weight: Field = 0.0
    centre: Field = 0.0
    tilt: Field = 0.0
    slope: Field = 0.0
    kink: Field = 0.0
    lower: Field = -np.inf
    upper: Field = np.inf
    constant: float = 0.0

    entrywise = is_gradient = is_local = True

    @property
    def modulus(self) -> float:  # type: ignore[override]
        return float(self.weight.min() if isinstance(self.weight, ARRAYS) else self.weight)

    @property
    def is_boxed(self) -> bool:
        """Whether there are bounds. An array counts, even if all its entries are infinite."""
        arrays = isinstance(self.lower, ARRAYS) or isinstance(self.upper, ARRAYS)
        return arrays or self.lower > -np.inf or self.upper < np.inf

    is_constraint = is_boxed

    @property
    def is_norm(self) -> bool:
        """Whether this is a weighted 1-norm."""
        others = (self.weight, self.tilt, self.kink)
        return present(self.slope) and not self.is_boxed and not any(map(present, others))

    @property
    def is_finite(self) -> bool:
        return not self.is_boxed

    @property
    def is_polyhedral(self) -> bool:
        return not np.any(self.weight)

    @property
    def has_norm(self) -> bool:
        return present(self.slope)

    @property
    def is_symmetric(self) -> bool:
        return not list(self.data()) and self.grows_with_sizes

    @property
    def grows_with_sizes(self) -> bool:
        even = not any(map(present, (self.centre, self.kink, self.tilt)))
        return even and bool(np.all((self.lower <= 0) & (self.upper >= 0)))

    @property
    def is_smooth(self) -> bool:
        return not (self.is_boxed or present(self.slope))

    is_quadratic = is_smooth

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.centre) + self.tilt

    def smoothness(self) -> float:
        return float(np.max(self.weight))

    @property
    def is_zero(self) -> bool:
        """Whether the function is constant."""
        return not self.is_boxed and not any(map(present, (self.weight, self.tilt, self.slope)))

    @property
    def is_bare_box(self) -> bool:
        """Whether the function is the indicator of its box, apart from a constant."""
        return self.replace(lower=-np.inf, upper=np.inf).is_zero

    def fit(self, space: Space, name: str) -> Operator:
        if self.is_boxed and space.is_complex:
            if self.is_bare_box and np.array_equiv(self.lower, self.upper):
                return Ball(self.lower, 0.0).fit(space, name)
            raise ValueError(
                f"{name}: Box has no meaning for complex entries, unless it stands alone and its "
                "bounds are equal; pass a real x0"
            )
        fitted = super().fit(space, name)
        assert isinstance(fitted, Separable)
        if np.ndim(self.lower) and np.any(fitted.lower > fitted.upper):
            raise ValueError(f"{name}: the Box is empty, as a lower bound exceeds its upper bound")
        return fitted

    def resolve(self, z: Array, step: Field) -> Pair:
        # u is built up by its own formulas: (z − x)/step would cancel when the step is small.
        x, u, damping = z, None, 1.0
        if present(self.weight):
            damping = 1 / (1 + step * self.weight)
            u = (z - self.centre) * (self.weight * damping)
        if present(self.tilt):
            u = (np.zeros_like(z) if u is None else u) + self.tilt * damping
        if u is not None:
            x = z - step * u
        if present(self.slope):
            distance = x - self.kink if present(self.kink) else x
            moved = clip_modulus(distance, step * damping * self.slope)
            x = distance - moved + self.kink if present(self.kink) else distance - moved
            u = moved / step if u is None else u + moved / step
        if self.is_boxed:
            free, x = x, np.minimum(np.maximum(x, self.lower), self.upper)
            # At a bound the roles are reversed: a huge linear term would cancel against the normal.
            u = (z - x) / step if u is None else np.where(free == x, u, (z - x) / step)
        return (z.copy(), np.zeros_like(z)) if u is None else (x, u)

    def onto_domain(self, z: Array, step: float) -> Array:
        return np.clip(z, self.lower, self.upper) if self.is_boxed else z

    def normal(self, x: Array, u: Array) -> Array | None:
        if not self.is_boxed:
            return None
        rest = u - self.gradient(x) if present(self.weight) or present(self.tilt) else u
        if present(self.slope):  # a kink at a bound takes as much as it can
            at_kink = clip_modulus(rest, self.slope)
            rest = rest - np.where(x == self.kink, at_kink, self.slope * np.sign(x - self.kink))
        return np.where(np.where(rest > 0, x >= self.upper, x <= self.lower), rest, 0)

    def domain(self) -> Operator:
        return Separable(lower=self.lower, upper=self.upper)

    def _in_chunks(self, formula: Callable[["Separable", Array], float], x: Array) -> list[float]:
        """The formula on each chunk of x, in double precision and without large temporaries."""
        wide = np.result_type(x, float)
        if len(places := list(chunks(x))) <= 1:
            return [formula(self, x.astype(wide, copy=False))]
        arrays = {k: v for k, v in self._fields().items() if isinstance(v, ARRAYS)}
        return [
            formula(
                self.replace(**{key: array[at] for key, array in arrays.items()}),
                x[at].astype(wide, copy=False),
            )
            for at in places
        ]

    def _value(self, x: Array) -> float:
        total = linear_value(self.tilt, x)
        if present(self.weight):
            distance = x - self.centre
            total += linear_value(self.weight * distance, distance) / 2
        if present(self.slope):
            total += linear_value(self.slope, abs(x - self.kink))
        return total

    def value(self, x: Array) -> float:
        return sum(self._in_chunks(Separable._value, x)) + self.constant

    def _maximiser(self, u: Array) -> Array:
        """The x that attains φ*(u), for u in its domain."""
        net = u - self.tilt
        curved = np.greater(self.weight, 0)
        weight = np.where(curved, self.weight, 1.0)
        x = self.centre + net / weight
        if present(self.slope):
            x = x - clip_modulus(x - self.kink, self.slope / weight)
        if not curved.all():
            flat: Field = self.kink
            if self.is_boxed:
                flat = np.where((net > self.slope) & np.isfinite(self.upper), self.upper, flat)
                flat = np.where((net < -self.slope) & np.isfinite(self.lower), self.lower, flat)
            x = np.where(curved, x, flat)
        return np.clip(x, self.lower, self.upper) if self.is_boxed else x

    def _conjugate(self, u: Array) -> float:
        # Subtract the slopes before multiplying by x, or a far bound gives huge sums that cancel.
        x, net = self._maximiser(u), u - self.tilt
        if present(self.slope):
            distance = x - self.kink
            excess = net - self.slope * np.sign(distance)
            total = linear_value(excess, distance) + linear_value(self.kink, net)
        else:
            total = linear_value(net, x)
        if present(self.weight):
            total -= linear_value(self.weight * (x - self.centre), x - self.centre) / 2
        return total

    def conjugate(self, u: Array) -> float:
        return sum(self._in_chunks(Separable._conjugate, u)) - self.constant

    def minimisers(self) -> tuple[Field, Field] | None:
        zero = np.zeros(max((array.size for array in self.data()), default=1))
        if self.dual_domain_scaling(zero) < 1:
            return None
        x, is_flat = self._maximiser(zero), self.weight + self.slope + abs(self.tilt) == 0
        return np.where(is_flat, self.lower, x), np.where(is_flat, self.upper, x)

    def domain_scaling(self, x: Array) -> float:
        return float(not self.is_boxed or np.all((x >= self.lower) & (x <= self.upper)))

    def _dual_domain_scaling(self, u: Array) -> float:
        net = u - self.tilt
        outside = np.equal(self.weight, 0) & (abs(net) > self.slope)
        if self.is_boxed:
            outside &= np.isinf(np.where(net > 0, self.upper, self.lower))
        if not outside.any():
            return 1.0
        edge = self.tilt + clip_modulus(net, self.slope)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (edge / u).real
        if not ratios.max(where=outside, initial=-np.inf) <= 1 + rounding(u):
            return 0.0
        return max(float(ratios.min(where=outside, initial=np.inf)), 0.0)

    def dual_domain_scaling(self, u: Array) -> float:
        return 1.0 if self.modulus > 0 else min(self._in_chunks(Separable._dual_domain_scaling, u))

    def dual_slack(self, u: Array) -> Field:
        net = u - self.tilt
        if u.dtype.kind == "c":
            slack = self.slope - abs(net)
        else:
            above = np.where(np.isinf(self.upper), self.slope - net, np.inf)
            slack = np.minimum(above, np.where(np.isinf(self.lower), self.slope + net, np.inf))
        return np.where(self.weight > 0, np.inf, np.maximum(slack, 0))

    def recession(self, d: Array) -> Ray:
        free = np.equal(self.weight, 0)
        if self.is_boxed:
            free = free & np.isinf(np.where(d > 0, self.upper, self.lower))
        d = d * free
        return d, linear_value(self.tilt, d) + linear_value(self.slope, abs(d))

    def domain_support(self, d: Array) -> Ray:
        if not self.is_boxed:
            return np.zeros_like(d), 0.0
        bound = np.where(d > 0, self.upper, self.lower)
        finite = np.isfinite(bound)
        return d * finite, linear_value(np.where(finite, bound, 0), d)

    def typical_scales(self) -> TypicalScales:
        point: Field = abs(self.centre) if present(self.weight) else 0.0
        if isinstance(self.weight, ARRAYS):
            point = point * (self.weight > 0)
        extent: Field = 0.0
        if present(self.kink):
            point = point + abs(self.kink)
        if self.is_boxed:
            point = np.maximum(point, abs(np.clip(0.0, self.lower, self.upper)))
            bounds = [np.where(np.isfinite(b), abs(b), 0) for b in (self.lower, self.upper)]
            near, far = np.minimum(*bounds), np.maximum(*bounds)
            extent = np.where((near > 0) & (far / OPERATORS.far_bound > near), near, far)
        return TypicalScales(point, self.slope + abs(self.tilt), self.weight, extent)

    def moved(self, offset: Field) -> "Separable":
        """The function x ↦ φ(x + offset), apart from a constant."""
        places = ("centre", "kink", "lower", "upper")
        return self.replace(**{name: getattr(self, name) - offset for name in places})

    def scaled(self, factor: float) -> "Separable":
        names = ("weight", "tilt", "slope", "constant")
        return self.replace(**{name: factor * getattr(self, name) for name in names})

    def substituted(self, stretch: float, offset: Field) -> Operator | None:
        if present(self.tilt) or np.iscomplexobj(offset) or not self._agrees_with([offset]):
            return None
        lower, upper = self.lower, self.upper
        if self.is_boxed:
            lower, upper = (lower - offset) / stretch, (upper - offset) / stretch
            lower, upper = (lower, upper) if stretch > 0 else (upper, lower)
        return self.replace(
            weight=self.weight * stretch**2,
            centre=(self.centre - offset) / stretch,
            slope=self.slope * abs(stretch),
            kink=(self.kink - offset) / stretch,
            lower=lower,
            upper=upper,
        )

    def _agrees_with(self, fields: Iterable[Field]) -> bool:
        """Whether all arrays have one shape, so that combining them cannot broadcast."""
        return len({np.shape(field) for field in (*self.data(), *fields)} - {()}) <= 1

    def plus(self, other: "Separable") -> "Separable | None":
        """The sum of the two functions, or None if it is not a `Separable`."""
        if not self._agrees_with(other.data()):
            return None
        merged: dict[str, Field] = {}
        for size, place in (("weight", "centre"), ("slope", "kink")):
            used = [term for term in (self, other) if present(getattr(term, size))]
            if len(used) == 2 and differ(getattr(self, place), getattr(other, place)):
                return None
            if used:
                merged[size] = getattr(self, size) + getattr(other, size)
                merged[place] = getattr(used[0], place)
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if np.any(lower > upper):
            return None
        return Separable(
            tilt=self.tilt + other.tilt,
            lower=_plain(lower),
            upper=_plain(upper),
            constant=self.constant + other.constant,
            **merged,
        )


def _plain(field: Field) -> Field:
    return field.item() if isinstance(field, np.generic) else field


@optional
def as_separable(A: Operator) -> Separable | None:
    """The same function as a `Separable`, if it is one. A real point is a box with equal bounds."""
    if isinstance(A, Ball) and not (A.radius or np.iscomplexobj(A.centre)):
        return Separable(lower=A.centre, upper=A.centre)
    return A if isinstance(A, Separable) else None


def concatenate(parts: list[Separable], sizes: list[int]) -> Separable:
    """The function that applies each part to its own run of entries."""
    merged = {}
    for name in PARAMETERS:
        fields = [getattr(part, name) for part in parts]
        if all(np.ndim(field) == 0 and not differ(field, fields[0]) for field in fields):
            merged[name] = fields[0]
        else:
            runs = zip(fields, sizes, strict=True)
            merged[name] = np.concatenate([np.broadcast_to(np.ravel(f), n) for f, n in runs])
    return Separable(constant=sum(part.constant for part in parts), **merged)
