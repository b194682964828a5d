"""Time Poisson, multi-task and multinomial paths, with intercepts, against adelie's and skglm's.

A peer runs at the loosest of its tolerances that is within 1e-6 of the optimum at every scale. Its
column is its CPU time over admmkit's. skglm has no multinomial loss.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from race import TOLERANCE, best_of
from scipy.special import kl_div, logsumexp
from threadpoolctl import threadpool_limits

import admmkit as ak

# Rows, features, and columns of x.
SIZES = {
    "poisson": (300, 5000, 1),
    "poisson-tall": (2000, 200, 1),
    "multitask": (300, 5000, 20),
    "multinomial": (300, 5000, 5),
    "multinomial-tall": (2000, 200, 5),
}
LOSSES = {"poisson": ak.PoissonLoss(), "multitask": None, "multinomial": ak.MultinomialLoss()}
COUNT, SMALLEST = 30, 0.05


class Workload(NamedTuple):
    X: np.ndarray
    Y: np.ndarray
    kind: str

    def objectives(self, scales, coefs, intercepts):
        found = []
        for scale, x, b in zip(scales, coefs, intercepts, strict=True):
            p = self.X @ x + b
            if self.kind == "multinomial":
                loss = np.sum(logsumexp(p, axis=1)) - np.sum(self.Y * p)
            elif self.kind == "poisson":
                loss = np.sum(kl_div(self.Y, np.exp(p)))
            else:
                loss = np.sum((p - self.Y) ** 2) / 2
            found.append(loss + scale * np.linalg.norm(x, axis=1).sum())
        return np.array(found)


def make(name):
    (m, n, channels), rng = SIZES[name], np.random.default_rng(0)
    X = np.asfortranarray(rng.standard_normal((m, n)))
    X[:, 1:] += 0.5 * X[:, :-1]
    Y = X[:, rng.choice(n, 20, replace=False)] @ rng.standard_normal((20, channels)) + 1
    kind = name.removesuffix("-tall")
    if kind == "multitask":
        return Workload(X, Y + rng.standard_normal(Y.shape), kind)
    if kind == "poisson":
        return Workload(X, rng.poisson(np.exp(1 + Y / Y.std())).astype(float), kind)
    return Workload(X, np.eye(channels)[(Y + 2 * rng.gumbel(size=Y.shape)).argmax(axis=1)], kind)


def admmkit_path(work, scales, tol):
    loss, channels = LOSSES[work.kind], work.Y.shape[1]
    rows = ak.GroupL2(1.0, channels) if channels > 1 else ak.L1(1.0)
    path = ak.solve_path(*work[:2], rows, scales, loss=loss, intercept=True, joint=True, tol=tol)
    return path.coefs, path.intercepts


def adelie_path(work, scales, tol):
    import adelie as ad

    if work.kind == "poisson":
        family = ad.glm.poisson(work.Y[:, 0])
    else:
        family = (ad.glm.multigaussian if work.kind == "multitask" else ad.glm.multinomial)(work.Y)
    n, channels = work.X.shape[1], work.Y.shape[1]
    tols = {"tol": tol} if work.kind == "multitask" else {"tol": tol, "irls_tol": tol}
    state = ad.grpnet(
        work.X, family, penalty=np.ones(n), lmda_path=scales / work.Y.size,
        early_exit=False, progress_bar=False, **tols,
    )  # fmt: skip
    return state.betas.toarray().reshape(-1, n, channels), state.intercepts


def skglm_path(work, scales, tol):
    import skglm

    if work.kind == "poisson":
        solver = skglm.solvers.ProxNewton(tol=tol, fit_intercept=True)
        w, datafit, fits = np.zeros(work.X.shape[1] + 1), skglm.datafits.Poisson(), []
        for scale in scales:
            penalty, prediction = skglm.penalties.L1(scale / len(work.Y)), work.X @ w[:-1] + w[-1]
            w = solver.solve(work.X, work.Y[:, 0], datafit, penalty, w.copy(), prediction)[0]
            fits.append(w)
        return np.array(fits)[:, :-1, None], np.array(fits)[:, -1]
    model = skglm.MultiTaskLasso(tol=tol, fit_intercept=False)
    # Centring stands in for the intercept, as it does inside admmkit.
    X_means, Y_means = work.X.mean(axis=0), work.Y.mean(axis=0)
    coefs = model.path(work.X - X_means, work.Y - Y_means, scales / len(work.Y))[1].T
    return coefs, Y_means - X_means @ coefs


def cpu_time(solver, *arguments):
    def once():
        start = time.process_time()
        solver(*arguments)
        return time.process_time() - start

    return best_of(once)


def compare(name):
    work = make(name)
    top = np.linalg.norm(work.X.T @ (work.Y - work.Y.mean(axis=0)), axis=1).max()
    scales = top * np.geomspace(0.99, SMALLEST, COUNT)
    optima = work.objectives(scales, *admmkit_path(work, scales, 1e-9))
    excess = np.max(work.objectives(scales, *admmkit_path(work, scales, TOLERANCE)) / optima) - 1
    ours = cpu_time(admmkit_path, work, scales, TOLERANCE)

    def ratio(peer):
        for tol in 10.0 ** -np.arange(2, 15):
            with warnings.catch_warnings(action="ignore"):
                fits = peer(work, scales, tol)
                is_whole = len(fits[0]) == COUNT
                if is_whole and np.all(work.objectives(scales, *fits) <= optima * (1 + TOLERANCE)):
                    return f"{cpu_time(peer, work, scales, tol) / ours:.2f}"
        return "not reached"

    ratios = ratio(adelie_path), "" if work.kind == "multinomial" else ratio(skglm_path)
    print(f"| {name} | {ours:.3g} | {excess:.0e} | {' | '.join(ratios)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SIZES))
    print("| Workload | Path (s) | Excess | adelie | skglm |")
    print("| --- " * 5 + "|")
    for name in parser.parse_args().names:
        with threadpool_limits(1):  # Idle BLAS threads spin, which counts as CPU time.
            compare(name)


if __name__ == "__main__":
    main()
