r"""
Total generalised variation
===========================

Total variation turns a ramp into stairs. TGV takes a field :math:`v` off the gradient first, and
charges for the changes of that field:

.. math:: \min_{u, v} \; \tfrac12 \|u - b\|^2 + \alpha \|\nabla u - v\|_{2,1} + \beta \|Ev\|_{2,1}.

There are :doc:`two unknowns </several-unknowns>`, and :math:`E` is the symmetrised gradient.
:func:`~splitkit.problems.denoise_tgv` is the ready-made call.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from pyproximal import L2, L21

import splitkit as sk

rows, columns = np.indices((64, 64)) / 64
clean = np.where(np.hypot(rows - 0.5, columns - 0.5) < 0.3, 1 - columns, columns)
noisy = clean + 0.05 * np.random.default_rng(0).standard_normal(clean.shape)

D = pylops.Gradient(noisy.shape, kind="forward")
D0, D1 = (pylops.FirstDerivative(noisy.shape, axis, kind="backward") for axis in (0, 1))
zero = pylops.Zero(noisy.size)
E = pylops.Block([[D0, zero], [zero, D1], [0.5**0.5 * D1, 0.5**0.5 * D0]])

g, f = [L2(b=noisy), None], [L21(2, 0.06), L21(3, 0.12)]
res = sk.minimize(g, f, [[D, -1], [None, E]], tol=1e-4)
u, v = res.x
print(res.message)

images = {"noisy": noisy, "TV": sk.problems.denoise_tv(noisy, 0.06).x, "TGV": u}
fig, axes = plt.subplots(2, 3, figsize=(9, 5), height_ratios=[3, 2], layout="constrained")
for (top, bottom), (title, image) in zip(axes.T, images.items(), strict=True):
    top.imshow(image, cmap="gray", vmin=0, vmax=1)
    top.set_title(title)
    top.set_axis_off()
    bottom.plot(clean[32], color="0.75")
    bottom.plot(image[32])
    bottom.set(xlabel="the middle row", ylim=(-0.1, 1.1))
plt.show()
