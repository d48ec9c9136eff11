"""Families of problems through `Solver`, and sparse models on the working set, against their peers.

    python -m benchmarks.families [names]

It needs osqp and skglm. Each peer gets the loosest of its tolerances, in powers of ten, at which
every objective is within 1e-6 of splitkit's. Each time is the least of three runs.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pylops
import pyproximal as pp
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import splitkit as sk

from .instances import noisy, photo, projector
from .markdown import publish, table

ACCURACY = 1e-6


def timed(call):
    best = np.inf
    for _ in range(3):
        began = time.perf_counter()
        values = call()
        best = min(best, time.perf_counter() - began)
    return best, np.array(values)


def against(ours, peer):
    """The two times, where each call returns its objectives and the peer takes a tolerance."""
    seconds, truth = timed(ours)
    for digits in range(2, 13):
        if np.all(abs(np.array(peer(10.0**-digits)) - truth) <= ACCURACY * abs(truth)):
            break
    return seconds, timed(lambda: peer(10.0**-digits))[0]


def values(solver, updates):
    results = [solver.update(**update).solve() for update in updates]
    assert all(res.success for res in results)
    return [res.fun for res in results]


def control():
    """60 steps of model predictive control, with 10 states, 5 inputs and a horizon of 20."""
    import osqp

    rng, states, inputs, horizon = np.random.default_rng(0), 10, 5, 20
    A = np.linalg.qr(rng.standard_normal((states, states)))[0] * 0.98
    B = rng.standard_normal((states, inputs)) / 3
    dynamics = sparse.eye(states * horizon) - sparse.kron(sparse.eye(horizon, k=-1), A)
    rows = sparse.hstack([dynamics, -sparse.kron(sparse.eye(horizon), B)], "csc")
    P = sparse.diags(np.repeat([1.0, 0.1], [states * horizon, inputs * horizon]), format="csc")
    bound = np.repeat([10.0, 0.5], [states * horizon, inputs * horizon])
    g = pp.Sum([pp.Box(-bound, bound), pp.Quadratic(pylops.MatrixMult(P), 0 * bound)])

    state, rights = rng.standard_normal(states), []
    for _ in range(60):  # the closed loop, whose right sides both solvers then get
        rights.append(np.pad(A @ state, (0, states * (horizon - 1))))
        push = sk.minimize(g, pp.Box(rights[-1], rights[-1]), rows).x[states * horizon :][:inputs]
        state = A @ state + B @ push + 0.1 * rng.standard_normal(states)

    def peer(tol):
        solver, found = osqp.OSQP(), []
        both = sparse.vstack([rows, sparse.eye(bound.size)], "csc")
        limits = {"eps_abs": tol, "eps_rel": tol, "verbose": False}
        solver.setup(
            P, 0 * bound, both, np.r_[rights[0], -bound], np.r_[rights[0], bound], **limits
        )
        for right in rights:
            solver.update(l=np.r_[right, -bound], u=np.r_[right, bound])
            found.append(solver.solve().info.obj_val)
        return found

    updates = [{"f": pp.Box(right, right)} for right in rights]
    return against(lambda: values(sk.Solver(g, updates[0]["f"], rows), updates), peer)


def regression(rows=400, columns=2000):
    """Features whose neighbours have the correlation 0.6, and a target that 40 of them explain."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        A[:, j] = 0.6 * A[:, j - 1] + 0.8 * A[:, j]
    x = np.zeros(columns)
    x[rng.choice(columns, 40, replace=False)] = rng.standard_normal(40)
    return A, A @ x + rng.standard_normal(rows)


def elastic_net():
    from sklearn.linear_model import enet_path

    A, b = regression()
    weights = 2 * abs(A.T @ b).max() * np.geomspace(1, 0.01, 50)
    updates = [{"g": pp.Sum([pp.L1(w / 2), pp.L2(sigma=w / 2)])} for w in weights]

    def peer(tol):
        X = enet_path(A, b, l1_ratio=0.5, alphas=weights / len(b), tol=tol, max_iter=100_000)[1]
        return ((A @ X - b[:, None]) ** 2).sum(0) / 2 + weights * (abs(X) / 2 + X**2 / 4).sum(0)

    return against(lambda: values(sk.Solver(updates[0]["g"], pp.L2(b=b), A), updates), peer)


