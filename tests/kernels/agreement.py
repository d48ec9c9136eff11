"""Hold the compiled steps against their NumPy definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitkit as sk

METHODS = {
    "pdsa": sk.PDSA(),
    "adaptive": sk.PDSA(adaptive=True),
    "pdhg": sk.PDHG(rho=1.7),
    "pdac": sk.PDAc(),
    "arrow-hurwicz": sk.ArrowHurwicz(),
    "halpern": sk.Halpern(sk.Balanced(sk.PDHG(rho=2))),
    "modified-pdsa": sk.ModifiedPDSA(),
    "halpern-phi": sk.Halpern(sk.Balanced(sk.ModifiedPDSA(theta=2, eta=2))),
    "auto": sk.Auto(),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def assert_same(first, second, atol=1e-9):
    for name in ("x", "w", "y"):
        ours, theirs = (np.hstack([*map(np.ravel, res[name])]) for res in (first, second))
        assert ours.dtype == theirs.dtype
        assert_allclose(ours, theirs, rtol=0, atol=atol)
    for name in ("primal_residual", "dual_residual"):
        assert_allclose(first[name], second[name], rtol=1e4 * atol, atol=atol)


def assert_backends_agree(solve, *arguments, atol=1e-9, maxiter=23, **common):
    compiled, defined = (
        solve(*arguments, backend=backend, tol=0, maxiter=maxiter, **common)
        for backend in ("numba", "numpy")
    )
    assert (compiled.backend, defined.backend) == ("numba", "numpy")
    assert_same(compiled, defined, atol)
    return compiled, defined
