"""The four stages of a call: canonicalise, set up, iterate and certify."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ._auto.auto import Auto
from ._certificate.scales import Scales
from ._implicit_gradient import with_gradients
from ._loop.checkpoint import check_stored, read_stored
from ._loop.driver import Loop
from ._loop.options import Options
from ._loop.progress import Clock
from ._loop.result import Result, Status
from ._loop.run import Run, Warm, first_state
from ._loop.saved_state import SavedState, layout_of
from ._methods.admm import ADMM
from ._methods.base import Method
from ._methods.pd3o import PD3O, DavisYin
from ._methods.pdac import GoldenRatio, PDAc
from ._methods.pdhg import PDHG, ArrowHurwicz, ChambollePock, CondatVu, DouglasRachford
from ._methods.pdsa import PDSA, ModifiedPDSA
from ._methods.spdhg import SPDHG
from ._methods.textbook.extragradient import Extragradient
from ._methods.textbook.forward_backward import FISTA, ForwardBackward
from ._methods.textbook.forward_reflected_backward import ForwardReflectedBackward
from ._methods.textbook.linearized_admm import LinearizedADMM
from ._methods.textbook.malitsky_pock import MalitskyPock
from ._methods.textbook.malitsky_tam import MalitskyTam
from ._methods.textbook.papc import PAPC
from ._methods.tseng import Tseng
from ._mpi import communicator_of, reader_of
from ._native import Device, active_device, device_for, reading_for, without_gradients
from ._problem.build import build_model
from ._problem.canonical import canonical, split_least_squares
from ._problem.checks import check_problem
from ._problem.model import Form, Model
from ._problem.problem import Budget
from ._problem.reading import Inclusion, Reader, Start
from ._problem.reuse import carry, is_alike
from ._problem.state import State
from ._space import Communicator
from ._warnings import ConvergenceWarning, warn

_METHODS: list[type[Method]] = [  # those that `method=` takes by name
    *(Auto, PDSA, ModifiedPDSA, PDHG, PDAc, ArrowHurwicz, DouglasRachford),
    *(ADMM, Tseng, PD3O, SPDHG, ChambollePock, CondatVu, GoldenRatio, DavisYin),
    *(ForwardBackward, FISTA, Extragradient, ForwardReflectedBackward),
    *(PAPC, MalitskyPock, LinearizedADMM, MalitskyTam),
]
_NAMED: dict[str, Callable[..., Method]] = {str(kind.name): kind for kind in _METHODS}


def solve(inclusion: Inclusion, x0: Start, common: Mapping[str, object]) -> Result:
    """What every entry point does: read the problem, set it up, and solve once."""
    comm = communicator_of([x0, inclusion.K, inclusion.A, inclusion.B, inclusion.C])
    with comm.guard():
        options, clock = Options.from_keywords(common), Clock()
        set_up, saved = set_up_for(inclusion, x0, options, comm)
        return set_up.solve(options, clock, saved)


def set_up_for(
    inclusion: Inclusion,
    x0: Start,
    options: Options,
    comm: Communicator,
    reader: Reader | None = None,
) -> tuple["SetUp", SavedState | None]:
    """The first two stages, and any stored state from which the run is to resume."""
    method = as_method(options.method, options.options)
    if inclusion.C is not None and not method.takes_smooth:
        raise _no_smooth_term(method, inclusion.names[2])
    if reader is None or comm.is_distributed:
        reader = reader_of(inclusion, x0, method, options, comm)
    device = reader.device = _device(inclusion, x0, options, comm)
    read = partial(read_model, inclusion, x0, options, reader, comm)

    # A stored run goes on in the form in which it was stored.
    saved, fingerprint = read_stored(options.resume, comm)
    is_auto = isinstance(method, Auto)
    model = read(saved.form if saved else "canonical" if is_auto else "written")
    written = read("written") if saved and saved.form == "canonical" and not is_auto else None
    with reading_for(None), without_gradients(device):
        if saved:
            check_stored(saved, fingerprint, model.problem)
        if saved and written:
            model, saved = _with_users_splitting(saved, model, written)
        return SetUp(model, method, partial(read, model.form, warns=False)), saved


def _device(inclusion: Inclusion, x0: Start, options: Options, comm: Communicator) -> Device | None:
    """Where to compute. A ready-made problem has already chosen, from its own arguments."""
    if comm.is_distributed:
        return None
    arguments = [x0, inclusion.K, inclusion.A, inclusion.B, inclusion.C, options.y0]
    return active_device() or device_for(arguments, options.backend)


def read_model(
    inclusion: Inclusion,
    x0: Start,
    options: Options,
    reader: Reader,
    comm: Communicator,
    form: Form,
    *,
    warns: bool = True,
) -> Model:
    """The first stage: read the user's objects, check them, and bring them into a form."""
    with reading_for(reader.device):
        if form == "canonical" and not comm.is_distributed:
            inclusion = split_least_squares(inclusion, reader)
        model = build_model(inclusion, x0, reader, form, check=options.check, norm=options.norm)
    with without_gradients(reader.device):
        if warns:
            check_problem(model.problem, model.names)  # before its parts lose the user's names
    budget = Budget(options.max_memory, options.time_limit)
    model = replace(model, problem=replace(model.problem, budget=budget))
    return canonical(model) if form == "canonical" else model


