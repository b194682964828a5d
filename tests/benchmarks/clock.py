"""Measure the time that a solve spends inside Φ's own products, and its peak memory."""

import multiprocessing
import resource
import sys
import time

from scipy.sparse.linalg import LinearOperator


def clocked(Phi):
    """`Phi`, and a list that gains the seconds of each of its products."""
    spent = []

    def clock(product):
        def timed(v):
            began = time.perf_counter()
            out = product(v)
            spent.append(time.perf_counter() - began)
            return out

        return timed

    return LinearOperator(Phi.shape, clock(Phi.matvec), clock(Phi.rmatvec), dtype=float), spent


def peak_gib():
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def in_own_process(report, name, size):
    """Call `report` where the peak is its own, and stop if it fails."""
    process = multiprocessing.get_context("spawn").Process(target=report, args=(name, size))
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(f"{name} at size {size} failed.")
