"""Race `admmkit.solve` on images against a textbook method, both to within 1e-4 of the optimum.

The optimum comes from a solve at the default `tol`, which is timed too.
"""

import argparse
import time
from functools import partial

import image_peers
import image_workloads
import numpy as np
from race import BUDGET, best_of

TOLERANCE = 1e-4


def race(name, problem):
    """Print one row, and return its ratio and whether the answers were good."""
    results = []

    def timed(**options):
        start = time.perf_counter()
        results.append(problem.solve(**options))
        return time.perf_counter() - start

    timed(tol=TOLERANCE)  # Loads the kernels.
    to_default = timed()
    target = problem.objective(results[-1].x) * (1 + TOLERANCE)
    seconds, last = best_of(partial(timed, tol=TOLERANCE)), results[-1]
    method = image_peers.method_for(problem)
    peer = min(BUDGET, best_of(partial(image_peers.seconds_until, method, problem, target, BUDGET)))
    print(
        f"| {name} | {'×'.join(map(str, problem.dims))} | {seconds:.2f} | {sum(last.products)} "
        f"| {peer:.2f} | {peer / seconds:.1f} | {to_default:.1f} |",
        flush=True,
    )
    is_good = all(each.converged and problem.objective(each.x) <= target for each in results)
    return peer / seconds, is_good


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads; all by default")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("| Workload | x | admmkit (s) | Products | Peer (s) | Ratio | Default `tol` (s) |")
    print("| --- " * 7 + "|")
    names = given.names or image_workloads.BUILDERS
    ratios, good = np.array([race(n, image_workloads.make(n, given.seed)) for n in names]).T
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.1f}")
    return int(not good.all() or (ratios < 1).any())


if __name__ == "__main__":
    raise SystemExit(main())
