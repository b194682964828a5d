"""How much slower a solve is with each mechanism switched off."""

import time
import warnings
from functools import partial
from unittest.mock import patch

import image_workloads
import numpy as np
import regression_workloads
import workloads

import admmkit as ak
from admmkit.engine.drive import route
from admmkit.engine.model.outcome import Way


def closing(way):
    needs = route._NEEDS | {way: lambda task: False}
    return "engine.drive.route._NEEDS", needs


SWITCHES = {
    "Triangular factor": ("engine.reduce.tall._TALL", np.inf),
    "Test for x = 0": closing(Way.ZERO),
    "One prox": closing(Way.ONE_PROX),
    "Coordinate sweeps": closing(Way.COORDINATES),
    "Extrapolation along a path": ("engine.drive.descent.Descent._extrapolated", lambda *_: None),
    "Working set": closing(Way.WORKING_SET),
    "Equilibration": ("engine.reduce.units._ALIKE", np.inf),
    "Batches": ("engine.drive.together.compiled_proxes", lambda split: None),
    "Compiled steps": ("engine.methods.compiled._LONGEST_STATE", 0),
    "Anderson acceleration": ("engine.methods.anderson._MEMORY", 0),
    "Newton steps": ("engine.methods.newton._LEAST_ITERATIONS", np.inf),
    "Linearised steps": ("engine.methods.linearised._WIDEST_SPECTRUM", 0),
    "Offers": ("linsolve.assisted.AssistedGradients.ask", lambda self: None),
    "Recycling CG": ("linsolve.choose._suits_recycling", lambda system: False),
    "Deferred factorisation": ("linsolve.choose._ALWAYS_FACTORISED", np.inf),
}


def near_interpolation():
    """Nearly equal columns under a tiny weight."""
    rng = np.random.default_rng(0)
    Phi = workloads._gaussian(60, 200, rng, correlation=0.999)
    return workloads.Problem(Phi, rng.standard_normal(60), l1=1e-5, fusion=1e-5)


class WithIntercept(workloads.Problem):
    def penalty(self):
        return ak.L1(np.r_[0, np.full(self.Phi.shape[1] - 1, self.l1)])


def raw_features():
    """A free column of ones beside features of mean 1,000."""
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((2000, 400))
    y = Z[:, :10].sum(axis=1) + rng.normal(5, 1, 2000)
    return WithIntercept(np.c_[np.ones(2000), 1000 + 100 * Z], y, l1=2e4)


CASES = {
    "Triangular factor": ["tall-path"],
    "Test for x = 0": ["heavy-weights"],
    "One prox": ["tv-million"],
    "Coordinate sweeps": ["wide-lasso", "wide-group", "multitask", "logistic-path"],
    "Extrapolation along a path": ["logistic-path"],
    "Working set": ["dense-sgf", "sparse-sgf", "sparse-slope"],
    "Equilibration": ["raw-features"],
    "Batches": ["tall-path"],
    "Compiled steps": ["letter-sgf", "letter-lgf"],
    "Anderson acceleration": ["letter-lgf", "dense-lgf", "tomography"],
    "Newton steps": ["near-interpolation"],
    "Linearised steps": ["sense-wavelet"],
    "Offers": ["poststack"],
    "Recycling CG": ["counts-ridge"],
    "Deferred factorisation": ["dense-sgf", "sparse-sgf"],
}
OWN = {
    "heavy-weights": lambda: workloads.make("letter-sgf").scaled(10),
    "near-interpolation": near_interpolation,
    "raw-features": raw_features,
}


def solver(name):
    """A function that solves the workload of this name, from any of the races."""
    if name in regression_workloads.BUILDERS:
        return partial(regression_workloads.solve, regression_workloads.make(name))
    if name in image_workloads.BUILDERS:
        return partial(image_workloads.make(name).solve, tol=1e-4)
    problem = OWN[name]() if name in OWN else workloads.make(name)
    return lambda: ak.solve(problem.Phi, problem.y, problem.penalty())


def slowdown(solve, target, value, patience=1.0):
    """The ratio of the best times. Runs alternate, so that both meet the same noise."""

    def seconds():
        began = time.perf_counter()
        solve()
        return time.perf_counter() - began

    usual, without = [], []
    while len(usual) < 2 or sum(usual) + sum(without) < patience:
        usual.append(seconds())
        with patch(f"admmkit.{target}", value):
            without.append(seconds())
    return min(without) / min(usual)


def main():
    warnings.simplefilter("ignore", ak.ConvergenceWarning)
    print("| Switched off | Times slower |\n| --- | --- |")
    for mechanism, (target, value) in SWITCHES.items():
        cells = [
            f"{slowdown(solver(name), target, value):.2f} on {name}" for name in CASES[mechanism]
        ]
        print(f"| {mechanism} | {', '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
