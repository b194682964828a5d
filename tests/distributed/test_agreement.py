"""Which differences between ranks are noticed. Two ranks are played in turn, with no MPI."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pylops
import pyproximal as pp
import pytest
from pyproximal.projection import BoxProj

import admmkit as ak
from admmkit.distributed.agreement import require_same

ONES = np.ones(2000)
OTHER = np.where(np.arange(2000) == 1000, 1.001, 1.0)


def compare(first, second):
    sent = []

    def allgather(own):
        sent.append(own)
        return sent

    team = SimpleNamespace(run=lambda work: work(), comm=SimpleNamespace(allgather=allgather))
    for penalty in (first, second):
        require_same(team, {"penalty": penalty})


class Plugin(ak.Penalty):
    def __init__(self, weights):
        self._weights, self._cache = weights, None


class Foreign:
    def __init__(self, weights):
        self.renamed, self.calls, self.weights = weights, 0, self

    def __call__(self, x): ...

    def prox(self, x, tau): ...


class Slotted:
    __slots__ = ("weights",)

    def __init__(self, weights):
        self.weights = weights


PENALTIES = {
    "built in": ak.L1,
    "private array": Plugin,
    "list": lambda w: Plugin(w.tolist()),
    "series": lambda w: Plugin(pd.Series(w)),
    "slots": lambda w: Plugin(Slotted(w)),
    "foreign": lambda w: ak.from_pyproximal(Foreign(w)),
    "sigma": lambda w: ak.from_pyproximal(pp.L1(w)),
    "integer sigma": lambda w: ak.from_pyproximal(pp.Euclidean(round(1000 * w.max()))),
    "shift": lambda w: ak.from_pyproximal(pp.L1(g=w)),
    "bounds": lambda w: ak.from_pyproximal(pp.Box(0, w)),
    "nested": lambda w: 2 * ak.from_pyproximal(pp.VStack([2.0 * pp.L1(w)], nn=[w.size])),
    "weights of a sum": lambda w: ak.from_pyproximal(pp.Sum([pp.L1()] * 3, list(w[999:1002]))),
    "projection": lambda w: ak.from_pyproximal(pp.GenericIntersectionProx([BoxProj(0, w)])),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_one_other_weight_is_noticed(name):
    make = PENALTIES[name]
    compare(make(ONES), make(ONES.copy()))
    with pytest.raises(ValueError, match="The ranks disagree on penalty"):
        compare(make(ONES), make(OTHER))


def test_use_on_one_rank_is_no_difference():
    used, fresh = (pp.L2(pylops.Identity(3), np.ones(3)) for _ in range(2))
    used.prox(np.zeros(3), 1.0)
    compare(ak.from_pyproximal(used), ak.from_pyproximal(fresh))
    cached, counted = Plugin(ONES), Foreign(ONES)
    cached._cache, counted.calls = 2 * ONES, 5
    compare(cached, Plugin(ONES))
    compare(ak.from_pyproximal(counted), ak.from_pyproximal(Foreign(ONES)))


def test_the_type_of_an_operators_size_is_no_difference():
    compare(*(ak.L1(1.0) @ pylops.FunctionOperator(np.flip, np.flip, n) for n in (3, np.int64(3))))
