"""
A blocky seismic inversion
==========================

A post-stack section is the derivative of the log impedance, blurred by a wavelet. It lacks the low
frequencies, so a pull towards a smooth background is stacked under the data. Total variation
restores the high ones, as sharp layers.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.ndimage
from admmkit_imaging import TotalVariation

import admmkit as ak

dims, rng = (160, 128), np.random.default_rng(3)
depth, across = np.indices(dims) / np.reshape(dims, (2, 1, 1))
folded = depth + 0.05 * np.sin(6 * across) + 0.06 * (across > 0.45 + 0.3 * depth)
truth = np.cumsum(rng.normal(0.02, 0.15, 19))[np.searchsorted(np.sort(rng.random(18)), folded)]

wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), f0=20)[0]
modelling = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, *dims)
section = modelling @ truth.ravel() + 0.02 * rng.standard_normal(truth.size)
background = scipy.ndimage.uniform_filter(truth, 40)

# %%
# The layers are nearly flat, so a sideways difference costs twice as much as one in depth.

Phi = pylops.VStack([modelling, 0.05 * pylops.Identity(truth.size)])
y = np.concatenate([section, 0.05 * background.ravel()])
penalty = TotalVariation(0.01, dims, axis_weights=(1, 2))
result = ak.solve(Phi, y, penalty, warm_start=background, tol=1e-4)
print(result.plan)

# %%

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=(1, 3), layout="constrained")
ak.plotting.plot_image(section.reshape(dims), ax=left).set_xlabel("section")
estimates = {"background": background, "total variation": result}
ak.plotting.plot_reconstruction(estimates, truth=truth, ax=right)
plt.show()
