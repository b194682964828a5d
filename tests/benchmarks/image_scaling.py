"""Time and peak memory of total variation at ten times the pixels, each in its own process."""

import argparse
import sys
import time
from dataclasses import replace

import image_workloads
import numpy as np
from admmkit_imaging import TotalVariation
from clock import in_own_process, peak_gib

import admmkit as ak

SIZES = {"image": (640, 2048), "batch": (4, 40), "volume": (120, 256), "deblur": (640, 2048)}


def solver(name, n):
    """The shape of x, and a function that solves for it."""
    if name == "batch":
        frame = image_workloads.make("denoise-anisotropic", n=256).truth
        y = frame + 0.1 * np.random.default_rng(0).standard_normal((n, *frame.shape))
        penalty = TotalVariation(0.1, y.shape, axes=(1, 2))
        return y.shape, lambda: ak.solve(None, y, penalty, tol=1e-4)
    if name == "image":
        problem = replace(image_workloads.make("denoise-anisotropic", n=n), prior="isotropic")
    else:
        problem = image_workloads.make(name, n=n)
    return problem.dims, lambda: problem.solve(tol=1e-4)


def report(name, n):
    solver("deblur", 128)[1]()  # Loads the kernels.
    dims, solve = solver(name, n)
    start = time.perf_counter()
    result = solve()
    seconds, peak = time.perf_counter() - start, peak_gib()
    print(
        f"| {name} | {'×'.join(map(str, dims))} | {seconds:.3g} "
        f"| {1e6 * seconds / np.prod(dims):.1f} | {peak:.2f} | {result.iterations} |",
        flush=True,
    )
    sys.exit(not result.converged)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the problems; all by default")
    names = parser.parse_args().names or SIZES
    print("| Problem | x | Seconds | µs a pixel | Peak GiB | Iterations |")
    print("| --- " * 6 + "|", flush=True)
    for name in names:
        for n in SIZES[name]:
            in_own_process(report, name, n)


if __name__ == "__main__":
    main()
