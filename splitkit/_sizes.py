"""The typical size of data among which some entries are absurd."""

import numpy as np

from ._arrays import Array

_SAMPLE = 2048
_GAP = 1e4


def typical_size(values: Array) -> float:
    """The median size of the ordinary entries, or infinity if all are zero.

    Real data hold forbidden costs of 1e12, bounds of 1e30 and zeros that were rounded to 1e-16,
    and any of these may be the majority. Each lies beyond a wide gap, so the sizes fall into
    clusters. The one nearest to 1 is taken for the ordinary one.
    """
    sizes = abs(values[values != 0])
    sizes = np.sort(sizes[:: 1 + sizes.size // _SAMPLE])
    if not sizes.size:
        return np.inf
    ends = np.concatenate([[0], np.flatnonzero(sizes[1:] / _GAP > sizes[:-1]) + 1, [sizes.size]])
    medians = sizes[(ends[:-1] + ends[1:] - 1) // 2]
    return float(medians[abs(np.log(medians)).argmin()])
