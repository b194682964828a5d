"""Run under mpiexec: play every scenario, and save what each rank saw for the tests to judge.

The scenarios share one job, so each also shows that the one before left the ranks in step.
"""

import contextlib
import io
import pickle
import signal
import sys
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pylops
from mpi4py import MPI
from problems import CASES, COUNTS, CUTS, PENALTY, PHI, SITES, WEIGHTS, N, Y
from scipy.sparse.linalg import LinearOperator

import admmkit as ak

comm = MPI.COMM_WORLD
IS_LAST = comm.rank == comm.size - 1
ROWS = slice(*CUTS[comm.size][comm.rank : comm.rank + 2])
OWN = PHI[ROWS]


def solve(**changes):
    arguments = {"Phi_local": OWN, "y_local": Y[ROWS], "penalty": PENALTY}
    return ak.distributed.solve(**arguments | changes)


def last_rank_has(**changes):
    return lambda: solve(**changes if IS_LAST else {})


def watched(notes, act=None, at=0):
    """This rank's rows as an operator that logs its calls, and calls `act` during one of them."""

    def product(matrix, name, v):
        notes.append(name)
        if len(notes) == at:
            act()
        return matrix @ v

    forward, adjoint = partial(product, OWN, "forward"), partial(product, OWN.T, "adjoint")
    return LinearOperator(OWN.shape, forward, adjoint, dtype=float)


def raises(error):
    def act(*_):
        raise error

    return act


def operator_does(act, at):
    return last_rank_has(Phi_local=watched([], act, at))


def fails_in_last_product():
    calls = []
    solve(Phi_local=watched(calls))
    return operator_does(raises(OSError("disk gone")), len(calls))()


def unpicklable():
    class LocalError(Exception):
        pass

    return LocalError("only here")


def counted():
    calls = []
    return solve(Phi_local=watched(calls)), calls


def called_back(is_listening):
    seen = []

    def callback(iterate):
        seen.append((iterate.iteration, iterate.x))
        return iterate.iteration == 4 and (IS_LAST or not is_listening(comm.size - 1))

    return solve(callback=callback if is_listening(comm.rank) else None), seen


def resumed(first):
    stopped = first()
    return stopped, solve(warm_start=stopped)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def signalled_on_all():
    return solve(callback=lambda iterate: iterate.iteration == 3 and press_ctrl_c())


def with_bar():
    with contextlib.redirect_stderr(io.StringIO()) as text:
        solve(progress=IS_LAST)
    return text.getvalue()


def alone():
    own = comm.Split(comm.rank)
    return solve(Phi_local=PHI, y_local=Y, penalty=(comm.rank + 1) * PENALTY, comm=own)


def stacked(as_y):
    import pylops_mpi

    blocks = [pylops.MatrixMult(part) for part in np.array_split(OWN, 2) if len(part)]
    Phi = pylops_mpi.MPIVStack(blocks, dtype=float)
    return solve(Phi_local=Phi, y_local=as_y(pylops_mpi.DistributedArray))


def block_diagonal():
    import pylops_mpi

    return solve(Phi_local=pylops_mpi.MPIBlockDiag([pylops.MatrixMult(PHI)]))


class Ridge:
    """A foreign operator, with the methods of PyProximal's."""

    def __init__(self, weights):
        self.weights = weights

    def __call__(self, x):
        return self.weights @ x**2 / 2

    def prox(self, x, tau):
        return x / (1 + tau * self.weights)


def tuning(name, *arguments, **changes):
    """The function of this name, where the penalty holds an operator that cannot be pickled."""
    same = LinearOperator((N, N), lambda x: x, lambda x: x, dtype=float)
    penalty = ak.Fusion(1.0) + ak.Box(-9, 9) @ same
    answer = getattr(ak.distributed, name)(OWN, Y[ROWS], penalty, *arguments, **changes)
    if name == "solve_path":
        return answer
    assert answer.penalty.terms[1] is penalty.terms[1] and answer.scores[0].term == ak.Fusion(1.0)
    return answer.factors, answer.scores[0].mean, answer.result


def differing(penalty):
    return lambda: solve(penalty=penalty(float(IS_LAST)))


