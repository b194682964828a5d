"""The best peer for each regression problem, as ``peer(problem, target, budget)`` in seconds.

A peer gets its data in the layout that it likes, and is told the loosest tolerance that will do.
"""

import time
import warnings

import numpy as np
import scipy.sparse
from regression_workloads import Problem


def _loosest(fit, p: Problem, target: float, budget: float, digits=range(2, 13)) -> float:
    """Time `fit(tol)` at the loosest tolerance whose answer is under `target`."""
    for digit in digits:
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            x = fit(10.0**-digit)
        seconds = time.perf_counter() - start
        if seconds > budget:
            break
        if p.objective(x) <= target:
            return seconds
    return np.inf


def sklearn_logistic(p: Problem, target: float, budget: float) -> float:
    """liblinear for an L1 penalty, and Newton-CG for a ridge."""
    from sklearn.linear_model import LogisticRegression

    solver, ratio = ("liblinear", 1) if p.penalty == "l1" else ("newton-cg", 0)
    fixed = {"solver": solver, "l1_ratio": ratio, "fit_intercept": False, "random_state": 0}

    def fit(tol):
        return LogisticRegression(C=1 / p.weight, tol=tol, **fixed).fit(p.X, p.y).coef_.ravel()

    return _loosest(fit, p, target, budget)


def sklearn_multitask(p: Problem, target: float, budget: float) -> float:
    from sklearn.linear_model import MultiTaskLasso

    X, alpha = np.asfortranarray(p.X), p.weight / len(p.y)

    def fit(tol):
        return MultiTaskLasso(alpha, tol=tol, fit_intercept=False).fit(X, p.y).coef_.T

    return _loosest(fit, p, target, budget)


def sklearn_path(p: Problem, target: float, budget: float) -> float:
    from sklearn.linear_model import lasso_path

    X, alphas = np.asfortranarray(p.X), p.weight * p.scales / len(p.y)

    def fit(tol):
        return lasso_path(X, p.y, alphas=alphas, precompute=True, copy_X=False, tol=tol)[1].T

    return _loosest(fit, p, target, budget)


def adelie_path(p: Problem, target: float, budget: float) -> float:
    import adelie as ad

    X, weights = np.asfortranarray(p.X), p.weight * p.scales / len(p.y)
    fixed = {"intercept": False, "early_exit": False, "progress_bar": False}

    def fit(tol):
        family = ad.glm.binomial((p.y > 0).astype(float))
        return ad.grpnet(X, family, lmda_path=weights, tol=tol, **fixed).betas.toarray()

    return _loosest(fit, p, target, budget, range(6, 13))


def sortedl1(p: Problem, target: float, budget: float) -> float:
    from sortedl1 import Slope

    X = p.X.tocsc()

    def fit(tol):
        return Slope(p.weight / len(p.y), fit_intercept=False, tol=tol).fit(X, p.y).coef_

    return _loosest(fit, p, target, budget)


def copt_tv(p: Problem, target: float, budget: float) -> float:
    from copt.tv_prox import prox_tv1d

    prox_tv1d(np.zeros(3), 1.0)  # compile
    return _loosest(lambda _: prox_tv1d(p.y, p.weight), p, target, budget, [0])


def _differences(p: Problem):
    D = scipy.sparse.eye_array(p.y.size, format="csr")
    for _ in range(p.order + 1):
        D = D[1:] - D[:-1]
    return D


def clarabel(p: Problem, target: float, budget: float) -> float:
    """CVXPY with Clarabel at its defaults, modelling time included."""
    import cvxpy as cp

    def fit(_):
        x = cp.Variable(p.y.size)
        cost = 0.5 * cp.sum_squares(x - p.y) + p.weight * cp.norm1(_differences(p) @ x)
        cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL", time_limit=float(budget))
        return x.value

    return _loosest(fit, p, target, budget, [0])


PEERS = {
    "tfidf-logistic": sklearn_logistic,
    "counts-logistic": sklearn_logistic,
    "counts-ridge": sklearn_logistic,
    "sparse-slope": sortedl1,
    "multitask": sklearn_multitask,
    "tv-million": copt_tv,
    "beats-cubic": clarabel,
    "beats-long": clarabel,
    "tall-path": sklearn_path,
    "logistic-path": adelie_path,
}
