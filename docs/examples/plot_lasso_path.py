r"""
A regularisation path
=====================

.. math:: \min_x \; \tfrac12 \|Ax - b\|^2 + \mu \|x\|_1

for a falling sequence of :math:`\mu`. One `splitkit.Solver` serves the whole path, so each solve
starts from the answer and the working set before it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyproximal

import splitkit as sk

rng = np.random.default_rng(0)
A = rng.standard_normal((80, 200))
truth = np.r_[3, -2.5, 2, -1.5, 1, np.zeros(195)]
b = A @ truth + 0.5 * rng.standard_normal(80)

weights = abs(A.T @ b).max() * np.geomspace(1, 0.005, 30)  # at the first, x is zero
solver = sk.Solver(pyproximal.L1(), pyproximal.L2(b=b), A)
path = np.array([solver.update(g=pyproximal.L1(mu)).solve().x for mu in weights])

fig, ax = plt.subplots(layout="constrained")
ax.semilogx(weights, path[:, truth == 0], color="0.75", linewidth=0.8)
ax.semilogx(weights, path[:, truth != 0], label=[f"true value {t:g}" for t in truth[:5]])
ax.set(xlabel=r"$\mu$", ylabel="coefficient")
fig.legend(loc="outside right upper")
plt.show()
