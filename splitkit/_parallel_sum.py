"""The parallel sum of two operators, and the extra unknown by which a problem with one is solved.

y ∈ (B₁⁻¹ + B₂⁻¹)⁻¹(u) holds exactly when u = (u − z) + z with y ∈ B₁(u − z) and y ∈ B₂(z). So z
becomes an unknown with the operator B₂, and the term becomes B₁(Kx − z).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from . import _solver
from ._arrays import Array, as_array, as_number
from ._loop.result import Result, Status
from ._native import unwrapped, wrapped
from ._operators.adaptors import MonotoneOperator
from ._operators.public import Subdifferential
from ._operators.recognition import OperatorLike, as_operator
from ._problem.reading import Inclusion, Start
from ._settings import OPERATORS


class ParallelSum(MonotoneOperator):
    r"""The operator :math:`(B_1^{-1} + B_2^{-1})^{-1}`; of functions, their infimal convolution.

    .. math:: (f_1 \,\square\, f_2)(u) = \min_z \; f_1(u - z) + f_2(z)

    Pass it to a solver in place of any function or operator. The solver adds z as an unknown, so
    it needs only the resolvents of the two parts, and the result has your own unknowns only. To get
    z as well, write it as :doc:`an unknown of your own </several-unknowns>`.

    Parameters
    ----------
    first, second : MonotoneOperator or pyproximal function
        The two parts. Either may be a `ParallelSum` itself.

    Notes
    -----
    Its own resolvent, prox and value have no closed form, so each call of one is a whole solve.
    `inverse`, `plus_identity` and `BlockDiagonal` use that resolvent, and are slow.

    Examples
    --------
    The infimal convolution of the 1-norm and half the square is Huber's function:

    >>> import numpy as np, pyproximal, splitkit as sk
    >>> huber = sk.ParallelSum(pyproximal.L1(), pyproximal.L2())
    >>> sk.minimize(pyproximal.L2(b=np.array([3.0, 1.0])), huber).x.round(4)
    array([2. , 0.5])
    """

    def __init__(self, first: OperatorLike, second: OperatorLike) -> None:
        self.parts: list[Any] = []
        for part, name in ((first, "first"), (second, "second")):
            as_operator(part, name)  # it refuses what is no operator
            self.parts += part.parts if isinstance(part, ParallelSum) else [part]

    def resolvent(self, x: Array, step: float) -> Array:
        x, step = as_array(x, "x"), as_number(step, "step", positive=True)
        return self._solved(pyproximal.L2(b=x.ravel(), sigma=1 / step), x).x

    prox = resolvent

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at x, if both parts are functions."""
        x = as_array(x, "x")
        res = self._solved(pyproximal.EuclideanBall(x.ravel(), 0.0), x)
        if res.fun is None and res.success:
            raise TypeError("a ParallelSum has a value only if both parts are functions")
        return float(res.fun) if res.success else np.inf

    def _solved(self, A: OperatorLike, x: Array) -> Result:
        tol = float(np.finfo(x.dtype).eps) ** OPERATORS.parallel_sum_digits
        res = solve(Inclusion(A, self, None, None, ("x", "ParallelSum", "")), x, {"tol": tol})
        if res.status in (Status.UNBOUNDED, Status.DIVERGED):
            raise ValueError(f"the ParallelSum is not defined at x. {res.message}")
        return res

    def _with(self, parts: list[Any]) -> ParallelSum:
        changed = ParallelSum(None, None)
        changed.parts = parts
        return changed

    def _operators(self) -> list[MonotoneOperator]:
        return [B if isinstance(B, MonotoneOperator) else Subdifferential(B) for B in self.parts]

    def shift(self, offset: ArrayLike) -> MonotoneOperator:
        first, *rest = self._operators()
        return self._with([first.shift(offset), *rest])

    def __mul__(self, factor: float) -> MonotoneOperator:
        return self._with([factor * part for part in self._operators()])

    __rmul__ = __mul__

    def __add__(self, constant: ArrayLike) -> MonotoneOperator:
        return self._with([part + constant for part in self._operators()])

    __radd__ = __add__


