"""
A phantom from a quarter of its Fourier samples
===============================================

As in MRI, Φ keeps some samples of a 256×256 image's Fourier transform. As a matrix it would take
17 GB, so it stays an operator. Total variation, wavelets and the FFT x-update come from the plugin
``admmkit-imaging``.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from admmkit_imaging import TotalVariation, Wavelet

import admmkit as ak

dims = (256, 256)
rows, columns = np.mgrid[-1:1:256j, -1:1:256j]
phantom = np.zeros(dims)
for level, row, column, height, width in [
    (1.0, 0.0, 0.0, 0.9, 0.72),
    (0.3, 0.0, 0.0, 0.83, 0.65),
    (0.05, -0.1, -0.27, 0.38, 0.13),
    (0.05, -0.1, 0.27, 0.3, 0.1),
    (0.55, -0.55, 0.0, 0.16, 0.2),
    *((0.8, 0.55, 0.12 * k - 0.24, 0.012 * (k + 1), 0.01 * (k + 1)) for k in range(5)),
]:
    phantom[np.hypot((rows - row) / height, (columns - column) / width) < 1] = level

# %%
# Sample a quarter of the frequencies at random, favouring the low ones, and add noise.

rng = np.random.default_rng(0)
radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, dims), indexing="ij")).ravel()
odds = 1 / (0.02 + radius) ** 2
kept = np.sort(rng.choice(phantom.size, phantom.size // 4, replace=False, p=odds / odds.sum()))

fourier = pylops.signalprocessing.FFT2D(dims, norm="ortho", engine="scipy")
Phi = pylops.Restriction(phantom.size, kept, dtype=complex) @ fourier
y = Phi.matvec(phantom.ravel()) + 0.02 * (rng.normal(size=(kept.size, 2)) @ [1, 1j])

# %%
# With periodic borders, the FFT diagonalises the whole x-update. A picture needs no tight ``tol``.

penalty = TotalVariation(0.01, dims, periodic=True) + Wavelet(0.002, dims, wavelet="haar")
result = ak.solve(Phi, y, penalty, real=True, tol=1e-3)
print(result.plan)

# %%

images = {
    "Zeros for the missing samples": Phi.rmatvec(y).real.reshape(dims),
    "TV plus wavelets": result.x.reshape(dims),
}
mask = np.isin(np.arange(phantom.size), kept).reshape(dims)
panels = {"Phantom": phantom, "Frequencies sampled": np.fft.fftshift(mask)}
for name, image in images.items():
    error = np.linalg.norm(image - phantom) / np.linalg.norm(phantom)
    panels[f"{name}: {error:.1%} error"] = image

figure, axes = plt.subplots(2, 2, figsize=(8, 8.4), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
