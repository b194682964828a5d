"""Seeded random problems that are large enough for working sets, CG and banded factorisations.

    python tests/large_problems.py [COUNT]

solves the first COUNT (1,000) and prints a summary. Clarabel would take hours, so each answer is
held against a solve on all columns that goes on from it towards a certified 1e-8. That can show an
answer to be wrong, and where its gap closes, to be right.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pylops
import scipy.sparse
from random_problems import Trial, design, random_term, summarise

import admmkit as ak

KINDS = ["l1", "fusion", "group", "latent", "positive", "ridge"]
SHAPES = {
    "wide": ((100, 250), (1000, 1500)),
    "large": ((400, 600), (900, 2000)),
    "tall": ((1000, 2000), (500, 600)),
    "sparse": ((400, 600), (1500, 2500)),
}


def blur(rng):
    n, reach = int(rng.integers(1000, 4000)), int(rng.integers(2, 20))
    t = np.linspace(-1, 1, 2 * reach + 1) * rng.uniform(1, 4)
    bell = np.exp(-t * t / 2)
    taps = [bell, (1 - t * t) * bell, rng.standard_normal(t.size)][rng.integers(3)]
    method = rng.choice(["direct", "fft"])
    Phi = pylops.signalprocessing.Convolve1D(n, taps / abs(taps).sum(), offset=reach, method=method)
    rows = np.sort(rng.choice(n, n // 2, replace=False))
    return pylops.Restriction(n, rows) @ Phi if rng.random() < 0.5 else Phi


def make(seed):
    """Φ, y, the penalty, the loss, and the scale of the penalty at which to find a warm start."""
    rng = np.random.default_rng(seed)
    form = rng.choice([*SHAPES, "blur"], p=[0.35, 0.3, 0.05, 0.1, 0.2])
    if form == "blur":
        Phi = blur(rng)
    else:
        Phi = design(rng, *(int(rng.integers(*limits)) for limits in SHAPES[form]))
    if form == "sparse":
        Phi = scipy.sparse.csr_array(Phi * (rng.random(Phi.shape) < 0.03))
    n = Phi.shape[1]
    levels = rng.normal(0, 3, n) * (rng.random(n) < 10 ** rng.uniform(-2, -0.7))
    levels[0] = 3.0
    y = Phi @ np.repeat(levels, rng.integers(1, 20))[:n]
    noise = 10 ** rng.uniform(-2, -0.5) * y.std()
    y, loss = y + rng.normal(0, noise, y.size), None
    slope = y
    if (odds := rng.random()) < 0.07:
        loss, slope = ak.HuberLoss(noise), np.clip(y, -noise, noise)
    elif odds < 0.14:
        y = np.sign(y)
        loss, slope = ak.LogisticLoss(), y / 2
    largest = rng.choice([2, 6]) * np.abs(Phi.T @ slope).max()
    kinds = rng.choice(KINDS, rng.integers(1, 4), replace=False)
    penalty = sum(random_term(rng, kind, n, largest) for kind in kinds)
    if loss or set(kinds) <= {"l1", "positive"}:  # Free entries could fit y exactly.
        penalty += ak.L1(1e-4 * largest)
    return Phi, y, penalty, loss, rng.choice([0, 0.7, 3], p=[0.8, 0.1, 0.1])


def trial(seed):
    Phi, y, penalty, loss, warm_scale = make(seed)
    whole = "auto" if isinstance(Phi, pylops.LinearOperator) else "direct"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ak.ConvergenceWarning)
        start = ak.solve(Phi, y, warm_scale * penalty, loss=loss) if warm_scale else None
        result = ak.solve(Phi, y, penalty, loss=loss, warm_start=start)
        further = ak.solve(
            Phi, y, penalty, loss=loss, warm_start=result, linear_solver=whole, certify=True,
            tol=1e-8, max_iter=1500,
        )  # fmt: skip
    best = min(result.objective, further.objective)
    excess = result.objective / best - 1
    return Trial(seed, result.converged, excess, result.gap / best, result.iterations)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        count = int(sys.argv[1]) if sys.argv[1:] else 1000
        summarise(list(pool.map(trial, range(count), chunksize=5)))
