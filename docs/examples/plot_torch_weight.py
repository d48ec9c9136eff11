r"""
Learning the weight of total variation
======================================

Given a clean image and a noisy one, find the weight :math:`\lambda` whose denoised image
:math:`x(\lambda)` is nearest to the clean one. The solution has a gradient in :math:`\lambda`, so
any optimiser of torch can do that.
"""

import matplotlib.pyplot as plt
import torch
from skimage import data

import splitkit as sk

torch.manual_seed(0)
clean = torch.tensor(data.camera()[90:154, 220:284] / 255)
noisy = clean + 0.1 * torch.randn_like(clean)

log_weight = torch.tensor(-5.0, requires_grad=True)  # the logarithm keeps the weight positive
optimiser = torch.optim.SGD([log_weight], lr=0.6)
weights, errors = [], []
for _ in range(15):
    x = sk.problems.denoise_tv(noisy, log_weight.exp()).x
    error = (x - clean).square().mean()
    weights.append(log_weight.exp().item())
    errors.append(error.sqrt().item())
    optimiser.zero_grad()
    error.log().backward()
    optimiser.step()
print(f"weight {weights[-1]:.3f}, error {errors[-1]:.4f}")

fig, (curve, left, right) = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
curve.semilogx(weights, errors, "o-")
curve.set(xlabel="weight", ylabel="root mean square error", title="steps of gradient descent")
for ax, title, image in ((left, "noisy", noisy), (right, "with the learnt weight", x.detach())):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
