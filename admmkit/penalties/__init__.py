"""Penalties: the protocol, the algebra, and one file for each built-in family."""

from admmkit.penalties.base import Jacobian, Penalty, Pieces
from admmkit.penalties.constraints import Box, NonNegative
from admmkit.penalties.entrywise import L1, SquaredL2
from admmkit.penalties.fusion import Fusion
from admmkit.penalties.group import GroupL2, LatentGroup
from admmkit.penalties.pyproximal import from_pyproximal
from admmkit.penalties.union import GroupUnion

__all__ = [
    "L1",
    "Box",
    "Fusion",
    "GroupL2",
    "GroupUnion",
    "Jacobian",
    "LatentGroup",
    "NonNegative",
    "Penalty",
    "Pieces",
    "SquaredL2",
    "from_pyproximal",
]
