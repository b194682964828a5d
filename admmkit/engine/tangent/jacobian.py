"""The derivative of a block's prox, from what its atoms declare or by finite differences."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Atom, Block
from admmkit.penalties.base import Jacobian


def block_jacobian(block: Block, v: Vector, step: float) -> tuple[Vector, list[tuple[Any, Any]]]:
    """The derivative of a block's prox, as a diagonal and a list of (U, signs).

    In an exact chain each prox moves only within the zeros and ties of the one before, so the
    product of their derivatives keeps this form.
    """
    if len(block.atoms) > 1 and not block.declares("jacobian"):
        diagonal, U, signs = _differenced(block, v, step)
        return diagonal, [(U, signs)]
    diagonal, factors = np.ones(v.size), []  # type: ignore[var-annotated]
    for atom in block.atoms:
        if atom.penalty.declares("jacobian"):
            slopes, U, signs = atom.penalty.jacobian(atom.view(v), step * atom.scale)
        else:
            slopes, U, signs = _differenced(atom, v, step)
        factors = [(F * np.sqrt(slopes)[:, None], c) for F, c in factors]
        diagonal = diagonal * slopes
        if U is not None and U.shape[1]:
            factors.append((U, signs))
        if atom is not block.atoms[-1]:
            v = atom.prox(v, step)
    return diagonal, factors


def _differenced(term: Atom | Block, v: Vector, step: float) -> Jacobian:
    """The derivative by finite differences, made symmetric with eigenvalues in [0, 1]."""
    centre, columns = np.empty(v.size), np.empty((v.size, v.size))
    term.prox_into(v, step, centre)
    scale = np.abs(v).max() or 1.0
    # Small beside what the prox takes off, so as to cross no kink, but well above rounding.
    h = max(1e-4 * np.abs(v - centre).max(), 1e-10 * scale) if np.any(v != centre) else 1e-7 * scale
    h = 2.0 ** np.floor(np.log2(min(h, 1e-7 * scale)))
    for j, column in enumerate(columns):
        moved = v.copy()
        moved[j] += h
        term.prox_into(moved, step, column)
    columns = (columns - centre) / h
    values, vectors = np.linalg.eigh((columns + columns.T) / 2)
    noise = 1e-15 * scale / h * v.size**0.5
    values = np.where(values > 1 - noise, 1.0, np.maximum(values, 0))
    return Jacobian(np.ones(v.size), vectors, values - 1)
