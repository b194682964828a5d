"""check_penalty passes every built-in penalty, and rejects a wrong one for each of its checks."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import admmkit as ak
from admmkit.formulations import admmkit_penalties
from admmkit.kernels.proxes import soft_threshold
from admmkit.testing import check_penalty

N = 12
BUILT_IN = admmkit_penalties()
OVERLAPPING = [[0, 1, 2, 3, 4], [3, 4, 5, 6], [5, 6, 7, 8, 9, 10, 11], [0, 11]]
ARGUMENTS = {"weight": 0.7, "groups": 5, "lower": -0.5, "upper": 2.0}


def uneven(count):
    return np.resize([0.5, 0.0, 2.0, np.inf, 1.0], count)


def test_every_public_penalty_has_a_name():
    exported = (getattr(ak.penalties, name) for name in ak.penalties.__all__)
    classes = {c for c in exported if inspect.isclass(c) and issubclass(c, ak.Penalty)}
    assert classes - {ak.Penalty} == set(BUILT_IN.values())


@pytest.mark.parametrize("n", [1, N])
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_penalty_passes(name, n):
    needed = inspect.signature(BUILT_IN[name]).parameters.keys() & ARGUMENTS.keys()
    penalty = ak.penalty(name, **{key: ARGUMENTS[key] for key in needed})
    check_penalty(penalty, n)
    if not penalty.real_only:
        check_penalty(penalty, n, is_complex=True)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "penalty",
    [
        ak.L1(uneven(N)),
        ak.L1(1e-8) + ak.L1(1e8),
        ak.SquaredL2(uneven(N)),
        ak.Fusion(uneven(N), anchor=True),
        ak.GroupL2(uneven(4), [[0, 5], [1, 2], [7, 3, 9], [11]]),
        ak.LatentGroup(uneven(4), OVERLAPPING),
        ak.GroupUnion(uneven(4), OVERLAPPING),
        ak.GroupUnion(0.7, ak.Groups.windows(4, overlap=3)),
        2 * ak.L1(0.3) @ ak.Difference(N) + ak.GroupL2(1.0, 2) @ np.ones((4, N)),
    ],
    ids=lambda penalty: repr(penalty)[:20],
)
def test_special_weights_groups_and_sums_pass(penalty, is_complex):
    check_penalty(penalty, N, is_complex=is_complex)


class Absolute(ak.Penalty):
    """Right, until a test replaces one of its parts."""

    def value(self, z):
        return np.abs(z).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)


def with_parts(**parts):
    return type("Wrong", (Absolute,), parts)()


def shrinks_in_place(self, v, step):
    v -= np.clip(v, -step, step)
    return v


def drifts(self, v, step):
    self.calls = getattr(self, "calls", 0) + 1
    return Absolute().prox(v, step * self.calls)


def divides_by_zero(self, v, step):
    with np.errstate(all="ignore"):
        return v / np.abs(v) * np.maximum(np.abs(v) - step, 0)


def overwrites_early(self, v, step, out):
    out[:] = np.clip(v, -step, step)
    out[:] = v - out


SQUARE = {"value": lambda self, z: z @ z / 2, "prox": lambda self, v, step: v / (1 + step)}
FUSION = {
    "value": lambda self, z: ak.Fusion(1.0)(z),
    "prox": lambda self, v, step: ak.Fusion(1.0).prox(v, step),
}
UNEVEN = {
    "value": lambda self, z: np.arange(N) @ np.abs(z),
    "prox": lambda self, v, step: Absolute().prox(v, step * np.arange(N)),
}
WRONG = [
    ("does not minimise", {"prox": lambda self, v, step: Absolute().prox(v, 1.0)}),
    ("does not minimise", {"prox": lambda self, v, step: Absolute().prox(v, 1.001 * step)}),
    ("does not minimise", {"prox": lambda self, v, step: v}),
    ("does not minimise", {"prox": lambda self, v, step: 0 * v}),
    ("does not minimise", {"value": lambda self, z: np.abs(z[1:]).sum()}),
    ("firmly nonexpansive", {"prox": lambda self, v, step: v * (v**2 > 2 * step)}),
    ("prox changes its input", {"prox": shrinks_in_place}),
    ("two answers", {"prox": drifts}),
    ("NaN or infinity", {"prox": divides_by_zero}),
    ("unlike its input", {"prox": lambda self, v, step: v[1:]}),
    ("needs both methods", {"prox": ak.Penalty.prox}),
    ("one real number", {"value": lambda self, z: np.abs(z)}),
    ("one real number", {"value": lambda self, z: bool(z.any())}),
    ("value is infinite", {"value": lambda self, z: np.inf}),
    ("does not fill out", {"prox_into": lambda self, v, step, out: None}),
    ("when out is v", {"prox_into": overwrites_early}),
    ("differs from prox", {"prox_kernel": lambda self: (soft_threshold, [2.0], [])}),
    ("is not compiled", {"prox_kernel": lambda self: (soft_threshold.py_func, [1.0], [])}),
    ("kernel, reals, integers", {"prox_kernel": lambda self: soft_threshold}),
    ("expand returns", {"expand": lambda self, n, is_complex: ak.L1(2.0)}),
    ("expand never ends", {"expand": lambda self, n, is_complex: type(self)()}),
    ("not a Penalty", {"expand": lambda self, n, is_complex: None}),
    ("absorb", {"absorb": lambda self, matrix: ak.Fusion(1.0)}),
    ("dual_norm is too small", {"dual_norm": lambda self, u: 0.99 * np.abs(u).max()}),
    ("dual_norm is too small", {**FUSION, "dual_norm": lambda self, u: abs(u.cumsum()).max()}),
    (r"dual_norm\(4u\)", {"dual_norm": lambda self, u: 1e9 + u @ u}),
    ("must equal", {**SQUARE, "conjugate": lambda self, u: u @ u}),
    ("is below", {"conjugate": lambda self, u: 0.0}),
    ("do not span", {"dual_span": lambda self, n: scipy.sparse.eye_array(n - 1, n)}),
    ("jacobian misses", {"jacobian": lambda self, v, step: ak.Jacobian(np.ones(v.size))}),
    ("must return a Jacobian", {"jacobian": lambda self, v, step: ak.Jacobian(np.ones(3))}),
    ("Does reach keep enough", {**FUSION, "restrict": lambda self, kept: self}),
    ("includes the support", {"restrict": lambda self, kept: self, "reach": lambda self, s: ~s}),
    (r"scaled\(", {"scaled": lambda self, factor: self}),
    ("is_constraint", {"is_constraint": True}),
    ("depends_on has 'order'", {"depends_on": frozenset({"order"})}),
    ("depends_on has 'signs'", {**FUSION, "depends_on": frozenset({"signs"})}),
    ("depends_on has 'direction'", {**SQUARE, "depends_on": frozenset({"direction"})}),
    ("preserves has 'direction'", {"preserves": frozenset({"direction"})}),
    ("preserves has 'signs'", {**FUSION, "preserves": frozenset({"signs"})}),
    ("preserves has 'order'", {**UNEVEN, "preserves": frozenset({"order"})}),
    ("must be a frozenset", {"preserves": frozenset({"sign"})}),
]


@pytest.mark.parametrize(("message", "parts"), WRONG, ids=[message for message, _ in WRONG])
def test_a_wrong_penalty_is_rejected(message, parts):
    with pytest.raises(AssertionError, match=message):
        check_penalty(with_parts(**parts), N)


def test_the_penalties_that_those_are_made_from_pass():
    for parts in ({}, SQUARE, FUSION, UNEVEN):
        check_penalty(with_parts(**parts), N)


def test_a_projection_may_miss_its_set_by_rounding():
    ball = with_parts(
        value=lambda self, z: 0.0 if np.linalg.norm(z) <= 1 else np.inf,
        prox=lambda self, v, step: v / max(np.linalg.norm(v), 1),
        is_constraint=True,
    )
    check_penalty(ball, N)


def test_a_wrong_part_is_found_inside_a_sum():
    wrong = with_parts(prox=lambda self, v, step: v)
    with pytest.raises(AssertionError, match=r"Wrong\(\), on 11 real entries"):
        check_penalty(ak.L1(1.0) + 2 * wrong @ ak.Difference(N), N)


def test_a_real_prox_is_rejected_on_complex_entries():
    with pytest.raises(AssertionError, match="complex entries"):
        check_penalty(Absolute(), N, is_complex=True)


def test_bad_arguments_are_not_assertions():
    with pytest.raises(TypeError, match="instance of"):
        check_penalty(ak.L1, N)
    with pytest.raises(ValueError, match="at least 1"):
        check_penalty(ak.L1(1.0), 0)


def test_no_check_is_an_assert_statement():
    """`python -O` would remove it."""
    for path in Path(ak.testing.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Assert) for node in nodes)
