r"""
Logistic regression with groups
===============================

A penalty on the length of each group of coefficients keeps or drops the group as a whole:

.. math:: \min_{w, c} \; \sum_i \log(1 + e^{-l_i (Xw + c)_i}) + \lambda \sum_k \|w_k\|.

The intercept :math:`c` is a :doc:`second unknown </several-unknowns>`, with no penalty.
"""

import matplotlib.pyplot as plt
import numpy as np

import splitkit as sk
from splitkit.functions import GroupNorm, Logistic

rng, groups = np.random.default_rng(0), np.arange(100) // 5
X = rng.standard_normal((600, groups.size))
truth = rng.standard_normal(groups.size) * np.isin(groups, [2, 9, 15])
labels = X @ truth + 1 > rng.logistic(size=len(X))

res = sk.minimize([GroupNorm(groups, 35), None], Logistic(labels), [X, np.ones((len(X), 1))])
w, c = res.x
print(res.message)
print(f"groups kept: {np.unique(groups[w != 0])}; the gap is {res.gap:.0e}")

fig, ax = plt.subplots(figsize=(9, 3.3), layout="constrained")
ax.plot(truth, "o", color="0.75", label="true")
ax.plot(w, ".", label="fitted, and shrunk by the penalty")
ax.set(xlabel="feature", ylabel="coefficient")
ax.legend()
plt.show()
