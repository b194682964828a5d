"""Hold `choose_weights` against `cross_validate`, in CPU seconds and in the error of x.

    python criteria.py [denoise-128 deblur-256 sgf ...]

An image's loss is in dB of PSNR, below the best weight, which is found from the true image.
"""

import sys
import time
import warnings
from functools import partial

import image_workloads
import numpy as np
import scipy.optimize
import workloads

import admmkit as ak

NOISE = {"denoise": 0.1, "deblur": 0.017}
NAMES = ["denoise-128", "deblur-128", "denoise-256", "deblur-256", "sgf", "sgf-small"]


def timed(choose):
    start = time.process_time()
    return choose(), time.process_time() - start


def image_row(name, seed=0):
    kind, n = name.split("-")
    problem, noise = image_workloads.make("deblur", seed, n=int(n)), NOISE[kind]
    truth, Phi, y = problem.truth.ravel(), problem.Phi, problem.y
    if kind == "denoise":
        Phi, y = None, truth + noise * np.random.default_rng(seed).standard_normal(truth.size)
    given = Phi, y, problem.penalty()

    def decibels(x):
        return 10 * np.log10(np.mean((x.ravel() - truth) ** 2))

    ak.choose_weights(*given, "sure", noise=noise, max_iter=3)  # Loads the kernels.
    found = [
        timed(partial(ak.choose_weights, *given, c, noise=noise)) for c in ("sure", "discrepancy")
    ]
    found.append(timed(partial(ak.cross_validate, *given)))
    best = scipy.optimize.minimize_scalar(
        lambda t: decibels(ak.solve(Phi, y, np.exp(t) * found[0][0].penalty, tol=1e-5).x),
        bounds=(-1.5, 1.5), options={"xatol": 0.05},
    ).fun  # fmt: skip
    cells = " | ".join(f"{decibels(c.result.x) - best:.2f} | {seconds:.1f}" for c, seconds in found)
    return f"| {kind} {n}² | {cells} | {found[0][1] / found[2][1]:.2f} |"


def sgf_row(m, n, draws):
    """The means over some draws, each with another signal, unless that is the paper's."""
    figures, penalty = [], ak.L1(1.0) + ak.GroupL2(1.0, 10) + ak.Fusion(1.0)
    for seed in range(1, draws + 1):
        rng = np.random.default_rng(seed)
        truth = workloads.letter_signal() if n == 140 else workloads.block_signal(n, rng)
        Phi = rng.standard_normal((m, n)) / np.sqrt(m)
        given = Phi, Phi @ truth + 0.5 * rng.standard_normal(m), penalty
        ak.choose_weights(Phi[:20], given[1][:20], penalty, "alo", max_iter=9)  # Loads the kernels.
        ways = [
            partial(ak.choose_weights, *given, "alo"),
            partial(ak.choose_weights, *given, "sure", noise=0.5),
            partial(ak.cross_validate, *given),
        ]
        figures.append([(np.mean((c.result.x - truth) ** 2), s) for c, s in map(timed, ways)])
    means = np.mean(figures, axis=0)
    cells = " | ".join(f"{figure:.3g}" for figure in means.ravel())
    return f"| SGF {m}×{n:,} | {cells} | {means[0, 1] / means[2, 1]:.2f} |"


def main(names):
    warnings.simplefilter("ignore")
    if images := [name for name in names if not name.startswith("sgf")]:
        print("| Image | SURE (dB) | s | Discrepancy (dB) | s | Folds (dB) | s | SURE/folds |")
        print("| --- " * 8 + "|")
        for name in images:
            print(image_row(name), flush=True)
    if len(images) < len(names):
        print("\n| Problem | ALO (MSE) | s | SURE (MSE) | s | Folds (MSE) | s | ALO/folds |")
        print("| --- " * 8 + "|")
        for name, size in ("sgf", (300, 1200, 5)), ("sgf-small", (42, 140, 10)):
            if name in names:
                print(sgf_row(*size), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
