"""A primal-dual interior-point method for piecewise linear-quadratic problems.

Each bound has a slack s and a multiplier m, and each kink has two such pairs. At a solution
s·m = 0. The method applies Newton's method to the KKT conditions with s·m = μ instead, and lowers
the barrier parameter μ to zero. Its count of steps hardly depends on the conditioning.

Two smooth losses fit the same form. Poisson's is a bound with s·m = count + μ. The logistic loss
is a kink whose position is shifted by the logarithm of the ratio of its two multipliers.

`program` writes the problem as one sparse program, `kkt` has its residuals and Newton systems,
`mehrotra` has the iteration and its references, and `finisher` starts and stops the runs.
`warm` is an active-set method on the same program, which goes first from a warm start.
"""

from .finisher import InteriorPoint
from .warm import ActiveSet

__all__ = ["ActiveSet", "InteriorPoint"]
