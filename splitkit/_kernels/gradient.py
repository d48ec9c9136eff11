"""The sweep for total variation and its relatives: several steps for each pass over memory."""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._arrays import Array, aligned
from .._linear.maps import Differences
from .._operators.channels import ChannelNorm
from .._operators.separable import Separable, present
from .._problem.problem import Problem
from .._problem.state import State
from .._problem.term import Term
from .resolvents import CHANNELS, GROUPS, SEPARABLE, TILE, Rule, rule_for
from .stencil import MOST_AXES, Fields, Grid, Scratch, residual_sums, wavefront
from .sweep import A, C, Sweep

_CACHE = 1 << 23  # bytes that the steps of one pass may keep in flight
_DEEPEST = 10  # steps in one pass
_SMALLEST_BAND = 1 << 16  # entries below which a thread costs more than it saves


def _dual_rule(term: Term) -> Rule | None:
    """The rule of f, which here may also couple channels that lie side by side."""
    if not isinstance(term.B, ChannelNorm):
        return rule_for(term.B, term.space)
    components, _, channels, spacing = term.B.fold
    rule = rule_for(Separable(slope=term.B.weight), term.space)
    suits = spacing == 1 and channels <= TILE
    return rule._replace(code=CHANNELS, components=components) if rule and suits else None


class GradientSweep(Sweep):
    """K is forward differences, g is separable, and f is a group norm or separable."""

    keeps_products = False

    @staticmethod
    def suits(problem: Problem, y: Array) -> bool:
        """Whether the kernels apply, which needs y to start and stay zero at the far edges."""
        term = problem.terms[0]
        if len(problem.terms) > 1 or type(term.K) is not Differences or problem.scaling:
            return False
        g, f = rule_for(problem.A, problem.space), _dual_rule(term)
        if not g or not f or g.inverse or f.inverse or g.code != SEPARABLE:
            return False
        if f.code == SEPARABLE:
            fits = term.B.is_norm or term.K.vanishes_at_edges(term.B.pair(0 * y, 1.0)[1])
        else:
            fits = f.code in (GROUPS, CHANNELS) and f.components == len(term.K.axes)
        return fits and len(term.K.axes) <= MOST_AXES and term.K.vanishes_at_edges(y)

    def __init__(self, problem: Problem, workers: int) -> None:
        super().__init__(problem)
        g, f, K = problem.A, problem.terms[0].B, problem.terms[0].K
        assert isinstance(K, Differences)
        assert isinstance(g, Separable)
        size, lag = problem.space.size, K.strides[0]
        gains = tuple(self.dtype.type(1 / h) for h in K.spacings)
        channels = f.fold[2] if isinstance(f, ChannelNorm) else None
        lengths, tile = tuple(K.dims[axis] for axis in K.axes), TILE - TILE % (channels or 1)
        self.grid = Grid(size, K.strides, lengths, gains, channels, tile)
        self.rules = (rule_for(g, problem.space), _dual_rule(problem.terms[0]))
        uniform = not any(map(np.ndim, (g.weight, g.lower, g.upper)))
        self.plain = (uniform and not present(g.tilt) and not present(g.slope), f.is_norm)

        self.padded_x = aligned(size + lag, self.dtype)
        self.x = self.padded_x[:size]
        self.ahead = self.move = aligned(size + lag, self.dtype)

        bands = max(1, min(workers, size // max(_SMALLEST_BAND, 4 * lag)))
        self.ends = [size * band // bands // tile * tile for band in range(bands)] + [size]
        in_flight = (lag + TILE) * (len(gains) + 3) * self.dtype.itemsize * bands
        narrowest = min(np.diff(self.ends)) // (2 * lag) - 1 if bands > 1 else _DEEPEST
        self.depth = int(max(1, min(_DEEPEST, _CACHE // in_flight, narrowest)))
        self.scratch = [Scratch.allocate(self.grid, self.dtype) for _ in range(bands)]
        self.pool = ThreadPoolExecutor(bands - 1) if bands > 1 else None

    def _together(self, function: Callable[..., None], tasks: Iterable[tuple[object, ...]]) -> None:
        """Run tasks at once, the first on this thread. Kernels release the interpreter's lock."""
        first, *rest = tasks
        futures = [self.pool.submit(function, *task) for task in rest] if self.pool else []
        function(*first)
        for future in futures:
            future.result()

    def run(self, state: State, schedule: Array, anchor: Array) -> None:
        if self.move is self.ahead and schedule[0, A] != schedule[0, C]:
            self.move = aligned(self.ahead.size, self.dtype)
        outputs = (self.x, self.p, self.w, self.y_tilde)
        fields = Fields(state.z, anchor, self.ahead, self.move, *outputs)
        lag, size = self.grid.strides[0], self.grid.size
        bands = [
            (low, lag * (low > 0), high, -lag * (high < size))
            for low, high in itertools.pairwise(self.ends)
        ]
        seams = [(end, -lag, end, lag) for end in self.ends[1:-1]]
        for first in range(0, len(schedule), self.depth):
            rows, emit = schedule[first : first + self.depth], first + self.depth >= len(schedule)
            common = (self.grid, fields, self.rules, self.plain, rows, emit)
            for regions in filter(None, (bands, seams)):
                self._together(
                    wavefront,
                    [
                        (*common, own, *region)
                        for own, region in zip(self.scratch, regions, strict=False)
                    ],
                )
        self.count_products(len(schedule))

    def sums(self) -> Array:
        """The squared norms of `residual_sums` for the last step."""
        self.count_products(1)
        common = (self.grid, self.padded_x, self.p, self.w, self.y_tilde)
        sums, bands = np.zeros((len(self.scratch), 8)), itertools.pairwise(self.ends)
        shares = zip(sums, self.scratch, bands, strict=True)
        self._together(
            residual_sums, [(*common, out, own.gains, *band) for out, own, band in shares]
        )
        return sums.sum(axis=0)

    def close(self) -> None:
        if self.pool:
            self.pool.shutdown()
        self.pool = None
        self.ahead = self.move = self.p = np.empty(0, self.dtype)
