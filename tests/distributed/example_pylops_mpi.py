import numpy as np
import pylops
import pylops_mpi
from mpi4py import MPI

import admmkit as ak

comm = MPI.COMM_WORLD
truth = np.repeat([0.0, 2.0, 0.0, -1.0, 0.0], 40)

# Each rank sees the signal through a blur of its own.
width = 5 + 4 * comm.rank
blur = pylops.signalprocessing.Convolve1D(truth.size, np.hanning(width), offset=width // 2)
Phi = pylops_mpi.MPIVStack([blur])
y = Phi @ pylops_mpi.DistributedArray.to_dist(truth, partition=pylops_mpi.Partition.BROADCAST)

result = ak.distributed.solve(Phi, y, ak.Fusion(0.1))

if comm.rank == 0:
    print(result.message)
    print(f"error {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.4f}")
