"""Arrays as people have them give the clean answer, and bad input an error that names it."""

import numpy as np
import pandas as pd
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitkit as sk
from splitkit.problems import denoise_tv, inpaint_tv, lasso, matrix_game, reconstruct_tv

A = np.random.default_rng(0).integers(0, 2, (8, 5)).astype(float)
b = np.array([1.0, 0, 1, 1, 0, 1, 1, 1])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def mapped(array):
    name = f"{array.ndim}.npy"
    np.save(name, array)
    return np.load(name, mmap_mode="r")


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda a: a.astype(np.uint8),
    "boolean": lambda a: a > 0,
    "float16": lambda a: a.astype(np.float16),
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=0)[::2],
    "big-endian": lambda a: a.astype(">f8"),
    "memory-mapped": mapped,
    "masked": np.ma.masked_invalid,
    "matrix": lambda a: np.asmatrix(a.reshape(len(a), -1)),
    "pandas": lambda a: pd.DataFrame(a) if a.ndim > 1 else pd.Series(a),
    "column": lambda a: a.reshape(len(a), -1),
}
CALLS = {
    "minimize": lambda A, b: sk.minimize(pp.L1(0.3), pp.L2(b=b), A, tol=1e-9),
    "lasso": lambda A, b: lasso(A, b, 0.3),
    "game": lambda A, b: matrix_game(A),
    "denoise": lambda A, b: denoise_tv(A, 0.2),
    "inpaint": lambda A, b: inpaint_tv(np.arange(40).reshape(8, 5), A, 0.2),
    "reconstruct": lambda A, b: reconstruct_tv(A, b, 0.2),
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array(form, call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    res = call(form(A), form(b))
    assert type(res.x) is np.ndarray
    assert res.x.dtype == np.float64
    assert_allclose(res.x, call(A, b).x, atol=1e-12)


@pytest.mark.parametrize("call", ["minimize", "lasso", "game"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_sparse_format(layout, kind, call):
    matrix = getattr(sparse, f"{layout}_{kind}")(A.astype(int))
    assert_allclose(CALLS[call](matrix, b).fun, CALLS[call](A, b).fun, rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "pdsa"])
@pytest.mark.parametrize("K", [np.zeros((2, 8)), sparse.csr_array((2, 8)), pylops.Zero(2, 8)])
def test_a_zero_K(K, method):
    res = sk.minimize(pp.L2(b=b), pp.L1(), K, method=method)
    assert res.success
    assert_allclose(res.x, b, atol=1e-5)


def spoilt(array, value):
    return np.where(np.arange(array.size).reshape(array.shape) == 1, value, array)


def regress(g=None, f=None, K=A, **common):
    return sk.minimize(g or pp.L1(), f or pp.L2(b=b), K, **common)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: regress(K=spoilt(A, np.nan)), "K contains NaN"),
        (lambda: regress(K=sparse.csr_array(spoilt(A, np.inf))), "K contains infinite"),
        (lambda: regress(K=np.empty((0, 5))), "K is empty"),
        (lambda: regress(K=b), "K must be a matrix"),
        (lambda: regress(K=np.sum), "K must be a matrix or"),
        (lambda: regress(f=pp.L2(b=spoilt(b, np.nan))), r"f\.b contains NaN"),
        (lambda: regress(f=pp.L2(b=b[1:])), "f is made for 7 entries"),
        (lambda: regress(f=[pp.L1(), pp.L1()]), "K must be a list of 2"),
        (lambda: regress(g=pp.L1(-1.0)), "g.sigma must be real and not negative"),
        (lambda: regress(g=pp.Box(1, 0)), "g.*lower"),
        (lambda: regress(g="L1"), "^g "),
        (lambda: regress(g=sk.Resolvent(lambda x, _: x[1:])), "returned.*shape"),
        (lambda: regress(x0=np.ones(4)), "x0"),
        (lambda: regress(x0=np.full(5, np.inf)), "x0 contains infinite"),
        (lambda: regress(y0=np.ones(3)), "y0 has shape"),
        (lambda: regress(tol=-1), "tol"),
        (lambda: regress(maxiter=0.5), "maxiter"),
        (lambda: regress(niter=10), "use maxiter"),
        (lambda: regress(method="simplex"), "method must be one of"),
        (lambda: regress(method="pdhg", options={"theta": 1}), "unknown key 'theta'"),
        (lambda: sk.minimize(pp.L1(), pp.L1()), "pass x0"),
        (lambda: denoise_tv([], 0.1), "image is empty"),
        (lambda: denoise_tv(A, -0.1), "weight"),
        (lambda: denoise_tv(A, 0.1, channel_axis=2), "channel_axis"),
        (lambda: denoise_tv(A, 0.1, bounds=(1, 0)), "bounds"),
        (lambda: inpaint_tv(A, A.T, 0.1), "known has shape"),
        (lambda: reconstruct_tv(A, b[1:], 0.1), "data"),
        (lambda: lasso(A, b[1:], 0.1), "b has 7 entries"),
        (lambda: lasso(A, b, np.nan), "mu"),
        (lambda: matrix_game(1j * A), "K is complex"),
    ],
)
def test_an_error_names_the_argument(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_an_exception_of_the_user_arrives_intact(backend):
    mine = KeyError("mine")

    def fail(*_):
        raise mine

    for keywords in ({"g": sk.Resolvent(fail)}, {"callback": fail}):
        with pytest.raises(KeyError) as caught:
            regress(backend=backend, **keywords)
        assert caught.value is mine
