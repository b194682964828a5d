"""
Weights learned from example signals
====================================

Where there are examples of the truth, the weights can be fitted to them. `admmkit.differentiate`
gives the gradient of the error in the logarithms of SGF-LASSO's three weights, and L-BFGS follows
it from the weights that Gishkori and Leus chose.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import admmkit as ak

rng = np.random.default_rng(0)
M, N = 70, 140
Phi = np.linalg.qr(rng.standard_normal((N, M)))[0].T


def examples(count):
    """Signals of two decaying blocks and a step, one a column, and their noisy measurements."""
    truths = np.zeros((N, count))
    for truth in truths.T:
        for start, decay in zip(20 * rng.permutation(7), (10, 8, np.inf), strict=False):
            truth[start : start + 20] = rng.uniform(20, 40) * np.exp(-np.arange(20) / decay)
    return truths, Phi @ truths + 0.5 * rng.standard_normal((M, count))


def sgf(weights):
    return ak.L1(weights[0]) + ak.GroupL2(weights[1], 10) + ak.Fusion(weights[2])


def log_error(logs, truths, ys):
    """The logarithm of the squared error, and its gradient."""
    found = ak.differentiate(Phi, ys, sgf(np.exp(logs)), tol=1e-6)
    miss = (found.result.x - truths).ravel()
    return np.log(miss @ miss), 2 * miss @ found.weights / (miss @ miss)


published = np.array([0.5, 5.0, 3.0])
fit = minimize(
    log_error, np.log(published), examples(6), "L-BFGS-B", True,
    bounds=[(-6, 3)] * 3, options={"maxfun": 10},
)  # fmt: skip
learned = np.exp(fit.x)

# %%
# Judge both on signals that the search never saw.

truths, ys = examples(20)
figure, axes = plt.subplots(2, figsize=(8, 5), sharex=True, sharey=True, layout="constrained")
for ax, (name, weights) in zip(
    axes, {"published": published, "learned": learned}.items(), strict=True
):
    x = ak.solve(Phi, ys, sgf(weights)).x
    title = f"{name} weights {weights.round(3)}: MSE {np.mean((x - truths) ** 2):.2f}"
    print(title)
    ax.plot(truths[:, 0], color="0.7", lw=2.5, drawstyle="steps-mid", label="truth")
    ax.plot(x[:, 0], lw=1, drawstyle="steps-mid", label="estimate")
    ax.set_title(title)
axes[1].legend(frameon=False)
plt.show()
