"""The map T_P for a general P, and He and Yuan's example."""

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator

import splitkit as sk

n, m = 4, 6


def random_case(seed):
    """K, steps with γ‖K‖² < 4, Φ_K, and two monotone operators that are no gradients."""
    rng = np.random.default_rng(seed)
    K, tau = rng.standard_normal((m, n)), 10 ** rng.uniform(-1, 1)
    gamma = rng.uniform(0.1, 3.9) / np.linalg.norm(K, 2) ** 2
    Phi = np.block([[2 * np.eye(n), gamma * K.T], [gamma * K, 2 * gamma * np.eye(m)]])
    S, R = rng.standard_normal((2, n, n))
    A = sk.Affine(S - S.T + R[:, :1] @ R[:, :1].T, rng.standard_normal(n))
    B = sk.BlockDiagonal([pp.L1(), sk.Elementwise(np.cbrt), sk.Affine([[0, 2], [-2, 0]])], [2] * 3)
    return rng, K, tau, gamma, Phi, A, B


def between(rng, Phi, low, high):
    """A random P with low·Φ ⪯ P ⪯ high·Φ."""
    root = linalg.cholesky(Phi, lower=True) @ linalg.qr(rng.standard_normal(Phi.shape))[0]
    return root * rng.uniform(low, high, len(Phi)) @ root.T


def blocks(P, form=np.asarray):
    return sk.BlockMatrix(*map(form, (P[:n, :n], P[:n, n:], P[n:, :n], P[n:, n:])))


def apply_T(method, A, B, K, z, **common):
    v, u, tau, gamma = z[: K.shape[1]], z[K.shape[1] :], method.tau, method.gamma
    y0 = (gamma * K @ v - u) / tau
    state = sk.solve_inclusion(A, B, K, v, y0=y0, method=method, tol=0, maxiter=1, **common).state
    return np.concatenate([state.v, gamma * K @ state.v - tau * state.y])


@pytest.mark.parametrize("seed", range(20))
def test_the_inequality_of_the_paper(seed):
    rng, K, tau, gamma, Phi, A, B = random_case(seed)
    P = between(rng, Phi, 0.02, 0.98)
    method = sk.FixedPoint(blocks(P, aslinearoperator if seed % 2 else np.array), tau, gamma / tau)
    M = np.linalg.inv(P)
    Q = M @ (Phi - P) @ M
    z, other = 3 * rng.standard_normal((2, n + m))
    before, after = z - other, apply_T(method, A, B, K, z) - apply_T(method, A, B, K, other)
    move = before - after
    assert after @ M @ after <= (before @ M @ before - move @ Q @ move) * (1 + 1e-9)
    assert_allclose(method.m_norm(z[:n], z[n:], K) ** 2, z @ M @ z, rtol=1e-8)
    assert_allclose(method.q_norm(z[:n], z[n:], K) ** 2, z @ Q @ z, rtol=1e-8)
    assert_allclose(method.Phi.todense(K), Phi)


def test_a_dense_and_a_diagonal_P_reach_the_solution():
    rng, K, tau, gamma, Phi, A, _ = random_case(1)
    constant = A(np.zeros(n))
    jacobian = np.array([A(e) - constant for e in np.eye(n)]).T
    diagonal = np.linalg.eigvalsh(Phi)[0] * rng.uniform(0.5, 0.9, n + m)
    A, B = A.plus_identity(1), sk.Affine(np.eye(m))
    expected = np.linalg.solve(np.eye(n) + K.T @ K + jacobian, -constant)
    for P in (
        blocks(between(rng, Phi, 0.4, 0.9)),
        sk.BlockMatrix(diagonal[:n], 0, 0, diagonal[n:]),
    ):
        res = sk.solve_inclusion(A, B, K, method=sk.FixedPoint(P, tau, gamma / tau), tol=1e-9)
        assert_allclose(res.x, expected, atol=1e-6)


def test_firm_nonexpansiveness_is_half_of_the_bound():
    rng, K, tau, gamma, Phi, _, _ = random_case(0)
    for low, high in ((0.1, 0.49), (0.4, 0.7)):
        method = sk.FixedPoint(blocks(between(rng, Phi, low, high)), tau, gamma / tau)
        assert method.is_firmly_nonexpansive(K) == (high < 0.5)
    assert sk.PDSA(theta=0.5, eta=0.5, tau=1, sigma=0.99).is_firmly_nonexpansive([[1.0]])
    assert not sk.PDSA(theta=0.5, eta=0.5, tau=1, sigma=1.01).is_firmly_nonexpansive([[1.0]])


@pytest.mark.parametrize("fault", ["too large", "boundary", "indefinite", "asymmetric"])
def test_an_inadmissible_P_runs_only_unchecked(fault):
    rng, K, tau, gamma, Phi, A, B = random_case(0)
    P = {
        "too large": between(rng, Phi, 0.9, 1.2),
        "boundary": Phi,
        "indefinite": between(rng, Phi, -0.5, 0.5),
        "asymmetric": np.tril(Phi) / 2,
    }[fault]
    method = sk.FixedPoint(blocks(P), tau, gamma / tau)
    with pytest.raises(ValueError, match="0 ≺ P ≺ Φ_K"):
        sk.solve_inclusion(A, B, K, method=method)
    assert sk.solve_inclusion(A, B, K, method=method, check=False, tol=0, maxiter=3).nit == 3


def test_the_two_algorithms_expose_their_P():
    K, parameters = [[3.0]], {"theta": 0.5, "eta": 1.5, "tau": 0.1, "sigma": 2}
    diagonal, full = sk.PDSA(**parameters), sk.ModifiedPDSA(**parameters)
    assert isinstance(diagonal, sk.FixedPoint)
    assert_allclose(diagonal.P.todense(K), [[0.5, 0], [0, 0.3]])
    assert_allclose(full.P.todense(K), [[0.5, 0.6], [0.6, 0.3]])


def he_yuan(method, steps):
    """min over x and max over y of xy, from (1, 1)."""
    limits = {"tol": 0, "maxiter": steps, "check": False}
    return sk.solve_saddle(None, None, x0=[1.0], y0=[1.0], method=method, **limits)


def test_arrow_hurwicz_cycles():
    states = [he_yuan(sk.ArrowHurwicz(tau=1, sigma=1), steps).state for steps in (3, 6, 600)]
    assert_allclose([[*s.v, *s.y] for s in states], [[-1, -1], [1, 1], [1, 1]], atol=1e-12)


@pytest.mark.parametrize(
    "method", [sk.PDHG(tau=1, sigma=1), sk.PDSA(theta=1, eta=1, tau=1, sigma=1)]
)
def test_one_step_solves_the_example(method):
    res = he_yuan(method, 1)
    assert (res.x.item(), res.state.y.item()) == (0, 0)


def test_at_the_boundary_only_the_mean_converges():
    method, K = sk.ModifiedPDSA(theta=2, eta=2, tau=3.6**0.5, sigma=3.6**0.5), np.eye(1)
    T = [apply_T(method, None, pp.Box(0, 0), K, e, check=False) for e in np.eye(2)]
    assert_allclose(abs(np.linalg.eigvals(T)), 1, atol=1e-12)
    res = he_yuan(sk.Ergodic(method), 2000)
    assert np.hypot(res.state.v, res.state.y) > 0.1
    assert np.hypot(res.x_mean, res.y_mean) < 1e-2
    assert np.hypot(*(he_yuan(sk.Halpern(method), 500)[name] for name in "xy")) < 1e-8
