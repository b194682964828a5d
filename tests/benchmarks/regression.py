"""Race admmkit, at its defaults, against the best peer on ten problems from statistics.

A ratio is the peer's time over admmkit's, both to within 1e-6 of a solve at tol=1e-9.
"""

import argparse
import time
from functools import partial

import numpy as np
from race import TOLERANCE, best_of
from regression_peers import PEERS
from regression_workloads import BUILDERS, make, solve

BUDGET = 30.0


def race(name, problem):
    """Print one row, and return its ratio and whether the answer was good."""
    optimum, excesses = problem.objective(solve(problem, tol=1e-9, time_limit=BUDGET)[0]), []

    def timed():
        start = time.perf_counter()
        x, converged = solve(problem)
        seconds = time.perf_counter() - start
        excesses.append(problem.objective(x) / optimum - 1 if converged else np.inf)
        return seconds

    ours, peer = best_of(timed), PEERS[name]
    theirs = min(BUDGET, best_of(partial(peer, problem, optimum * (1 + TOLERANCE), BUDGET)))
    cells = f"{ours:.3g} | {max(excesses):.0e} | {peer.__name__} | {theirs:.3g}"
    print(f"| {name} | {cells} | {theirs / ours:.2f} |", flush=True)
    return theirs / ours, max(excesses) <= TOLERANCE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads; all by default")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("| Workload | admmkit (s) | Excess | Peer | Peer (s) | Ratio |\n" + "| --- " * 6 + "|")
    rows = [race(name, make(name, given.seed)) for name in given.names or BUILDERS]
    ratios, good = np.array(rows).T
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.1f}")
    return int(not good.all())


if __name__ == "__main__":
    raise SystemExit(main())
