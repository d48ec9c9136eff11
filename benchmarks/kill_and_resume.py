"""Kill a run 20 times as it writes a checkpoint: ``python -m benchmarks.kill_and_resume``.

Each file that is left must resume to the bits of an uninterrupted run.
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import splitkit as sk

from .instances import noisy, photo

KILLS, STEPS = 20, 3000
IMAGE = noisy(photo(128), 0.1)
KNOWN = np.random.default_rng(1).random(IMAGE.shape) < 0.5


def run(steps: int, **common) -> sk.Result:
    """Inpainting, for which `Auto` keeps a history that the checkpoint must hold."""
    return sk.problems.inpaint_tv(IMAGE, KNOWN, 0.1, tol=0, maxiter=steps, workers=1, **common)


def kill_while_writing(path: Path, delay: float) -> bool:
    """Go on from the file in another process, and return whether it died with a write under way."""
    partial = Path(f"{path}.splitkit-partial")
    partial.unlink(missing_ok=True)
    keywords = {"resume": path, "checkpoint": path}
    process = multiprocessing.Process(target=run, args=(10**9,), kwargs=keywords)
    process.start()
    while process.is_alive() and not partial.exists():
        time.sleep(1e-4)
    time.sleep(delay)
    process.kill()
    process.join()
    return partial.exists()


def main() -> bool:
    whole, torn, equal = run(STEPS), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.npz"
        began = time.perf_counter()
        run(200, checkpoint=path)
        for delay in np.linspace(0, (time.perf_counter() - began) / 2, KILLS):
            torn += kill_while_writing(path, delay)
            res = run(1, resume=path)
            equal += np.array_equal(run(STEPS - res.nit, resume=res).x, whole.x)
    print(f"{equal} of {KILLS} resumes equal the uninterrupted run; {torn} kills cut a write short")
    return equal != KILLS


if __name__ == "__main__":
    sys.exit(main())
