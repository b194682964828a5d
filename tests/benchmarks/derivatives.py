"""The gradient of ‖x − truth‖² in SGF's three weights: against cvxpylayers, and under a large DCT.

Times are CPU seconds. `tox -e bench -- derivatives.py layers` or `dct` runs one part.
"""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time

import numpy as np
import workloads

import admmkit as ak

# The paper's weights, and some that fit better and take longer to solve for.
WEIGHTS = {"published": np.array([0.5, 5.0, 3.0]), "small": np.array([0.05, 0.1, 0.3])}
SIZES = [(16, 70, 140), (2, 250, 1000)]


def sgf(weights):
    return ak.L1(weights[0]) + ak.GroupL2(weights[1], 10) + ak.Fusion(weights[2])


def examples(count, m, n, rng):
    Phi = np.linalg.qr(rng.standard_normal((n, m)))[0].T.copy()
    truths = np.array([workloads.block_signal(n, rng, 0.3) for _ in range(count)])
    return Phi, truths @ Phi.T + 0.5 * rng.standard_normal((count, m)), truths


def ours(Phi):
    return ak.torch.Layer(Phi, sgf([1.0] * 3), warm_start=False)


def theirs(Phi):
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    (m, n), weights = Phi.shape, cp.Parameter(3, nonneg=True)
    x, y = cp.Variable(n), cp.Parameter(m)
    groups = cp.sum(cp.norm(cp.reshape(x, (n // 10, 10), order="C"), 2, axis=1))
    penalty = weights[0] * cp.norm1(x) + weights[1] * groups + weights[2] * cp.norm1(cp.diff(x))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Phi @ x - y) / 2 + penalty))
    layer = CvxpyLayer(problem, parameters=[y, weights], variables=[x])
    return lambda ys, weights: layer(ys, weights)[0]


def timed_gradient(layer, ys, truths, at):
    import torch

    weights = torch.tensor(at, requires_grad=True)
    start = time.process_time()
    ((layer(torch.tensor(ys), weights) - torch.tensor(truths)) ** 2).sum().backward()
    return time.process_time() - start, weights.grad.numpy()


def by_differences(Phi, ys, truths, at, h=1e-4):
    def loss(weights):
        return np.sum((ak.solve(Phi, ys.T, sgf(weights), tol=1e-13).x.T - truths) ** 2)

    steps = h * np.diag(at)
    return np.array([loss(at + s) - loss(at - s) for s in steps]) / (2 * h * at)


def layers(seed):
    """Neither's set-up is timed, and each is first run on other signals."""
    print("| Problem | Weights | admmkit | Its error | cvxpylayers | Its error | Ratio |")
    print("| --- " * 7 + "|")
    for (count, m, n), (name, at) in itertools.product(SIZES, WEIGHTS.items()):
        Phi, ys, truths = examples(count + 1, m, n, np.random.default_rng(seed))
        exact, cells, times = by_differences(Phi, ys[1:], truths[1:], at), [], []
        for layer in (ours(Phi), theirs(Phi)):
            timed_gradient(layer, ys[:1], truths[:1], at)
            seconds, gradient = timed_gradient(layer, ys[1:], truths[1:], at)
            error = np.linalg.norm(gradient - exact) / np.linalg.norm(exact)
            cells, times = [*cells, f"{seconds:.3g}", f"{error:.0e}"], [*times, seconds]
        ratio = times[1] / times[0]
        print(
            f"| {count} signals, {m}×{n:,} | {name} | {' | '.join(cells)} | {ratio:.0f} |",
            flush=True,
        )


def under_dct(n, with_gradient):
    for size in (20_000, n):  # The first loads the kernels.
        rng = np.random.default_rng(0)
        problem = workloads.subsampled_dct(rng, size, l1=0.01, group=0.05, fusion=0.1)
        start = time.process_time()
        if with_gradient:
            found = ak.differentiate(problem.Phi, problem.y, problem.penalty())
            miss = found.result.x - problem.truth
            found.y.rmatvec(miss) if with_gradient == "y" else miss @ found.weights
        else:
            ak.solve(problem.Phi, problem.y, problem.penalty())
        seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    job = f"solve, and the gradient in {with_gradient}" if with_gradient else "solve"
    print(f"| {job} | {n:,} | {seconds:.3g} | {peak:.2f} |", flush=True)


def dct(n):
    """Each job has a process of its own, for its peak memory."""
    print("| Job | N | Seconds | Peak GiB |\n" + "| --- " * 4 + "|", flush=True)
    for with_gradient in (None, "y", "the weights"):
        spawn = multiprocessing.get_context("spawn")
        process = spawn.Process(target=under_dct, args=(n, with_gradient))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit("The job failed.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["layers", "dct"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1e6)
    options = parser.parse_args()
    if options.part != "layers":  # First, as a child process inherits its parent's peak.
        dct(int(options.size))
    if options.part != "dct":
        layers(options.seed)


if __name__ == "__main__":
    main()
