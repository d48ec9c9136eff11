"""Denoise 2048² on one rank and on two: ``python -m benchmarks.mpi``."""

import argparse
import json
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pylops
import pyproximal as pp

import splitkit as sk

from .markdown import publish, table

SHAPE, WEIGHT, STEP = (2048, 2048), 0.2, 0.35


def measure() -> None:
    """On every rank: the seconds of a step without MPI, ours and theirs, and our peak memory."""
    import pylops_mpi
    from mpi4py import MPI
    from pylops_mpi.proximal import MPIL2, MPIL21, PrimalDual

    comm, K = MPI.COMM_WORLD, pylops_mpi.MPIGradient(SHAPE, kind="forward")
    image = pylops_mpi.DistributedArray(K.shape[1])
    image[:] = np.random.default_rng(comm.rank).random(image.local_shape)
    g, f, y0 = pp.L2(b=image.local_array), pp.L21(2, WEIGHT), 0 * K.matvec(image)

    def ours(steps):
        sk.minimize(g, f, K, image, method=sk.PDHG(tau=STEP, sigma=STEP), tol=0, maxiter=steps)

    def serial(steps):
        whole = pylops.Gradient(SHAPE, kind="forward")
        method = sk.PDHG(tau=STEP, sigma=STEP)
        sk.minimize(g, f, whole, method=method, tol=0, maxiter=steps, workers=1)

    def theirs(steps):
        PrimalDual(MPIL2(b=image), MPIL21(2, WEIGHT), K, image, y0, STEP, STEP, niter=steps)

    def seconds(solve, steps):
        comm.Barrier()
        began = time.perf_counter()
        solve(steps)
        return comm.allreduce(time.perf_counter() - began, MPI.MAX)

    def per_step(solve, steps):
        short, long = (min(seconds(solve, n) for _ in range(3)) for n in (2, 2 + steps))
        return (long - short) / steps

    alone = per_step(serial, 200) if comm.size == 1 else None
    times = alone, per_step(ours, 200), per_step(theirs, 10)
    tracemalloc.start()
    ours(20)
    peak = comm.allreduce(tracemalloc.get_traced_memory()[1], MPI.MAX)
    if comm.rank == 0:
        print(json.dumps([*times, peak]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/mpi.md")
    page, rows = parser.parse_args().update, []
    serial = 0.0
    script = "import benchmarks.mpi; benchmarks.mpi.measure()"
    for ranks in (1, 2):
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py", "-c", script]
        alone, ours, theirs, peak = json.loads(subprocess.check_output(command))
        serial = alone or serial
        times = (
            f"{1e3 * ours:.1f}",
            f"{serial / ours:.2f}×",
            f"{1e3 * theirs:.0f}",
            f"{theirs / ours:.0f}×",
        )
        rows.append([ranks, *times, f"{peak / 2**20:.0f}"])
    header = [
        "Ranks",
        "ms a step",
        "Speed over one thread without MPI",
        "pylops-mpi, ms",
        "Ratio",
        "MiB a rank",
    ]
    publish("mpi", table(header, rows), page)


if __name__ == "__main__":
    main()