def solve(inclusion: Inclusion, x0: Start, common: Mapping[str, Any]) -> Result:
    """`_solver.solve`, with an extra unknown for each parallel sum."""
    if not has_parallel_sum(inclusion):
        return _solver.solve(inclusion, x0, common)
    lifted = Lifted(inclusion)
    return lifted.restored(_solver.solve(lifted.inclusion, *lifted.arguments(x0, common)))


def has_parallel_sum(inclusion: Inclusion) -> bool:
    """Whether an unknown or a term is a `ParallelSum`."""
    given = inclusion.B if isinstance(inclusion.B, list | tuple) else [inclusion.B]
    sums = [] if inclusion.conjugate else list(given)
    return any(isinstance(own, ParallelSum) for own in [*inclusion.unknowns, *sums])


class Lifted:
    """The problem with the extra unknowns, and the way between its results and the user's."""

    def __init__(self, written: Inclusion) -> None:
        self.written, As, terms = written, written.unknowns, written.terms()
        self.unknowns, self.terms = len(As), len(terms)
        Bs: list[Any] = [term.B for term in terms]
        if written.conjugate:
            Bs = [Subdifferential(B).inverse() for B in Bs]
        rows: list[Any] = [term.K if written.has_several else [term.K] for term in terms]
        rows = [[None] * len(As) if row is None else list(row) for row in rows]
        if not written.has_several:
            rows = [[1 if K is None else K] for (K,) in rows]
        for j, A in enumerate(As):
            if isinstance(A, ParallelSum):
                As[j] = None
                Bs.append(A)
                rows.append([1 if k == j else None for k in range(len(As))])
        self.owners: list[int] = []  # the term of each extra unknown
        for i, B in enumerate(Bs):
            if isinstance(B, ParallelSum):
                Bs[i], *others = B.parts
                As += others
                self.owners += [i] * len(others)
        for i, row in enumerate(rows):
            row += [-1 if owner == i else None for owner in self.owners]
        self.added, C = len(Bs) - self.terms, written.C
        if C is not None and (isinstance(C, list | tuple) or not written.has_several):
            C = [*(C if written.has_several else [C]), *[None] * len(self.owners)]  # type: ignore[misc]
        elif C is not None:
            raise ValueError(f"beside a ParallelSum, {written.names[2]} must be a list")
        self.inclusion = replace(written, A=As, B=Bs, K=rows, C=C, conjugate=False)

    def arguments(self, x0: Any, common: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """x0 and the keywords, for the lifted problem."""
        keywords = dict(common)
        if x0 is not None:
            x0 = [*(x0 if self.written.has_several else [x0]), *[None] * len(self.owners)]
        if (y0 := common.get("y0")) is not None:
            keywords["y0"] = [*(y0 if self.written.listed else [y0]), *[None] * self.added]
        if callable(callback := common.get("callback")):
            keywords["callback"] = lambda res: callback(self.restored(res))
        return x0, keywords

    def restored(self, res: Result) -> Result:
        """The result, with only the user's unknowns and terms."""
        is_complex = any(np.iscomplexobj(wrapped(res.w[i])) for i in self.owners)
        if is_complex and np.isrealobj(wrapped(res.x[0])):
            raise ValueError(
                "a ParallelSum of complex entries needs a complex x, since its two parts are "
                "unknowns of the same type; pass a complex x0"
            )
        for suffix in ("", "_mean") if "x_mean" in res else ("",):
            x, w = res[f"x{suffix}"], list(res[f"w{suffix}"])
            for i, z in zip(self.owners, x[self.unknowns :], strict=True):
                w[i] = w[i] + unwrapped(wrapped(z).reshape(w[i].shape))
            res[f"x{suffix}"], res[f"w{suffix}"] = self._primal(x), self._dual(w)
            res[f"y{suffix}"] = self._dual(res[f"y{suffix}"])
        if res.g_multipliers is not None:
            res["g_multipliers"] = self._primal(res.g_multipliers)
        if dict.get(res, "certificate") is not None:
            of_user = self._dual if res.status == Status.INFEASIBLE else self._primal
            res["certificate"] = of_user(res.certificate)
        return res

    def _primal(self, vectors: list[Array]) -> Any:
        return vectors[: self.unknowns] if self.written.has_several else vectors[0]

    def _dual(self, vectors: list[Array]) -> Any:
        return vectors[: self.terms] if self.written.listed else vectors[0]
