"""What rank 0 can ask of all ranks: products with their rows, and calls of their callbacks."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.distributed.shard import Shard
from admmkit.distributed.team import Team
from admmkit.engine.monitor import Iterate


class Order(IntEnum):
    """Each but the first names a method of `Service`."""

    DISMISS = 0
    PREPARE = 1
    FORWARD = 2
    ADJOINT = 3
    NORMAL = 4
    CALL_BACK = 5


class Service:
    """Rank 0 calls `ask`, while the others wait in `serve`.

    All ranks then enter the same method. Its arguments and its answer mean something on rank 0
    alone. Between two collectives, nothing may fail outside `Team.run`.
    """

    def __init__(self, team: Team, shard: Shard, callback: Callable[[Iterate], Any] | None) -> None:
        self._team, self._comm, self._shard, self._callback = team, team.comm, shard, callback

    def ask(self, order: Order, *arguments: Any) -> Any:
        self._comm.Bcast(np.array([order], dtype=np.int32))
        return getattr(self, order.name.lower())(*arguments)

    def serve(self) -> None:
        """Follow orders until dismissed, and then raise whatever went wrong meanwhile."""
        order, failure = np.empty(1, dtype=np.int32), None
        while True:
            self._comm.Bcast(order)
            if order[0] == Order.DISMISS:
                break
            try:
                getattr(self, Order(order[0]).name.lower())()
            except KeyboardInterrupt:
                pass  # Rank 0 has it too, and needs more products for the result so far.
            except BaseException as error:
                failure = error
        if failure is not None:
            raise failure

    def dismiss(self) -> None:
        """Nothing is left to do once the order has gone out."""

    def prepare(self, kinds: tuple[bool, bool] | None = None) -> tuple[list[int], float, bool]:
        """Build the maps for real or complex x and y.

        Return their rows, the cost of the dearest, and whether all their adjoints are exact.
        """
        complex_in, complex_out = self._comm.bcast(kinds)

        def build() -> tuple[int, float, bool]:
            self._Phi = self._shard.as_map(complex_in, complex_out)
            self._rows = np.empty(self._Phi.shape[0])
            self._x = np.empty(0 if self._team.is_root else self._Phi.shape[1])
            return self._Phi.shape[0], self._Phi.cost, self._shard.operand.has_exact_adjoint

        counts, costs, are_exact = zip(*self._comm.allgather(self._team.run(build)), strict=True)
        self._counts = list(counts)
        return self._counts, max(costs), all(are_exact)

    def forward(self, x: Vector | None = None, out: Vector | None = None) -> None:
        own = self._product(self._Phi.forward, self._broadcast(x))
        self._comm.Gatherv(own, None if out is None else [out, self._counts])

    def adjoint(self, y: Vector | None = None, out: Vector | None = None) -> None:
        self._comm.Scatterv(None if y is None else [y, self._counts], self._rows)
        self._comm.Reduce(self._product(self._Phi.adjoint, self._rows), out)

    def normal(self, x: Vector | None = None, out: Vector | None = None) -> None:
        self._comm.Reduce(self._product(self._Phi.normal, self._broadcast(x)), out)

    def _broadcast(self, x: Vector | None) -> Vector:
        x = self._x if x is None else x
        self._comm.Bcast(x)
        return x

    def _product(self, product: Callable[[Vector], Vector], v: Vector) -> Vector:
        return self._team.run(lambda: np.ascontiguousarray(product(v), dtype=np.float64))

    def call_back(self, fields: tuple[int, float, float, Vector] | None = None) -> bool:
        """Whether any rank's callback asks to stop."""
        iteration, seconds, rho, x = self._comm.bcast(fields)

        def call() -> bool:
            if self._callback is None:
                return False
            answer = self._callback(Iterate(iteration, seconds, rho, x.copy))
            return answer is True or answer is np.True_

        return any(self._comm.allgather(self._team.run(call)))
