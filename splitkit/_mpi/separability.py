"""Whether each rank may apply an operator to its own entries alone."""

import numpy as np

from .._arrays import Array, length, rounding
from .._operators.base import Operator
from .._operators.composite import parts_of
from .._operators.norms import GroupNorm
from .._space import Cut
from .layout import Layout
from .team import Ranks


def require_separable(operator: Operator, layout: Layout, name: str, kind: str) -> None:
    """Refuse an operator unless it is known to couple no entries of different ranks."""
    parts = parts_of(operator)
    cut = Cut(tuple(piece.counts for piece in layout.pieces), layout.team.rank)
    if layout.is_copied or all(M is None and part.is_local(cut) for part, M in parts):
        return
    remedy = "use a broadcast array, or subclass MPIProxOperator with a prox that communicates"
    if any(isinstance(part, GroupNorm) and part.components > 1 for part, _ in parts):
        remedy = "L21(ndim) needs a stack of ndim arrays that are split alike, as MPIGradient gives"
    raise ValueError(
        f"{name} ({kind}) acts on a scattered array, but is not separable across ranks, or not "
        f"known to be; {remedy}"
    )


def require_copies(image: Array, team: Ranks, name: str) -> None:
    """Refuse something that acts on a broadcast array, yet gave the ranks different results."""
    first = np.array(image)
    team.comm.Bcast(first)
    if team.sum(length(image - first) > 100 * rounding(image) * length(first)):
        raise ValueError(
            f"{name} differs between ranks, but belongs to a broadcast array, of which there is "
            "only one; give every rank the same data, or stack the ranks' own with MPIVStack"
        )
