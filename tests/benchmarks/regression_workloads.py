"""Regression problems: other losses, raw word counts, paths and trends."""

from dataclasses import dataclass

import numpy as np
import pylops
import scipy.sparse
import scipy.special

import admmkit as ak


@dataclass
class Problem:
    """loss(X x, y) + weight * penalty(x), with the loss summed over the rows and no intercept."""

    X: object  # array, sparse matrix, or None for the identity
    y: np.ndarray  # labels are -1 and 1
    penalty: str  # "l1", "ridge", "slope", "rows" (multi-task) or "trend"
    weight: object  # a number; for "slope" a falling array
    loss: str = "squared"  # or "logistic"
    order: int = 0  # of the pieces of a trend; 0 is total variation
    scales: np.ndarray | None = None  # of a path, whose x has a row for each

    def objective(self, x: np.ndarray) -> float:
        """For a path, the sum over its scales."""
        if self.scales is None:
            return self._loss(x) + self._penalty(x)
        pairs = zip(self.scales, x, strict=True)
        return sum(self._loss(row) + scale * self._penalty(row) for scale, row in pairs)

    def _loss(self, x):
        fit = x if self.X is None else self.X @ x
        if self.loss == "logistic":
            return float(np.logaddexp(0, -self.y * fit).sum())
        return float(0.5 * np.sum((fit - self.y) ** 2))

    def _penalty(self, x):
        match self.penalty:
            case "l1":
                terms = np.abs(x)
            case "ridge":
                terms = 0.5 * x**2
            case "slope":
                terms = np.sort(np.abs(x))[::-1]
            case "rows":
                terms = np.linalg.norm(x, axis=1)
            case "trend":
                terms = np.abs(np.diff(x, self.order + 1))
        return float(np.sum(self.weight * terms))


def solve(p: Problem, **options) -> tuple[np.ndarray, bool]:
    """The answer at admmkit's defaults, and whether it claims to have converged."""
    X = p.X
    match p.penalty:
        case "l1":
            penalty = ak.L1(p.weight)
        case "ridge":
            penalty = ak.SquaredL2(p.weight)
        case "slope":
            penalty = ak.penalty("slope", weight=p.weight)
        case "rows":
            tasks = p.y.shape[1]
            X, penalty = pylops.MatrixMult(X, otherdims=(tasks,)), ak.GroupL2(p.weight, tasks)
        case "trend" if p.order:
            penalty = ak.penalty("trend-filter", weight=p.weight, order=p.order)
        case "trend":
            penalty = ak.Fusion(p.weight)
    options["loss"] = ak.LogisticLoss() if p.loss == "logistic" else None
    if p.scales is not None:
        path = ak.solve_path(X, p.y, penalty, p.scales, **options)
        return path.coefs, bool(path.converged.all())
    result = ak.solve(X, p.y, penalty, **options)
    return result.x, result.converged


def _correlated(rng, m, n, correlation=0.6):
    columns = rng.standard_normal((n, m))
    for j in range(1, n):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    return np.ascontiguousarray(columns.T)


def _standard(v):
    return (v - v.mean()) / v.std()


def _score(rng, X, count, chances=None):
    """A standardised mix of `count` random columns."""
    truth = np.zeros(X.shape[1])
    truth[rng.choice(truth.size, count, replace=False, p=chances)] = rng.standard_normal(count)
    return _standard(X @ truth)


def _labels(rng, logits):
    return np.where(rng.random(logits.size) < scipy.special.expit(logits), 1.0, -1.0)


def _word_counts(rng, m, n, shift, log_length):
    """Documents of log-normal length over a Zipf vocabulary, and the words' frequencies."""
    frequency = (np.arange(n) + shift) ** -1.1
    frequency /= frequency.sum()
    lengths = np.maximum(5, rng.lognormal(log_length, 0.6, m).astype(int))
    places = np.repeat(np.arange(m), lengths), rng.choice(n, lengths.sum(), p=frequency)
    return scipy.sparse.csr_matrix((np.ones(lengths.sum()), places), shape=(m, n)), frequency


