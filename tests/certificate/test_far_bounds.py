"""A far bound must not swallow the rest of a conjugate, which would make the gap too small."""

from fractions import Fraction

import numpy as np
import pytest

from splitkit._operators.separable import Separable


@pytest.mark.parametrize("far", [1e9, 1e18, 6e23])
def test_the_conjugate_of_a_bounded_norm_against_exact_arithmetic(far):
    u = np.array([-0.2125, np.nextafter(0.375, 1), -np.nextafter(0.375, 1), 0.1])
    kink = np.array([-131072.0, 0, 0, 3])
    exact = sum(
        max(
            Fraction(s) * x - Fraction(0.375) * abs(x - Fraction(k))
            for x in map(Fraction, (-far, k, far))
        )
        for s, k in zip(u, kink, strict=True)
    )
    norm = Separable(slope=0.375, kink=kink, lower=-far, upper=far)
    assert norm.conjugate(u) == pytest.approx(float(exact), rel=1e-12)
