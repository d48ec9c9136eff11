"""Rough costs, by which `Auto` weighs a factorisation against more first-order steps.

They are counted in the flops of `Cost`, about a nanosecond each. No clock is read, so that a run
is the same on every machine.
"""

from .._linear.maps import structure
from .._linear.systems.base import product_flops
from .._operators import traits
from .._problem.problem import Problem
from .._settings import COST_MODEL


def vector_work(entries: int, calls: int) -> float:
    """The cost of a number of NumPy calls on vectors of the given total length."""
    return calls * (COST_MODEL.call + entries)


def step(problem: Problem) -> float:
    """The cost of one first-order step, with its share of the checks."""
    is_compiled = problem.has_cheap_steps or problem.is_differences
    calls, passes = COST_MODEL.compiled_step if is_compiled else COST_MODEL.numpy_step
    products = 0 if is_compiled else sum(2 * product_flops(term.K) for term in problem.terms)
    return calls * COST_MODEL.call + passes * problem.entries + products + resolvents(problem)


def resolvents(problem: Problem) -> float:
    """What the resolvents of one step cost beyond a few passes over the entries."""
    return sum(map(traits.resolvent_flops, problem.operators()))


def matrix_bytes(problem: Problem) -> float:
    """The memory of the working copies that are made of each stored K."""
    blocks = (block.K for term in problem.terms for block in term.blocks if block)
    sizes = [M.size for K in blocks if (M := structure.own_entries(K)) is not None]
    return COST_MODEL.matrix_copies * 8 * float(problem.comm.sum(sum(sizes)))
