"""All ranks' rows as one Φ, which is all that the engine on rank 0 sees of MPI."""

from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.distributed.service import Order, Service
from admmkit.distributed.shard import Shard
from admmkit.operators.maps import LinearMap
from admmkit.operators.user import Operand

# What messages add to a product, in entries of a dense matrix: in all, and for each unknown.
_LATENCY, _TRANSFER = 100_000, 10.0


class Summary(NamedTuple):
    """What rank 0 needs to know of a shard's operator."""

    rows: int
    dims: tuple[int, ...]
    is_image: bool
    takes_complex: bool
    gives_complex: bool
    is_single: bool
    precision: float

    @staticmethod
    def of(shard: Shard) -> "Summary":
        own = shard.operand
        kind = own.takes_complex, own.gives_complex, own.is_single, own.precision
        return Summary(shard.rows, shard.dims, shard.is_image, *kind)


class StackedOperand(Operand):
    """The stack, as `Problem` takes it. Each rank has already probed its own part."""

    def __init__(self, service: Service, parts: list[Summary], n: int) -> None:
        self._service, self._has_exact_adjoint = service, True
        self.shape = sum(part.rows for part in parts), n
        self.takes_complex = any(part.takes_complex for part in parts)
        self.gives_complex = any(part.gives_complex for part in parts)
        self.is_single = all(part.is_single for part in parts if part.rows)
        self.precision = max(part.precision for part in parts)
        shaped = [part for part in parts if len(part.dims) > 1]
        self.dims = shaped[0].dims if shaped else None
        self.dimsd = self.shape[:1] if any(part.is_image for part in shaped) else None

    @property
    def has_exact_adjoint(self) -> bool:
        return self._has_exact_adjoint

    def as_map(self, complex_in: bool, complex_out: bool = False) -> tuple[LinearMap, bool]:
        complex_out = complex_out or complex_in or self.gives_complex
        kinds = complex_in, complex_out
        counts, cost, self._has_exact_adjoint = self._service.ask(Order.PREPARE, kinds)
        shape = sum(counts), self.shape[1] * (1 + complex_in)
        return Stack(self._service, shape, self.precision, cost), complex_out


class Stack(LinearMap):
    """A map whose products are collectives. `normal` sends no vector of length M."""

    def __init__(self, service: Service, shape: tuple[int, int], precision: float, cost: float):
        self._service, self.shape, self.precision, self._cost = service, shape, precision, cost

    def forward(self, x: Vector) -> Vector:
        self.tally[0] += 1
        return self._product(Order.FORWARD, x, self.shape[0])

    def adjoint(self, y: Vector) -> Vector:
        self.tally[1] += 1
        return self._product(Order.ADJOINT, y, self.shape[1])

    def normal(self, x: Vector) -> Vector:
        self.tally[0] += 1
        self.tally[1] += 1
        return self._product(Order.NORMAL, x, self.shape[1])

    @property
    def cost(self) -> float:
        return self._cost + _LATENCY + _TRANSFER * self.shape[1]

    def _product(self, order: Order, v: Vector, size: int) -> Vector:
        out = np.empty(size)
        self._service.ask(order, np.ascontiguousarray(v, dtype=np.float64), out)
        return out
