"""Time the command's reading of a large table of Φ and y, against `numpy.loadtxt`.

Each reader runs in a fresh process. Times are CPU seconds, and memory is the growth of the peak.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from admmkit.cli.files.reading import Files, Source

BYTES_PER_CELL = 9.5
# The columns, and how a line is rewritten.
TABLES = {
    "100 columns": (100, lambda line, row: line),
    "100 columns and row names": (100, lambda line, row: f'"s{row}",{line}'),
    "100 columns, decimal commas": (
        100,
        lambda line, row: line.replace(",", ";").replace(".", ","),
    ),
    "2 columns": (2, lambda line, row: line),
    "2 columns and row names": (2, lambda line, row: f'"s{row}",{line}'),
    "20,000 columns": (20_000, lambda line, row: line),
}


def write(path, rows, columns, rewrite):
    rng = np.random.default_rng(0)
    lines = [",".join(f"{value:.6f}" for value in rng.standard_normal(columns)) for _ in range(97)]
    with path.open("w") as stream:
        print(rewrite(",".join(["y", *(f"x{j}" for j in range(1, columns))]), ""), file=stream)
        stream.writelines(rewrite(lines[row % 97], row) + "\n" for row in range(rows))


def with_numpy(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def with_admmkit(path):
    files, y = Files(), Source(path, "y")
    return files.measurements(y), files.predictors(Source(path), [y])


def cost(read, path):
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read(path)
    seconds = time.process_time() - start
    return seconds, 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def in_fresh_process(read, path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return worker.submit(cost, read, path).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=200)
    cells = parser.parse_args().megabytes * 1e6 / BYTES_PER_CELL
    print("| Table | Seconds | Times `loadtxt` | Memory, in arrays |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (columns, rewrite) in TABLES.items():
            rows = int(cells / columns)
            write(path, rows, columns, lambda line, row: line)  # All that loadtxt can read.
            yardstick, _ = in_fresh_process(with_numpy, path)
            write(path, rows, columns, rewrite)
            seconds, memory = in_fresh_process(with_admmkit, path)
            arrays = memory / (8 * rows * columns)
            print(
                f"| {name} | {seconds:.1f} | {seconds / yardstick:.1f} | {arrays:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
