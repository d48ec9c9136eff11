r"""
Segmentation
============

Give each pixel one of a few colours, and keep the borders short. In the convex relaxation a pixel
has a share :math:`u_k` of each colour, at the cost :math:`c_k` of its distance from that colour:

.. math:: \min_u \; \langle c, u \rangle + \lambda \sum_k \|\nabla u_k\|_{2,1}
          \quad \text{with} \quad u \ge 0, \; \sum_k u_k = 1.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from pyproximal import L21, Simplex
from scipy.cluster.vq import kmeans2
from skimage import data, transform

import splitkit as sk

image = transform.resize(data.astronaut(), (96, 96), anti_aliasing=True)
colours, _ = kmeans2(image.reshape(-1, 3), 5, minit="++", seed=0)
cost = ((image - colours[:, None, None]) ** 2).sum(axis=-1)

shares = Simplex(cost.size, 1.0, dims=(len(colours), cost[0].size), axis=0)
D = pylops.VStack([pylops.FirstDerivative(cost.shape, axis, kind="forward") for axis in (1, 2)])
res = sk.minimize(shares + cost.ravel(), L21(2, 0.08), D, np.zeros(cost.shape), tol=1e-3)
print(res.message)
print(f"the objective is {res.fun:.1f}, at most {res.gap:.2f} above the optimum")

images = {
    "photograph": image,
    "nearest colour": colours[cost.argmin(axis=0)],
    "segmented": colours[res.x.argmax(axis=0)],
}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, picture) in zip(axes, images.items(), strict=True):
    ax.imshow(picture)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
