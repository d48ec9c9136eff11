"""Problems whose arrays and operators are those of pylops-mpi.

Methods and the loop run unchanged on each rank's own entries. This package supplies what they
reach through the seam: a team that adds across ranks, spaces that know their layout, and maps
that communicate. Importing it starts no MPI; importing any of its modules does.
"""

from collections.abc import Iterator
from typing import Any

from .._loop.options import Options
from .._methods.base import Method
from .._problem.host import Host
from .._problem.inclusion import Inclusion
from .._space import Team


def team_of(arguments: list[object]) -> Team:
    """The ranks of the first argument that has a communicator, or this process alone."""
    objects = [own for argument in arguments for own in mpi_objects(argument)]
    if not objects:
        return Team()
    from .team import Ranks

    return Ranks(next((own.base_comm for own in objects if hasattr(own, "base_comm")), None))


def host_of(inclusion: Inclusion, x0: Any, method: Method, options: Options, team: Team) -> Host:
    """This process as the holder of a problem, once its team has agreed on the options."""
    if not team.is_distributed:
        return Host()
    if inclusion.has_several:
        raise ValueError(
            f"{inclusion.names[0]} is a list, but several unknowns cannot be distributed with MPI; "
            "stack them in one DistributedArray, or solve on one process with NumPy arrays"
        )
    from .agreement import agree_on_options
    from .host import RankHost
    from .team import Ranks

    assert isinstance(team, Ranks)
    agree_on_options(options, method, team)
    return RankHost(inclusion, x0, team)


def mpi_objects(value: object) -> Iterator[Any]:
    """The arrays, operators and functions of pylops-mpi in a value or in nested lists of them."""
    if isinstance(value, list | tuple):
        for item in value:
            if isinstance(item, int | float | complex):  # numbers, written out
                return
            yield from mpi_objects(item)
    elif any(cls.__module__.startswith("pylops_mpi.") for cls in type(value).__mro__):
        yield value
