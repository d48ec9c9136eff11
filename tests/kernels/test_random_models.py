"""Random compositions of maps, functions and methods take the same steps on both backends."""

import math

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitkit as sk
from splitkit import functions

from .agreement import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pick(rng, choices):
    return choices[rng.integers(len(choices))]()


def a_map(rng, shape):
    n, axis = math.prod(shape), int(rng.integers(len(shape)))
    kind = str(rng.choice(["forward", "forward", "backward", "centered"]))
    return pick(
        rng,
        [
            lambda: pylops.Identity(shape),
            lambda: pylops.Gradient(shape, sampling=rng.choice([1, 0.3]), kind=kind),
            lambda: pylops.Gradient(shape, kind="forward"),
            lambda: pylops.FirstDerivative(shape, axis, kind=kind),
            lambda: pylops.SecondDerivative(shape, axis),
            lambda: pylops.Diagonal(rng.uniform(0.1, 3, shape)),
            lambda: pylops.Restriction(n, np.arange(0, n, 2)),
            lambda: rng.standard_normal((6, n)),
            lambda: sparse.random_array((n + 3, n), density=min(1, 3 / n), rng=rng),
        ],
    )


def a_function(rng, n):
    b, weight = rng.standard_normal(n), rng.choice([0, 0.3, 2])
    ndim = int(rng.choice([k for k in (1, 2, 3, 4, 7, 9, n) if n % k == 0]))
    return pick(
        rng,
        [
            lambda: None,
            lambda: pp.L2(b=b),
            lambda: pp.L2(sigma=abs(b)) + b,
            lambda: pp.L1(weight, b),
            lambda: pp.Box(-0.2, abs(b)),
            lambda: pp.Box(0.5, 0.5),
            lambda: pp.L21(ndim, weight),
            lambda: pp.L21(ndim, abs(b[: n // ndim])).H,
            lambda: pp.Huber(0.2).precomposition(2.0, b),
            lambda: pp.HuberCircular(0.2),
            lambda: pp.Simplex(n, 2.0),
            lambda: pp.L1Ball(n, 2.0),
            lambda: pp.Sum([pp.L1(0.1), pp.L21(ndim, 0.2)]),
            lambda: functions.HuberL21(ndim, weight, 0.1),
            lambda: functions.GroupNorm(rng.integers(0, 5, n), weight),
            lambda: functions.KullbackLeibler(np.round(2 * b**2), weight),
            lambda: functions.Logistic(b > 0),
            lambda: functions.Quantile(b, 0.3),
        ],
    )


def a_model(rng):
    shape = tuple(rng.choice([1, 2, 3, 4, 7, 12, 18], rng.integers(1, 4)).tolist())
    n, dtype = math.prod(shape), rng.choice([np.float64, np.float64, np.float32])
    Ks = [a_map(rng, shape) for _ in range(rng.choice([1, 1, 2, 3]))]
    fs = [a_function(rng, K.shape[0]) or pp.L1() for K in Ks]
    g, x0 = a_function(rng, n), rng.standard_normal(shape).astype(dtype)
    if rng.random() < 0.25:
        other = Ks[0].shape[0]
        g, x0 = [g, a_function(rng, other)], [x0, np.zeros(other, dtype)]
        Ks = [[K, -2 if K is Ks[0] else None] for K in Ks]
    return g, fs, Ks, x0


@pytest.mark.parametrize("seed", range(60))
def test_both_backends_take_the_same_steps(seed):
    rng = np.random.default_rng(seed)
    model, name = a_model(rng), rng.choice(["pdsa", "pdhg", "modified-pdsa", "halpern"])
    limits = {"method": METHODS[name], "tol": 0, "maxiter": 7}
    compiled, defined = (
        np.concatenate([np.ravel(part) for key in "xwy" for part in res[key]])
        for res in (sk.minimize(*model, backend=own, **limits) for own in ("numba", "numpy"))
    )
    noise = np.finfo(defined.dtype).eps ** 0.6 * (1 + abs(defined).max())
    assert_allclose(compiled, defined, rtol=0, atol=noise)
