"""What a run returns."""

from collections.abc import Callable, Mapping
from enum import IntEnum

from scipy.optimize import OptimizeResult


class Status(IntEnum):
    """Why a run ended."""

    CONVERGED = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    DIVERGED = 4
    STOPPED = 99


class Result(OptimizeResult):
    r"""The answer and its certificate, as a `scipy.optimize.OptimizeResult`.

    Attributes
    ----------
    x, w, y : ndarray
        `x` is the answer. `w` is nearly :math:`Kx`, and meets any constraint in f exactly. `y` is
        the multiplier, :math:`y \in \partial f(w)`. With a list of terms, `w` and `y` are lists.
    g_multipliers : ndarray or None
        The multipliers of the constraints in g, in the shape of `x`, or None if g has none. For
        bounds they are positive at an upper bound, negative at a lower one, and else zero.
    success : bool
        Whether the certificate holds: both residuals are at most ``tol``, and the objective and
        each constraint row pass their own tests.
    status : int
        0 converged, 1 limit reached, 2 infeasible, 3 unbounded, 4 non-finite or diverging,
        99 stopped by the callback or by Ctrl-C.
    message : str
        What happened, and what to do next.
    primal_residual, dual_residual : float
        The relative errors in the two optimality conditions, :math:`Kx = w` and
        :math:`0 \in \partial g(x) + K^* y + \nabla \mathrm{smooth}(x)`.
    fun, gap : float or None
        The objective, and an upper bound of its error; None where unknown.
    gap_note : str or None
        Why `gap` is None; None where there is a gap.
    fun_at : {"x", "w"} or None
        ``"w"`` if :math:`Kx` lies just outside a constraint, so that `fun` takes that term at `w`.
    certificate : ndarray or None
        With status 2, a unit direction in y that proves it; with status 3, one in x.
    nit, n_matvec, n_rmatvec : int
        Steps, and products with :math:`K` and :math:`K^*`, set-up and checks included.
    nfev : int
        Evaluations of ``C``, or of the gradient of ``smooth``, likewise.
    work : OptimizeResult
        The ``products`` with K and its adjoint, and the ``resolvents`` of A and of B, that the
        steps of this call took. Set-up and checks are left out, so methods compare fairly.
    state : object
        What ``resume=`` needs. ``state.v`` and ``state.y`` are the paper's raw iterates.
    history : OptimizeResult or None
        With ``history=True``, arrays with an entry for each check: ``nit``, ``time``,
        ``primal_residual``, ``dual_residual``, ``fun``, ``gap``, ``n_matvec``, ``n_rmatvec``,
        ``nfev``, and the fields of `work`. An unknown objective or gap is NaN.
    method : OptimizeResult
        The method's ``name``, and its parameters at the end, such as ``tau`` and ``sigma``.
    backend : str
        ``"numba"`` for the compiled kernels, ``"numpy"`` or ``"native"``.

    Examples
    --------
    >>> import splitkit as sk
    >>> res = sk.problems.denoise_tv([0, 0, 1, 1], 0.5, tol=1e-9)
    >>> res.success, round(res.fun, 6), res.gap < 1e-8
    (True, 0.375, True)
    """


class Intermediate(Result):
    """What a callback receives. Fields that cost a product are computed when first read."""

    def defer(self, fields: Mapping[str, Callable[[], object]]) -> None:
        """Name the fields that are computed on demand."""
        object.__setattr__(self, "_deferred", fields)

    def __missing__(self, key: str) -> object:
        self[key] = vars(self).get("_deferred", {})[key]()
        return self[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in vars(self).get("_deferred", ())

    def get(self, key: str, default: object = None) -> object:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[type, tuple[dict[str, object]]]:
        return Result, ({key: self[key] for key in (*self, *vars(self).get("_deferred", ()))},)
