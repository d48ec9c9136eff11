"""Cone programs from SDPLIB and CBLIB, and each solver on them."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproximal as pp
from scipy import sparse

import splitkit as sk

TOL, SECONDS = 1e-6, 6.0
LAST = {}  # which method ended splitkit's last run


class ConeProgram(NamedTuple):
    """min cᵀx + r with b − Ax in a product of cones, in the order and the layout of SCS."""

    name: str
    c: np.ndarray
    r: float
    A: sparse.csr_array
    b: np.ndarray
    zero: int
    nonnegative: int
    second_order: list[int]
    semidefinite: list[int]
    optimum: float  # +inf if it is infeasible, and −inf if it is unbounded

    @classmethod
    def read(cls, path: Path) -> "ConeProgram":
        with np.load(path) as file:
            data = dict(file)
        c, b, entries = (
            data["c"],
            data["b"],
            (data[f"A_{k}"] for k in ("data", "indices", "indptr")),
        )
        A = sparse.csc_array(tuple(entries), shape=(b.size, c.size)).tocsr()
        cones = (
            data[key].tolist() for key in ("zero", "nonnegative", "second_order", "semidefinite")
        )
        return cls(path.stem, c, float(data["r"]), A, b, *cones, float(data["optimum"]))

    def value(self, x: np.ndarray) -> float:
        return self.c @ x + self.r

    def triangles(self) -> list[np.ndarray]:
        """For each semidefinite block, the row of A that holds each entry of the matrix."""
        first, blocks = self.zero + self.nonnegative + sum(self.second_order), []
        for n in self.semidefinite:
            rows, (i, j) = np.empty((n, n), int), np.triu_indices(n)
            rows[i, j] = rows[j, i] = first + np.arange(i.size)
            first += i.size
            blocks.append(rows)
        return blocks

    def solve(self, **common) -> sk.Result:
        """With one term for the rows, one for the second-order cones, and one for the matrices."""
        A, b, linear, fs, Ks = self.A, self.b, self.zero + self.nonnegative, [], []
        if linear:
            fs.append(
                pp.Box(np.where(np.arange(linear) < self.zero, b[:linear], -np.inf), b[:linear])
            )
            Ks.append(A[:linear])
        if self.second_order:
            rows = slice(linear, linear + sum(self.second_order))
            fs.append(sk.functions.SecondOrderCone(self.second_order).precomposition(-1.0, b[rows]))
            Ks.append(A[rows])
        if blocks := self.triangles():
            rows = np.concatenate([block.ravel() for block in blocks])
            factors = np.concatenate(
                [np.where(np.eye(len(block)), 1, 0.5**0.5).ravel() for block in blocks]
            )
            cones = [sk.functions.PositiveSemidefinite(n) for n in self.semidefinite]
            product = pp.VStack(cones, nn=[block.size for block in blocks])
            fs.append(product.precomposition(-1.0, factors * b[rows]))
            Ks.append(sparse.diags_array(factors) @ A[rows])
        return sk.minimize(pp.Box() + self.c, fs, Ks, **common)


def splitkit(program: ConeProgram):
    with warnings.catch_warnings(action="ignore", category=sk.ConvergenceWarning):
        res = program.solve(tol=TOL, time_limit=SECONDS, maxiter=10**9)
    names = {"clarabel": "Clarabel", "admm": "ADMM", "pdhg": "PDHG", "": res.method.name}
    LAST["by"] = next(name for key, name in names.items() if key in res.method.name)
    return {0: "solved", 2: "infeasible", 3: "unbounded"}.get(res.status), res.x


def scs(program: ConeProgram):
    import scs

    data = {"A": sparse.csc_matrix(program.A), "b": program.b, "c": program.c}
    cone = dict(zip("zlqs", program[5:9], strict=True))
    limits = {"time_limit_secs": SECONDS, "max_iters": 10**9}
    out = scs.solve(data, cone, eps_abs=TOL, eps_rel=TOL, verbose=False, **limits)
    return out["info"]["status"], out["x"]  # an inaccurate one has a longer name


def clarabel(program: ConeProgram):
    """At its default tolerance. `AlmostSolved` counts as solved, since it is often right."""
    import clarabel

    if sum(n**4 for n in program.semidefinite) > 4e8:
        return "too large", None  # its dense blocks would need gigabytes, and one step a minute
    first = program.zero + program.nonnegative + sum(program.second_order)
    upper = (block[np.tril_indices(len(block))] for block in program.triangles())
    rows, n = np.concatenate([np.arange(first), *upper]), program.c.size
    cones = [clarabel.ZeroConeT(program.zero), clarabel.NonnegativeConeT(program.nonnegative)]
    cones += map(clarabel.SecondOrderConeT, program.second_order)
    cones += map(clarabel.PSDTriangleConeT, program.semidefinite)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, SECONDS, 1
    data = sparse.csc_matrix((n, n)), program.c, sparse.csc_matrix(program.A[rows]), program.b[rows]
    out = clarabel.DefaultSolver(*data, cones, settings).solve()
    names = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return names.get(str(out.status).removeprefix("Almost")), np.array(out.x)


SOLVERS = {"splitkit": splitkit, "SCS": scs, "Clarabel": clarabel}
