"""
Photon-limited deblurring
=========================

A microscope blurs a few cells, and each pixel counts a handful of photons over a faint background.
The noise of a count grows with its mean. ``PoissonLoss`` knows that, while the squared loss trusts
bright pixels too much and dim ones too little.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from admmkit_imaging import TotalVariation

import admmkit as ak

dims, background = (48, 48), 0.2
rows, columns = np.indices(dims)
truth = np.zeros(dims)
for level, row, column, radius in [
    (2, 16, 15, 11),
    (30, 14, 13, 4),
    (4, 35, 34, 8),
    (40, 10, 37, 3),
]:
    truth[np.hypot(rows - row, columns - column) < radius] = level

taps = np.array([1, 4, 6, 4, 1]) / 16
along_one_axis = scipy.sparse.diags_array(taps, offsets=range(-2, 3), shape=dims)
blur = scipy.sparse.kron(along_one_axis, along_one_axis)
counts = np.random.default_rng(0).poisson(blur @ truth.ravel() + background)

# %%
# Under the identity link the mean is Φx plus the offset. Each loss gets the best of a few weights.

penalty = TotalVariation(1.0, dims) + ak.NonNegative()
fits = {
    "Squared loss": (counts - background, ak.SquaredLoss()),
    "Poisson loss": (counts, ak.PoissonLoss("identity", offset=background)),
}


def error(x):
    """The root mean square error of √x, which gives the noise of every pixel the same size."""
    return np.sqrt(np.mean((np.sqrt(x) - np.sqrt(truth.ravel())) ** 2))


panels = {"Truth": truth, "Counts": counts}
for name, (y, loss) in fits.items():
    path = ak.solve_path(blur, y, penalty, [2, 1, 0.5, 0.25, 0.125], loss=loss, tol=1e-3)
    best = min(path.coefs, key=error)
    panels[f"{name}: error {error(best):.2f}"] = best

figure, axes = plt.subplots(2, 2, figsize=(7, 7.4), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    ax.imshow(np.sqrt(image).reshape(dims), cmap="gray", vmin=0, vmax=np.sqrt(truth.max()))
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
