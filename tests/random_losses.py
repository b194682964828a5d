"""Seeded random problems with counts, quantiles and priors, judged as in `random_problems.py`.

    python tests/random_losses.py [COUNT]

solves COUNT (600) against Clarabel and prints a summary. Mean counts run from 0.1 to 10,000. Every
other problem also has one to three of the hardships in `hardships.py` that concern columns or the
start.
"""

import sys
import warnings

import hardships
import numpy as np
import scipy.sparse
from random_problems import KINDS, design, judged, optimum_of, random_term, solved, summarise
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

MODELS = ("log", "identity", "quantile", "prior")


def observed(rng, model, Phi, truth):
    """y, its loss, the loss's gradient at a plain guess, and the x that made y."""
    m = len(Phi)
    weights = rng.uniform(0.2, 3, m) * (rng.random(m) > 0.1) if rng.random() < 0.3 else None
    level, size = 10 ** rng.uniform(-1, 4), np.abs(Phi @ truth).max() or 1.0
    if model == "log":
        truth, offset = 2 * truth / size, np.log(level * rng.uniform(0.5, 2, m))
        y = rng.poisson(np.exp(Phi @ truth + offset)).astype(float)
        return y, ak.PoissonLoss("log", offset, weights), y - np.exp(offset), truth
    if model == "identity":
        truth, background = level * truth / size, level * rng.uniform(1, 2, m)
        y = rng.poisson(Phi @ truth + background).astype(float)
        return y, ak.PoissonLoss("identity", background, weights), y / background - 1, truth
    y = Phi @ truth + 10 ** rng.uniform(-2, 0) * rng.standard_t(3, m)
    if model == "quantile":
        quantile = rng.choice([0.02, 0.25, 0.5, 0.9])
        return y, ak.QuantileLoss(quantile, weights), quantile - (y < 0), truth
    return y, None, y, truth


def with_priors(rng, terms, truth):
    """Most terms moved to a centre near the truth: often the same one."""

    def near_truth():
        wrong = rng.random(truth.size) < rng.choice([0.1, 1])
        return truth + wrong * np.median(np.abs(truth) + truth.std()) * rng.normal(size=truth.size)

    shared, moved = near_truth(), []
    for term in terms:
        is_left = isinstance(term, ak.Box) or rng.random() < 0.2
        moved.append(
            term if is_left else term.around(shared if rng.random() < 0.7 else near_truth())
        )
    return moved


def make(seed):
    rng, model = np.random.default_rng([seed, 2]), MODELS[seed // 2 % len(MODELS)]
    troubles = [k for k in hardships.draw(rng) if seed % 2 and k not in ("constraints", "rows")]
    m, n = (int(size) for size in np.exp(rng.uniform(np.log(8), np.log([150, 150]))))
    truth = np.repeat(rng.normal(0, 3, n) * (rng.random(n) < 0.4), rng.integers(1, 9))[:n]
    Phi, truth = hardships.spoil(rng, troubles, design(rng, m, n), truth)
    y, loss, slope, truth = observed(rng, model, Phi, truth)
    largest = np.quantile(np.abs(Phi.T @ slope), 0.9) or 1.0
    odds = np.array(list(KINDS.values()))
    kinds = rng.choice(list(KINDS), rng.integers(1, 4), replace=False, p=odds / odds.sum())
    terms = [random_term(rng, kind, n, largest) for kind in kinds]
    if model == "prior" or rng.random() < 0.2:
        terms = with_priors(rng, terms, truth)
    if model == "log":  # Counts of zero have no minimiser unless every entry is penalised.
        terms.append(ak.L1(1e-3 * largest))
    form = [np.asarray, scipy.sparse.csr_array, aslinearoperator][rng.choice(3, p=[0.7, 0.1, 0.2])]
    case = hardships.Case(form(Phi), y, sum(terms), loss, None, troubles)
    if "warm" in troubles:
        with warnings.catch_warnings(action="ignore", category=ak.ConvergenceWarning):
            case.start = hardships.foreign_start(rng, case)
    return case


def trial(seed):
    """Solve one problem both ways."""
    case = make(seed)
    return judged(seed, case, solved(case), optimum_of(case))


if __name__ == "__main__":
    summarise([trial(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 600)])
