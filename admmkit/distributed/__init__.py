"""Solve with the rows of Φ spread over MPI ranks. This needs the extra ``admmkit[mpi]``.

Rank 0 runs the usual engine on the stacked Φ, and every rank serves products with its own rows.
There is one copy of each decision, so no two ranks can take different branches.
"""

from admmkit.distributed.api import choose_weights, cross_validate, solve, solve_path

__all__ = ["choose_weights", "cross_validate", "solve", "solve_path"]
