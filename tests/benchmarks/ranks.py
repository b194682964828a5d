"""Time two MPI ranks against one, with one thread each, and count the bytes that they send.

Run ``python tests/benchmarks/ranks.py`` on a quiet machine. It starts mpiexec itself.

The problem is bound by its operator: a blocky signal is seen through many coded masks, each
followed by a blur. The masks are dealt out to the ranks, so every job solves the same problem.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from clock import clocked

THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def coded_blur(n, seed):
    """Random signs, a blur by FFT, and then every 16th sample."""
    import pylops

    signs = np.random.default_rng(seed).choice([-1.0, 1.0], n)
    blur = pylops.signalprocessing.Convolve1D(n, np.hanning(65) / 16, offset=32, method="fft")
    return pylops.Restriction(n, np.arange(0, n, 16)) @ blur @ pylops.Diagonal(signs)


def metered():
    """A running count of the payload in the collectives that this rank makes."""
    from mpi4py.util import pkl5

    traffic = {"bytes": 0, "collectives": 0}

    def meter(name, position):
        def collective(self, *arguments):
            traffic["bytes"] += arguments[position].nbytes
            traffic["collectives"] += 1
            return plain(self, *arguments)

        plain = getattr(pkl5.Intracomm, name)
        setattr(pkl5.Intracomm, name, collective)

    # The position is that of this rank's own buffer. Iterations use no other collectives.
    for name in ("Bcast", "Reduce", "Gatherv"):
        meter(name, 0)
    for name in ("Scatterv", "Allreduce"):
        meter(name, 1)
    return traffic


def work(n, masks, repeats):
    """One rank's part of a job. The last rank prints the figures as JSON."""
    import pylops
    from mpi4py import MPI

    import admmkit as ak

    comm = MPI.COMM_WORLD
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.standard_normal(n // 128) * (rng.random(n // 128) < 0.2), 128)
    own = np.array_split(np.arange(masks), comm.size)[comm.rank]
    Phi, spent = clocked(pylops.VStack([coded_blur(n, seed) for seed in own]))
    noise = [np.random.default_rng([1, seed]).standard_normal(n // 16) for seed in own]
    y = Phi @ truth + 0.01 * np.concatenate(noise)
    penalty = ak.L1(0.01) + ak.GroupL2(0.05, groups=32) + ak.Fusion(0.1)

    traffic = metered()
    result = ak.distributed.solve(Phi, y, penalty)  # This also compiles the kernels.
    figures = {key: count / result.iterations for key, count in traffic.items()}
    seconds = []
    spent.clear()
    for _ in range(repeats):
        comm.Barrier()
        began = time.perf_counter()
        ak.distributed.solve(Phi, y, penalty)
        seconds.append(time.perf_counter() - began)
    figures |= {"seconds": min(seconds), "objective": result.objective, "rows": len(y)}
    figures |= {"iterations": result.iterations, "products": sum(result.products)}
    figures["share"] = sum(spent) / sum(seconds)
    if comm.rank == comm.size - 1:
        print(json.dumps(figures | {"converged": result.converged}))


def launch(ranks):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        sys.exit("This needs mpiexec and mpi4py: pip install mpi4py mpich")
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__, *sys.argv[1:], "--as-rank"]
    settings = {f"{name}_NUM_THREADS": "1" for name in THREAD_SETTINGS}
    settings["MPIEXEC_TIMEOUT"] = "1800"
    ended = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True)
    return json.loads(ended.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=2**16, help="unknowns, a multiple of 128")
    parser.add_argument("--masks", type=int, default=8, help="each gives n / 16 rows")
    parser.add_argument("--repeats", type=int, default=3, help="the best time is reported")
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.n < 128 or given.n % 128 or given.masks < 2 or given.repeats < 1:
        parser.error("--n must be a multiple of 128, --masks at least 2, --repeats at least 1")
    if given.as_rank:
        return work(given.n, given.masks, given.repeats)
    one, two = launch(1), launch(2)
    if not (one["converged"] and two["converged"]):
        sys.exit("A solve did not converge, so the times mean nothing.")
    print(f"N = {given.n:,}, M = {one['rows']:,}, best of {given.repeats}\n")
    print("| Ranks | Seconds | Inside Phi | Iterations | Products | Objective |")
    print("| --- " * 6 + "|")
    for ranks, job in enumerate((one, two), 1):
        counts = f"{job['share']:.0%} | {job['iterations']} | {job['products']}"
        print(f"| {ranks} | {job['seconds']:.2f} | {counts} | {job['objective']:.8g} |")
    print(f"\nSpeed-up: {one['seconds'] / two['seconds']:.2f} (the aim is 1.6)")
    print(
        f"Rank 1 sends and receives {two['bytes']:,.0f} bytes an iteration "
        f"({two['bytes'] / (8 * given.n):.1f} vectors of length N), "
        f"in {two['collectives']:.1f} collectives."
    )


if __name__ == "__main__":
    main()
