"""
Peaks on a baseline
===================

A spectrum is a few peaks of a known shape on a smooth baseline. Fitting the two together keeps the
peaks from lifting the baseline, as they do when it is smoothed out of the data first.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import admmkit as ak

n, rng = 1500, np.random.default_rng(0)
t, offsets = np.arange(n) / n, np.arange(-24, 25)
shape = scipy.sparse.diags_array(np.exp(-0.5 * (offsets / 7) ** 2), offsets=offsets, shape=(n, n))
bends = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
heights = (0.05 + rng.exponential(0.15, n)) * (rng.random(n) < 0.012)
drift = 0.1 + 0.3 * np.exp(-2 * t) + 0.05 * np.sin(7 * t)
y = shape @ heights + drift + 0.005 * rng.standard_normal(n)

# %%

peaks, baseline = ak.unknowns(n, n)
penalty = (ak.L1(0.03) + ak.NonNegative()) @ peaks + ak.SquaredL2(1e6) @ bends @ baseline
result = ak.solve(shape @ peaks + baseline, y, penalty, tol=1e-4)
smoothed = ak.solve(None, y, ak.SquaredL2(1e8) @ bends).x

# %%

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
top.plot(y, color="0.6", linewidth=0.8, label="Spectrum")
top.plot(smoothed, label="Smoothed alone")
top.plot(result[baseline], linewidth=2, label="Baseline, fitted with the peaks")
top.plot(drift, "k:", label="True baseline")
bottom.plot(result[shape @ peaks], color="C1", label="Fitted peaks")
bottom.plot(np.flatnonzero(heights), heights[heights > 0], "k.", label="True heights")
bottom.set_xlabel("Channel")
for ax in (top, bottom):
    ax.set_ylabel("Intensity")
    ax.legend()
plt.show()
