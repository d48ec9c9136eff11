r"""
A Cournot market of five firms
==============================

The market of Murphy, Sherali and Soyster. Firm :math:`i` makes :math:`x_i` at the marginal cost
:math:`c_i + (x_i / 5)^{1/\beta_i}`, and all sell at :math:`p(Q) = (5000 / Q)^{1/1.1}`, where
:math:`Q` is their total. No firm gains by changing its output if

.. math:: 0 \le x_i \perp c_i + (x_i / 5)^{1/\beta_i} - p(Q) - x_i\, p'(Q) \ge 0 .

The map has roots and a pole, so it is Lipschitz only locally. It goes in as a plain function.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyproximal

import splitkit as sk

c, beta = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1.0, 0.9, 0.8])


def price(total):
    return (5000 / total) ** (1 / 1.1)


def marginal_loss(x):
    return c + (x / 5) ** (1 / beta) - price(x.sum()) * (1 - x / (1.1 * x.sum()))


orthant = sk.NormalCone(pyproximal.Box(lower=0))
res = sk.solve_inclusion(orthant, None, x0=np.full(5, 10.0), C=marginal_loss)
print(res.x.round(3), f"after {res.nfev} evaluations")
print("the known equilibrium:", [36.933, 41.818, 43.707, 42.659, 39.179])

# %%
# Each firm's profit, as it alone departs from the equilibrium, peaks there.

changes = np.linspace(-20, 20, 101)[:, None]
own = res.x + changes
cost = c * own + 5 * beta / (1 + beta) * (own / 5) ** (1 + 1 / beta)
profit = own * price(res.x.sum() + changes) - cost

fig, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(own, profit, label=[f"firm {i}" for i in range(1, 6)])
ax.plot(res.x, profit[50], "ko")
ax.set(xlabel="own output", ylabel="profit")
ax.legend()
plt.show()
