"""Many small norms in a stack are resolved as one."""

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose

import splitkit as sk

rng = np.random.default_rng(0)
SIZES = (2 * rng.integers(1, 5, 30)).tolist()
KINDS = {
    "euclidean": [pp.Euclidean],
    "norms": [pp.Euclidean, lambda w: pp.L21(2, w), pp.L1],
    "mixed": [
        pp.Euclidean,
        lambda w: pp.Box(-w, w),
        lambda w: pp.L21(2, w),
        lambda w: pp.L2(sigma=w),
    ],
}


@pytest.mark.parametrize("kinds", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_answer_is_the_prox_of_each_block(kinds, dtype):
    parts = [kinds[k % len(kinds)](0.1 + k / 10) for k in range(len(SIZES))]
    stack, b = pp.VStack(parts, nn=SIZES), 2 * rng.standard_normal(sum(SIZES))
    for res in (
        sk.minimize(pp.L2(b=b.astype(dtype)), stack),
        sk.minimize(stack, pp.L2(b=b.astype(dtype))),
    ):
        assert res.success
        assert res.x.dtype == dtype
        assert_allclose(res.x, stack.prox(b, 1.0), atol=1e-4)


def test_an_error_still_names_the_block_as_it_was_written():
    stack = pp.VStack([pp.Euclidean(1.0)] * 20 + [pp.L21(2)], nn=[3] * 21)
    with pytest.raises(ValueError, match="block 20 of f"):
        sk.minimize(pp.L2(b=np.ones(63)), stack)
