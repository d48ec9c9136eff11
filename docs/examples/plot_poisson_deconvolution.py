r"""
Poisson deconvolution
=====================

With few photons, the noise depends on the brightness. The misfit of the counts :math:`c` is then
the Kullback-Leibler divergence, here with a background of one photon in each pixel:

.. math:: \min_{x \ge 0} \; \mathrm{KL}(c, Hx + 1) + \lambda \|\nabla x\|_{2,1}.

Without a background, :func:`~splitkit.problems.reconstruct_tv` with ``noise="poisson"`` builds the
same model.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from pyproximal import L21, Box
from skimage import data

import splitkit as sk

clean = 100 * (data.camera()[70:198, 200:328] / 255)  # white is 100 photons
taps = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
kernel = np.outer(taps, taps) / taps.sum() ** 2
blur = pylops.signalprocessing.Convolve2D(clean.shape, kernel, offset=(4, 4))
counts = np.random.default_rng(0).poisson(blur @ clean + 1)

res = sk.minimize(
    Box(lower=0),
    [sk.functions.KullbackLeibler(counts, background=1), L21(2, 0.03)],
    [blur, pylops.Gradient(clean.shape, kind="forward")],
    tol=1e-3,
)
print(res.message)

images = {"original": clean, "counts": counts, "deconvolved": res.x}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=100)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
