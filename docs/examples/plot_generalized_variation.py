"""
Edges and ramps
===============

Total variation keeps edges, but turns a ramp into steps. Generalised variation lets a hidden vector
field take over the smooth part of the gradient, and so keeps both. They come from the plugin
``admmkit-imaging``.
"""

import matplotlib.pyplot as plt
import numpy as np
from admmkit_imaging import GeneralizedVariation, TotalVariation

import admmkit as ak

dims = (96, 96)
row, column = np.indices(dims) / 96
truth = np.where(np.hypot(row - 0.5, column - 0.5) < 0.3, 1.2 - 1.2 * column, 0.1 + 0.8 * column)
y = truth + 0.08 * np.random.default_rng(0).standard_normal(dims)

plain = ak.solve(None, y, TotalVariation(0.08, dims), tol=1e-3).x
generalised = ak.solve(None, y, GeneralizedVariation(0.08, 0.16, dims), tol=1e-3).x

# %%
# Below each image is its middle row, over the truth.

images = {"Data": y, "Total variation": plain, "Generalised variation": generalised}
figure, axes = plt.subplots(2, 3, figsize=(10, 5.6), height_ratios=(5, 3), layout="constrained")
for (top, bottom), (title, image) in zip(axes.T, images.items(), strict=True):
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    top.imshow(image, cmap="gray", vmin=0, vmax=1)
    top.set_title(f"{title}, error {error:.1%}")
    top.set_axis_off()
    bottom.plot(truth[48], color="0.7")
    bottom.plot(image[48], linewidth=1)
    bottom.set(xlabel="Column", ylim=(0, 1.1))
plt.show()
