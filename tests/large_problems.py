"""Seeded random problems that are large enough for working sets, CG and banded factorisations.

    python tests/large_problems.py [COUNT]

gives each of the first COUNT (200) half a minute, and prints a summary. Every other one also has
some of the hardships in `hardships.py`, and is held against Clarabel. For speed, each of the rest
is held against a solve on all columns that goes on from it towards a certified 1e-8.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import hardships
import numpy as np
import pylops
import scipy.sparse
from random_problems import design, judged, random_term, solved, summarise
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

KINDS = ["l1", "fusion", "group", "latent", "positive", "ridge"]
SHAPES = {
    "wide": ((100, 250), (1000, 1500)),
    "large": ((400, 600), (900, 2000)),
    "tall": ((1000, 2000), (500, 600)),
    "sparse": ((400, 600), (1500, 2500)),
}
NARROW = {"narrow": ((3000, 9000), (20, 80))}


def blur(rng):
    n, reach = int(rng.integers(1000, 4000)), int(rng.integers(2, 20))
    t = np.linspace(-1, 1, 2 * reach + 1) * rng.uniform(1, 4)
    bell = np.exp(-t * t / 2)
    taps = [bell, (1 - t * t) * bell, rng.standard_normal(t.size)][rng.integers(3)]
    method = rng.choice(["direct", "fft"])
    Phi = pylops.signalprocessing.Convolve1D(n, taps / abs(taps).sum(), offset=reach, method=method)
    rows = np.sort(rng.choice(n, n // 2, replace=False))
    return pylops.Restriction(n, rows) @ Phi if rng.random() < 0.5 else Phi


def make(seed, is_hard=False):
    rng, harder = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    troubles = hardships.draw(harder) if is_hard else []
    form = rng.choice([*SHAPES, "blur"], p=[0.35, 0.3, 0.05, 0.1, 0.2])
    if is_hard:  # The least of the shapes that have a working set, for Clarabel's sake.
        form = harder.choice(["wide", "narrow"])
    if form == "blur":
        Phi = blur(rng)
    else:
        Phi = design(rng, *(int(rng.integers(*limits)) for limits in (SHAPES | NARROW)[form]))
    if form == "sparse":
        Phi = scipy.sparse.csr_array(Phi * (rng.random(Phi.shape) < 0.03))
    n = Phi.shape[1]
    levels = rng.normal(0, 3, n) * (rng.random(n) < 10 ** rng.uniform(-2, -0.7))
    levels[0] = 3.0
    truth = np.repeat(levels, rng.integers(1, 20))[:n]
    if is_hard:
        Phi, truth = hardships.spoil(harder, troubles, Phi, truth)
    y = Phi @ truth
    noise = 10 ** rng.uniform(-2, -0.5) * y.std()
    y, loss = y + rng.normal(0, noise, y.size), None
    slope = y
    if (odds := rng.random()) < 0.07:
        loss, slope = ak.HuberLoss(noise), np.clip(y, -noise, noise)
    elif odds < 0.14:
        y = np.sign(y)
        loss, slope = ak.LogisticLoss(), y / 2
    largest = rng.choice([2, 6]) * np.abs(Phi.T @ slope).max()
    if is_hard:
        largest = np.quantile(np.abs(Phi.T @ slope), harder.choice([0.9, 1]))
    kinds = rng.choice(KINDS, rng.integers(1, 4), replace=False)
    penalty = sum(random_term(rng, kind, n, largest) for kind in kinds)
    if loss or set(kinds) <= {"l1", "positive"}:  # Free entries could fit y exactly.
        penalty += ak.L1(1e-4 * largest)
    truth = np.abs(truth) if "positive" in kinds else truth
    penalty += hardships.row_terms(harder, troubles, truth, largest)
    Phi = aslinearoperator(Phi) if is_hard and harder.random() < 0.35 else Phi
    case = hardships.Case(Phi, y, penalty, loss, None, troubles)
    with warnings.catch_warnings(action="ignore", category=ak.ConvergenceWarning):
        if "warm" in troubles:
            case.start = hardships.foreign_start(harder, case)
        elif scale := rng.choice([0, 0.7, 3], p=[0.8, 0.1, 0.1]):
            case.start = ak.solve(Phi, y, scale * penalty, loss=loss)
    return case


def trial(seed, is_hard=None, time_limit=None):
    case = make(seed, seed % 2 == 1 if is_hard is None else is_hard)
    result = solved(case, time_limit=time_limit)
    if case.hardships:
        return judged(seed, case, result, hardships.least_objective(case))
    whole = "auto" if isinstance(case.Phi, pylops.LinearOperator) else "direct"
    further = solved(
        case, warm_start=result, linear_solver=whole, certify=True, tol=1e-8, max_iter=1500
    )
    return judged(seed, case, result, min(result.objective, further.objective))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        count = int(sys.argv[1]) if sys.argv[1:] else 200
        summarise(list(pool.map(partial(trial, time_limit=30), range(count))))
