"""Long passes, once Python has begun to shut down."""

import os
import subprocess
import sys

import pytest

# With 3 for y and 1 for the weight, each entry adds ½ + 2 to the objective.
SCRIPT = """
import sys, threading
import numpy as np
import admmkit as ak

def solve():
    return ak.solve(None, np.full(300_000, 3.0), ak.L1(1.0)).objective

def outlive():
    threading.main_thread().join()
    print(round(solve()))

if sys.argv[1] == "again":
    solve()
threading.Thread(target=outlive).start()
"""


@pytest.mark.parametrize("when", ["again", "for the first time"])
def test_a_solve_in_a_thread_that_outlives_the_main_one(when):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, when], env=os.environ | {"NUMBA_NUM_THREADS": "2"},
        capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert done.stdout == "750000\n", done.stderr
