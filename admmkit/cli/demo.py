"""``admmkit demo``: the experiment of Gishkori and Leus, and what tuning and reweighting add.

A signal that is zero in long blocks and smooth elsewhere is measured as y = Φx + noise, with
fewer measurements M than entries N, and recovered by three formulations.
"""

import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import admmkit as ak
from admmkit._extras import require
from admmkit.arrays import Vector
from admmkit.cli.files.writing import atomically, check_target
from admmkit.cli.status import Status
from admmkit.plotting import plot_reconstruction
from admmkit.progress import progress_bar

RATIOS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# Tuning takes most of the time, so it is done for the table's ratios alone.
TABLE_RATIOS = RATIOS[::2]
PICTURED_RATIO = 0.5
DRAWS = 10
NOISE_VARIANCE = 0.25

SGF, LGF, GROUP = "SGF-LASSO", "LGF-LASSO", "G-LASSO"
REFIT, TUNED, REWEIGHTED = "SGF, refitted", "SGF, tuned", "SGF, reweighted"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00"]
_LINES = ["o-", "s--", "^:", "d-.", "x-", "v--"]

Estimates = dict[str, Vector]
Errors = dict[str, dict[float, float]]


def run(arguments: Namespace) -> Status:
    # Find out now, rather than after the work, whether the figures can be made.
    require("matplotlib", "plot")
    arguments.out.mkdir(parents=True, exist_ok=True)
    paths = [arguments.out / name for name in ("reconstruction.png", "mse.png")]
    for path in paths:
        check_target(path, [".png"], inputs=[])

    truth = block_smooth_signal()
    print(f"Recovering {truth.size} entries from M noisy measurements, {DRAWS} draws for each M.")
    print("The first run also compiles the kernels.\n", flush=True)
    progress = progress_bar(RATIOS, is_shown=sys.stderr.isatty(), unit="ratio", leave=False)
    draws = {ratio: recover(truth, ratio) for ratio in progress}
    errors = {
        method: {
            ratio: mean_squared_error(truth, draws[ratio], method)
            for ratio in RATIOS
            if method in draws[ratio][0]
        }
        for method in (SGF, LGF, GROUP, REFIT, TUNED, REWEIGHTED)
    }
    _print_table(errors)
    _save(_reconstruction_figure(truth, draws[PICTURED_RATIO][0]), paths[0])
    _save(_error_figure(errors), paths[1])
    print(f"\nFigures: {paths[0]} and {paths[1]}")
    return Status.DONE


def block_smooth_signal() -> Vector:
    """Two exponential decays, a step and a lone small group, between blocks of zeros."""
    x = np.zeros(140)
    x[10:30] = 40 * np.exp(-np.arange(20) / 10)
    x[50:70] = 25.0
    x[85:88] = 20.0
    x[105:125] = 35 * np.exp(-np.arange(20) / 8)
    return x


def measure(truth: Vector, m: int, rng: np.random.Generator) -> tuple[Vector, Vector]:
    """Return a Gaussian Φ with its `m` rows made orthonormal, and y."""
    Phi = np.linalg.qr(rng.standard_normal((truth.size, m)))[0].T
    return Phi, Phi @ truth + np.sqrt(NOISE_VARIANCE) * rng.standard_normal(m)


def recover(truth: Vector, ratio: float) -> list[Estimates]:
    """Return each method's estimate for each draw of Φ and the noise, at M/N = `ratio`."""
    windows = ak.Groups.windows(10, overlap=5)
    penalties = {
        SGF: ak.formulation("sgf-lasso", lambda_e=0.5, lambda_g=5.0, lambda_f=3.0, groups=10),
        LGF: ak.formulation("lgf-lasso", lambda_g=5.0, lambda_f=3.0, groups=windows),
        GROUP: ak.formulation("g-lasso", lambda_g=12.5, groups=10),
    }
    m = round(ratio * truth.size)
    rng = np.random.default_rng(m)
    problems = [measure(truth, m, rng) for _ in range(DRAWS)]
    if ratio in TABLE_RATIOS:
        # From a handful of rows the best weight may be at the edge, and the table shows as much.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*edge of the range")
            penalties[TUNED] = ak.cross_validate(*problems[0], penalties[SGF]).penalty

    draws = []
    for Phi, y in problems:
        results = {method: ak.solve(Phi, y, penalty) for method, penalty in penalties.items()}
        if any(result.interrupted for result in results.values()):
            raise KeyboardInterrupt
        results[REWEIGHTED] = ak.solve_reweighted(Phi, y, penalties[SGF])
        estimates = {method: result.x for method, result in results.items()}
        draws.append(estimates | {REFIT: ak.refit(Phi, y, results[SGF])})
    return draws


def mean_squared_error(truth: Vector, draws: list[Estimates], method: str) -> float:
    """‖x − x̂‖²/N, averaged over the draws."""
    return float(np.mean([(estimates[method] - truth) ** 2 for estimates in draws]))


def _print_table(errors: Errors) -> None:
    print("Mean squared error")
    print(f"{'M/N':16}" + "".join(f"{ratio:8.1f}" for ratio in TABLE_RATIOS))
    for method, row in errors.items():
        print(f"{method:16}" + "".join(f"{row[ratio]:8.2f}" for ratio in TABLE_RATIOS))
    print("\nThe first three rows use the paper's weights.")
    print("Refitted: least squares on the segments that SGF-LASSO found.")
    print("Tuned: weights cross-validated on the first draw of each M, without the truth.")
    print("Reweighted: the log form of each norm, at the paper's weights.")
    print("At M/N = 0.1 there are too few rows to tune on, so that entry is a matter of luck.")


def _new_axes(width: float, height: float) -> Any:
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    ax = figure.subplots()
    ax.set_prop_cycle(color=_COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _reconstruction_figure(truth: Vector, estimates: Estimates) -> Any:
    ax = _new_axes(7.0, 3.3)
    plot_reconstruction({name: estimates[name] for name in (SGF, LGF, GROUP)}, truth=truth, ax=ax)
    ax.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    ax.text(0.99, 0.97, f"$M/N = {PICTURED_RATIO}$", ha="right", va="top", transform=ax.transAxes)
    return ax.figure


def _error_figure(errors: Errors) -> Any:
    ax = _new_axes(5.0, 3.7)
    for (method, row), line in zip(errors.items(), _LINES, strict=True):
        ax.semilogy(
            list(row), list(row.values()), line, label=method, linewidth=1.3, markersize=4.5
        )
    ax.set(xlabel="$M/N$", ylabel=r"MSE $= \|x - \hat{x}\|^2 / N$", xticks=RATIOS)
    ax.grid(color="0.9", linewidth=0.6)
    ax.legend(frameon=False, loc="lower left")
    return ax.figure


def _save(figure: Any, path: Path) -> None:
    with atomically(path) as stream:
        figure.savefig(stream, format="png", dpi=300)
