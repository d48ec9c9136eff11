"""The package loads its heavy dependencies only when they are needed."""

import pickle
import subprocess
import sys
from pathlib import Path

import splitkit as sk

ROOT = Path(__file__).parents[1]


def run(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.returncode == 0, done.stderr


def test_help_version_and_refusals_load_no_solver(tmp_path):
    script = """
import os, sys, splitkit
from splitkit._cli import main

assert {"minimize", "problems", "__version__"} <= set(dir(splitkit))
assert not hasattr(splitkit, "minimise")
os.chdir(sys.argv[1])
assert [main([flag]) for flag in ("--help", "--version", "denoise")] == [0, 0, 2]
assert "numpy" not in sys.modules

import numpy as np
np.save("nan.npy", [[np.nan, 1]])
np.save("mask.npy", [[1, 1, 1]])
for command in (
    "demo out.gif",
    "denoise missing.png out.png --weight 1",
    "denoise nan.npy out.png --weight 1",
    "denoise nan.npy out.tif --weight 1",
    "inpaint nan.npy mask.npy out.npy --weight 1",
):
    assert main(command.split()) == 1
assert not {"pylops", "pyproximal", "numba", "llvmlite", "tqdm"} & set(sys.modules)
"""
    run(script, tmp_path)


def test_any_name_may_come_first_and_so_may_a_stored_result():
    script = """
import pickle, sys

def afresh():
    for name in [name for name in sys.modules if name.partition(".")[0] == "splitkit"]:
        del sys.modules[name]
    return __import__("splitkit")

for name in ("ADMM", "Affine", "Auto", "Halpern", "functions", "operator_norm", "problems"):
    getattr(afresh(), name)
afresh()
with open("tests/loop/version_1/halpern.pickle", "rb") as file:
    pickle.load(file)
afresh().problems.denoise_tv(
    [[0, 0.5, 1], [1, 0, 0.25]], 0.1, method="pdsa", tol=0, maxiter=1, backend="numpy",
    resume="tests/checkpoint_v1.npz",
)
assert "tqdm" not in sys.modules
"""
    run(script)


def test_the_public_names_are_ordinary_attributes():
    names = {}
    exec("from splitkit import *", names)
    assert names.keys() - {"__builtins__"} == set(sk.__all__)
    assert pickle.loads(pickle.dumps(sk.minimize)) is sk.minimize
