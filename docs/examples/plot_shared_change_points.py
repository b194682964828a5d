"""
Change points shared by several channels
========================================

Six noisy channels are at rest most of the time, and switch level at the same moments. Many of the
jumps are too small to see in one channel. The norm of each jump across all channels pools the
evidence, so the joint fit finds one set of change points. Both fits shrink the levels.
"""

import matplotlib.pyplot as plt
import numpy as np

import admmkit as ak

n, channels = 300, 6
rng = np.random.default_rng(0)
changes = np.array([60, 95, 130, 200, 250])
levels = rng.normal(size=(6, channels)) * np.array([0, 1, 1, 0, 1, 0])[:, None]
truth = levels[np.searchsorted(changes, np.arange(n), side="right")]
y = truth + 0.8 * rng.normal(size=truth.shape)

# %%
# The same three terms twice: on each channel by itself, and on the rows of all six. The joint
# weights are larger by √6, as the norm of the noise in a row is.

weights = {"lambda_e": 0.02, "lambda_g": 0.4, "lambda_f": 5.0, "groups": 5}
apart = ak.solve(None, y, ak.formulation("sgf-lasso", **weights))
on_rows = ak.formulation("joint-sgf-lasso", **weights, dims=(n, channels))
joint = ak.solve(None, y, np.sqrt(channels) * on_rows, joint=True)

figure, axes = plt.subplots(
    2, 2, sharex=True, sharey="row", figsize=(9, 6.5), height_ratios=[4, 1], layout="constrained"
)
stacked = 4.0 * np.arange(channels)
for (top, bottom), name, x in zip(axes.T, ["Apart", "Joint"], [apart.x, joint.x], strict=True):
    top.plot(y + stacked, ".", color="0.8", markersize=2)
    top.plot(truth + stacked, color="0.4", linewidth=1)[0].set_label("truth")
    top.plot(x + stacked, color="C0")[0].set_label("estimate")
    jumps = np.linalg.norm(np.diff(x, axis=0), axis=1)
    top.set_title(f"{name}: {np.sum(jumps > 0.05)} jumps above 0.05")
    bottom.vlines(np.arange(1, n), 0, jumps)
    bottom.plot(changes, np.full(changes.size, -0.2), "^", color="0.4", label="true change")
    bottom.set_xlabel("sample")
axes[0, 0].set_yticks(stacked, [f"channel {k + 1}" for k in range(channels)])
axes[1, 0].set_ylabel("norm of the jump")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower left", ncols=2)
figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower right")
plt.show()
