"""The three entry points."""

from __future__ import annotations  # so that `help` shows the aliases, and not their expansions

from typing import Unpack

from ._loop.options import Common
from ._loop.result import Result
from ._parallel_sum import solve
from ._problem.reading import Inclusion, Linears, Operators, Smooths, Start


def minimize(
    g: Operators,
    f: Operators,
    K: Linears = None,
    x0: Start = None,
    *,
    smooth: Smooths = None,
    **common: Unpack[Common],
) -> Result:
    r"""Minimise :math:`g(x) + f(Kx) + \mathrm{smooth}(x)`.

    Parameters
    ----------
    g, f : pyproximal function, object with ``prox(x, tau)``, or None
        Convex functions; None is zero. `f` may be a list of terms. A list as `g` has an entry
        for each of several unknowns, and `x0` and ``res.x`` are then lists too.
    K : pylops or SciPy operator, dense or sparse matrix, or None
        None is the identity. A list, if `f` is one. With several unknowns, each term has a list
        with a block for each of them: an operator, a number for that multiple of the identity,
        or None for zero.
    x0 : array_like, optional
        The start, by default zero. The answer has its shape and precision; without it, the shape
        is ``K.dims`` and the precision is that of the data.
    smooth : pyproximal function, object with ``grad(x)``, or Cocoercive, optional
        A convex function with a locally Lipschitz gradient, or that gradient as a plain function.
    **common
        The keywords below, which every solver in splitkit takes.

    Returns
    -------
    Result
        The answer ``x``, with ``success`` and measures of its accuracy.

    Other Parameters
    ----------------
    y0 : array_like or list, optional
        The dual start, by default zero.
    method : str or Method, default "auto"
        ``"auto"``, ``"pdsa"``, ``"modified-pdsa"``, ``"pdhg"``, ``"pdac"``, ``"arrow-hurwicz"``,
        ``"douglas-rachford"``, ``"admm"``, ``"tseng"``, ``"pd3o"``, ``"spdhg"``, or a method
        object. The usual baselines have names too: ``"cp-pdhg"``, ``"condat-vu"``,
        ``"golden-ratio"``, ``"malitsky-pock"``, ``"linearized-admm"``, ``"papc"``, ``"davis-yin"``,
        ``"forward-backward"``, ``"fista"``, ``"extragradient"``, ``"forward-reflected-backward"``
        and ``"malitsky-tam"``.
    options : dict, optional
        The parameters of the named method.
    tol : float, default 1e-6
        The bound on both relative KKT residuals. On success the objective and each constraint
        are also right to ``100·tol``. 0 runs exactly `maxiter` steps, unless `gap_tol` is given.
    gap_tol : float, optional
        Also stop, with success, once ``gap`` is at most this fraction of the objective's size,
        whatever the residuals are. With ``tol=0`` nothing else counts as success.
    maxiter : int, default 100_000
        The most steps in this call.
    time_limit : float, optional
        The most seconds in this call. `Auto` starts no factorisation that would take longer.
    max_memory : float, optional
        The most bytes that `Auto` may add to the plain steps, for histories, metrics and factors.
        With 0 it takes only plain steps. Named methods ignore it.
    norm : float, optional
        A known upper bound of :math:`\|K\|`, which saves the products that would estimate it.
    check : bool, default True
        Test the adjoint, the step condition and convexity before the first step.
    callback : callable, optional
        ``callback(intermediate_result)`` runs after each step. Raise `StopIteration` to stop.
    history : bool, default False
        Keep the residuals, objective, gap, time and counts of each check.
    check_every : int, optional
        Test for convergence, and record the history, every so many steps. With 1, ``nit`` is the
        first step that passes. By default it is every 10 to 100 steps, or every step where K is
        costly. The iterates are the same either way.
    progress : bool, optional
        Show a bar with the residual against `tol`. By default it appears after three seconds, and
        only in a terminal or a notebook; on MPI only if True.
    backend : {"auto", "numpy", "compiled", "native"}, default "auto"
        Force the NumPy step or the compiled kernels, whose other name is ``"numba"``. With
        ``"native"``, compute in the library of your arrays, such as torch or JAX, on their device,
        and return such arrays. ``"auto"`` does that for arrays that are not on the CPU, for tensors
        that require gradients, and for a `linear_operator` on such a library's arrays.
    workers : int, optional
        The most threads for compiled steps on an image or a volume. By default all cores.
    resume : Result or path, optional
        An earlier result or a checkpoint file, from which to go on. With the same method and
        backend, the iterates are those of a run that never stopped. `x0` and `y0` then give only
        the shape and precision.
    checkpoint : path, optional
        A file in which to save the run, now and then and at the end. An existing file is replaced
        only if it is a checkpoint or empty; any other is refused before the first step.

    Warns
    -----
    ConvergenceWarning
        If a limit ends a run with ``tol > 0``.

    Examples
    --------
    A nonnegative fit with few jumps:

    >>> import numpy as np, pylops, pyproximal, splitkit as sk
    >>> fit, jumps = pyproximal.L2(b=np.array([-2.0, 3.0])), pyproximal.L1(0.5)
    >>> D = pylops.FirstDerivative(2, kind="forward")
    >>> res = sk.minimize(pyproximal.Box(lower=0), [fit, jumps], [None, D])
    >>> res.x.round(4), res.success
    (array([0. , 2.5]), True)
    """
    return solve(Inclusion(g, f, K, smooth, ("g", "f", "smooth")), x0, common)