class SetUp:
    """A problem that is set up for a method, and can be solved any number of times.

    Norms, the scaling, matrix factors and the typical scales are each found when they are first
    needed, and are then kept here. All that changes during a solve is in its `Run`.
    """

    def __init__(
        self, model: Model, method: Method, read_again: Callable[[], Model] | None = None
    ) -> None:
        self.model, self.signature, self._read_again = model, method.signature, read_again
        self.problem = method.view_of(model.problem)
        self.method = method.prepare(self.problem)
        self.scales = Scales(self.problem)
        self.state: State | None = None  # of the last solve

    def inherit(self, earlier: "SetUp") -> bool:
        """Take over what does not depend on the numbers in the functions, if all else is alike."""
        ours, theirs = self.problem, earlier.problem
        scalings = {getattr(own.scaling, "func", own.scaling) for own in (ours, theirs)}
        if self.signature != earlier.signature or len(scalings) > 1 or self.method.core._arrays:
            return False
        if (ours.smooth is None) != (theirs.smooth is None) or not is_alike(ours, theirs):
            return False
        carry(ours, theirs, "metric", "term_norms", "block_norms", "is_local")
        carry(self.scales, earlier.scales, "_norms", "row_norms", "units")
        self.method.inherit(earlier.method)
        return True

    def solve(
        self,
        options: Options,
        clock: Clock,
        saved: SavedState | None = None,
        warm: Warm | None = None,
    ) -> Result:
        """Iterate until the certificate holds or a limit is reached. The counts then start anew."""
        model, problem, device = self.model, self.problem, self.problem.space.device
        clock.limit = options.time_limit
        with reading_for(None), without_gradients(device):
            state = first_state(model, problem, self.method, self.signature, options, saved, warm)
            run = Run(model, problem, self.method, self.signature, self.scales, state)
            try:
                result = Loop(run, options, clock).solve()
            finally:
                problem.reset_counts()
            self.state, state.earlier = state, None
            if result.status == Status.UNBOUNDED:
                self._confirm_ray(result, options, clock)
        is_users = self._read_again is not None  # and not the search for a feasible point
        if device and device.records_gradients and self._read_again:
            # The problem that was solved has cached values without their gradients.
            with_gradients(result, self._read_again(), problem, state.output, options.tol)
        if result.status == Status.LIMIT and options.aim and is_users and not problem.comm.rank:
            residual = max(result.primal_residual, result.dual_residual)
            warn(f"{result.message} The larger residual is {residual:.1e}.", ConvergenceWarning)
        return result

    def _confirm_ray(self, result: Result, options: Options, clock: Clock) -> None:
        """A ray shows that a problem is unbounded only if it is feasible, so look for a point."""
        quiet = Options(
            tol=min(options.aim, float(np.finfo(self.problem.space.real).eps) ** 0.5),
            maxiter=options.maxiter,
            time_limit=options.time_limit,
            progress=options.progress,
            backend="numpy" if options.backend == "numpy" else "auto",
        )
        constraints = replace(self.model, problem=self.model.problem.constraints(), x0=None)
        found = SetUp(constraints, Auto()).solve(quiet, clock)
        result.update({key: result[key] + found[key] for key in ("n_matvec", "n_rmatvec")})
        if found.success:
            result.update(x=found.x, w=found.w)
        elif found.status == Status.INFEASIBLE:
            result.update({key: found[key] for key in ("status", "message", "certificate")})
        else:
            status = Status.STOPPED if found.status == Status.STOPPED else Status.LIMIT
            doubt = "There is no solution, but the search for a feasible point did not end."
            result.update(status=int(status), message=f"{doubt} {found.message}", certificate=None)


def _no_smooth_term(method: Method, name: str) -> ValueError:
    remedy = 'use "auto", "pdhg" (Condat-Vũ), "pd3o" or "tseng", or pass it as one of the terms'
    if not type(method.core).step.__module__.startswith("splitkit."):
        remedy = f"set takes_smooth = True if its step calls problem.apply_smooth(x), or {remedy}"
    return ValueError(
        f"method {method.name}, as it is written, has no theory for {name}=; {remedy}"
    )


def _with_users_splitting(
    saved: SavedState, stored: Model, written: Model
) -> tuple[Model, SavedState]:
    """The iterates of `Auto`, carried from the canonical form to that of a named method."""
    problem = stored.problem
    if stored.moved or saved.layout != layout_of(written.problem):
        v, y, _ = np.split(
            problem.space.put(saved.z), np.cumsum([problem.space.width, problem.dual_width])
        )
        p = -problem.adjoint(y) - (problem.apply_smooth(v) if problem.smooth else 0)
        y = written.dual_start(stored.multipliers(v, p, y), None)
        products = [np.max(saved.products, axis=0).tolist()] * len(written.problem.terms)
        saved = replace(saved, z=np.concatenate([v, y], dtype=y.dtype), products=products)
    return written, saved


def as_method(method: object, parameters: Mapping[str, object] | None) -> Method:
    if isinstance(method, Method):
        if parameters:
            raise ValueError("options goes with a method's name; pass them to the method's class")
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a method object, such as PDHG(), not {method!r}")
    if method.lower() not in _NAMED:
        raise ValueError(f"method must be one of {', '.join(_NAMED)}, not {method!r}")
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(parameters).__name__}")
    kind = _NAMED[method.lower()]
    if not parameters:
        return kind()
    known = list(inspect.signature(kind).parameters)
    for key in set(parameters) - set(known):
        takes = ", ".join(known) or "none; name a method, such as pdhg, to set parameters"
        raise ValueError(f"options has the unknown key {key!r}; {method} takes {takes}")
    return kind(**parameters)
