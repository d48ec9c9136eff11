r"""
Robust PCA
==========

Split a matrix into one of low rank and a sparse one, which takes the gross errors:

.. math:: \min_{L, S} \; \|L\|_* + \lambda \|S\|_1 \quad \text{with} \quad L + S = M.

Each of the :doc:`two unknowns </several-unknowns>` has its function in ``g``, and a box with equal
bounds is the equation.
"""

import matplotlib.pyplot as plt
import numpy as np
from pyproximal import L1, Box, Nuclear

import splitkit as sk

rng, n = np.random.default_rng(0), 80
waves = np.cos(np.outer(np.linspace(0, np.pi, n), [1, 3, 6]))
truth = waves @ rng.standard_normal((3, 3)) @ waves.T
M = truth + 5 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.1)

res = sk.minimize([Nuclear(M.shape), L1(n**-0.5)], Box(M, M), [1, 1])
L, S = res.x
print(res.message)
print(f"L has rank {np.linalg.matrix_rank(L, 1e-3)}, and errs by {abs(L - truth).max():.0e}")

fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, matrix) in zip(axes, {"M": M, "L": L, "S": S}.items(), strict=True):
    ax.imshow(matrix, cmap="RdBu", vmin=-4, vmax=4)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
