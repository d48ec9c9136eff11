"""`Solver`, which solves a family of problems and keeps what they have in common."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from ._loop.options import Common, CommonWithStart, Options
from ._loop.progress import Clock
from ._loop.result import Result, Status
from ._loop.run import Warm
from ._loop.saved_state import SavedState, layout_of
from ._mpi import communicator_of
from ._native import without_gradients
from ._parallel_sum import Lifted, has_parallel_sum
from ._problem.reading import Inclusion, Linears, Operators, Smooths, Start
from ._problem.reuse import KeepingReader, image_of_probe
from ._problem.state import StartKind
from ._solver import SetUp, set_up_for

_FIELDS = {"g": "A", "f": "B", "K": "K", "smooth": "C", "C": "C"}  # of `Inclusion`
# The keywords on which the set-up depends.
_OF_SET_UP = {"method", "options", "norm", "check", "max_memory", "time_limit", "backend", "resume"}
_SAME: Any = type("Same", (), {"__repr__": lambda self: "..."})()


class Solver:
    r"""A problem that is set up once, and solved again and again as its parts change.

    It minimises :math:`g(x) + f(Kx) + \mathrm{smooth}(x)`, as `minimize` does, or solves
    :math:`0 \in g(x) + K^* f(Kx) + C(x)` for monotone operators, as `solve_inclusion` does. Each
    solve starts from the last answer, and ends with the same certificate as a fresh one.

    The arrays in the functions and matrices are copied when you pass them. To use new entries,
    pass the function or the matrix to `update`. Code of your own is not copied; see
    :doc:`/many-problems`.

    Parameters
    ----------
    g, f, K, x0, smooth
        As for `minimize`. `x0` is the start of the first solve.
    C
        As for `solve_inclusion`, in place of `smooth`.
    **common
        As for `minimize`. They hold for every solve, except that `y0` and `resume` serve only the
        first.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> solver = sk.Solver(pyproximal.L1(1.0), pyproximal.L2(b=np.array([3.0, 1.5])))
    >>> solver.solve().x.round(4)
    array([2. , 0.5])
    >>> solver.update(g=pyproximal.L1(2.0)).solve().x.round(4) + 0
    array([1., 0.])
    """

    def __init__(
        self,
        g: Operators,
        f: Operators,
        K: Linears = None,
        x0: Start = None,
        *,
        smooth: Smooths = None,
        C: Smooths = None,
        **common: Unpack[Common],
    ) -> None:
        self._common: dict[str, Any] = dict(common)
        self._x0, self._reader = x0, KeepingReader()
        self._inclusion = Inclusion(None, None, None, None, ("g", "f", "smooth"))
        self._set_up: SetUp | None = None
        self._warm: Warm | None = None
        self._lifted: Lifted | None = None
        self.update(g=g, f=f, K=K, smooth=smooth, C=C)

    def update(
        self,
        *,
        g: Operators = _SAME,
        f: Operators = _SAME,
        K: Linears = _SAME,
        smooth: Smooths = _SAME,
        C: Smooths = _SAME,
    ) -> Self:
        """Replace parts of the problem, and return the solver. What is left out stays.

        If only weights, data or bounds change, the solver reuses its set-up. After any other change
        it sets the problem up anew. A list of terms is replaced as a whole. If a part is refused,
        nothing changes.
        """
        given = {"g": g, "f": f, "K": K, "smooth": smooth, "C": C}
        parts = {name: part for name, part in given.items() if part is not _SAME}
        forward = [name for name in ("smooth", "C") if parts.get(name) is not None]
        if forward[1:]:
            raise ValueError("smooth and C are both given; pass their sum as C")
        name = forward[0] if forward else self._inclusion.names[2]
        parts.pop("C" if name == "smooth" else "smooth", None)  # the other of the two is None
        changes = {_FIELDS[key]: _detached(part) for key, part in parts.items()}
        inclusion = replace(self._inclusion, names=("g", "f", name), **changes)
        self._prepare(inclusion, self._reader.without(list(parts)), self._common, self._x0)
        return self

    def solve(self, **common: Unpack[CommonWithStart]) -> Result:
        """Solve from the last answer, or from `x0` and `y0` if either is given.

        The keywords are those of `minimize`, and hold for this solve alone.
        """
        clock, keywords = Clock(), {**self._common, **common}
        x0: Any = keywords.pop("x0", None)
        if x0 is not None or not _are_same(keywords, self._keywords):
            self._prepare(self._inclusion, self._reader, keywords, self._x0 if x0 is None else x0)
        set_up, lifted = self._set_up, self._lifted
        assert set_up is not None
        with set_up.problem.comm.guard():
            options = Options.from_keywords(
                lifted.arguments(None, keywords)[1] if lifted else keywords
            )
            has_start = x0 is not None or common.get("y0") is not None
            result = set_up.solve(options, clock, self._saved, None if has_start else self._warm)
        self._remember(result)
        return lifted.restored(result) if lifted else result

    def _prepare(
        self, inclusion: Inclusion, reader: KeepingReader, keywords: dict[str, Any], x0: Start
    ) -> None:
        """Set a problem up, with all that it can take from the present one."""
        comm = communicator_of([x0, inclusion.K, inclusion.A, inclusion.B, inclusion.C])
        with comm.guard():
            lifted = Lifted(inclusion) if has_parallel_sum(inclusion) else None
            if lifted or self._lifted:  # its parts have other names
                reader = KeepingReader()
            set_up, saved = self._read(inclusion, lifted, reader, keywords, x0, comm)
            with without_gradients(set_up.problem.space.device):
                is_alike = bool(self._set_up and set_up.inherit(self._set_up))
                for term in () if comm.is_distributed else set_up.problem.terms:
                    image_of_probe(term)  # now, since a user's operator may be changed in place
        warm = self._warm
        if warm and self._set_up:
            start = warm.start if inclusion is self._inclusion else StartKind.NEARBY
            warm = _carried(warm._replace(start=start), self._set_up, set_up, is_alike)
        self._inclusion, self._lifted, self._reader = inclusion, lifted, reader
        self._keywords = keywords
        self._set_up, self._saved, self._warm = set_up, saved, warm

    def _read(
        self,
        inclusion: Inclusion,
        lifted: Lifted | None,
        reader: Any,
        keywords: Any,
        x0: Any,
        comm: Any,
    ) -> tuple[SetUp, SavedState | None]:
        """The set-up with x0. If that fails, the one without it, since x may have another size."""

        def read(x0: Start) -> tuple[SetUp, SavedState | None]:
            x0, own = lifted.arguments(x0, keywords) if lifted else (x0, keywords)
            options = Options.from_keywords(own)
            return set_up_for(lifted.inclusion if lifted else inclusion, x0, options, comm, reader)

        try:
            return read(x0)
        except ValueError as error:
            if x0 is None or x0 is not self._x0 or self._set_up is None:
                raise
            try:
                return read(None)
            except ValueError:
                raise error from None

    def _remember(self, result: Result) -> None:
        """Keep the answer as the next start, unless the run has found that there is none."""
        state = self._set_up.state if self._set_up else None
        assert state is not None
        for key in ("y0", "resume"):
            self._common.pop(key, None)
        self._saved, self._warm = None, None
        if result.status in (Status.CONVERGED, Status.LIMIT, Status.STOPPED):
            step = state.output
            start = StartKind.SOLUTION if result.success else StartKind.NEARBY
            self._warm = Warm(step.x.copy(), step.y.copy(), start, state)


def _detached(part: Any) -> Any:
    """A list as a list of our own, so that the user may go on to change theirs."""
    return list(map(_detached, part)) if isinstance(part, list) else part


def _are_same(keywords: dict[str, Any], others: dict[str, Any]) -> bool:
    """Whether two sets of keywords ask for the same set-up."""
    return all(keywords.get(key) is others.get(key) for key in _OF_SET_UP)


def _carried(warm: Warm, old: SetUp, new: SetUp, is_alike: bool) -> Warm | None:
    """The start for a new problem: as much of the old answer as fits its variables."""
    if is_alike:
        return warm
    ours, theirs = layout_of(new.problem), layout_of(old.problem)
    fits = ours[0] == theirs[0] and new.problem.space.device == old.problem.space.device
    if not new.problem.comm.min(fits):
        return None
    if new.problem.comm.min(ours == theirs):
        return warm._replace(earlier=None)
    return Warm(warm.x, np.zeros(new.problem.dual_width, warm.y.dtype), StartKind.COLD, None)
