"""Paths, searches and their progress bars leave the process as they found it."""

import subprocess
import sys

SCRIPT = """
import multiprocessing, threading, warnings
import numpy as np
import admmkit as ak

rng = np.random.default_rng(0)
Phi = rng.standard_normal((12, 8))
problem = Phi, Phi[:, 0] + 0.3 * rng.standard_normal(12), ak.L1(1.0)
ak.solve(*problem)  # The dependencies set filters of their own when they are imported.
threads, filters = threading.enumerate(), list(warnings.filters)
for progress in (False, True):
    for call in (ak.solve, ak.solve_path, ak.cross_validate):
        call(*problem, progress=progress)
assert threading.enumerate() == threads
assert warnings.filters == filters
multiprocessing.set_start_method("spawn")
"""


def test_no_thread_filter_or_start_method_is_left_behind():
    ended = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-1000:]
    for title in ("admmkit:", "path:", "cross-validation:"):
        assert title in ended.stderr
