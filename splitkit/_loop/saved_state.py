"""The state of a run as a result or a checkpoint holds it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._arrays import ARRAYS, Array
from .._problem.model import Form
from .._problem.problem import Problem
from .._problem.records import Record, restore

Layout: TypeAlias = list[list[int | str]]


@dataclass(frozen=True, eq=False, repr=False)
class SavedState:
    """What a resume needs. `v` and `y` are the paper's raw iterates, in the user's shapes."""

    v: Any
    y: Any
    z: Array
    tau: float
    sigma: Array
    nit: int
    records: Record
    memory: dict[str, Any]
    products: list[list[int]]  # with K and K*, of each term
    layout: Layout
    method: str
    shares: Array | None = None
    evaluations: int = 0  # of C
    form: Form = "literal"  # formats 1 and 2 store none

    def __repr__(self) -> str:
        return f"<state after {self.nit} steps>"

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "records" not in fields:  # pickled beside checkpoint format 1
            migrated = migrate(fields["method"], fields["memory"])
            fields |= dict(zip(("method", "records", "memory"), migrated, strict=True))
        vars(self).update(fields)


def layout_of(problem: Problem) -> Layout:
    """The sizes and type of the unknowns, and of each dual variable."""
    spaces = [problem.space, *(term.space for term in problem.terms)]
    return [[*(part.size for part in space.parts), space.dtype.name] for space in spaces]


def copy_memory(memory: dict[str, Any], move: Callable = lambda array: array) -> dict[str, Any]:
    """A copy that shares no array with the original. `move` takes the arrays to a device."""
    return {k: move(v).copy() if isinstance(v, ARRAYS) else v for k, v in memory.items()}


# For each kind of record, the old key of each field.
_KEYS = {
    "StepRule": {
        "lipschitz": "lipschitz",
        "forward": "forward",
        "capacity": "capacity",
        "steepest": "steepest",
    },
    "Relaxations": {name: name for name in ("theta", "eta", "streak", "changes")},
    "Schedule": {"check": "check.next", "refresh": "check.refresh"},
    "Growth": {name: f"health.{name}" for name in ("tau", "reference", "first")},
    "Plateau": {"best": "health.best", "nit": "health.best_nit"},
    "Suspicion": {"nit": "proof.nit", "residuals": "proof.residuals"},
    "Epoch": {
        name: f"epoch.{name}" for name in ("start", "primal", "dual", "asked", "last", "hurry")
    },
    "Balance": {name: f"balance.{name}" for name in ("first", "x", "y", "changes")},
    "Goldstein": {"alpha": "goldstein.alpha"},
    "Anchor": {"z": "halpern.anchor", "start": "halpern.start"},
    "Extrapolation": {
        name: f"anderson.{name}"
        for name in "gram df dg steps weights count point f g size first jumps jumped".split()  # noqa: SIM905
    },
    "Modulus": {"mu": "schedule.mu"},
    "Steering": {name: f"damping.{name}" for name in ("mu", "pace", "nit", "wishes")},
    "Means": {name: f"mean.{name}" for name in ("count", "x", "w", "y")},
}
_OBSOLETE = ("check.peaks", "check.stiffness", "proof.violation")
_BUILT_IN = ("auto{", "pdsa{", "modified-pdsa{", "pdhg{", "pdac{", "arrow-hurwicz{", "douglas-")
_GAME = "auto{'is_explicit': True}"  # `matrix_game` had an Auto of its own


def migrate(method: str, memory: dict[str, Any]) -> tuple[str, Record, dict[str, Any]]:
    """The method's signature, its records in any order, and what is left as the user's memory."""
    memory = {key: value for key, value in memory.items() if key not in _OBSOLETE}
    records, is_adaptive = Record(), "'adaptive': True" in method
    if method in ("auto{}", _GAME):
        method, records = "auto{}", _flight(memory)
    # A user's method saw these keys too, and may have written its own there.
    is_ours = method.rpartition(" of ")[2].startswith(_BUILT_IN)
    shared = {key: memory[key] for key in _KEYS["StepRule"] if key in memory and not is_ours}
    for kind, keys in _KEYS.items():
        if kind != "Relaxations" or is_adaptive:  # else these plain names are a user's
            fields = {name: memory.pop(key) for name, key in keys.items() if key in memory}
            records = restore(kind, fields | {"inner": records})
    return method, records, memory | shared


def _flight(memory: dict[str, Any]) -> Record:
    fields = {
        name: memory.pop(f"auto.{name}")
        for name in ("switches", "review")
        if f"auto.{name}" in memory
    }
    for name, prefix in (("best", "auto."), ("reviewed", "auto.last_")):
        fields[name] = [memory.pop(prefix + key, math.inf) for key in ("relative", "error")]
    course = "anchored" if "halpern.anchor" in memory else "extrapolating"
    if "damping.mu" in memory and fields.get("switches", 0) % 2 == 0:
        course = "tapering"
    fields.update(course=course, under_way=True)
    return restore("Flight", fields)
