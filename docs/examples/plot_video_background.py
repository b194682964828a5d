"""
A video's background
====================

With one frame a column, a background under changing light is a matrix of low rank, and what moves
across it is sparse. The two are separate unknowns, each with its own penalty. The nuclear norm
comes from the plugin ``admmkit-imaging``.
"""

import matplotlib.pyplot as plt
import numpy as np
from admmkit_imaging import NuclearNorm

import admmkit as ak

side, frames = 64, 40
row, column = np.indices((side, side))
scene = 0.25 + 0.005 * column + 0.3 * (row % 16 < 9) * (column % 16 < 9) * (row < 32)
video = scene[..., None] * (1 + 0.2 * np.sin(np.arange(frames) / 4))
for k in range(frames):
    video[np.hypot(row - 14 - k, column - 6 - 1.3 * k) < 5, k] = 1.0
    video[50:58, 52 - k : 58 - k, k] = 0.0
video += 0.02 * np.random.default_rng(0).standard_normal(video.shape)

# %%

background, moving = ak.unknowns(video.shape, video.shape)
penalty = NuclearNorm(2.0, (side * side, frames)) @ background + ak.L1(2.0 / side) @ moving
result = ak.solve(background + moving, video, penalty, tol=1e-4)
print(result.plan)

# %%

parts = {"Video": video, "Background": result[background], "Moving": result[moving]}
figure, axes = plt.subplots(2, 3, figsize=(8, 5.6), layout="constrained")
for k, panels in zip((5, 25), axes, strict=True):
    for ax, (title, part) in zip(panels, parts.items(), strict=True):
        colours, lowest = ("RdBu_r", -1) if title == "Moving" else ("gray", 0)
        ax.imshow(part[..., k], cmap=colours, vmin=lowest, vmax=1)
        ax.set(title=f"{title}, frame {k}", xticks=[], yticks=[])
plt.show()
