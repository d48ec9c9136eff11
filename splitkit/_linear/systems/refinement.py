"""Accurate solves from inaccurate factors."""

import numpy as np

from ..._arrays import Array
from ..maps import Action


def refined(product: Action, guess: Action, right: Array, rtol: float, most: int) -> Array:
    """Solve product(z) = right by the conjugate residual method, with `guess` as the inverse.

    Plain refinement stalls on the few directions that a regularisation spoils; each step of a
    Krylov method removes one of them.
    """
    z = guess(right)
    residual, goal = right - product(z), rtol**2 * (right @ right)
    moves, images = np.empty((2, most, right.size))
    for k in range(most):
        if not residual @ residual > goal:
            break
        move = guess(residual)
        image = product(move)
        overlaps = images[:k] @ image
        move, image = move - overlaps @ moves[:k], image - overlaps @ images[:k]
        if not (size := np.sqrt(image @ image)) > 0:
            break
        moves[k], images[k] = move / size, image / size
        length = images[k] @ residual
        z, residual = z + length * moves[k], residual - length * images[k]
    return z
