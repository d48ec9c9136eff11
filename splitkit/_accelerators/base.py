"""The base class of accelerators, which passes every hook on to the method that it wraps."""

import copy
from typing import ClassVar

from .._arrays import Array
from .._methods.base import Description, Method
from .._problem.problem import Problem
from .._problem.records import Record, nest
from .._problem.state import Plan, Residuals, State

_INHERITED = ("takes_smooth", "rescalable", "period")  # unless the accelerator sets them


class Accelerator(Method):
    """A method that wraps another. A subclass overrides only the hooks it needs."""

    label = ""  # the name of the result is label(method.name)
    needs_rescaling = False  # it changes the steps, so the method must be `rescalable`
    remembers: ClassVar[tuple[type[Record], ...]] = ()

    def __init__(self, method: Method) -> None:
        if not isinstance(method, Method):
            raise TypeError(f"method must be a method object, such as PDHG(), not {method!r}")
        if self.needs_rescaling and not method.rescalable:
            raise ValueError(
                f"{type(self).__name__} changes the steps, which {method.name} does not allow; "
                "use a P with scalar blocks"
            )
        self.method = method
        for trait in _INHERITED:
            if trait not in vars(type(self)):
                setattr(self, trait, getattr(self.method, trait))

    @property
    def name(self) -> str:
        return f"{self.label}({self.method.name})"

    @property
    def signature(self) -> str:
        return f"{super().signature} of {self.method.signature}"

    @property
    def core(self) -> Method:
        return self.method.core

    @property
    def compiles(self) -> bool:
        return self.method.compiles

    def view_of(self, problem: Problem) -> Problem:
        return self.method.view_of(problem)

    def prepare(self, problem: Problem) -> Method:
        if self.method.name == "auto":
            raise ValueError(f"{type(self).__name__} cannot wrap auto; name a method")
        prepared = copy.copy(self)
        prepared.method = self.method.prepare(problem)
        return prepared

    def inherit(self, earlier: "Accelerator") -> None:
        self.method.inherit(earlier.method)

    def new_record(self, kept: Record | None = None) -> Record:
        return nest(self.remembers, self.method.new_record(kept), kept)

    def start(self, problem: Problem, state: State) -> None:
        self.method.start(problem, state)

    def step(self, problem: Problem, state: State) -> None:
        self.method.step(problem, state)

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        self.method.advance(problem, state, plan)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        self.method.adapt(problem, state, residuals)

    def describe(self, problem: Problem, state: State) -> Description:
        return self.method.describe(problem, state) | {"name": self.name}

    def means(self, state: State) -> dict[str, Array]:
        return self.method.means(state)

    def __repr__(self) -> str:
        shown = [f"{k}={v!r}" for k, v in vars(self).items() if k not in ("method", *_INHERITED)]
        return f"{type(self).__name__}({', '.join([repr(self.method), *shown])})"