def logistic():
    from skglm import SparseLogisticRegression

    A, b = regression()
    signs = np.sign(b)
    w, loss = 0.05 * abs(A.T @ signs).max() / 2, sk.functions.Logistic(signs)

    def peer(tol):
        model = SparseLogisticRegression(w / len(b), tol=tol, max_iter=1000).fit(A, signs)
        return [loss(A @ model.coef_[0] + model.intercept_) + w * abs(model.coef_).sum()]

    ones = np.ones((len(b), 1))
    return against(lambda: [sk.minimize([pp.L1(w), None], loss, [A, ones]).fun], peer)


def group_lasso():
    from skglm import GroupLasso

    A, b = regression()
    w = 0.05 * np.linalg.norm((A.T @ b).reshape(-1, 5), axis=1).max()
    norm = sk.functions.GroupNorm(np.arange(2000) // 5, w)

    def peer(tol):
        x = GroupLasso(5, w / len(b), tol=tol, fit_intercept=False, max_iter=1000).fit(A, b).coef_
        return [np.sum((A @ x - b) ** 2) / 2 + norm(x)]

    return against(lambda: [sk.minimize(norm, pp.L2(b=b), A).fun], peer)


def tomography():
    """Calls of K and K* over ten weights at tol=1e-4, and those of ten cold solves."""
    R, D = projector(64, 48), pylops.Gradient((64, 64), kind="forward")
    K = LinearOperator(R.shape, R.dot, R.T.dot, dtype=float)
    fit = pp.L2(b=noisy(R @ photo(64, "shepp_logan_phantom").ravel(), 0.3))
    terms = [[fit, pp.L21(2, 0.1 * 1.5**k)] for k in range(10)]
    solver = sk.Solver(pp.Box(0), terms[0], [K, D], tol=1e-4)
    warm = [solver.update(f=f).solve() for f in terms]
    cold = [sk.minimize(pp.Box(0), f, [K, D], tol=1e-4) for f in terms]
    return [sum(res.n_matvec + res.n_rmatvec for res in own) for own in (warm, cold)]


def video():
    """100 noisy frames of 32², each a little unlike the last, and as many calls of `denoise_tv`."""
    rng, frames = np.random.default_rng(0), [noisy(photo(32), 0.1)]
    frames = list(frames[0] + 0.01 * rng.standard_normal((100, 32, 32)).cumsum(axis=0) / 3)
    f, K = pp.L21(2, 0.1), pylops.Gradient((32, 32), kind="forward")
    updates = [{"g": pp.L2(b=frame)} for frame in frames]
    cold = timed(lambda: [sk.problems.denoise_tv(frame, 0.1).fun for frame in frames])[0]
    return timed(lambda: values(sk.Solver(updates[0]["g"], f, K, tol=1e-4), updates))[0], cold


WORK = {
    control: ("a control loop of 300 unknowns, 60 steps", "OSQP with `update`", "s"),
    elastic_net: ("an elastic-net path of 50 weights, 400×2000", "scikit-learn's `enet_path`", "s"),
    logistic: ("sparse logistic regression with an intercept, 400×2000", "skglm", "s"),
    group_lasso: ("the group LASSO, 400×2000", "skglm", "s"),
    tomography: ("ten CT weights, a factor 1.5 apart", "ten cold solves", "calls"),
    video: ("32² denoising of 100 similar frames", "100 calls of `denoise_tv`", "s"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    parser.add_argument("names", nargs="*")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for work, (title, peer, unit) in WORK.items():
        if work.__name__ in args.names or not args.names:
            ours, theirs = work()
            sizes = (
                f"{own:.3g} {unit}" if unit == "s" else f"{own} {unit}" for own in (ours, theirs)
            )
            rows.append([title, peer, *sizes, f"{ours / theirs:.2f}"])
    header = ["Work", "Peer", "splitkit", "The peer", "splitkit over the peer"]
    publish("families", table(header, rows), args.update)


if __name__ == "__main__":
    main()
