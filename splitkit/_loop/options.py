"""The keywords that all entry points share, with every default in one place."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_count, as_number
from .._methods.base import Method
from .._problem.model import Duals
from .result import Result
from .saved_state import SavedState

FilePath: TypeAlias = str | os.PathLike[str]
Backend: TypeAlias = Literal["auto", "numpy", "compiled", "numba", "native"]


class Common(TypedDict, total=False):
    """The keywords as users pass them; see `splitkit.minimize`."""

    y0: Duals | None
    method: str | Method
    options: Mapping[str, object] | None
    tol: float
    gap_tol: float | None
    maxiter: float  # a whole number, such as 1e5
    time_limit: float | None
    max_memory: float | None
    norm: float | None
    check: bool
    callback: Callable[[Result], object] | None
    history: bool
    check_every: int | None
    progress: bool | None
    backend: Backend
    workers: int | None
    resume: Result | SavedState | FilePath | None
    checkpoint: FilePath | None


class CommonWithStart(Common, total=False):
    """Those of a ready-made problem."""

    x0: ArrayLike | None


@dataclass
class Options:
    """The keywords once they are checked."""

    y0: Duals | None = None
    method: str | Method = "auto"
    options: Mapping[str, object] | None = None
    tol: float = 1e-6
    gap_tol: float | None = None
    maxiter: int = 100_000
    time_limit: float | None = None
    max_memory: float | None = None
    norm: float | None = None
    check: bool = True
    callback: Callable[[Result], object] | None = None
    history: bool = False
    check_every: int | None = None
    progress: bool | None = None  # once a run is long, if someone is watching
    backend: Backend = "auto"
    workers: int = -1  # all cores
    resume: Result | SavedState | FilePath | None = None
    checkpoint: FilePath | None = None

    @property
    def aim(self) -> float:
        """The accuracy at which the run should stop, or 0 if it is to take every step."""
        return self.tol or self.gap_tol or 0.0

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """Check the keywords of a call."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            guess = _RENAMED.get(name) or next(iter(difflib.get_close_matches(name, known)), None)
            remedy = f"use {guess}" if guess else f"the keywords are {', '.join(known)}"
            raise TypeError(f"unknown keyword {name!r}; {remedy}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        self.tol = as_number(self.tol, "tol")
        if self.gap_tol is not None:
            self.gap_tol = as_number(self.gap_tol, "gap_tol", positive=True)
        self.maxiter = as_count(self.maxiter, "maxiter")
        if self.time_limit is not None and self.time_limit != np.inf:
            self.time_limit = as_number(self.time_limit, "time_limit")
        if self.max_memory is not None and self.max_memory != np.inf:
            self.max_memory = as_number(self.max_memory, "max_memory")
        if self.check_every is not None:
            self.check_every = as_count(self.check_every, "check_every")
        if self.norm is not None:
            self.norm = as_number(self.norm, "norm")
        if self.callback is not None and not callable(self.callback):
            raise TypeError("callback must be a function of one argument, the intermediate result")
        if self.backend not in get_args(Backend):
            raise ValueError(
                f'backend must be "auto", "numpy", "compiled" or "native", not {self.backend!r}'
            )
        self.backend = "numba" if self.backend == "compiled" else self.backend
        if self.workers is None or self.workers == -1:
            affinity = getattr(os, "sched_getaffinity", None)
            self.workers = len(affinity(0)) if affinity else os.cpu_count() or 1
        self.workers = as_count(self.workers, "workers")
        for name in ("check", "history", "progress"):
            if getattr(self, name) not in (True, False, None):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")


_STEPS = 'method="pdhg" with options={"tau": ..., "sigma": ...}, or leave the steps out'
_RENAMED = {"niter": "maxiter", "show": "progress", "tau": _STEPS, "sigma": _STEPS, "mu": _STEPS}
