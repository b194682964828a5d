"""A release of Numba that breaks calls by address costs speed, and nothing else."""

import numba
import pytest
from reference import assert_optimal
from samples import SGF, sensed

import admmkit as ak
from admmkit.kernels import pointers
from admmkit.testing import check_penalty


@numba.extending.intrinsic
def uses_a_removed_method(typing, address):
    return numba.none(address), lambda context, *_: context.call_conv.removed()


BREAKAGES = {
    "no address": ("_address", lambda prox: prox.removed),
    "no such call": ("_trial_call", numba.njit(lambda at, *_: uses_a_removed_method(at))),
    "wrong answer": ("_trial_call", lambda *_: None),
}


@pytest.fixture(params=BREAKAGES)
def broken_numba(request, monkeypatch):
    def forget():
        pointers.address_of.cache_clear()
        pointers.calls_work.cache_clear()

    monkeypatch.setattr(pointers, *BREAKAGES[request.param])
    forget()
    yield
    forget()


def test_plain_steps_take_over(broken_numba):
    assert "compiled" not in assert_optimal(*sensed(30, 60), SGF).plan
    check_penalty(ak.L1(0.5), 20)
