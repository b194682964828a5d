"""Time `PenalizedRegressorCV` against scikit-learn's `LassoCV`, both at their defaults.

The error is the mean square on fresh rows, in units of the noise's.
"""

import time
import warnings

import numpy as np
from race import best_of
from sklearn.linear_model import LassoCV

from admmkit.estimators import PenalizedRegressorCV

SHAPES = [(38, 3051), (500, 5000), (50_000, 100)]
FRESH = 1000


def measure(model, X, y):
    """The seconds of a fit on all but the fresh rows, and its error on those."""

    def timed():
        start = time.perf_counter()
        model.fit(X[FRESH:], y[FRESH:])
        return time.perf_counter() - start

    timed()  # Loads the kernels.
    return best_of(timed), np.mean((model.predict(X[:FRESH]) - y[:FRESH]) ** 2)


def main():
    warnings.simplefilter("ignore")
    print("| M×N | admmkit (s) | Error | `LassoCV` (s) | Error | Ratio |\n" + "| --- " * 6 + "|")
    for m, n in SHAPES:
        rng = np.random.default_rng(0)
        X = rng.standard_normal((FRESH + m, n))
        X[:, 1:] += 0.5 * X[:, :-1]
        used = rng.choice(n, min(m // 12, 20), replace=False)
        y = X[:, used] @ rng.normal(0, 3, used.size) + rng.standard_normal(len(X))
        ours, theirs = (measure(model, X, y) for model in (PenalizedRegressorCV(), LassoCV()))
        cells = " | ".join(f"{figure:.3g}" for figure in (*ours, *theirs))
        print(f"| {m:,}×{n:,} | {cells} | {theirs[0] / ours[0]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
