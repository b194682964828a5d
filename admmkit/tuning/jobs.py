"""Run independent calls in turn, or side by side through joblib."""

import sys
from collections.abc import Callable
from numbers import Integral
from typing import Any

from admmkit._extras import require
from admmkit.arrays import brief

#: Calls a function with each tuple of arguments, and lists the answers in that order.
Runner = Callable[[Callable[..., Any], list[tuple[Any, ...]]], list[Any]]


def runner(n_jobs: Any, may_share: bool) -> Runner:
    """For so many jobs. Unless joblib is told otherwise, they are threads if they `may_share`."""
    is_count = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool) and n_jobs != 0
    if not (n_jobs is None or is_count):
        raise ValueError(
            f"n_jobs must be a whole number other than 0, or None, not {brief(n_jobs)}. Pass -1 "
            "for one job a core."
        )
    if n_jobs is None and (joblib := sys.modules.get("joblib")):  # Else nobody has configured it.
        # Asked here, since Parallel forgets the configured count once threads are preferred.
        n_jobs = joblib.effective_n_jobs(None)
    if n_jobs in (None, 1):
        return lambda function, jobs: [function(*job) for job in jobs]
    joblib = require("joblib", "parallel")
    # Large arrays would otherwise arrive as read-only maps, and solvers write to theirs.
    parallel = joblib.Parallel(n_jobs, prefer="threads" if may_share else None, max_nbytes=None)
    return lambda function, jobs: parallel(joblib.delayed(function)(*job) for job in jobs)
