import numpy as np
from mpi4py import MPI

import admmkit as ak

comm = MPI.COMM_WORLD
truth = np.repeat([0.0, 2.0, 0.0, -1.0, 0.0], 40)

# Each rank makes, or loads, its own rows and no others.
rng = np.random.default_rng(comm.rank)
Phi_local = rng.standard_normal((40 + 10 * comm.rank, truth.size))
y_local = Phi_local @ truth + 0.1 * rng.standard_normal(len(Phi_local))

result = ak.distributed.solve(Phi_local, y_local, ak.L1(0.1) + ak.Fusion(5.0))

if comm.rank == 0:  # Every rank holds the same result.
    print(result.message)
    print(f"error {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.4f}")
