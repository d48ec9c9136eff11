"""Any method, in the units of an equilibrated matrix."""

from dataclasses import replace

from .._problem.equilibration import equilibrate, is_explicit
from .._problem.problem import Problem
from .base import Accelerator


class Equilibrated(Accelerator):
    r"""Run a method on :math:`\Sigma^{1/2} K T^{1/2}`, whose rows and columns have like sizes.

    The diagonal :math:`T` and :math:`\Sigma` come from up to ten passes of Ruiz's scaling and one
    of Pock and Chambolle's. They act as a step for each entry, so iterates, results and residuals
    stay in your variables. Entries that a resolvent couples, such as a group of ``L21`` or a
    whole ``Simplex``, share one factor. Given steps apply to the scaled matrix.

    Proved: this is a change of variables, so the wrapped method's convergence holds. Heuristic:
    that it lowers the condition number.

    Parameters
    ----------
    method : Method
        Any method with scalar parameters. Every K must be a dense or sparse matrix, a diagonal
        operator or the identity.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> f, K = pyproximal.L2(b=np.array([1e3, 1e-3])), np.diag([1e3, 1e-3])
    >>> sk.minimize(None, f, K, method=sk.Equilibrated(sk.Balanced(sk.PDHG()))).x.round(4)
    array([1., 1.])
    """

    label = "equilibrated"
    needs_rescaling = True
    takes_smooth = False

    def view_of(self, problem: Problem) -> Problem:
        if not is_explicit(problem):
            raise ValueError("Equilibrated needs every K as a matrix")
        return replace(super().view_of(problem), scaling=equilibrate)
