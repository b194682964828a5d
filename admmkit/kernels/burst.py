"""Many ADMM steps in one call. `admmkit.engine.methods.admm` states the step."""

from functools import cache
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels import anderson, dense
from admmkit.kernels.compile import summing_kernel, summing_part
from admmkit.kernels.pointers import (
    ADVANCE,
    DENSE,
    call_advance,
    call_dense,
    call_prox,
    own_address,
)


class Proxes(NamedTuple):
    """The atoms of all blocks, in the order in which they act.

    A row of `table` holds a kernel's address, then the start and stop of its stretch of the
    state, of `reals` and of `integers`. `scales` multiply the step, and `sources` holds the entry
    of x that each entry of the state copies, or -1.
    """

    table: Indices
    scales: Vector
    reals: Vector
    integers: Indices
    sources: Indices


class Update(NamedTuple):
    """An exact x-update, with the inverse S that `dense.inverse_kernel` reads from two arrays.

    Without `Phi`, x = S·(`target` + ρ·pull). With it, x = c + K⁻¹Φᵀw, where c = K⁻¹·pull and
    w = S·(`target` − Φc), and `inverse_K` is the diagonal of K⁻¹.
    """

    factor: Vector
    scales: Vector
    target: Vector
    Phi: Vector
    inverse_K: Vector


class Routines(NamedTuple):
    """The addresses of the kernels that the loop calls. Only those in use are ever compiled."""

    advance: int
    inverse: int
    multiply: int
    add_rows: int


def routines_for(update: Update, has_products: bool) -> Routines:
    """Those that `update` needs. Unless the loop `has_products` with Φ, they have no address."""
    return _routines(dense.inverse_kernel(update.factor, update.scales), has_products)


@cache
def _routines(inverse: Any, has_products: bool) -> Routines:
    products = dense.multiply, dense.add_rows
    return Routines(
        own_address(anderson.advance, ADVANCE),
        own_address(inverse, DENSE),
        *(own_address(product, DENSE) if has_products else 0 for product in products),
    )


@summing_part
def apply_proxes(proxes: Proxes, s: Vector, rho: float, z: Vector) -> None:
    """z = prox(s), block by block."""
    for j in range(s.size):
        z[j] = s[j]
    for k in range(proxes.scales.size):
        row = proxes.table[k]
        part = z[row[1] : row[2]]
        reals, integers = proxes.reals[row[3] : row[4]], proxes.integers[row[5] : row[6]]
        call_prox(row[0], part, proxes.scales[k] / rho, reals, integers, part)


@summing_part
def _pull(sources: Indices, s: Vector, z: Vector, out: Vector) -> None:
    for j in range(out.size):
        out[j] = 0.0
    for i in range(sources.size):
        if sources[i] >= 0:
            out[np.uint64(sources[i])] += 2.0 * z[i] - s[i]


@summing_part
def _residual(sources: Indices, x: Vector, z: Vector, r: Vector) -> float:
    square = 0.0
    for i in range(sources.size):
        r[i] = (x[np.uint64(sources[i])] if sources[i] >= 0 else 0.0) - z[i]
        square += r[i] * r[i]
    return square


@summing_part
def _solve(update: Update, routines: Routines, rho: float, x: Vector, fitted: Vector) -> None:
    """Turn x from the pull into the solution. `fitted` becomes Φx, if the update has Φ."""
    factor, scales, target, Phi, inverse_K = update
    if Phi.size:
        c = np.empty(x.size)
        for j in range(x.size):
            c[j] = inverse_K[j] * x[j]
        call_dense(routines.multiply, Phi, c, fitted)
        for i in range(fitted.size):
            fitted[i] = target[i] - fitted[i]
    else:
        for j in range(x.size):
            x[j] = target[j] + rho * x[j]
    call_dense(routines.inverse, factor, scales, fitted if Phi.size else x)
    if Phi.size:
        call_dense(routines.add_rows, Phi, fitted, x)
        for j in range(x.size):
            x[j] *= inverse_K[j]
        for i in range(fitted.size):
            fitted[i] = target[i] - rho * fitted[i]


@summing_kernel
def take_steps(
    is_fresh: bool,
    most: int,
    enough: float,
    rho: float,
    size: float,
    iterate: tuple[Vector, Vector, Vector, Vector, Vector],
    proxes: Proxes,
    update: Update,
    history: anderson.History,
    routines: Routines,
) -> tuple[int, float]:
    """Step until ‖r‖ is `enough`, at `most` so often. Returns the number of steps, and ‖r‖.

    `iterate` is (s, z, r, x, Φx), and `size` is ‖r‖.
    s moves on before each step, except a first that `is_fresh`.
    """
    (s, z, r, x, fitted), sources, taken = iterate, proxes.sources, 0
    while True:
        if taken or not is_fresh:
            call_advance(routines.advance, s, r, r, size, history)
        apply_proxes(proxes, s, rho, z)
        _pull(sources, s, z, x)
        _solve(update, routines, rho, x, fitted)
        taken, size = taken + 1, sqrt(_residual(sources, x, z, r))
        if taken >= most or not enough < size < np.inf:
            return taken, size


@summing_kernel
def take_steps_with_loss(
    is_fresh: bool,
    most: int,
    enough: float,
    rho: float,
    size: float,
    iterate: tuple[Vector, Vector, Vector, Vector, Vector],
    proxes: Proxes,
    update: Update,
    history: anderson.History,
    routines: Routines,
    Phi: Vector,
    weight: float,
) -> tuple[int, float]:
    """The same where the state ends in a block on Φx, of this `weight`, which sets the target."""
    (s, z, r, x, fitted), sources, taken = iterate, proxes.sources, 0
    first, target, weighted = sources.size, update.target, r.copy()
    while True:
        if taken or not is_fresh:
            for i in range(s.size):
                weighted[i] = r[i] if i < first else sqrt(weight) * r[i]
            call_advance(routines.advance, s, r, weighted, size, history)
        apply_proxes(proxes, s, rho, z)
        _pull(sources, s, z, x)
        reflected = target if update.Phi.size else fitted
        for i in range(fitted.size):
            reflected[i] = 2.0 * z[first + i] - s[first + i]
        if not update.Phi.size:
            target.fill(0.0)
            call_dense(routines.add_rows, Phi, reflected, target)
        _solve(update, routines, 1 / weight, x, fitted)
        if not update.Phi.size:
            call_dense(routines.multiply, Phi, x, fitted)
        square = _residual(sources, x, z, r)
        for i in range(fitted.size):
            r[first + i] = fitted[i] - z[first + i]
            square += weight * r[first + i] ** 2
        taken, size = taken + 1, sqrt(square)
        if taken >= most or not enough < size < np.inf:
            return taken, size