def solve_saddle(
    g: Operators,
    f_conj: Operators,
    K: Linears = None,
    x0: Start = None,
    **common: Unpack[Common],
) -> Result:
    r"""Solve :math:`\min_x \max_y \; g(x) + \langle Kx, y \rangle - f^*(y)`.

    Parameters
    ----------
    g, f_conj : pyproximal function, object with ``prox(x, tau)``, or None
        The convex functions :math:`g` and :math:`f^*`; None is zero. `f_conj` may be a list.
    K, x0, **common
        As for `minimize`.

    Returns
    -------
    Result
        With the saddle point as ``x`` and ``y``.

    Examples
    --------
    >>> import pyproximal, splitkit as sk
    >>> mixed = pyproximal.Simplex(2, 1.0)
    >>> res = sk.solve_saddle(mixed, mixed, [[3, -1], [-1, 1]])
    >>> res.x.round(4), round(res.fun, 4)
    (array([0.3333, 0.6667]), 0.3333)
    """
    return solve(Inclusion(g, f_conj, K, None, ("g", "f_conj", ""), conjugate=True), x0, common)


def solve_inclusion(
    A: Operators,
    B: Operators,
    K: Linears = None,
    x0: Start = None,
    *,
    C: Smooths = None,
    **common: Unpack[Common],
) -> Result:
    r"""Find x with :math:`0 \in A(x) + K^* B(Kx) + C(x)`.

    Parameters
    ----------
    A, B : MonotoneOperator, pyproximal function, or None
        Maximal monotone operators. A function stands for its subdifferential, and None for zero.
        `B` may be a list of terms.
    K, x0
        As for `minimize`.
    C : callable, Cocoercive, Affine, matrix or object with ``grad(x)``, optional
        A monotone, locally Lipschitz map, which needs no resolvent. It is evaluated only in the
        domain of `A`. If it is cocoercive, wrap it in `Cocoercive` to halve the evaluations.
    **common
        As for `minimize`.

    Returns
    -------
    Result
        ``fun`` and ``gap`` are None unless every operator comes from a function.

    Examples
    --------
    A linear complementarity problem, :math:`0 \le x \perp Mx + q \ge 0`:

    >>> import pyproximal, splitkit as sk
    >>> F = sk.Affine([[1, 2], [-2, 1]], q=[-1, 3])
    >>> sk.solve_inclusion(sk.NormalCone(pyproximal.Box(lower=0)), F).x.round(4)
    array([1., 0.])
    """
    return solve(Inclusion(A, B, K, C, ("A", "B", "C")), x0, common)
