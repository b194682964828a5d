"""Time a Cox lasso path over 100 scales against adelie's.

adelie runs at the loosest of its tolerances that is within 1e-6 of the optimum at every scale.
"""

import argparse
import time

import numpy as np
from admmkit_glm import CoxLoss
from race import TOLERANCE, best_of

import admmkit as ak

SCALES = 100


def cohort(m, n, ties, seed):
    """Correlated features, of which 20 matter. About a third of the times are censored."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n)) + 0.5 * rng.normal(size=(m, 1))
    hazards = np.exp(X[:, :20] @ rng.choice([-0.3, 0.3], 20))
    deaths, ends = rng.exponential(1 / hazards), rng.exponential(2.0, m)
    times = np.minimum(deaths, ends)
    return X, np.ceil(52 * times) if ties == "efron" else times, deaths <= ends


def seconds(run):
    def once():
        start = time.process_time()
        run()
        return time.process_time() - start

    return best_of(once)


def compare(m, n, ties, seed, depth):
    import adelie as ad

    X, times, event = cohort(m, n, ties, seed)
    loss, columns = CoxLoss(event, ties=ties), np.asfortranarray(X)
    scales = ak.lambda_max(X, times, ak.L1(1.0), loss=loss) * np.geomspace(1, depth, SCALES)

    def ours(**options):
        return ak.solve_path(X, times, ak.L1(1.0), scales, loss=loss, **options).coefs

    def theirs(tol):
        family = ad.glm.cox(np.zeros(m), times, event.astype(float), tie_method=ties)
        return ad.grpnet(
            columns, family, lmda_path=scales / m, tol=tol, irls_tol=tol, early_exit=False,
            progress_bar=False,
        ).betas.toarray()  # fmt: skip

    def objectives(coefs):
        return [loss.value(X @ x, times) for x in coefs] + scales * np.abs(coefs).sum(axis=1)

    optima = objectives(theirs(1e-14))
    excess, own = np.max(objectives(ours()) / optima) - 1, seconds(ours)
    for tol in 10.0 ** -np.arange(4, 15):
        coefs = theirs(tol)
        if len(coefs) == SCALES and np.all(objectives(coefs) <= optima * (1 + TOLERANCE)):
            break
    peer = seconds(lambda: theirs(tol))
    print(f"| {m}×{n} | {ties} | {own:.3g} | {excess:.0e} | {peer:.3g} | {peer / own:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=2, default=[1000, 2000])
    parser.add_argument("--depth", type=float, default=0.05, help="the last scale over the first")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Size | Ties | Path (s) | Excess | adelie (s) | Ratio |")
    print("| --- " * 6 + "|")
    for ties in ("breslow", "efron"):
        compare(*arguments.shape, ties, arguments.seed, arguments.depth)


if __name__ == "__main__":
    main()
