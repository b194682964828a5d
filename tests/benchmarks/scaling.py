"""Time, peak memory and products under a subsampled DCT, each size in a process of its own."""

import argparse
import multiprocessing
import resource
import sys
import time

import numpy as np
import workloads
from clock import clocked

import admmkit as ak

WEIGHTS = {
    "SGF": {"l1": 0.01, "group": 0.05, "fusion": 0.1},
    "LGF": {"group": 0.04, "fusion": 0.1, "overlap": 5},
}


def timed_solve(n, weights):
    """The result, its seconds, and the seconds inside Φ."""
    problem = workloads.subsampled_dct(np.random.default_rng(0), n, **weights)
    (Phi, inside), penalty = clocked(problem.Phi), problem.penalty()
    start = time.perf_counter()
    result = ak.solve(Phi, problem.y, penalty)
    return result, time.perf_counter() - start, sum(inside)


def report(name, n):
    timed_solve(20_000, WEIGHTS[name])  # Loads the kernels.
    result, seconds, inside = timed_solve(n, WEIGHTS[name])
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    print(
        f"| {name} | {n:,} | {seconds:.3g} | {peak:.2f} | {result.iterations} "
        f"| {sum(result.products)} | {inside / seconds:.0%} |",
        flush=True,
    )
    sys.exit(not result.converged)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=float, default=[1e5, 1e7])
    print("| Penalty | N | Seconds | Peak GiB | Iterations | Products | Inside Φ |")
    print("| --- " * 7 + "|", flush=True)
    for name in WEIGHTS:
        for n in parser.parse_args().sizes:
            process = multiprocessing.get_context("spawn").Process(
                target=report, args=(name, int(n))
            )
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(f"{name} at N = {n:g} failed.")


if __name__ == "__main__":
    main()
