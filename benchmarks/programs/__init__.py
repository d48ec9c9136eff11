"""Linear and quadratic programs from the public sets. `cones` has the cone programs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal as pp
from scipy import sparse

import splitkit as sk


class Program(NamedTuple):
    """min ½xᵀPx + qᵀx + r with lower ≤ Ax ≤ upper and bounds[0] ≤ x ≤ bounds[1]."""

    name: str
    P: sparse.csc_array
    q: np.ndarray
    r: float
    A: sparse.csc_array
    lower: np.ndarray
    upper: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]
    optimum: float

    @classmethod
    def read(cls, path: Path) -> "Program":
        with np.load(path) as file:
            data = dict(file)
        m, n = data["l"].size, data["q"].size
        P, A = (
            sparse.csc_array(tuple(data[f"{name}_{key}"] for key in _CSC), shape=(rows, n))
            for name, rows in (("P", n), ("A", m))
        )
        sides, optimum = (
            (data["l"], data["u"], (data["lb"], data["ub"])),
            data.get("optimum", np.inf),
        )
        return cls(path.stem, P, data["q"], float(data["r"]), A, *sides, float(optimum))

    def value(self, x: np.ndarray) -> float:
        return x @ (self.P @ x) / 2 + self.q @ x + self.r

    def solve(self, **common) -> sk.Result:
        P, rows = self.P if self.P.nnz else None, (self.A, self.lower, self.upper)
        return sk.problems.quadratic_program(P, self.q, *rows, bounds=self.bounds, **common)

    def minimize(self, **common) -> sk.Result:
        """In the general spelling."""
        box, rows = pp.Box(*self.bounds), pp.Box(self.lower, self.upper)
        if not self.P.nnz:
            return sk.minimize(box + self.q, rows, self.A, **common)
        cost = pp.Quadratic(pylops.MatrixMult(self.P), self.q, self.r)
        return sk.minimize(box, [rows, cost], [self.A, None], **common)


_CSC = ("data", "indices", "indptr")