SCENARIOS = {name: partial(case.solve_on, comm) for name, case in CASES.items()} | {
    "NaN in y": last_rank_has(y_local=Y[ROWS] * np.nan),
    "short y": last_rank_has(y_local=Y[ROWS][1:]),
    "no Phi": last_rank_has(Phi_local=None),
    "no rows": partial(solve, Phi_local=np.empty((0, N)), y_local=[]),
    "all weights": last_rank_has(loss=ak.SquaredLoss(np.ones(len(Y)))),
    "not a penalty": last_rank_has(penalty="lasso"),
    "penalty of the wrong size": partial(solve, penalty=ak.L1(np.ones(N + 1))),
    "unknown option": last_rank_has(tolerance=1e-3),
    "negative tol": last_rank_has(tol=-1),
    "not a communicator": partial(solve, comm="world"),
    "wrong adjoint": last_rank_has(Phi_local=LinearOperator(OWN.shape, OWN.dot, (2 * OWN.T).dot)),
    "accepted adjoint": partial(
        solve,
        Phi_local=LinearOperator(OWN.shape, OWN.dot, ((1 + 1e-3 * IS_LAST) * OWN.T).dot),
        adjoint_tol=0.01,
    ),
    "other N": last_rank_has(Phi_local=OWN[:, 1:]),
    "other columns": lambda: solve(Phi_local=PHI, y_local=np.tile(Y[:, None], 2 + IS_LAST)),
    "other weight": differing(lambda d: ak.L1(np.append(np.ones(N - 1), d))),
    "other array inside": differing(lambda d: ak.from_pyproximal(Ridge(np.arange(N) + d))),
    "other groups": differing(lambda d: ak.GroupL2(1.0, groups=3 + int(d))),
    "other operator": differing(lambda d: ak.L1(1) @ pylops.FirstDerivative(N, sampling=1 + d)),
    "other loss": last_rank_has(loss=ak.HuberLoss(1.0)),
    "other tol": last_rank_has(tol=1e-3),
    "other start": last_rank_has(warm_start=np.zeros(N)),
    "defaults spelt out": last_rank_has(tol=np.float64(1e-6), loss=ak.SquaredLoss(1)),
    "fails when probed": operator_does(raises(OSError("disk gone")), 1),
    "fails in the set-up": operator_does(raises(OSError("disk gone")), 3),
    "fails in an iteration": operator_does(raises(OSError("disk gone")), 40),
    "fails in the last product": fails_in_last_product,
    "fails oddly": operator_does(raises(unpicklable()), 40),
    "exits": operator_does(sys.exit, 40),
    "callback fails": last_rank_has(callback=raises(OSError("disk gone"))),
    "counted": counted,
    "callback on all": partial(called_back, lambda rank: True),
    "callback on the first": partial(called_back, lambda rank: rank == 0),
    "callback on the last": partial(called_back, lambda rank: rank == comm.size - 1),
    "max_iter": partial(resumed, partial(solve, max_iter=3)),
    "time_limit": partial(resumed, partial(solve, time_limit=0)),
    "signal on one": partial(resumed, operator_does(press_ctrl_c, 40)),
    "signal on all": partial(resumed, signalled_on_all),
    "interrupt in an operator": partial(resumed, operator_does(raises(KeyboardInterrupt()), 40)),
    "restart": partial(resumed, solve),
    "path": partial(tuning, "solve_path", count=4, intercept=True),
    "unfinished path": partial(tuning, "solve_path", [9, 3], max_iter=2),
    "other scales": lambda: tuning("solve_path", [9, 3 + IS_LAST]),
    "interrupted path": partial(
        tuning, "solve_path", callback=lambda _: IS_LAST and press_ctrl_c()
    ),
    "folds": partial(
        tuning, "cross_validate", 2, groups=SITES[ROWS], loss=ak.SquaredLoss(WEIGHTS[ROWS])
    ),
    "criterion": partial(tuning, "choose_weights", "sure", noise=0.3, intercept=True),
    "no noise": partial(tuning, "choose_weights", "sure"),
    "jobs": lambda: tuning("cross_validate", n_jobs=1 + IS_LAST),
    "own offsets": partial(solve, y_local=COUNTS[ROWS], loss=ak.PoissonLoss(offset=WEIGHTS[ROWS])),
    "all offsets": partial(solve, y_local=COUNTS[ROWS], loss=ak.PoissonLoss(offset=WEIGHTS)),
    "progress": with_bar,
    "alone": alone,
    "handler restored": lambda: signal.getsignal(signal.SIGINT) is signal.default_int_handler,
}
if find_spec("pylops_mpi"):
    SCENARIOS |= {
        "stack, local y": partial(stacked, lambda _: Y[ROWS]),
        "stack, distributed y": partial(stacked, lambda kind: kind.to_dist(Y)),
        "stack, short y": partial(stacked, lambda kind: kind.to_dist(Y[1:])),
        "block diagonal": block_diagonal,
    }


def play(scenario):
    outcome = {"value": None, "error": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome["value"] = scenario()
        except BaseException as error:
            words = " ".join([str(error), *getattr(error, "__notes__", [])])
            outcome["error"] = f"{type(error).__name__}: {words}"
    return outcome | {"warnings": [(w.category.__name__, str(w.message)) for w in caught]}


if __name__ == "__main__":
    # A job started in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    outcomes = {}
    for name, scenario in SCENARIOS.items():
        print(comm.rank, name, flush=True)  # Shows where a job hung.
        outcomes[name] = play(scenario)
    Path(sys.argv[1], f"{comm.rank}.pickle").write_bytes(pickle.dumps(outcomes))
    if comm.size == 3:  # Nothing catches this one, so it must end the job.
        operator_does(raises(OSError("left uncaught")), 40)()
