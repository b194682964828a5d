"""Measure the time that a solve spends inside Φ's own products."""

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