def _tfidf_logistic(rng, m=20_000, n=50_000):
    """Rows of unit length, at lambda_max / 100."""
    X, frequency = _word_counts(rng, m, n, 10.0, 4.2)
    rarity = np.log((1 + m) / (1 + np.bincount(X.indices, minlength=n)))
    X.data = (1 + np.log(X.data)) * rarity[X.indices]
    X = scipy.sparse.csr_matrix(scipy.sparse.diags(X.multiply(X).sum(axis=1).A1 ** -0.5) @ X)
    y = _labels(rng, 3 * _score(rng, X, 1000, frequency**0.7 / np.sum(frequency**0.7)))
    return Problem(X, y, "l1", np.abs(X.T @ y).max() / 200, "logistic")


def _counts_logistic(rng, penalty, m=5000, n=40_000):
    """Raw counts, whose column norms span three decades, at scikit-learn's default C = 1."""
    X, _ = _word_counts(rng, m, n, 2.7, 5.2)
    logits = 6 * _standard(X[:, 50:2000] @ rng.standard_normal(1950))
    return Problem(X, _labels(rng, logits), penalty, 1.0, "logistic")


def _sparse_slope(rng, m=200, n=200_000):
    """Benjamini-Hochberg weights for q = 0.1, at a tenth of the largest useful factor."""
    X = scipy.sparse.random(m, n, 1e-3, "csr", random_state=rng, data_rvs=rng.standard_normal)
    y = _score(rng, X, 100) + 0.3 * rng.standard_normal(m)
    shape = -scipy.special.ndtri(0.05 * np.arange(1, n + 1) / n)
    top = np.max(np.cumsum(np.sort(np.abs(X.T @ y))[::-1]) / np.cumsum(shape))
    return Problem(X, y, "slope", 0.1 * top * shape)


def _multitask(rng, m=300, n=5000, tasks=20):
    X = _correlated(rng, m, n)
    Y = X[:, rng.choice(n, 20, replace=False)] @ rng.standard_normal((20, tasks))
    Y += rng.standard_normal(Y.shape)
    return Problem(X, Y, "rows", 0.1 * np.linalg.norm(X.T @ Y, axis=1).max())


def _steps(rng, n=1_000_000):
    jumps = rng.standard_normal(n) * (rng.random(n) < 1e-3)
    return Problem(None, np.cumsum(jumps) + rng.standard_normal(n), "trend", 30.0)


def _heartbeats(rng, n, order, weight):
    """Like an electrocardiogram at 360 Hz: five waves a beat, a drifting baseline, and noise."""
    beats = np.cumsum(rng.normal(230, 25, n // 150 + 2))
    t = np.arange(n)
    since = t - beats[np.searchsorted(beats, t - 120)]
    waves = (-60, 9, 0.15), (-10, 3, -0.15), (0, 4, 1.4), (11, 3, -0.3), (75, 16, 0.35)
    y = sum(height * np.exp(-(((since - at) / width) ** 2) / 2) for at, width, height in waves)
    y += 0.3 * np.sin(t / 400) + 0.2 * np.sin(t / 1700) + rng.normal(0, 0.03, n)
    return Problem(None, _standard(y), "trend", weight, order=order)


def _path(rng, m, n, loss, smallest):
    X = _correlated(rng, m, n)
    y = _score(rng, X, 50) + 0.3 * rng.standard_normal(m)
    y, share = (np.sign(y), 0.5) if loss == "logistic" else (y, 1.0)
    top = share * np.abs(X.T @ y).max()
    return Problem(X, y, "l1", top, loss, scales=np.geomspace(1, smallest, 100))


BUILDERS = {
    "tfidf-logistic": _tfidf_logistic,
    "counts-logistic": lambda rng: _counts_logistic(rng, "l1"),
    "counts-ridge": lambda rng: _counts_logistic(rng, "ridge"),
    "sparse-slope": _sparse_slope,
    "multitask": _multitask,
    "tv-million": _steps,
    "beats-cubic": lambda rng: _heartbeats(rng, 4096, 3, 1e4),
    "beats-long": lambda rng: _heartbeats(rng, 108_000, 1, 100.0),
    "tall-path": lambda rng: _path(rng, 50_000, 100, "squared", 1e-3),
    "logistic-path": lambda rng: _path(rng, 500, 5000, "logistic", 1e-2),
}


def make(name: str, seed: int = 0) -> Problem:
    return BUILDERS[name](np.random.default_rng(seed))
