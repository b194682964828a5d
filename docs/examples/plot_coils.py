"""
Multi-coil MRI from a quarter of the lines
==========================================

Eight coils each see the head through their own sensitivity, and all measure the same few lines of
its Fourier transform. The image is complex. Φ is a chain of PyLops operators.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from admmkit_imaging import TotalVariation

import admmkit as ak

n, coils, rng = 128, 8, np.random.default_rng(0)
plane = np.linspace(-1, 1, n) + 1j * np.linspace(-1, 1, n)[:, None]
head = np.zeros((n, n))
for level, centre, width, height in [
    (1.0, 0, 0.72, 0.9),
    (0.4, 0, 0.64, 0.82),
    (0.1, -0.25 - 0.1j, 0.12, 0.36),
    (0.1, 0.25 - 0.1j, 0.1, 0.3),
    *((0.8, 0.16 * k - 0.24 + 0.5j, 0.02 + 0.012 * k, 0.03 + 0.012 * k) for k in range(4)),
]:
    head[np.hypot((plane - centre).real / width, (plane - centre).imag / height) < 1] = level
truth = head * np.exp(0.5j * (plane**2).real)

# %%
# The coils sit in a ring. The lines are the 12 central ones, and 20 more at random.

maps = 1 / (plane - 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None])
maps /= np.linalg.norm(maps, axis=0)
lines = np.sort(np.r_[0:6, n - 6 : n, rng.choice(np.arange(6, n - 6), 20, replace=False)])

Phi = (
    pylops.Restriction(maps.shape, lines, axis=2, dtype=complex)
    @ pylops.signalprocessing.FFT2D(maps.shape, norm="ortho", engine="scipy")
    @ pylops.VStack([pylops.Diagonal(each.ravel(), dtype=complex) for each in maps])
)
y = Phi.matvec(truth.ravel()) + 0.01 * (rng.normal(size=(Phi.shape[0], 2)) @ [1, 1j])

result = ak.solve(Phi, y, TotalVariation(0.004, (n, n), periodic=True), tol=1e-3)
print(result.plan)

# %%

estimates = {"zeros for the missing lines": Phi.rmatvec(y), "total variation": result}
_, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
ak.plotting.plot_reconstruction(estimates, truth=truth, ax=ax)
plt.show()
