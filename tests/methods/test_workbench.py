"""Writing a method: the state, steps for each entry, the map T_P, and checks at every step."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import splitkit as sk

rng = np.random.default_rng(0)
K, b, X0, Y0 = (rng.standard_normal(n) for n in ((3, 4), 4, 4, 3))
G, F = pp.L2(b=b), pp.L1(0.1)
TAU, SIGMA = 0.3, 0.2
GAMMA = TAU * SIGMA


def after(steps, method, **common):
    return sk.minimize(G, F, K, X0, y0=Y0, method=method, tol=0, maxiter=steps, **common)


def test_coefficients_that_vary_give_the_same_iterates_when_compiled():
    class Alternating(sk.BasicScheme):
        def coefficients(self, state):
            return (1.5, 1.5, 1, 1) if state.nit % 2 else (0.5, 1, 0, 0.5)

    first, second = (after(25, Alternating(), backend=name) for name in ("numpy", "numba"))
    assert second.backend == "numba"
    assert_allclose(first.x, second.x, atol=1e-13)


@pytest.mark.parametrize("way", ["before", "after", "update", "setdefault"])
def test_the_memory_keeps_the_old_iterate(way):
    class Inertial(sk.Method):
        def step(self, problem, state):
            v = state.v
            ahead = v + 0.3 * (v - state.memory.pop("old", v))
            x, p = problem.resolve_primal(ahead, 1.0)
            state.record(x, p, problem.forward(x), 0 * state.y, problem.forward(x))
            if way == "before":
                state.memory["old"] = state.v
            elif way == "update":
                state.memory.update(old=state.v)
            elif way == "setdefault":
                state.memory.setdefault("old", state.v[:])
            state.v = x
            if way == "after":
                state.memory["old"] = v

    x = old = X0
    for _ in range(5):
        x, old = (x + 0.3 * (x - old) + b) / 2, x
    assert_allclose(after(5, Inertial()).x, x)


class Plain(sk.Method):
    def start(self, problem, state):
        state.tau, state.sigma = TAU, SIGMA

    def step(self, problem, state):
        tau, sigma = problem.steps(state)
        gradient = problem.adjoint(state.y) + problem.apply_smooth(state.v)
        x, p = problem.resolve_primal(state.v - tau * gradient, tau)
        Kx = problem.forward(x)
        w, y = problem.resolve_dual(state.y / sigma + 2 * Kx - state.Kv, 1 / sigma)
        state.record(x, p, w, y, Kx)
        state.v, state.y, state.Kv = x, y, Kx


def test_a_number_as_sigma_serves_every_term():
    assert_allclose(after(9, Plain()).x, after(9, sk.PDHG(tau=TAU, sigma=SIGMA)).x)
    assert sk.minimize(G, [F, F], [K, None], method=Plain()).method.sigma == [SIGMA] * 2


def test_a_method_of_ones_own_is_told_how_to_take_a_smooth_term():
    with pytest.raises(ValueError, match="takes_smooth = True"):
        sk.minimize(None, F, K, smooth=G, method=Plain())
    forward = type("Forward", (Plain,), {"takes_smooth": True})()
    assert_allclose(
        sk.minimize(None, F, K, smooth=G, method=forward).x, sk.minimize(G, F, K).x, atol=1e-5
    )


def test_a_fourier_filter_as_a_block_on_real_data():
    fft, gains = pylops.signalprocessing.FFT(4, norm="ortho"), np.array([1.2, 0.9, 0.7, 0.9])
    block = fft.H @ pylops.Diagonal(gains, dtype=complex) @ fft
    results = [
        after(20, sk.FixedPoint(sk.BlockMatrix(vv, 0, 0, GAMMA), TAU, SIGMA)).x
        for vv in (block, block.todense().real)
    ]
    assert_allclose(*results, atol=1e-13)


@pytest.mark.parametrize("vv", [0.5, np.full(4, 0.5)])
def test_the_limiting_case_is_admitted_for_a_strongly_monotone_a_alone(vv):
    step = 1.5**0.5 / np.linalg.norm(K, 2)
    method = sk.FixedPoint(sk.BlockMatrix(vv, 0, 0, step**2), step, step)
    assert sk.minimize(G, F, K, method=method).success
    with pytest.raises(ValueError, match="convergence needs"):
        sk.minimize(pp.L1(g=b), F, K, method=method)


def paper_map(P, v, u):
    x = G.prox(v - TAU * K.T @ (SIGMA * K @ v - u / TAU), TAU)
    w = F.prox(K @ v + K @ x - u / GAMMA, 1 / SIGMA)
    return np.r_[v, u] + P @ np.r_[x - v, w - K @ x]


BLOCKS = [
    sk.BlockMatrix(0.7, 0.1, -0.2, 0.05),
    sk.BlockMatrix(np.arange(1.0, 5), 0.1, 0, np.arange(1.0, 4)),
    sk.BlockMatrix(*(rng.standard_normal(n) for n in ((4, 4), (4, 3), (3, 4), (3, 3)))),
]


@pytest.mark.parametrize("P", BLOCKS)
def test_the_map_is_the_papers(P):
    v, u = X0.copy(), Y0.copy()
    image = sk.FixedPoint(P, TAU, SIGMA).map(G, F, K)(v, u)
    assert_allclose(np.concatenate(image), paper_map(P.todense(K), X0, Y0), atol=1e-13)
    assert_array_equal(np.r_[v, u], np.r_[X0, Y0])


def test_the_map_keeps_shapes_and_refuses_a_wrong_u():
    D = pylops.Gradient((3, 4), kind="forward")
    T = sk.PDSA(tau=TAU, sigma=SIGMA).map(pp.L2(), pp.L21(2), D)
    assert [a.shape for a in T(np.ones((3, 4)), np.ones((2, 3, 4)))] == [(3, 4), (2, 3, 4)]
    with pytest.raises(ValueError, match="u has 5 entries, but Kv has 24"):
        T(np.ones((3, 4)), np.ones(5))


@pytest.mark.parametrize("P", BLOCKS)
@pytest.mark.parametrize("Q", BLOCKS)
def test_block_matrices_add_and_scale(P, Q):
    total = np.float64(0.5) * P + Q * 3 - P / 4
    assert_allclose(total.todense(K), P.todense(K) / 4 + 3 * Q.todense(K), atol=1e-13)


@pytest.mark.parametrize("rho", [1, 1.5])
def test_the_p_of_pdhg(rho):
    P = rho * sk.BlockMatrix(1, GAMMA, GAMMA, GAMMA * np.eye(3) + GAMMA**2 * K @ K.T)
    T = sk.FixedPoint(P, TAU, SIGMA).map(G, F, K)
    v, u, s, y = X0, GAMMA * K @ X0 - TAU * Y0, X0, Y0
    for _ in range(4):
        v, u = T(v, u)
        x = G.prox(s - TAU * K.T @ y, TAU)
        dy = np.clip(y + SIGMA * K @ x, -0.1, 0.1) - y
        s, y = s + rho * (x - TAU * K.T @ dy - s), y + rho * dy
    assert_allclose(np.r_[v, u], np.r_[s, GAMMA * K @ s - TAU * y], atol=1e-13)


def test_the_p_of_arrow_hurwicz():
    method = sk.FixedPoint(sk.BlockMatrix(1, 0, GAMMA, GAMMA), TAU, SIGMA)
    theirs = after(6, sk.ArrowHurwicz(tau=TAU, sigma=SIGMA))
    assert_allclose(after(6, method, check=False).x, theirs.x, atol=1e-13)


TAUS, SIGMAS = 1 / abs(K).sum(axis=0), 1 / abs(K).sum(axis=1)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("steps", [(TAUS, SIGMAS), (TAUS, 0.1), (0.1, list(SIGMAS))])
def test_pdhg_with_a_step_for_each_entry(steps, backend):
    tau, sigma = map(np.array, steps)
    x, y = X0, Y0
    for _ in range(9):
        x, old = (x - tau * (K.T @ y - b)) / (1 + tau), x
        y = np.clip(y + sigma * (K @ (2 * x - old)), -0.1, 0.1)
    method = sk.PDHG(tau=steps[0], sigma=steps[1])
    assert_allclose(after(9, method, backend=backend).x, x, atol=1e-13)


def test_steps_for_each_entry_with_several_terms_and_an_accelerator():
    method = sk.Halpern(sk.PDHG(tau=1 / (abs(K).sum(axis=0) + 1), sigma=[SIGMAS, 1.0]))
    res, best = (sk.minimize(G, [F, F], [K, None], method=own) for own in (method, "auto"))
    assert_allclose(res.x, best.x, atol=1e-5)


@pytest.mark.parametrize("vv", [0.8, np.full(4, 0.8), 0.8 * np.eye(4)])
def test_t_p_with_a_step_for_each_entry_is_t_p_of_the_scaled_problem(vv):
    P, T, S = sk.BlockMatrix(vv, 0.3, 0.3, 0.9), TAUS**0.5, SIGMAS**0.5
    scaled = pp.L2(b=b / T, sigma=T**2), pp.L1(0.1 / S), S[:, None] * K * T, X0 / T
    theirs = sk.minimize(*scaled, y0=Y0 / S, method=sk.FixedPoint(P, 1, 1), tol=0, maxiter=9)
    assert_allclose(after(9, sk.FixedPoint(P, TAUS, SIGMAS)).x, T * theirs.x, atol=1e-13)


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ({"tau": 3 * TAUS, "sigma": SIGMAS}, "too long"),
        ({"tau": np.ones(5)}, r"tau has shape \(5,\)"),
        ({"tau": -TAUS}, "tau must be positive"),
        ({"sigma": [1, 2]}, "one for each row of K"),
    ],
)
def test_bad_arrays_of_steps_are_refused(steps, reason):
    with pytest.raises(ValueError, match=reason):
        after(1, sk.PDHG(**steps))


def test_steps_that_differ_within_a_group_are_refused():
    with pytest.raises(ValueError, match="couples"):
        sk.minimize(G, pp.Euclidean(), K, method=sk.PDHG(sigma=SIGMAS))


METHODS = ["pdsa", "auto", "admm", sk.Anderson(sk.Balanced(sk.PDHG())), "fista"]


@pytest.mark.parametrize("method", METHODS)
def test_check_every_finds_the_first_step_that_passes_and_changes_no_iterate(method):
    def solve(**common):
        return sk.minimize(pp.L21(2, 0.5), pp.L2(b=Y0), K, method=method, max_memory=0, **common)

    res = solve(check_every=1, history=True)
    assert res.success
    assert_array_equal(res.history.nit, np.arange(1, res.nit + 1))
    assert_array_equal(res.x, solve(tol=0, maxiter=res.nit).x)
    with pytest.warns(sk.ConvergenceWarning):
        assert not any(solve(maxiter=n).success for n in range(max(res.nit - 10, 1), res.nit))


def test_a_long_interval_is_kept_to():
    res = sk.minimize(G, F, K, method=sk.Balanced(sk.PDHG()), check_every=37, history=True)
    assert res.success
    assert_array_equal(res.history.nit, np.arange(37, res.nit + 1, 37))


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_the_history_has_the_gap_and_the_work_of_the_steps(backend):
    res = after(12, "pdhg", check_every=1, history=True, backend=backend)
    optimum = sk.minimize(G, F, K, tol=1e-12).fun
    assert np.all(res.history.gap >= res.history.fun - optimum)
    assert_array_equal([res.history.products, res.history.resolvents], [2 * res.history.nit] * 2)
    assert dict(res.work) == {"products": 24, "resolvents": 24}
    for keywords, values in [({"y": "gap"}, res.history.gap), ({"optimum": 0}, res.history.fun)]:
        (line,) = sk.plot_convergence(res, x="work", ax=Figure().subplots(), **keywords).lines
        assert_array_equal(line.get_xydata().T, [res.history.products, values])
