"""
CT from twenty views
====================

Twenty views give a fifth as many measurements as there are pixels, so filtered back-projection is
full of streaks. Total variation and a bound at zero remove them. Here Φ is a sparse matrix.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from admmkit_imaging import TotalVariation

import admmkit as ak

n, views, detectors, rng = 128, 20, 184, np.random.default_rng(0)
rows, columns = np.indices((n, n)) - (n - 1) / 2
truth = 0.4 * (np.hypot(rows / 46, columns / 58) < 1)
for level, row, column, height, width in [
    (0.08, -4, -27, 28, 17),
    (0.08, -4, 27, 28, 17),
    (1.0, 30, 0, 8, 8),
    (0.6, -6, 0, 12, 7),
    (0.5, -12, 30, 3, 3),
]:
    truth[np.hypot((rows - row) / height, (columns - column) / width) < 1] = level

# %%
# In each view, a pixel is shared between the two nearest detectors.

blocks = []
for angle in np.pi * (np.arange(views) + 0.5) / views:
    place = (rows * np.cos(angle) + columns * np.sin(angle)).ravel() + (detectors - 1) / 2
    shares = np.r_[1 - place % 1, place % 1]
    entries = np.r_[place, place + 1].astype(int), np.tile(np.arange(n * n), 2)
    blocks.append(scipy.sparse.csr_array((shares, entries), shape=(detectors, n * n)))
Phi = scipy.sparse.vstack(blocks)
y = Phi @ truth.ravel() + 0.2 * rng.standard_normal(views * detectors)

result = ak.solve(Phi, y, TotalVariation(1.0, (n, n)) + ak.NonNegative(), tol=1e-4)
print(result.plan)

# %%

ramp = np.pi / views * np.fft.rfftfreq(4 * detectors)
filtered = np.fft.irfft(ramp * np.fft.rfft(y.reshape(views, -1), 4 * detectors))[:, :detectors]
estimates = {"filtered back-projection": Phi.T @ filtered.ravel(), "total variation": result}
_, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
ak.plotting.plot_reconstruction(estimates, truth=truth, ax=ax)
plt.show()
