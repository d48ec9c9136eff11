# The public names. Type checkers read this file, and so does __init__.py, to import each on demand.

from . import benchmark, functions, problems
from ._accelerators.accelerated_pdhg import StronglyConvex
from ._accelerators.anderson import Anderson
from ._accelerators.balancing import Balanced
from ._accelerators.ergodic import Ergodic
from ._accelerators.halpern import Halpern
from ._accelerators.preconditioning import Equilibrated
from ._accelerators.residual_balancing import ResidualBalanced
from ._api import minimize, solve_inclusion, solve_saddle
from ._auto.auto import Auto
from ._family import Solver
from ._linear.function_operator import linear_operator
from ._linear.norm import operator_norm
from ._loop.result import Result
from ._methods.admm import ADMM
from ._methods.base import Method
from ._methods.basic_scheme import BasicScheme
from ._methods.block_matrix import BlockMatrix
from ._methods.fixed_point import FixedPoint
from ._methods.pd3o import PD3O
from ._methods.pdac import PDAc
from ._methods.pdhg import PDHG, ArrowHurwicz, DouglasRachford
from ._methods.pdsa import PDSA, ModifiedPDSA
from ._methods.spdhg import SPDHG
from ._methods.tseng import Tseng
from ._operators.adaptors import MonotoneOperator
from ._operators.affine import Affine
from ._operators.elementwise import Elementwise
from ._operators.public import (
    BlockDiagonal,
    NormalCone,
    Resolvent,
    Subdifferential,
    check_resolvent,
)
from ._operators.smooth import Cocoercive
from ._parallel_sum import ParallelSum
from ._plotting import plot_convergence
from ._problem.problem import Problem
from ._problem.state import State
from ._warnings import ConvergenceWarning

__version__: str

__all__ = [
    "ADMM",
    "PD3O",
    "PDHG",
    "PDSA",
    "SPDHG",
    "Affine",
    "Anderson",
    "ArrowHurwicz",
    "Auto",
    "Balanced",
    "BasicScheme",
    "BlockDiagonal",
    "BlockMatrix",
    "Cocoercive",
    "ConvergenceWarning",
    "DouglasRachford",
    "Elementwise",
    "Equilibrated",
    "Ergodic",
    "FixedPoint",
    "Halpern",
    "Method",
    "ModifiedPDSA",
    "MonotoneOperator",
    "NormalCone",
    "PDAc",
    "ParallelSum",
    "Problem",
    "ResidualBalanced",
    "Resolvent",
    "Result",
    "Solver",
    "State",
    "StronglyConvex",
    "Subdifferential",
    "Tseng",
    "benchmark",
    "check_resolvent",
    "functions",
    "linear_operator",
    "minimize",
    "operator_norm",
    "plot_convergence",
    "problems",
    "solve_inclusion",
    "solve_saddle",
]
