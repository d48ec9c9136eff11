"""What holds for every problem, shape, type, scale and method."""

import warnings

import numpy as np
import pylops
import pyproximal as pp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import splitkit as sk

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)
norm = np.linalg.norm


def function(kind, point, size):
    """A pyproximal function, and its prox written out."""
    if kind == "square":
        return pp.L2(b=point), lambda z, t: (z + t * point) / (1 + t)
    if kind == "absolute":
        return pp.L1(size, point), lambda z, t: z - np.clip(z - point, -t * size, t * size)
    return pp.Box(-abs(point), size), lambda z, t: np.clip(z, -abs(point), size)


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    dtype, size = draw(st.sampled_from(["f4", "f8"])), 10.0 ** draw(st.integers(-6, 6))
    shape = draw(st.lists(st.integers(2, 4), min_size=1, max_size=2).map(tuple))
    form = draw(st.sampled_from([np.array, sparse.csr_array, aslinearoperator, "gradient"]))
    if form == "gradient":
        K = pylops.Gradient(shape, kind="forward")
        matrix = K.todense()
    else:
        matrix = rng.standard_normal((draw(st.integers(1, 8)), np.prod(shape))).astype(dtype)
        K = form(matrix)
    points = [(size * rng.standard_normal(n)).astype(dtype) for n in matrix.shape[::-1]]
    kinds = st.sampled_from(["square", "absolute", "box"])
    (g, prox_g), (f, prox_f) = (function(draw(kinds), point, size) for point in points)
    arguments = (g, f, K, (size * rng.standard_normal(shape)).astype(dtype))
    return arguments, matrix, (prox_g, prox_f), size, points


@quick
@given(problems(), st.sampled_from(["auto", "auto", "pdsa", "pdhg", "pdac", "modified-pdsa"]))
def test_success_means_a_small_kkt_error_and_inputs_are_unchanged(problem, method):
    arguments, K, (prox_g, prox_f), size, points = problem
    inputs = [*points, K, arguments[3]]
    copies = [array.copy() for array in inputs]
    with warnings.catch_warnings(action="ignore", category=sk.ConvergenceWarning):
        res = sk.minimize(*arguments, method=method, tol=1e-5, maxiter=2000)
    for array, copy in zip(inputs, copies, strict=True):
        assert_array_equal(array, copy)
    assert res.status in (0, 1)  # zero is feasible, and no term is negative
    assert (res.x.shape, res.x.dtype) == (arguments[3].shape, arguments[3].dtype)
    within = max(res.primal_residual, res.dual_residual) <= 1e-5
    assert within == (res.success or "The residuals are within tol, but" in res.message)
    if res.success:
        x, y = res.x.ravel().astype(float), res.y.ravel().astype(float)
        error = norm(x - prox_g(x - K.T @ y, 1)) + norm(K @ x - prox_f(K @ x + y, 1))
        assert error <= 1e-4 * (1 + norm(K, 2)) * max(norm(x), norm(y), size)


@quick
@given(problems(), st.sampled_from(["pdsa", "pdhg", "pdac", "arrow-hurwicz"]), st.integers(1, 30))
def test_compiled_equals_numpy(problem, method, steps):
    arguments, _, _, size, _ = problem
    compiled, defined = (
        sk.minimize(*arguments, method=method, backend=backend, tol=0, maxiter=steps)
        for backend in ("numba", "numpy")
    )
    slack = 2000 * np.finfo(defined.x.dtype).eps * size
    assert_allclose(compiled.x, defined.x, rtol=0, atol=slack)
    assert_allclose(compiled.y, defined.y, rtol=0, atol=slack)
