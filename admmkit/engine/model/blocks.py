"""The parts of a split problem: atoms, and the blocks that chain their proxes."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_pairs, brief, is_all, is_any
from admmkit.operators.maps import EPSILON, Identity, LinearMap, magnitudes, simplest
from admmkit.penalties.base import Penalty
from admmkit.penalties.centred import Centred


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

    @property
    def fuses(self) -> bool:
        """Whether it sees the differences of neighbours, so that its prox may tie them."""
        return "order" in self.penalty.depends_on

    def ridge(self, size: int) -> Vector | None:
        """Its curvature in each of so many entries, if it is a finite sum of squares."""
        if not self.penalty.declares("ridge"):
            return None
        weights, width = self.scale * np.ravel(self.penalty.ridge()), 1 + self.is_complex
        if not is_all(np.isfinite(weights)):
            return None
        return np.broadcast_to(weights, size) if weights.size == 1 else weights.repeat(width)

    def uncentred(self) -> tuple["Atom", Vector | None]:
        """The atom as a function of z − c, and its centre c if it has one. The duals are alike."""
        if not isinstance(self.penalty, Centred):
            return self, None
        return replace(self, penalty=self.penalty.penalty), as_pairs(self.penalty.centre)

    def dual_span(self, size: int) -> LinearMap:
        """The map whose rows span the directions in which a dual of this length may move."""
        rows = self.penalty.dual_span(size // (1 + self.is_complex))
        if rows is not None and self.is_complex:
            rows = scipy.sparse.kron(rows, scipy.sparse.eye_array(2), "csr")
        return Identity(size) if rows is None else simplest(rows)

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

    @property
    def fuses(self) -> bool:
        return any(atom.fuses for atom in self.atoms)

    @property
    def ridge(self) -> Vector | None:
        """Its curvature in each row, if it is a sum of squares."""
        each = [atom.ridge(self.A.shape[0]) for atom in self.atoms]
        weights = [own for own in each if own is not None]
        return sum(weights[1:], weights[0]) if each and len(weights) == len(each) else None

    def declares(self, method: str) -> bool:
        """Whether all of its atoms do."""
        return all(atom.penalty.declares(method) for atom in self.atoms)

    def times(self, factor: float) -> "Block":
        """The block for `factor` times its terms."""
        atoms = [Atom(atom.penalty, factor * atom.scale, atom.is_complex) for atom in self.atoms]
        return Block(atoms, self.A, self.weight, self.label)

    def image(self, x: Vector) -> Vector:
        """Ax, which may be x itself."""
        return x if isinstance(self.A, Identity) else self.A.forward(x)

    def value(self, z: Vector) -> float:
        total = 0.0
        for atom in self.atoms:
            total += atom.value(z)
        return total

    def value_if_feasible(self, z: Vector) -> float:
        """The value at the result of a prox, which a plugin's may leave just outside its set."""
        values = [atom.value(z) for atom in self.atoms]
        return sum(value for value in values if value < np.inf)

    def atom_duals(self, v: Vector, step: float) -> tuple[list[Vector], Vector]:
        """Each atom's subgradient, which is what its prox takes off over the step, and the prox."""
        duals = []
        for atom in self.atoms:
            after = atom.prox(v, step)
            dual = v - after
            dual /= step
            duals.append(dual)
            v = after
        return duals, v

    def nearest_feasible(self, z: Vector, step: float) -> Vector:
        """The nearest point of finite value, which is the prox with a vanishing step."""
        out = np.empty(z.size)
        self.prox_into(z, 1e-18 * step, out)
        return out


def one_curvature(block: Block) -> float | None:
    """The c for which the block is ½c‖Ax − b‖², to rounding, if there is one."""
    if (ridge := block.ridge) is None or not (largest := float(ridge.max())):
        return None
    if is_any(differs := ridge < largest * (1 - 1e3 * EPSILON)):
        sizes = magnitudes(block.A, np.ones(block.A.shape[1]))
        return None if sizes[differs].max() > EPSILON * sizes.max() else largest
    return largest
