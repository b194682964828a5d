"""Groups, and the operators W and D."""

import numpy as np
import pylops
import pytest
from pylops.utils import dottest

import admmkit as ak


def members(groups, n):
    return [group.tolist() for group in ak.Groups(groups).members(n)]


def test_the_forms_of_groups():
    assert members(2, 5) == [[0, 1], [2, 3], [4]]
    assert members(9, 2) == [[0, 1]]
    assert members(["b", "a", "b"], 3) == [[1], [0, 2]]
    assert members(np.array([10, 2, 10]), 3) == [[1], [0, 2]]
    assert members([1, "a", 1], 3) == [[0, 2], [1]]
    assert members([("chr", 2), ("chr", 1)], 2) == [[1], [0]]
    assert members([[3, 0], range(2)], 5) == [[3, 0], [0, 1]]
    assert members({"p": [1], "q": [0]}, 2) == [[1], [0]]


def test_the_papers_windows():
    assert len(members(ak.Groups.windows(10, overlap=5), 140)) == 27


@pytest.mark.parametrize("n", range(1, 16))
@pytest.mark.parametrize(("size", "overlap"), [(4, 0), (4, 1), (5, 4), (6, 3)])
def test_windows_cover_every_entry_and_stop_there(n, size, overlap):
    expected = [list(range(min(size, n)))]
    while expected[-1][-1] < n - 1:
        start = expected[-1][0] + size - overlap
        expected.append(list(range(start, min(start + size, n))))
    assert members(ak.Groups.windows(size, overlap=overlap), n) == expected


@pytest.mark.parametrize("complexflag", [0, 3])
@pytest.mark.parametrize(
    "operator",
    [
        ak.Difference(9),
        ak.Selection(ak.Groups.windows(4, overlap=2), 9),
        ak.Selection([[8, 0], [0]], 9),
    ],
    ids=repr,
)
def test_operators_pass_the_dot_test(operator, complexflag):
    assert isinstance(operator, pylops.LinearOperator)
    assert dottest(operator, *operator.shape, complexflag=complexflag, rtol=1e-12)
    np.testing.assert_array_equal(operator.todense(), operator.tosparse().toarray())


def test_what_the_operators_compute():
    x = np.array([5, 3, 4], dtype=np.uint8)
    np.testing.assert_array_equal(ak.Difference(3) @ x, [-2, 1])
    W = ak.Selection([[0, 1], [1, 2]], 3)
    np.testing.assert_array_equal(W @ x, [5, 3, 3, 4])
    np.testing.assert_array_equal(W.H @ np.ones(4), [1, 2, 1])
