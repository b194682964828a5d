"""The parts of a split problem: atoms, and the blocks that chain their proxes."""

from dataclasses import dataclass

import numpy as np

from admmkit.arrays import Vector, brief
from admmkit.operators.maps import Identity, LinearMap
from admmkit.penalties.base import Penalty


@dataclass
class Atom:
    """scale·g(z), for a penalty g with a prox of its own. It hides complex z behind real pairs."""

    penalty: Penalty
    scale: float = 1.0
    is_complex: bool = False

    def view(self, z: Vector) -> Vector:
        return z.view(complex) if self.is_complex else z

    def value(self, z: Vector) -> float:
        value = self.scale * float(self.penalty.value(self.view(z)))
        if value != value and np.isfinite(z).all():
            raise ValueError(f"The value of {brief(self.penalty)} is NaN at a finite point.")
        return value

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        if self.is_complex:
            v, out = v.view(complex), out.view(complex)
        self.penalty.prox_into(v, step * self.scale, out)

    def prox(self, v: Vector, step: float) -> Vector:
        out = np.empty(v.size)
        self.prox_into(v, step, out)
        return out

    @property
    def has_dual(self) -> bool:
        return self.penalty.declares("dual_norm") or self.penalty.declares("conjugate")

    @property
    def is_seminorm(self) -> bool:
        return self.penalty.declares("dual_norm") and not self.penalty.declares("conjugate")

    def dual_norm(self, u: Vector) -> float:
        if not self.penalty.declares("dual_norm"):
            return 0.0
        return float(self.penalty.dual_norm(self.view(u))) / self.scale

    def conjugate(self, u: Vector) -> float:
        """The conjugate at a u whose dual norm is at most 1."""
        if not self.penalty.declares("conjugate"):
            return 0.0
        return self.scale * float(self.penalty.conjugate(self.view(u / self.scale)))


@dataclass
class Block:
    """One split z = Ax, for atoms whose proxes, applied in turn, give the prox of their sum.

    Attributes
    ----------
    weight : float
        The block's penalty parameter is `weight`·ρ.
    label : str
        How the plan names A.
    """

    atoms: list[Atom]
    A: LinearMap
    weight: float = 1.0
    label: str = "x"

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        if not self.atoms:
            out[:] = v
        for atom in self.atoms:
            atom.prox_into(v, step, out)
            v = out

    def image(self, x: Vector) -> Vector:
        """Ax, which may be x itself."""
        return x if isinstance(self.A, Identity) else self.A.forward(x)

    def value(self, z: Vector) -> float:
        total = 0.0
        for atom in self.atoms:
            total += atom.value(z)
        return total

    def nearest_feasible(self, z: Vector, step: float) -> Vector:
        """The nearest point of finite value, which is the prox with a vanishing step."""
        out = np.empty(z.size)
        self.prox_into(z, 1e-18 * step, out)
        return out
