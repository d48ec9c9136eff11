"""Run several methods on several problems, and show what each needed.

E. D. Dolan and J. J. Moré, Benchmarking optimization software with performance profiles, Math.
Program. 91, 2002.
"""

from __future__ import annotations

import re
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._loop.options import Options
from .._loop.result import Result, Status
from .._methods.base import Method
from .._plotting import new_axes, plot_convergence
from .._solver import as_method
from .._warnings import ConvergenceWarning
from ._problems import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Solve = Callable[..., Result]

_COSTS = ("steps", "products", "resolvents", "evaluations", "seconds")
_AXES = dict(zip(_COSTS, ("nit", "work", "resolvents", "nfev", "time"), strict=True))
_FORMATS = dict.fromkeys(_COSTS, ",") | {"seconds": ".3g", "error": ".0e"}
_LATEX = {"–": "--", ">": "$>$", "<": "$<$", "\\": r"\textbackslash{}"}
_LATEX |= {"^": r"\^{}", "~": r"\~{}", **{sign: f"\\{sign}" for sign in "&%$#_{}"}}
_POWER = re.compile(r"(?<![\w.])(\d(?:\.\d+)?)e([+-]\d\d+)(?!\w)")  # a number such as 3e-07
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class Entry:
    """What one method needed on one problem. With no result, `note` says why it does not apply."""

    result: Result | None
    note: str = ""
    seconds: float = np.nan
    error: float = np.nan

    @property
    def solved(self) -> bool:
        return self.result is not None and bool(self.result.success)

    def __getattr__(self, measure: str) -> float:
        if measure not in _COSTS:
            raise AttributeError(measure)
        if (res := self.result) is None:
            return np.nan
        return {"steps": res.nit, "evaluations": res.nfev, **res.work}[measure]

    def cell(self, measure: str) -> str:
        """The measure as a table shows it."""
        if self.result is None or self.result.status not in (Status.CONVERGED, Status.LIMIT):
            return "–"
        value = getattr(self, measure)
        form = "{}" if self.solved or not value else "({})" if measure == "error" else "> {}"
        return "" if np.isnan(value) else form.format(f"{value:{_FORMATS[measure]}}")


