"""What must not change an answer: the way to it, the units of the columns, the order of names."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from random_paths import LOSSES, Regression, observed, trial

import admmkit as ak

M, N = 30, 4
NAMES, ROWS = list("abcd"), [f"row {k}" for k in range(M)]
# Each loss meets every pair of settings of the intercept, the constraints and `standardize`.
SETTINGS = [
    (kind, *flags)
    for k, kind in enumerate(LOSSES)
    for flags in itertools.product([False, True], repeat=3)
    if (sum(flags) + k) % 2
]
every_setting = pytest.mark.parametrize(("kind", "intercept", "bounded", "standardize"), SETTINGS)


def lasso(kind, intercept, bounded, standardize):
    rng = np.random.default_rng([LOSSES.index(kind), intercept, bounded, standardize])
    A = rng.normal(size=(M, N)) + 0.5
    y, loss = observed(rng, kind, (A[:, 0] - A[:, 1]) / 2)
    channels, upper = 3 if kind == "multinomial" else 1, rng.uniform(0.1, 0.5, N)
    bounds = ak.Box(-upper / 2, upper) if bounded else ak.Box(None, np.full(N, np.inf))
    norms = ak.L1(rng.uniform(0.5, 2, N))
    case = Regression(A, np.ones(N), y, loss, norms, bounds, intercept, standardize)
    return replace(case, channels=channels), rng


def top_of(case):
    return ak.lambda_max(case.Phi, case.y, case.penalty, **case.options)


def solved(case, scale, **options):
    return ak.solve(case.Phi, case.y, scale * case.penalty, **case.options, **options)


@every_setting
def test_a_path_is_its_single_solves_and_starts_where_x_becomes_zero(
    kind, intercept, bounded, standardize
):
    case, _ = lasso(kind, intercept, bounded, standardize)
    path = ak.solve_path(case.Phi, case.y, case.penalty, count=3, smallest=0.1, **case.options)
    singles = [solved(case, scale).objective for scale in path.scales]
    assert_allclose(path.objectives, singles, rtol=2e-6)
    assert not solved(case, 1.01 * path.scales[0], tol=1e-9).x.any()
    assert solved(case, 0.97 * path.scales[0], tol=1e-9).x.any()


@every_setting
def test_units_change_nothing(kind, intercept, bounded, standardize):
    case, rng = lasso(kind, intercept, bounded, standardize)
    units = 10 ** rng.uniform(-6, 6, N)
    other = replace(
        case,
        units=units,
        norms=case.norms if standardize else ak.L1(case.norms.weight * units),
        bounds=ak.Box(case.bounds.lower / units, case.bounds.upper / units),
    )
    top = top_of(case)
    assert top_of(other) == pytest.approx(top, rel=1e-4)
    plain, scaled = solved(case, top / 4), solved(other, top / 4)
    assert scaled.objective == pytest.approx(plain.objective, rel=2e-6)
    assert other.bounds(scaled.x) == 0


@every_setting
def test_the_order_of_named_things_changes_nothing(kind, intercept, bounded, standardize):
    case, rng = lasso(kind, intercept, bounded, standardize)
    centre, labels = rng.normal(size=N) / 20, np.array(["p", "q", "q", "r"])
    loss = case.loss.with_weights(rng.uniform(0.5, 2, M))

    def shuffled(values, names=NAMES):
        return pd.Series(values, names).sample(frac=1, random_state=rng)

    plain = case.norms.around(centre) + ak.GroupL2([1, 2, 3], labels) + case.bounds
    by_name = (
        ak.L1(shuffled(case.norms.weight).to_dict()).around(shuffled(centre))
        + ak.GroupL2(shuffled([1, 2, 3], list("pqr")), shuffled(labels))
        + ak.Box(shuffled(case.bounds.lower), shuffled(case.bounds.upper))
    )
    options = {"intercept": intercept, "standardize": standardize}
    right = ak.solve(case.A, case.y, plain, loss=loss, **options)
    held = {name: getattr(loss, name, None) for name in ("weights", "offset")}
    loss = replace(loss, **{k: shuffled(v, ROWS) for k, v in held.items() if np.ndim(v)})
    frame, y = pd.DataFrame(case.A, ROWS, NAMES), shuffled(case.y, ROWS)
    found = ak.solve(frame, y, by_name, loss=loss, **options)
    assert found.objective == pytest.approx(right.objective, rel=2e-6)
    assert_allclose(found.x, right.x, atol=1e-2)


@pytest.mark.parametrize("seed", [*range(len(LOSSES)), 190])
def test_random_paths_agree_with_clarabel(seed):
    assert not trial(seed).faults
