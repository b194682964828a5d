"""Change one thing in a problem that admmkit solves fast, and see how many times slower it gets."""

import argparse
import time
from dataclasses import dataclass

import numpy as np
import pylops
import workloads
from race import best_of

import admmkit as ak


@dataclass(frozen=True)
class Tilted(ak.Penalty):
    """A stranger's penalty, with only the two methods that a plugin needs."""

    up: float
    down: float

    def value(self, z):
        return float(np.maximum(self.up * z, -self.down * z).sum())

    def prox(self, v, step):
        return v - np.clip(v, -step * self.down, step * self.up)


def changes(seed: int):
    """Name, the workload that is changed, and the arguments of `solve`."""
    rng = np.random.default_rng(seed + 100)
    p, wide, small = (
        workloads.make(name, seed) for name in ("dense-sgf", "wide-lasso", "letter-sgf")
    )
    (m, n), sgf = p.Phi.shape, p.penalty()
    noise = 0.5 * rng.standard_normal(m)
    waves = (p.Phi + 1j * rng.standard_normal((m, n)) / m**0.5) / 2**0.5
    curved = ak.L1(p.l1) + ak.GroupL2(p.group, p.size)
    curved += ak.L1(p.fusion) @ pylops.SecondDerivative(n)
    balanced = wide.penalty() + ak.Box(0, 0) @ np.ones((1, wide.Phi.shape[1]))
    yield "complex", p, (waves, waves @ (p.truth * np.exp(0.7j)) + noise, sgf), {}
    yield "second differences", p, (p.Phi, p.y, curved), {}
    yield "columns over 3 decades", p, (p.Phi * 10 ** rng.uniform(-1.5, 1.5, n), p.y, sgf), {}
    yield "noise ball", p, (p.Phi, p.y, sgf), {"loss": ak.NoiseBall(0.5 * m**0.5)}
    yield "32 columns of y", p, (p.Phi, p.y[:, None] + rng.normal(0, 0.1, (m, 32)), sgf), {}
    many = small.y[:, None] + rng.normal(0, 0.5, (small.y.size, 2000))
    yield "2,000 columns of y", small, (small.Phi, many, small.penalty()), {}
    yield "two-method plugin", wide, (wide.Phi, wide.y, Tilted(wide.l1, 1.2 * wide.l1)), {}
    yield "sum to zero", wide, (wide.Phi, wide.y, balanced), {}


def seconds(arguments, options):
    """Infinity if the solve fails."""

    def timed():
        start = time.perf_counter()
        converged = ak.solve(*arguments, time_limit=20, **options).converged
        return time.perf_counter() - start if converged else np.inf

    return min(timed(), best_of(timed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    print("| Change | Seconds | Times slower |\n| --- | --- | --- |")
    for name, p, arguments, options in changes(parser.parse_args().seed):
        plain, changed = seconds((p.Phi, p.y, p.penalty()), {}), seconds(arguments, options)
        print(f"| {name} | {changed:.3g} | {changed / plain:.1f} |", flush=True)


if __name__ == "__main__":
    main()
