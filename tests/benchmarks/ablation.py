"""How much slower a solve is with each mechanism switched off."""

import time
import warnings
from unittest.mock import patch

import numpy as np
import workloads

import admmkit as ak

SWITCHES = {
    "Compiled steps": ("engine.step.compiled._LONGEST_STATE", 0),
    "Checks put off": ("engine.stopping.schedule._FAST_FALL", np.inf),
    "Test for x = 0": ("engine.solve.zero_solution", lambda *arguments: None),
    "Anderson acceleration": ("engine.step.anderson._MEMORY", 0),
    "Working set": ("engine.working_set.rounds._FEWEST_COLUMNS", np.inf),
    "Deferred factorisation": ("linsolve.choose._ALWAYS_FACTORISED", np.inf),
    "Single-precision products": ("operators.single._FEWEST_ENTRIES", np.inf),
    "Banded factorisation": ("linsolve.banded._WIDEST", 0),
    "Newton steps": ("engine.newton.polish._LEAST_ITERATIONS", np.inf),
    "Equilibration": ("engine.planning.units._ALIKE", np.inf),
    "Recycling CG": ("linsolve.choose._suits_recycling", lambda system: False),
    "Threads": ("kernels.threads._LEAST_SHARED", np.inf),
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
    "Compiled steps": ["letter-sgf", "letter-lgf"],
    "Checks put off": ["letter-sgf"],
    "Test for x = 0": ["heavy-weights"],
    "Anderson acceleration": ["letter-lgf", "dense-lgf", "tall-sgf"],
    "Working set": ["wide-lasso", "dense-sgf", "sparse-sgf"],
    "Deferred factorisation": ["dense-sgf", "sparse-sgf"],
    "Single-precision products": ["correlated-sgf"],
    "Banded factorisation": ["blur-lgf"],
    "Newton steps": ["near-interpolation"],
    "Equilibration": ["raw-features"],
    "Threads": ["dct-sgf"],
}
OWN = {
    "heavy-weights": lambda: workloads.make("letter-sgf").scaled(10),
    "near-interpolation": near_interpolation,
    "raw-features": raw_features,
}


def slowdown(problem, target, value, patience=6.0):
    """The ratio of the best times. Runs alternate, so that both meet the same noise."""

    def seconds():
        began = time.perf_counter()
        ak.solve(problem.Phi, problem.y, problem.penalty())
        return time.perf_counter() - began

    usual, without = [], []
    while len(usual) < 3 or sum(usual) + sum(without) < patience:
        usual.append(seconds())
        with patch(f"admmkit.{target}", value):
            without.append(seconds())
    return min(without) / min(usual)


def main():
    warnings.simplefilter("ignore", ak.ConvergenceWarning)
    print("| Switched off | Times slower |\n| --- | --- |")
    for mechanism, (target, value) in SWITCHES.items():
        cells = []
        for name in CASES[mechanism]:
            problem = OWN[name]() if name in OWN else workloads.make(name)
            cells.append(f"{slowdown(problem, target, value):.2f} on {name}")
        print(f"| {mechanism} | {', '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
