"""Whole jobs with several unknowns, at one size and at ten times that, each in its own process."""

import argparse
import sys
import time

import numpy as np
import pylops
import scipy.sparse
from admmkit_imaging import GeneralizedVariation, NuclearNorm
from clock import in_own_process, peak_gib

import admmkit as ak


def band(taps, shape, first=0):
    return scipy.sparse.diags_array(taps, offsets=range(first, first + len(taps)), shape=shape)


def scene(n):
    i, j = np.indices((n, n)) / n
    disc, box = np.hypot(i - 0.4, j - 0.35) < 0.22, np.maximum(abs(i - 0.72), abs(j - 0.7)) < 0.15
    return 0.2 + 0.4 * j + 0.3 * disc * (1.5 - 2 * i) - 0.35 * box


def spectrum(m, rng):
    """Non-negative peaks on a smooth baseline."""
    t, K = (
        np.arange(m) / 4000,
        band(list(np.exp(-((np.arange(-24, 25) / 7) ** 2) / 2)), (m, m), -24),
    )
    heights = rng.exponential(0.2, m) * (rng.random(m) < 0.008)
    y = K @ heights + 0.3 + 0.05 * np.sin(7 * t) + 0.003 * rng.standard_normal(m)
    peaks, base = ak.unknowns(m, m)
    smooth = ak.SquaredL2(1e7) @ band([1.0, -2.0, 1.0], (m - 2, m))
    return K @ peaks + base, y, (ak.L1(0.01) + ak.NonNegative()) @ peaks + smooth @ base


def seasons(m, rng):
    """A kinked trend, a drifting season and spikes."""
    t = np.arange(m)
    y = 3 * abs(t / 700 % 2 - 1) + np.sin(2 * np.pi * t / 24) + 5 * (rng.random(m) < 0.02)
    trend, season, spikes = ak.unknowns(m, m, m)
    penalty = ak.L1(100.0) @ band([1.0, -2.0, 1.0], (m - 2, m)) @ trend + ak.L1(0.25) @ spikes
    penalty += ak.SquaredL2(10.0) @ band([1.0] * 24, (m - 23, m)) @ season
    return trend + season + spikes, y + 0.1 * rng.standard_normal(m), penalty


def video(n, rng, frames=40):
    """A background of low rank, and what moves in front of it."""
    film = scene(n)[..., None] * (1 + 0.1 * np.sin(np.arange(frames) / 5))
    for k in range(frames):
        film[n // 3 : n // 3 + n // 8, k * n // 64 : (k + 8) * n // 64, k] = 1.2
    y, shape = film.ravel() + 0.01 * rng.standard_normal(film.size), (n * n, frames)
    low, sparse = ak.unknowns(shape, shape)
    return low + sparse, y, NuclearNorm(n / 64, shape) @ low + ak.L1(1 / 64) @ sparse


def dynamic_mri(n, rng, frames=16):
    """Low rank plus sparse in temporal frequency, from a quarter of the lines."""
    radii = np.hypot(*(np.indices((n, n)) / n - 0.5))[..., None]
    truth = scene(n)[..., None] + 0.5 * (
        radii < 0.12 + 0.04 * np.sin(np.arange(frames) * np.pi / 4)
    )
    lines = rng.random((n, 1, frames)) < 0.15 + (abs(np.fft.fftfreq(n)) < 0.06)[:, None, None]
    kept = np.flatnonzero(np.broadcast_to(lines, truth.shape))
    E = pylops.Restriction(truth.size, kept, dtype="complex128")
    E = E @ pylops.signalprocessing.FFT2D(truth.shape, axes=(0, 1), engine="scipy")
    Ft = pylops.signalprocessing.FFT(truth.shape, axis=2, engine="scipy")
    y = E.matvec(truth.ravel() + 0j) + 0.01 * rng.standard_normal(kept.size)
    low, sparse = ak.unknowns(truth.size, truth.size)
    penalty = NuclearNorm(n / 120, (n * n, frames)) @ low + ak.L1(0.01) @ Ft @ sparse
    return E @ (low + sparse), y, penalty


def ramps(n, rng):
    """Denoising by generalised variation, whose field is a hidden unknown."""
    y = scene(n) + 0.05 * rng.standard_normal((n, n))
    return None, y, GeneralizedVariation(0.04, 0.08, (n, n))


SIZES = {
    spectrum: (4000, 40_000),
    seasons: (2000, 20_000),
    video: (64, 202),
    dynamic_mri: (48, 152),
    ramps: (128, 405),
}


def report(job, size):
    ak.solve(*job(SIZES[job][0], np.random.default_rng(1)), tol=1e-2)  # Loads the kernels.
    problem, start = job(size, np.random.default_rng(0)), time.process_time()
    result = ak.solve(*problem, tol=1e-4)
    seconds, peak = time.process_time() - start, peak_gib()
    row = job.__name__, result.x.size, f"{seconds:.2f}", f"{peak:.2f}", result.iterations
    print("|", " | ".join(map(str, row)), "|", flush=True)
    sys.exit(not result.converged)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the jobs; all by default")
    names = parser.parse_args().names
    print("| Job | Unknowns | CPU seconds | Peak GiB | Iterations |")
    print("| --- " * 5 + "|", flush=True)
    for job in (job for job in SIZES if job.__name__ in names or not names):
        for size in SIZES[job]:
            in_own_process(report, job, size)


if __name__ == "__main__":
    main()
