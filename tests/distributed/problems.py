"""Whole problems, and how each is dealt out to the ranks. Nothing here needs MPI."""

from dataclasses import dataclass, field

import numpy as np
import pylops
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import admmkit as ak

M, N = 30, 12
# With three ranks, rank 0 has no rows.
CUTS = {1: [0, M], 2: [0, 7, M], 3: [0, 0, 19, M]}

_rng = np.random.default_rng(0)
PHI = _rng.standard_normal((M, N))
COMPLEX_PHI = PHI + 1j * _rng.standard_normal((M, N))
TRUTH = np.repeat([0.0, 2.0, -1.0], 4)
Y = PHI @ TRUTH + 0.3 * _rng.standard_normal(M)
COMPLEX_Y = COMPLEX_PHI @ TRUTH + 0.3j * _rng.standard_normal(M)
COLUMNS = np.column_stack([Y, Y[::-1]])
# The first seven are zero, and they are all of rank 0's when there are two ranks.
WEIGHTS = np.where(np.arange(M) < 7, 0.0, _rng.uniform(0.5, 2, M))
COUNTS, SITES = np.round(np.abs(Y)), np.array(list("abcde"))[np.arange(M) % 5]
PENALTY = ak.L1(0.5) + ak.GroupL2(1.0, groups=4) + ak.Fusion(2.0)


def as_operator(matrix):
    return LinearOperator(matrix.shape, matrix.dot, matrix.conj().T.dot, dtype=matrix.dtype)


def as_image_operator(matrix):
    operator = pylops.FunctionOperator(matrix.dot, matrix.T.dot, *matrix.shape)
    operator.dims, operator.dimsd = (3, 4), (1, len(matrix))
    return operator


@dataclass
class Case:
    Phi: np.ndarray
    y: np.ndarray
    penalty: ak.Penalty = PENALTY
    loss: ak.Loss | None = None
    forms: tuple = (np.asarray,)
    options: dict = field(default_factory=dict)

    def solve_on(self, comm, **options):
        rows = np.arange(*CUTS[comm.size][comm.rank : comm.rank + 2])
        Phi = self.forms[comm.rank % len(self.forms)](self.Phi[rows])
        y = self.y[rows].reshape(getattr(Phi, "dimsd", self.y[rows].shape))
        loss = self.loss and self.loss.select(rows)
        options = self.options | options
        return ak.distributed.solve(Phi, y, self.penalty, comm=comm, loss=loss, **options)


_operator = (as_operator,)
CASES = {
    "dense": Case(PHI, Y),
    "mixed kinds": Case(PHI, Y, forms=(scipy.sparse.csr_array, as_operator, np.asarray)),
    "image": Case(PHI, Y, forms=(as_image_operator,)),
    "float32": Case(PHI.astype(np.float32), Y, forms=_operator),
    "orthonormal rows": Case(np.linalg.qr(_rng.standard_normal((40, M)))[0].T, Y, ak.L1(0.5)),
    "uneven columns": Case(PHI * np.logspace(-3, 3, N), Y, ak.L1(0.5)),
    "weights": Case(PHI, np.where(WEIGHTS > 0, Y, np.nan), loss=ak.SquaredLoss(WEIGHTS)),
    "weighted operator": Case(PHI, Y, loss=ak.SquaredLoss(WEIGHTS), forms=_operator),
    "huber": Case(PHI, Y, loss=ak.HuberLoss(0.2, weights=WEIGHTS)),
    "absolute": Case(PHI, Y, loss=ak.AbsoluteLoss()),
    "logistic": Case(PHI, Y > 0, 0.2 * PENALTY, ak.LogisticLoss()),
    "noise ball": Case(PHI, Y, loss=ak.NoiseBall(3.0)),
    "complex": Case(COMPLEX_PHI, COMPLEX_Y, loss=ak.SquaredLoss(WEIGHTS), forms=_operator),
    "complex on the last rank": Case(
        np.vstack([PHI[:19], COMPLEX_PHI[19:]]), Y, forms=(np.real_if_close,)
    ),
    "complex y": Case(PHI, COMPLEX_Y, forms=(np.asarray, as_operator)),
    "real x": Case(COMPLEX_PHI, COMPLEX_Y, options={"real": True}),
    "columns": Case(PHI, COLUMNS),
    "weights by column": Case(
        PHI, COLUMNS, loss=ak.SquaredLoss(np.column_stack([WEIGHTS, WEIGHTS[::-1]]))
    ),
    "operator in the penalty": Case(
        PHI, Y, ak.L1(2.0) @ pylops.SecondDerivative(N) + ak.Box(-0.5, 5), options={"certify": True}
    ),
    "direct": Case(PHI, Y, options={"linear_solver": "direct"}),
    "preconditioner": Case(PHI, Y, options={"preconditioner": lambda r, rho: r / (M + rho)}),
}
