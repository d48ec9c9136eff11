"""Gradients of a solution, against closed forms and finite differences."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose

import splitkit as sk
from splitkit import functions as F

from .devices import torch_device, watched

torch = pytest.importorskip("torch")
P, rng = sk.problems, np.random.default_rng(2)
image = np.kron(rng.random((2, 2)), np.ones((4, 5))) + 0.1 * rng.standard_normal((8, 10))
A, b = rng.standard_normal((12, 6)) * np.geomspace(0.3, 5, 6), 2 + rng.standard_normal(12)
z, kernel = 2 * rng.standard_normal(16), np.outer([1, 4, 1], [1, 5, 2]) / 48
M = np.eye(6) + np.triu(A[:6]) / 3 - np.triu(A[:6]).T / 3
TIGHT = {"tol": 1e-10}


def convolution(weights):
    def forward(x):
        return torch.nn.functional.conv2d(x[None], weights[None, None], padding=1)[0]

    return sk.linear_operator(forward, like=torch.tensor(image))


def prox(function, data=None):
    return sk.minimize(pp.L2(b=torch.tensor(z) if data is None else data), function, **TIGHT)


def blur(weights):
    return pylops.signalprocessing.Convolve2D(image.shape, weights, offset=(1, 1))


# Each has a function of tensors, and their values.
CASES = {
    "denoising": (lambda x, w: P.denoise_tv(x, w, **TIGHT), image, 0.05),
    "anisotropic": (lambda x, w: P.denoise_tv(x, w, isotropic=False, **TIGHT), image, 0.1),
    "weights": (lambda w: P.denoise_tv(image, w, **TIGHT), 0.03 + 0.05 * rng.random((8, 10))),
    "bounds": (lambda lower: P.denoise_tv(image, 0.05, bounds=(lower, None), **TIGHT), 0.3),
    "complex": (lambda x, w: P.denoise_tv(x * (1 + 1j) + 1j * x**2, w, **TIGHT), image, 0.05),
    "tgv": (lambda u, v: P.denoise_tgv(image[0], u, v, **TIGHT), 0.05, 0.07),
    "deblurring": (
        lambda k, x, w: P.reconstruct_tv(convolution(k), x, w, **TIGHT),
        kernel,
        image,
        0.01,
    ),
    "kernel": (lambda k: P.reconstruct_tv(blur(k), image, 0.01, **TIGHT), kernel),
    "poisson": (
        lambda c, w: P.reconstruct_tv(blur(kernel), c, w, noise="poisson", **TIGHT),
        20 * abs(image),
        0.02,
    ),
    "lasso": (lambda A, b, mu: P.lasso(A, b, mu, intercept=True, **TIGHT), A, b, 1.5),
    "identity": (lambda K: sk.minimize(pp.L1(), pp.L2(b=b), K, **TIGHT), np.eye(12)),
    "qp": (
        lambda Q, q, A, upper: P.quadratic_program(Q, q, A, None, upper, bounds=(-1, 1), **TIGHT),
        *(M @ M.T, 3 * z[:6], A[:4], -b[:4] / 9),
    ),
    "lp": (
        lambda A, u: P.quadratic_program(None, [-3, -2], A, None, u, **TIGHT),
        [[1.0, 1], [2, 1]],
        [4.0, 6],
    ),
    "game": (lambda K: P.matrix_game(K, **TIGHT), [[3.0, -1], [-1, 1]]),
    "lcp": (lambda M, q: sk.solve_inclusion(pp.Box(0), sk.Affine(M, q), **TIGHT), M, z[:6]),
    "lcp by C": (
        lambda M, q: sk.solve_inclusion(
            pp.Box(0), None, x0=0 * q, C=lambda x: M @ x + x**3 + q, backend="native", **TIGHT
        ),
        *(M, z[:6]),
    ),
    "smooth": (
        lambda A, w: sk.minimize(
            pp.L1(w), pp.Euclidean(), smooth=lambda x: A.T @ (A @ x - 1), x0=0 * A[0], **TIGHT
        ),
        *(A, 0.5),
    ),
    "zero shift": (lambda t: prox(sk.Subdifferential(pp.Euclidean()).shift(t)), 0 * z),
    "equal centres": (lambda u, v: prox(pp.Sum([pp.L2(b=u), pp.L2(b=v, sigma=2.0)])), z, z),
    "equal weights": (lambda u, v: prox(pp.VStack([pp.L1(u), pp.L1(v)], nn=[9, 7])), 0.5, 0.5),
    "multiple": (lambda t: prox(t * pp.Huber(0.5)), 0.7),
    "block": (lambda t: sk.minimize([pp.L2(), pp.L1()], pp.L2(b=b), [A, t], **TIGHT), 1.0),
    "L1": (lambda w, g: prox(pp.L1(w, g)), abs(z) / 3, 0.0),
    "L2": (lambda w, q: prox(pp.L2(sigma=w, q=q)), 2.0, z),
    "Box": (lambda lower, upper: prox(pp.Box(lower, upper)), -1.0, 1.0),
    "Huber": (lambda alpha: prox(pp.Huber(alpha)), 0.5),
    "L21_plus_L1": (lambda w, rho: prox(pp.L21_plus_L1(w, rho)), 1.0, 0.5),
    "EuclideanBall": (lambda c, r: prox(pp.EuclideanBall(c, r)), 0 * z, 1.0),
    "L1Ball": (lambda x, r: prox(pp.L1Ball(16, r), x), z * (z > -1), 3.0),
    "Simplex": (lambda x, r: prox(pp.Simplex(16, r), x), z, 2.0),
    "HalfSpace": (lambda x, level: prox(pp.HalfSpace(z, level), x), z + 1, 1.0),
    "Nuclear": (lambda x, w: prox(pp.Nuclear((4, 4), w), x), z, 1.5),
    "weighted Nuclear": (lambda x, w: prox(pp.Nuclear((4, 4), w), x), z, [5.0, 1, 0.5, 0.1]),
    "KullbackLeibler": (lambda c, r: prox(F.KullbackLeibler(c, r)), abs(z), 0.1),
    "Logistic": (lambda x, w: prox(F.Logistic(z > 1, w), x), z, 3.0),
    "Hinge": (lambda w: prox(F.Hinge(z > 1, w)), 0.6),
    "Quantile": (lambda b, q: prox(F.Quantile(b, q)), z[::-1], 0.3),
    "GroupNorm": (lambda x, w: prox(F.GroupNorm(np.arange(16) % 3, w), x), z, [1.0, 20, 2]),
    "HuberL21": (lambda w, delta: prox(F.HuberL21(2, w, delta)), 1.0, 0.5),
    "LogDet": (lambda S: prox(F.LogDet(S)), np.eye(4)),
    "PositiveSemidefinite": (lambda x: prox(F.PositiveSemidefinite(4), x), z),
    "SecondOrderCone": (lambda x: prox(F.SecondOrderCone([5, 1, 10]), x), z),
}


def loss(res):
    x = (torch.cat(res.x) if isinstance(res.x, list) else torch.as_tensor(res.x)).reshape(-1)
    return (abs(x - torch.cos(torch.arange(len(x)))) ** 2).sum()


def tensors(values, requires_grad=True):
    return [torch.tensor(np.array(own), requires_grad=requires_grad) for own in values]


@pytest.mark.parametrize("name", CASES)
def test_gradients_agree_with_finite_differences(name):
    solve, *values = CASES[name]
    slopes = torch.autograd.grad(loss(solve(*(leaves := tensors(values)))), leaves)
    for i, slope in enumerate(slopes):
        move = 1e-5 * np.random.default_rng(i).standard_normal(slope.shape)
        moved = ([v + way * move if j == i else v for j, v in enumerate(values)] for way in (1, -1))
        with torch.no_grad():
            up, down = (float(loss(solve(*tensors(own)))) for own in moved)
        expected = pytest.approx((up - down) / 2, rel=1e-3, abs=1e-9)
        assert float(np.sum(slope.numpy() * move)) == expected, f"argument {i}"


def test_the_lasso_has_its_closed_form_on_a_device():
    device = torch_device()
    with device.context(), watched(device):
        data, mu = (device.put(own).requires_grad_() for own in (b, 6.0))
        res = P.lasso(device.put(A), data, mu, **TIGHT)
        res.x.sum().backward()
        signs, slopes = np.sign(device.get(res.x)), (device.get(data.grad), device.get(mu.grad))
    assert 0 < np.count_nonzero(signs) < 6
    active = A[:, signs != 0]
    adjoint = np.linalg.solve(active.T @ active, np.ones(active.shape[1]))
    assert_allclose(slopes[0], active @ adjoint, atol=1e-7)
    assert_allclose(slopes[1], -signs[signs != 0] @ adjoint, atol=1e-7)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_default_tolerance_gives_a_useful_gradient_of_x_w_and_y(dtype):
    weight = torch.tensor(0.5, dtype=dtype, requires_grad=True)
    res = P.denoise_tv(torch.tensor([0, 0, 1, 1], dtype=dtype), weight)
    assert res.x.dtype == dtype
    for output, slope in ((res.x[0], 0.5), (res.w[0, 1], -1), (res.y[0, 1], 1)):
        (found,) = torch.autograd.grad(output, weight, retain_graph=True)
        assert float(found) == pytest.approx(slope, rel=1e-2)


def test_the_record_does_not_grow_with_the_steps():
    def saved(tol):
        sizes, weight = [], torch.tensor(0.05, requires_grad=True)
        with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()) or t, id):
            return P.denoise_tv(torch.tensor(image), weight, tol=tol).nit, sum(sizes)

    (few, first), (many, second) = saved(1e-2), saved(1e-10)
    assert many > 3 * few
    assert first == second


def test_there_is_an_error_and_no_gradient_where_there_is_none():
    data = torch.tensor([0.0, 5, 5, 1], dtype=torch.float64, requires_grad=True)
    free = P.inpaint_tv(data, [1, 0, 0, 1], 0.1, **TIGHT)  # any monotone filling will do
    with pytest.raises(RuntimeError, match="not unique"):
        free.x[1].backward(retain_graph=True)
    assert_allclose(torch.autograd.grad(free.x[0], data)[0], [1, 0, 0, 0], atol=1e-6)

    with pytest.raises(RuntimeError, match="did not reach a solution"):
        P.denoise_tv(data, 1.0, tol=0, maxiter=2).x[0].backward()
    with pytest.raises(RuntimeError, match="second derivatives"):
        torch.autograd.grad(P.denoise_tv(data, 1.0).x[0], data, create_graph=True)


def test_a_module_is_trained_in_place():
    module = torch.nn.Linear(6, 12, bias=False, dtype=torch.float64)
    K = sk.linear_operator(module, like=torch.zeros(6, dtype=torch.float64))
    for weights in (A, 2 * A[::-1]):
        with torch.no_grad():
            module.weight.copy_(torch.tensor(weights))
        found = loss(sk.minimize(pp.L2(), pp.L2(b=b), K, **TIGHT))
        W = module.weight
        x = torch.linalg.solve(torch.eye(6) + W.T @ W, W.T @ torch.tensor(b))
        slopes = (torch.autograd.grad(own, W)[0] for own in (found, loss(sk.Result(x=x))))
        assert_allclose(*slopes, atol=1e-7)


def test_a_solver_takes_new_tensors_and_gives_their_gradients():
    data = torch.tensor([3.0, -0.5], dtype=torch.float64)
    solver = sk.Solver(pp.L1(1.0), pp.L2(b=data), backend="native")
    assert torch.allclose(solver.solve().x, torch.tensor([2.0, 0]).double(), atol=1e-5)
    x = solver.update(f=pp.L2(b=(leaf := (2.5 * data).requires_grad_()))).solve().x
    assert torch.allclose(x, torch.tensor([6.5, -0.25]).double(), atol=1e-4)
    assert torch.allclose(torch.autograd.grad(x.sum(), leaf)[0], torch.ones_like(x), atol=1e-4)
