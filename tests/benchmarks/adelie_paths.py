"""Race `solve_path` against adelie: 30 scales to a twentieth of lambda_max, with an intercept.

The seed also changes the sizes and the correlation. Both sides get one thread and are timed in CPU
seconds. adelie runs at the loosest tolerance that is within 1e-6 at every scale.
"""

import argparse
import time
import warnings

import adelie
import numpy as np
import scipy.sparse
from regression_workloads import _correlated, _word_counts
from scipy.special import expit, kl_div, logsumexp, softmax
from threadpoolctl import threadpool_limits

import admmkit as ak

# Rows, columns, loss, columns in a group, and columns of x.
WORKLOADS = {
    "lasso": (500, 10_000, "squared", 1, 1),
    "group": (500, 10_000, "squared", 10, 1),
    "logistic-group": (600, 3000, "logistic", 5, 1),
    "logistic-words": (4000, 20_000, "logistic", 1, 1),
    "poisson": (300, 5000, "poisson", 1, 1),
    "poisson-tall": (5000, 200, "poisson", 1, 1),
    "multitask": (300, 5000, "squared", 1, 20),
    "multinomial": (300, 5000, "multinomial", 1, 5),
}


class Path:
    def __init__(self, name, seed):
        rng = np.random.default_rng(seed)
        m, n, self.loss, self.width, self.tasks = WORKLOADS[name]
        m, n = (10 * round(size * rng.uniform(0.07, 0.14)) for size in (m, n))
        if name.endswith("words"):
            X = _word_counts(rng, m, n, 10.0, 4.2)[0].sqrt()
            self.X, chosen = scipy.sparse.csc_matrix(X), rng.choice(500, 100, replace=False)
        else:
            self.X = _correlated(rng, m, n, rng.uniform(0.3, 0.7))
            chosen = (
                self.width * rng.choice(n // self.width, 20 // self.width)[:, None]
                + np.arange(self.width)
            ).ravel()
        score = self.X[:, chosen] @ rng.standard_normal((chosen.size, self.tasks))
        score = (score - score.mean(0)) / score.std(0)
        self.Y = {
            "squared": lambda: score + 0.3 * rng.standard_normal(score.shape),
            "logistic": lambda: 1.0 * (rng.random(score.shape) < expit(3 * score)),
            "poisson": lambda: 1.0 * rng.poisson(np.exp(0.5 + 0.8 * score)),
            "multinomial": lambda: 1.0 * rng.multinomial(1, softmax(2 * score, axis=1)),
        }[self.loss]()
        self.scales = self._sizes(self.X.T @ (self.Y - self.Y.mean(0))).max() * np.geomspace(
            1, 0.05, 30
        )

    def _sizes(self, x):
        return np.linalg.norm(x.reshape(-1, self.width * self.tasks), axis=1)

    def objectives(self, coefs, intercepts):
        values = []
        for scale, x, b in zip(self.scales, coefs, intercepts, strict=True):
            fit, Y = self.X @ x.reshape(-1, self.tasks) + b, self.Y
            loss = {
                "squared": lambda fit=fit, Y=Y: np.sum((fit - Y) ** 2) / 2,
                "logistic": lambda fit=fit, Y=Y: np.sum(np.logaddexp(0, fit) - Y * fit),
                "poisson": lambda fit=fit, Y=Y: kl_div(Y, np.exp(fit)).sum(),
                "multinomial": lambda fit=fit, Y=Y: logsumexp(fit, axis=1).sum() - np.sum(Y * fit),
            }[self.loss]()
            values.append(loss + scale * self._sizes(x).sum())
        return np.array(values)

    def by_admmkit(self):
        size = self.width * self.tasks
        loss = {
            "logistic": ak.LogisticLoss,
            "poisson": ak.PoissonLoss,
            "multinomial": ak.MultinomialLoss,
        }.get(self.loss, ak.SquaredLoss)()
        y = self.Y.argmax(1) if self.loss == "multinomial" else self.Y.squeeze()
        penalty, joint = (
            ak.GroupL2(1.0, size) if size > 1 else ak.L1(1.0),
            self.loss == "squared" and self.tasks > 1,
        )
        path = ak.solve_path(
            self.X, y, penalty, self.scales, loss=loss, intercept=True, joint=joint
        )
        assert path.converged.all()
        return path.coefs, path.intercepts

    def by_adelie(self, X, tol):
        family = {
            "squared": "multigaussian" if self.tasks > 1 else "gaussian",
            "logistic": "binomial",
        }.get(self.loss, self.loss)
        starts = np.arange(0, self.X.shape[1], self.width)
        state = adelie.grpnet(
            X, getattr(adelie.glm, family)(self.Y.squeeze()), groups=starts,
            penalty=np.ones(starts.size), tol=tol, irls_tol=tol,
            lmda_path=self.scales / self.Y.size, early_exit=False, progress_bar=False,
        )  # fmt: skip
        return state.betas.toarray(), state.intercepts


def timed(call):
    seconds = []
    for _ in range(4):
        start = time.process_time()
        answer = call()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


def compare(name, p):
    X = adelie.matrix.sparse(p.X) if scipy.sparse.issparse(p.X) else np.asfortranarray(p.X)
    seconds, answer = timed(p.by_admmkit)
    ours = p.objectives(*answer)
    least = np.minimum(ours, p.objectives(*p.by_adelie(X, 1e-13)))
    for tol in 10.0 ** -np.arange(6, 14):
        if np.all(p.objectives(*p.by_adelie(X, tol)) <= least * (1 + 1e-6)):
            break
    theirs, excess = timed(lambda: p.by_adelie(X, tol))[0], np.max(ours / least - 1)
    cells = f"{seconds:.3f} | {excess:.0e} | {theirs:.3f} | {theirs / seconds:.2f}"
    print(f"| {name} | {p.X.shape[0]}×{p.X.shape[1]} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Workload | M×N | admmkit (s) | Excess | adelie (s) | Ratio |\n" + "| --- " * 6 + "|")
    with threadpool_limits(1):  # Idle BLAS threads spin, which counts as CPU time.
        for name in args.names or WORKLOADS:
            compare(name, Path(name, args.seed))


if __name__ == "__main__":
    main()
