r"""
A torch function as K
=====================

A camera blurs an image and then averages blocks of 2 by 2 pixels. That model is two lines of torch.
:func:`~splitkit.linear_operator` finds its adjoint by automatic differentiation, and the solve runs
on the tensors' own device.
"""

import matplotlib.pyplot as plt
import torch
from skimage import data
from torch.nn import functional

import splitkit as sk

clean = torch.tensor(data.camera()[70:166, 200:296] / 255, dtype=torch.float32)
taps = torch.tensor([1.0, 2.0, 1.0]) / 4
kernel = torch.outer(taps, taps)[None, None]


def camera(x):
    blurred = functional.conv2d(functional.pad(x[None], (1, 1, 1, 1), mode="reflect"), kernel)
    return functional.avg_pool2d(blurred, 2)[0]


torch.manual_seed(0)
photo = camera(clean) + 0.01 * torch.randn(48, 48)

K = sk.linear_operator(camera, like=clean)
res = sk.problems.reconstruct_tv(K, photo, weight=0.001, bounds=(0, 1), tol=1e-3)
print(res.message, type(res.x))

images = {"original": clean, "photograph": photo, "reconstructed": res.x}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