class Comparison:
    """The outcome of `compare`: tables, a performance profile and convergence plots.

    ``table[problem, method]`` has the `~splitkit.Result` as ``result``, whether it ``solved`` the
    problem, the ``note`` on a dash, and these measures:

    =============== ===========================================================================
    ``steps``       up to the first that passes the convergence test
    ``products``    with K and its adjoint, in those steps
    ``resolvents``  of A and of B, in those steps
    ``evaluations`` of C, or of the gradient of ``smooth``, with set-up and the usual checks
    ``seconds``     for a second run of as many steps, with set-up and the usual checks
    ``error``       `Instance.error` of the result
    =============== ===========================================================================

    Attributes
    ----------
    problems, methods : list of str
        The names of the rows and of the columns.

    Examples
    --------
    See `compare`.
    """

    def __init__(
        self,
        instances: dict[str, Instance],
        solves: Mapping[tuple[str, str], Solve],
        entries: dict[tuple[str, str], Entry],
    ) -> None:
        self._instances, self._solves, self._entries = instances, solves, entries
        self.problems = list(instances)
        self.methods = list(dict.fromkeys(method for _, method in entries))

    def __getitem__(self, key: tuple[str, str]) -> Entry:
        problem, method = key
        _require(problem, self.problems, "the problem")
        _require(method, self.methods, "the method")
        return self._entries[key]

    def to_markdown(self, measure: str | None = None) -> str:
        """Return a Markdown table, followed by the reason for each dash.

        With a measure, such as ``"steps"``, it has a column for each method. Otherwise it has a
        row for each run, and a column for each measure. A run that reached a limit has ``>``
        before its counts, and its error in parentheses.
        """
        header, *rows = self._rows(measure)
        lines = [header, ["---"] * len(header), *rows]
        cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
        table = "\n".join(f"| {' | '.join(line)} |" for line in cells)
        notes = "\n".join(f"- {note}" for note in self._notes())
        return f"{table}\n\n{notes}" if notes else table

    def to_latex(self, measure: str | None = None) -> str:
        """Return the table of `to_markdown` as a LaTeX ``tabular``. The reasons are comments."""
        header, *rows = self._rows(measure)
        names = 1 if measure else 2

        def line(cells: list[str]) -> str:
            escaped = ("".join(_LATEX.get(sign, sign) for sign in cell) for cell in cells)
            powers = (_POWER.sub(_as_power, cell) for cell in escaped)
            return " & ".join(powers) + r" \\"

        begin = rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(header) - names)}}}"
        body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
        return "\n".join([begin, *body, r"\end{tabular}", *(f"% {n}" for n in self._notes())])

    def plot_profile(
        self, measure: str = "steps", *, only_common: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Plot the performance profile of Dolan and Moré, and return the axes.

        Each curve gives the share of the problems that a method solves within a factor of the
        best method. A problem that a method refuses counts as unsolved, unless `only_common`
        leaves it out for all. Problems that none solves, or on which the measure is zero, are left
        out too.
        """
        _require(measure, _COSTS, "measure")
        rows = [[self[problem, method] for method in self.methods] for problem in self.problems]
        rows = [row for row in rows if not (only_common and any(e.result is None for e in row))]
        listed = [[getattr(e, measure) if e.solved else np.inf for e in row] for row in rows]
        costs = np.array([row for row in listed if 0 < min(row) < np.inf])
        if not costs.size:
            raise ValueError(f"no problem was solved with any {measure}, so there is no profile")
        ratios = np.sort(costs / costs.min(axis=1, keepdims=True), axis=0)
        widest, ax = 2 * ratios[np.isfinite(ratios)].max(), ax or new_axes()
        for method, own in zip(self.methods, ratios.T, strict=True):
            factors = np.array([1, *own[np.isfinite(own)], widest])
            ax.step(factors, (own <= factors[:, None]).mean(axis=1), where="post", label=method)
        ax.set_xscale("log", base=2)
        ax.set(xlabel=f"{measure}, over those of the best method", xlim=(1, widest))
        ax.set(ylabel=f"share of {len(costs)} problems", ylim=(-0.02, 1.02))
        return self._styled(ax, self.methods)

    def plot_convergence(
        self, problem: str, *, x: str = "steps", y: str = "residual", ax: Axes | None = None
    ) -> Axes:
        """Solve one problem again with a history, plot each method's run, and return the axes.

        `x` is a measure of cost. `y` is as for `~splitkit.plot_convergence`, so ``y="error"`` is
        that of the objective. Where the solution is known, ``y="distance"`` is the relative
        distance from it. With ``x="seconds"``, convergence is tested only now and then, so that
        the tests do not inflate the time.
        """
        _require(problem, self.problems, "problem")
        instance, x = self._instances[problem], _AXES.get(x, x)
        if y == "error" and instance.optimum is None:
            raise ValueError(f'{problem} has no known optimum; plot y="distance" or y="residual"')
        if y == "distance" and instance.solution is None:
            raise ValueError(f'{problem} has no known solution; plot y="error" or y="residual"')
        common = {"history": True} | ({"check_every": None} if x == "time" else {})
        methods = [method for method in self.methods if self[problem, method].result is not None]
        runs = {method: self._solves[problem, method](**common) for method in methods}
        if y == "distance":  # the distances take the place of an objective whose optimum is zero
            for method, res in runs.items():
                res.history.fun = _distances(instance, self._solves[problem, method], res)
            ax = plot_convergence(runs, x=x, optimum=0, ax=ax)
            ax.set_ylabel("relative distance from the solution")
        else:
            ax = plot_convergence(runs, x=x, y=y, optimum=instance.optimum, ax=ax)
        ax.set_title(problem)
        return self._styled(ax, methods)

    def _styled(self, ax: Axes, methods: list[str]) -> Axes:
        """Give the last curves the colour and dashes that their methods have in every plot."""
        for line, method in zip(list(ax.lines)[-len(methods) :], methods, strict=True):
            i = self.methods.index(method)
            line.set(color=f"C{i}", linestyle=_DASHES[i % len(_DASHES)])
        ax.legend()
        return ax

    def _rows(self, measure: str | None) -> list[list[str]]:
        if measure is None:
            runs = [[*key, *map(entry.cell, _FORMATS)] for key, entry in self._entries.items()]
            return [["problem", "method", *_FORMATS], *runs]
        _require(measure, _FORMATS, "measure")
        rows = [[p, *(self[p, m].cell(measure) for m in self.methods)] for p in self.problems]
        return [[measure, *self.methods], *rows]

    def _notes(self) -> list[str]:
        """One line for each method and reason, which lists its problems."""
        problems: dict[tuple[str, str], list[str]] = {}
        for (problem, method), entry in self._entries.items():
            if entry.note:
                problems.setdefault((method, entry.note), []).append(problem)
        return [f"{method} on {', '.join(on)}: {note}" for (method, note), on in problems.items()]

    def __repr__(self) -> str:
        return self.to_markdown("steps")

    def _repr_markdown_(self) -> str:
        return repr(self)


def compare(
    problems: Mapping[str, Instance | Solve],
    methods: Iterable[str | Method] | Mapping[str, str | Method],
    *,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    **common: Any,
) -> Comparison:
    """Run each method on each problem, and count what it needs to pass the same test.

    Parameters
    ----------
    problems : dict
        By name, each an `Instance`, as from `problems`, or a function ``solve(**common)``.
    methods : list or dict of str or Method
        Names or method objects. The keys of a dict label them.
    tol, maxiter : optional
        As for `~splitkit.minimize`.
    **common
        Further keywords for every solve. By default ``check_every=1``, so that the counts are
        exact, and ``backend="numpy"``, so that no built-in method gains from being compiled.

    Returns
    -------
    Comparison
        A method that refuses a problem or diverges on it has a dash there, with the reason.

    Examples
    --------
    >>> import splitkit as sk
    >>> problems = {"denoising": sk.benchmark.problems()["denoising"]}
    >>> table = sk.benchmark.compare(problems, ["pdsa", "fista"], tol=1e-4)
    >>> table["denoising", "pdsa"].solved
    True
    >>> table["denoising", "fista"].note
    'this method needs the gradient of f, which is not known to be differentiable everywhere'
    """
    if not (isinstance(problems, Mapping) and problems):
        raise TypeError("problems must be a dict with at least one problem, as from problems()")
    for name, own in problems.items():
        if not (isinstance(own, Instance) or callable(own)):
            raise TypeError(f"problems[{name!r}] must be an Instance, or a function of keywords")
    instances = {str(k): v if isinstance(v, Instance) else Instance(v) for k, v in problems.items()}
    common = {"tol": tol, "maxiter": maxiter, "check_every": 1, "backend": "numpy"} | common
    Options.from_keywords(common)  # a bad keyword is an error, and no reason for a dash
    labelled, solves, entries = _labelled(methods), {}, {}
    for name, instance in instances.items():
        for label, method in labelled.items():
            solves[name, label] = partial(_quietly, instance.solve, method=method, **common)
            entries[name, label] = _measured(instance, solves[name, label])
    return Comparison(instances, solves, entries)


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, str | Method) or not (methods := _listed(methods)):
        raise TypeError('methods must be a list, such as ["pdsa", MyMethod()], or a dict')
    if isinstance(methods, Mapping):
        return {str(label): as_method(method, None) for label, method in methods.items()}
    labelled: dict[str, Method] = {}
    for method in (as_method(own, None) for own in methods):
        twins = sum(own.name == method.name for own in labelled.values())
        labelled[f"{method.name} ({twins + 1})" if twins else method.name] = method
    return labelled


def _listed(methods: Any) -> Any:
    return methods if isinstance(methods, Mapping) else list(methods)


def _quietly(solve: Solve, **common: Any) -> Result:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(**common)


def _measured(instance: Instance, solve: Solve) -> Entry:
    """Time a solve with the usual checks. If it succeeds, count again with every step checked."""

    def timed(**common: Any) -> tuple[float, Result]:
        began = time.perf_counter()
        result = solve(check_every=None, **common)
        return time.perf_counter() - began, result

    try:
        seconds, result = timed()
    except ValueError as error:
        if _is_a_bug(error):
            raise
        return Entry(None, re.split(r"; |\. |\n", str(error))[0])
    if result.success and solve.keywords["check_every"]:  # type: ignore[attr-defined]
        counted = solve()
        if counted.success and counted.nit < result.nit:
            seconds, result = timed(maxiter=counted.nit)
    note = "" if result.status in (Status.CONVERGED, Status.LIMIT) else result.message
    return Entry(result, re.split(r"; |: ", note)[0], seconds, instance.error(result))


def _distances(instance: Instance, solve: Solve, run: Result) -> Array:
    """The error at each step in a run's history. A second run finds them, to spare its time."""
    errors: dict[int, float] = {}
    solve(
        check_every=None,
        maxiter=run.nit,
        callback=lambda res: errors.update({res.nit: instance.error(res)}),
    )
    return np.array([errors.get(nit, np.nan) for nit in run.history.nit])


def _as_power(number: re.Match[str]) -> str:
    mantissa, exponent = number.groups()
    return "0" if mantissa == "0" else rf"${mantissa} \cdot 10^{{{int(exponent)}}}$"


def _is_a_bug(error: ValueError) -> bool:
    """Whether the error came from a step, and not from one of splitkit's own checks."""
    frames = traceback.extract_tb(error.__traceback__)
    is_in_step = any(frame.name == "advance" for frame in frames)
    is_ours = Path(__file__).parents[1] in Path(frames[-1].filename).parents
    return is_in_step and not (is_ours and (frames[-1].line or "").startswith("raise"))


def _require(value: str, known: Iterable[str], name: str) -> None:
    if value not in known:
        raise ValueError(f"{name} must be one of {', '.join(known)}, not {value!r}")
