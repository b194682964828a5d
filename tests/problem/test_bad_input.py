"""Bad input is refused before iterating, with the argument, the value and the remedy."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pylops
import pytest
import scipy.sparse
from samples import SGF, sensed
from scipy.sparse.linalg import LinearOperator

import admmkit as ak

PHI, Y = sensed()


def spoilt(array, value):
    array = array.copy()
    array.flat[3] = value
    return array


def never(iterate):
    raise AssertionError("The solve began to iterate.")


@dataclass(frozen=True)
class Faulty(ak.Penalty):
    fault: object

    def value(self, z):
        return 0.0

    def prox(self, v, step):
        return self.fault(v)


class Proxless(ak.Penalty):
    def value(self, z):
        return 0.0


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"y": spoilt(Y, np.nan)}, ValueError, r"y\[3\] is nan.*zero weight.*SquaredLoss"),
        ({"y": spoilt(Y, np.inf)}, ValueError, r"y\[3\] is inf"),
        ({"y": spoilt(Y, np.nan), "loss": ak.SquaredLoss(np.ones(30))}, ValueError, "zero weight"),
        ({"y": np.ma.masked_greater(Y, 0)}, ValueError, "y is a masked array.*filled"),
        ({"y": Y[:-1]}, ValueError, r"\(30, 60\).*\(29,\)"),
        ({"y": np.tile(Y, (2, 1))}, ValueError, r"y\.T"),
        ({"y": []}, ValueError, "at least one measurement"),
        ({"y": None}, TypeError, "y must be"),
        ({"y": ["a"] * 30}, TypeError, "y must be"),
        ({"Phi": None, "y": np.ones((2, 3, 4))}, ValueError, "ravel"),
        ({"Phi": PHI.T}, ValueError, r"transposed.*Phi\.T"),
        ({"Phi": PHI[:, 0]}, ValueError, "Phi must be a 2-D array"),
        ({"Phi": PHI[:, :0]}, ValueError, "at least one row and one column"),
        ({"Phi": "Phi.mat"}, TypeError, "Phi must be"),
        ({"Phi": spoilt(PHI, np.nan)}, ValueError, r"Phi\[0, 3\] is nan"),
        ({"Phi": spoilt(PHI, np.inf), "y": 0 * Y}, ValueError, r"Phi\[0, 3\] is inf"),
        ({"Phi": scipy.sparse.csr_array(spoilt(PHI, np.nan))}, ValueError, "Phi.*finite"),
        ({"Phi": np.ma.masked_greater(PHI, 0)}, ValueError, "Phi is a masked array"),
        (
            {"Phi": LinearOperator((30, 60), PHI.dot, (2 * PHI.T).dot)},
            ValueError,
            "adjoint is wrong",
        ),
        ({"Phi": LinearOperator((30, 60), PHI.dot)}, TypeError, "no adjoint"),
        ({"penalty": "lasso"}, TypeError, r"formulation\('lasso'"),
        ({"penalty": [SGF]}, TypeError, "sum"),
        ({"penalty": ak.L1(np.ones(59))}, ValueError, "length 59.*60 entries"),
        ({"penalty": ak.L1([1.0])}, ValueError, "length 1.*60 entries"),
        ({"penalty": ak.Fusion(np.ones(60))}, ValueError, "length 60.*59 differences"),
        ({"penalty": ak.GroupL2(np.ones(60), 5)}, ValueError, "length 60.*12 groups"),
        ({"penalty": ak.Box(np.zeros(3), 1)}, ValueError, "lower has length 3"),
        ({"penalty": ak.GroupL2(1, [range(1, 31), range(31, 61)])}, ValueError, "60.*subtract 1"),
        ({"penalty": ak.LatentGroup(1, [[0, 2**40]])}, ValueError, "out of range"),
        ({"penalty": ak.GroupL2(1, [20, 30, 10])}, ValueError, "group sizes.*np.repeat"),
        ({"penalty": ak.GroupL2(1, [0, 1, 1])}, ValueError, "3 labels for 60 entries"),
        ({"penalty": ak.L1(1) @ np.eye(5)}, ValueError, r"\(5, 5\).*60 entries"),
        ({"penalty": ak.NonNegative() @ pylops.signalprocessing.FFT(60)}, ValueError, "real"),
        ({"penalty": Faulty(lambda v: v * np.nan)}, ValueError, "prox of Faulty.*NaN"),
        ({"penalty": Faulty(lambda v: v[1:])}, ValueError, r"prox of Faulty.*\(59,\)"),
        ({"penalty": Faulty(lambda v: None)}, ValueError, "prox of Faulty"),
        ({"penalty": Proxless()}, TypeError, "Proxless needs.*prox"),
        ({"loss": "huber"}, TypeError, "loss must be a Loss"),
        ({"loss": ak.SquaredLoss(np.ones(60))}, ValueError, r"weights have shape \(60,\)"),
        ({"loss": ak.SquaredLoss(np.zeros(30))}, ValueError, "all zero"),
        ({"loss": ak.LogisticLoss(), "y": 1 + (Y > 0)}, ValueError, r"0 and 1.*\[1.0, 2.0\]"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"tol": 2}, ValueError, "tol"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"max_iter": 2.5}, TypeError, "max_iter"),
        ({"rho": -1}, ValueError, "rho"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"callback": 3}, TypeError, "callback"),
        ({"linear_solver": "driect"}, LookupError, "direct"),
        ({"warm_start": np.zeros(59)}, ValueError, r"warm_start has shape \(59,\)"),
        ({"warm_start": np.full(60, np.nan)}, ValueError, "warm_start must be finite"),
        ({"preconditioner": np.eye(3)}, ValueError, "preconditioner has shape"),
    ],
)
def test_solve_refuses(changes, error, message):
    with pytest.raises(error, match=message):
        ak.solve(**{"Phi": PHI, "y": Y, "penalty": SGF, "callback": never} | changes)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ak.L1(-1), ValueError, "weight must be non-negative.*-1"),
        (lambda: ak.Fusion([1, np.nan]), ValueError, r"weight\[1\] is nan"),
        (lambda: ak.Fusion(np.ones((2, 2))), ValueError, "ravel"),
        (lambda: ak.L1(1j), TypeError, "real"),
        (lambda: ak.L1("1"), TypeError, "weight"),
        (lambda: -2 * SGF, ValueError, "scale.*-2"),
        (lambda: np.nan * SGF, ValueError, "scale"),
        (lambda: np.ones(3) * SGF, TypeError, "first argument"),
        (lambda: SGF + 1, TypeError, "Only penalties"),
        (lambda: SGF @ np.ones(3), ValueError, "2-D"),
        (lambda: SGF @ spoilt(PHI, np.inf), ValueError, "finite"),
        (lambda: SGF @ PHI @ PHI, ValueError, "a column for each row"),
        (lambda: ak.GroupL2(1, [[0, 1], [1, 2]]), ValueError, "LatentGroup.*GroupUnion"),
        (lambda: ak.GroupL2(1, ak.Groups.windows(4, overlap=1)), ValueError, "disjoint"),
        (lambda: ak.GroupL2(1, 0), ValueError, "at least 1"),
        (lambda: ak.GroupL2(1, 2.5), TypeError, "block size"),
        (lambda: ak.GroupL2(1, [[0, -1]]), ValueError, "negative index -1"),
        (lambda: ak.GroupL2(1, [[0, 0]]), ValueError, "repeats"),
        (lambda: ak.GroupL2(1, [[0], []]), ValueError, "empty"),
        (lambda: ak.GroupL2(1, [[0.5]]), TypeError, "integer indices"),
        (lambda: ak.GroupL2(1, [[True, False]]), TypeError, "flatnonzero"),
        (lambda: ak.GroupL2(1, [[0], 1]), TypeError, r"\[1\]"),
        (lambda: ak.GroupL2(1, [0, np.nan]), ValueError, "missing label"),
        (lambda: ak.Groups.windows(4, overlap=4), ValueError, "overlap"),
        (lambda: ak.Selection([[5]], 5), ValueError, "out of range"),
        (lambda: ak.Difference(0), ValueError, "n must"),
        (lambda: ak.Box([0, 2], 1), ValueError, r"cross.*lower\[1\] is 2"),
        (lambda: ak.Box(np.nan, 1), ValueError, "lower"),
        (lambda: ak.HuberLoss(0), ValueError, "delta"),
        (lambda: ak.NoiseBall(-1), ValueError, "radius"),
        (lambda: ak.SquaredLoss([1, -1]), ValueError, "non-negative"),
        (lambda: ak.SquaredLoss([1, np.inf]), ValueError, "finite"),
    ],
)
def test_constructors_refuse(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_a_direct_solve_that_cannot_fit_is_refused():
    blur = pylops.signalprocessing.Convolve1D(500_000, np.ones(3), offset=1)
    with pytest.raises(ValueError, match=r'GiB.*linear_solver="cg"'):
        ak.solve(blur, np.ones(500_000), ak.L1(1.0), linear_solver="direct")


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v binds only on Linux")
def test_the_address_space_limit_is_respected():
    script = """
import resource, numpy as np, pylops, admmkit as ak
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
blur = pylops.signalprocessing.Convolve1D(12_000, np.array([0.2, 1, 0.2]), offset=1)
print(ak.solve(blur, np.ones(12_000), ak.L1(1.0)).converged)
ak.solve(blur, np.ones(12_000), ak.L1(1.0), linear_solver="direct")
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300
    )
    assert run.stdout == "True\n"
    assert 'ValueError: linear_solver="direct"' in run.stderr.splitlines()[-1]
