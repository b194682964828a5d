"""What shortens the first compilation changes neither the process nor an answer."""

import gc

import numpy as np
import pytest

from admmkit.arrays import NO_INTEGERS
from admmkit.kernels import proxes, vectors


@pytest.mark.parametrize("switch", [gc.enable, gc.disable])
def test_the_collector_stays_as_it_was(switch):
    switch()
    try:
        vectors.clear.compile("(float64[::1], boolean[::1], boolean)")
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()


def test_the_scan_alone_is_exact_where_it_rereads_most():
    ramp, weight = np.linspace(0, 1, 200) ** 2, np.ones(1)
    for step in np.geomspace(1e-3, 30, 20):
        short, guarded = np.empty((2, 200))
        proxes.fuse_short(ramp, step, weight, NO_INTEGERS, short)
        proxes.fuse(ramp, step, weight, NO_INTEGERS, guarded)
        assert np.allclose(short, guarded, rtol=0, atol=1e-12)
