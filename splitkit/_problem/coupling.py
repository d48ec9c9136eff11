"""What the sizes of the blocks of K say about the unknowns. Zero stands for no block."""

import numpy as np

from .._arrays import Array


def column_units(sizes: Array) -> Array:
    """A unit for each unknown, in which the blocks of each row are as alike as they can be.

    This is the scaling of Curtis and Reid: least squares on the logarithms. So it follows a
    change in the units of any unknown or term, but for one factor on each coupled group.
    """
    terms, unknowns = sizes.shape
    if unknowns == 1:
        return np.ones(1)
    i, j = np.nonzero(sizes)
    incidence = np.hstack([np.eye(terms)[i], np.eye(unknowns)[j]])
    return np.exp(np.linalg.lstsq(incidence, -np.log(sizes[i, j]), rcond=None)[0][terms:])


def coupled_groups(sizes: Array) -> list[tuple[Array, Array]]:
    """The terms and the unknowns of each part of K that shares no block with the rest."""
    present = sizes > 0
    linked = np.linalg.matrix_power(present.T @ present, present.shape[1])
    groups = map(np.flatnonzero, np.unique(linked, axis=0))
    return [(np.flatnonzero(present[:, own].any(axis=1)), own) for own in groups]
