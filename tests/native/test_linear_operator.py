"""`linear_operator`, with the user's adjoint and with that of torch or JAX."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose

import splitkit as sk

rng = np.random.default_rng(1)
A = rng.standard_normal((9, 4)) + 1j * rng.standard_normal((9, 4))
B = rng.standard_normal((9, 3)) + 1j * rng.standard_normal((9, 3))
REAL = np.linalg.lstsq(np.vstack([A.real, A.imag]), np.vstack([B.real, B.imag]))[0]
# The matrix and the data, whether x is complex, and the least-squares solution.
FITS = {
    "real": (A.real, B.real, False, np.linalg.lstsq(A.real, B.real)[0]),
    "complex": (A, B, True, np.linalg.lstsq(A, B)[0]),
    "real to complex": (A, B, False, REAL),
}


@pytest.fixture(params=["torch", "jax.numpy"])
def xp(request):
    return pytest.importorskip(request.param)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize("name", FITS)
def test_functions_of_numpy_arrays(name):
    M, data, is_complex, truth = FITS[name]
    like = np.zeros((4, 3), complex if is_complex else float)
    back = (lambda y: M.conj().T @ y) if is_complex else (lambda y: (M.conj().T @ y).real)
    K = sk.linear_operator(lambda x: M @ x, back, like=like)
    assert (K.dims, K.dimsd) == ((4, 3), (9, 3))
    assert_allclose(K @ truth, M @ truth)
    assert_allclose(sk.minimize(None, pp.L2(b=data), K, tol=1e-9).x, truth, atol=1e-7)
    assert sk.operator_norm(2 * K) >= 2 * np.linalg.norm(M @ truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("name", FITS)
def test_the_adjoint_comes_from_automatic_differentiation(xp, name):
    M, data, _, truth = FITS[name]
    M, like = xp.asarray(M), xp.asarray(0 * truth)
    K = sk.linear_operator(lambda x: M @ (x + 0 * M[0, 0, None]), like=like)
    res = sk.minimize(None, pp.L2(b=xp.asarray(data)), K, tol=1e-5)
    assert res.success
    assert type(res.x) is type(like)
    assert_allclose(np.asarray(res.x), truth, atol=1e-4)
    assert sk.operator_norm(K) == pytest.approx(np.linalg.norm(np.asarray(M), 2), rel=0.3)


def test_an_fft_in_a_composite_and_inside_a_function(xp):
    truth = np.kron(rng.random((2, 2)), np.ones((4, 4))) * (1 + 1j)
    K = sk.linear_operator(lambda x: xp.fft.fft2(x, norm="ortho"), like=xp.asarray(truth))
    data = K @ xp.asarray(truth)
    assert_allclose(np.asarray(K.H @ data), truth, atol=1e-6)
    stack = pylops.VStack([2 * K, K @ pylops.Identity((8, 8), dtype=K.dtype)])
    both = xp.concatenate([2 * data, data]).reshape(-1)
    for f, Op in ((pp.L2(b=both), stack), (pp.L2(Op=K, b=data.reshape(-1)), None)):
        assert_allclose(np.asarray(sk.minimize(None, f, Op).x).reshape(8, 8), truth, atol=1e-4)


@pytest.mark.parametrize("function", [lambda x: x + 1, lambda x: x * abs(x)])
def test_a_function_that_is_not_linear_is_refused(xp, function):
    K = sk.linear_operator(function, like=xp.zeros(5))
    with pytest.raises(ValueError, match="adjoint test"):
        sk.minimize(pp.L2(), pp.L1(), K)


def test_mistakes_get_the_call_that_mends_them():
    with pytest.raises(TypeError, match=r"splitkit.linear_operator\(K, like=x\)"):
        sk.minimize(pp.L2(), pp.L1(), np.cumsum, x0=np.ones(3))
    with pytest.raises(TypeError, match="adjoint is needed"):
        sk.linear_operator(np.cumsum, like=np.ones(3))
    with pytest.raises(ValueError, match="adjoint test"):
        sk.minimize(pp.L2(), pp.L1(), sk.linear_operator(np.cumsum, np.cumsum, like=np.ones(3)))
    with pytest.raises(ValueError, match=r"adjoint of K returned the shape \(2,\)"):
        sk.minimize(pp.L2(), pp.L1(), sk.linear_operator(np.diff, np.flip, like=np.ones(3)))


def old_style(torch, M):
    class Product(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            return torch.from_numpy(M @ x.detach().numpy())

        @staticmethod
        def backward(context, y):
            return torch.from_numpy(M.T @ y.detach().numpy())

    return Product.apply


@pytest.mark.parametrize("mode", ["enable_grad", "no_grad", "inference_mode"])
@pytest.mark.parametrize("kind", ["module", "old style", "closure"])
def test_every_mode_of_torch(torch, mode, kind):
    M, data, _, truth = FITS["real"]
    module = torch.nn.Linear(4, 9, bias=False, dtype=torch.float64)
    module.weight.data = torch.tensor(M)
    with getattr(torch, mode)():
        matrix = torch.tensor(M)
        forward = {"module": module, "old style": old_style(torch, M), "closure": matrix.matmul}
        K = sk.linear_operator(forward[kind], like=torch.zeros(4, dtype=torch.float64))
        res = sk.minimize(None, pp.L2(b=torch.tensor(data[:, 0])), K, tol=1e-8)
    assert_allclose(res.x.detach(), truth[:, 0], atol=1e-6)
    assert res.x.requires_grad == (kind == "module" and mode == "enable_grad")


def test_jax_transformations_are_refused_clearly():
    jax = pytest.importorskip("jax")
    image = jax.numpy.arange(6.0)

    def loss(weight):
        return sk.problems.denoise_tv(image, weight, backend="native").x.sum()

    for call in (jax.grad(loss), jax.jit(loss), jax.jit(lambda _: loss(0.1))):
        with pytest.raises(TypeError, match=r"cannot run under jax\.jit"):
            call(0.1)
