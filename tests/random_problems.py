"""Seeded random problems with mixed terms, to test what `converged` and `gap` claim.

    python tests/random_problems.py [COUNT]

solves the first COUNT (2,000) against Clarabel and prints a summary. Weights span four decades,
column correlations reach 0.999, and column norms span two decades.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse
from reference import reference
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

TOL = 1e-6
# Clarabel's own error, relative to the objective.
REFERENCE_ERROR = 2e-8


def design(rng, m, n):
    Phi = rng.standard_normal((m, n))
    correlation = rng.choice([0, 0.5, 0.9, 0.99, 0.999])
    is_chain = rng.random() < 0.7
    common = rng.standard_normal(m)
    for j in range(1, n):
        shared, share = (Phi[:, j - 1], correlation) if is_chain else (common, correlation**0.5)
        Phi[:, j] = share * shared + np.sqrt(1 - share**2) * Phi[:, j]
    if rng.random() < 0.6:
        Phi *= 10 ** rng.uniform(-1, 1, n)
    return Phi / np.sqrt(m)


def random_term(rng, kind, n, largest):
    def weights(count):
        weight = largest * 10 ** rng.uniform(-4, 0)
        if rng.random() < 0.7:
            return weight
        return weight * rng.uniform(0.2, 2, count) * (rng.random(count) > 0.1)

    size = int(rng.integers(2, 9))
    windows = ak.Groups.windows(size, overlap=int(rng.integers(1, size)))
    if kind == "l1":
        return ak.L1(weights(n))
    if kind == "fusion":
        return ak.Fusion(weights(n - 1))
    if kind == "group":
        labels = rng.integers(0, max(n // size, 1), n) if rng.random() < 0.3 else size
        return ak.GroupL2(weights(len(ak.Groups(labels).members(n))), labels)
    if kind == "latent":
        return ak.LatentGroup(weights(len(windows.members(n))), windows)
    if kind == "union":
        return ak.GroupUnion(weights(len(windows.members(n))), windows)
    if kind == "ridge":
        return 0.1 * ak.SquaredL2(weights(n))
    if kind == "trend":
        return ak.L1(weights(n - 2)) @ np.diff(np.eye(n), 2, axis=0)
    if kind == "analysis":
        return ak.L1(weights(n // 2)) @ (rng.standard_normal((n // 2, n)) / np.sqrt(n))
    return ak.NonNegative() if kind == "positive" else ak.Box(-rng.uniform(0, 3), rng.uniform(1, 4))


KINDS = {"l1": 5, "fusion": 5, "group": 4, "latent": 4, "union": 1, "ridge": 1, "trend": 1,
         "analysis": 1, "positive": 1, "box": 1}  # fmt: skip


def make(seed):
    """Φ, y, the penalty and the loss."""
    rng = np.random.default_rng(seed)
    m, n = (int(size) for size in np.exp(rng.uniform(np.log(8), np.log([150, 250]))))
    Phi = design(rng, m, n)
    form = rng.choice(["dense", "sparse", "operator", "none"], p=[0.75, 0.1, 0.1, 0.05])
    if form == "sparse":
        Phi *= rng.random((m, n)) < 0.3
    elif form == "none":
        Phi, m = np.eye(n), n
    truth = np.repeat(rng.normal(0, 3, n) * (rng.random(n) < 0.4), rng.integers(1, 9))[:n]
    noise = 10 ** rng.uniform(-2, 0) * rng.standard_normal(m)
    y = Phi @ truth + noise
    loss, slope = None, y
    kind = rng.choice(["squared", "huber", "absolute", "logistic", "ball"], p=[0.8] + [0.05] * 4)
    if kind == "huber":
        loss = ak.HuberLoss(noise.std())
        slope = np.clip(y, -loss.delta, loss.delta)
    elif kind == "absolute":
        loss, slope = ak.AbsoluteLoss(), np.sign(y)
    elif kind == "logistic":
        y = np.sign(y)
        loss, slope = ak.LogisticLoss(), y / 2
    elif kind == "ball":
        loss = ak.NoiseBall(np.linalg.norm(noise))
    largest = np.abs(Phi.T @ slope).max()
    # The truth must stay feasible under a noise ball.
    names = [name for name in KINDS if kind != "ball" or name not in ("positive", "box")]
    odds = np.array([KINDS[name] for name in names])
    kinds = rng.choice(names, rng.integers(1, 4), replace=False, p=odds / odds.sum())
    penalty = sum(random_term(rng, name, n, largest) for name in kinds)
    if kind == "logistic":  # Separable classes have no minimiser unless every entry is penalised.
        penalty += ak.L1(1e-3 * largest)
    forms = {"sparse": scipy.sparse.csr_array, "operator": aslinearoperator, "none": lambda _: None}
    return forms.get(form, np.asarray)(Phi), y, penalty, loss


class Trial(NamedTuple):
    seed: int
    converged: bool
    excess: float  # Relative to the optimum, as is the gap.
    gap: float
    iterations: int


def trial(seed, optimum=None, **options):
    """Solve one problem both ways. Returns None if Clarabel fails on it."""
    Phi, y, penalty, loss = make(seed)
    try:
        optimum = reference(Phi, y, penalty, loss)[0] if optimum is None else optimum
    except RuntimeError:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ak.ConvergenceWarning)
        result = ak.solve(Phi, y, penalty, loss=loss, **options)
    # Clarabel cannot tell an optimum below this from zero.
    size = max(optimum, 1e-6 * (y @ y))
    excess = (result.objective - optimum) / size
    return Trial(seed, result.converged, excess, result.gap / size, result.iterations)


def summarise(trials):
    done = [t for t in trials if t is not None]
    converged = [t for t in done if t.converged]
    print(f"{len(done)} problems, and {len(trials) - len(done)} more with no reference")
    print(f"converged: {len(converged)}; not: {[t.seed for t in done if not t.converged]}")
    print(f"largest excess among those: {max(t.excess for t in converged) / TOL:.2g} tol")
    print(f"more than tol off: {[t.seed for t in converged if t.excess > TOL]}")
    print(f"gap under the excess: {[t.seed for t in done if t.gap < t.excess - REFERENCE_ERROR]}")
    print(
        "iterations (median, 90%, most):",
        np.percentile([t.iterations for t in done], [50, 90, 100]),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        count = int(sys.argv[1]) if sys.argv[1:] else 2000
        summarise(list(pool.map(trial, range(count), chunksize=20)))
