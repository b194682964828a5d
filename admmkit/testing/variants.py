"""Checks of the methods that return the same penalty in other units, or with other weights."""

import numpy as np

from admmkit.arrays import Vector, brief
from admmkit.testing.capabilities import check_capabilities
from admmkit.testing.essentials import check_essentials
from admmkit.testing.subject import Subject


def check_variants(subject: Subject) -> None:
    if subject.penalty.declares("in_units"):
        _check_in_units(subject)
    if subject.penalty.declares("reweighted"):
        _check_reweighted(subject)


def _check_in_units(subject: Subject) -> None:
    labels = np.asarray(subject.call("unit_groups", subject.n))
    if labels.shape != (subject.n,) or labels.dtype.kind not in "iu":
        subject.fail(f"unit_groups returned {brief(labels)}, not one integer for each entry.")
    # Powers of two, as the engine chooses them, so that bounds and ties stay exact.
    units = 2.0 ** subject.rng.integers(-3, 4, subject.n)[np.unique(labels, return_inverse=True)[1]]
    rescaled = subject.other(subject.call("in_units", units), subject.n, "in_units")
    try:
        for z in (point for sample in subject.samples for point in (sample.z, sample.v)):
            if subject.differ(rescaled.value(z / units), subject.value(z)):
                rescaled.fail(
                    "its value at z is not the original's at units·z. Does unit_groups give one "
                    "label to all the entries that must share a unit?"
                )
        # The engine plans with the original, and does not expand the answer.
        if rescaled.penalty.expand(subject.n, subject.is_complex) is not rescaled.penalty:
            rescaled.fail("it still expands. Return the expanded form.")
        check_essentials(rescaled)
        check_capabilities(rescaled)
    except AssertionError as error:
        subject.fail(f"in_units returned {error}")


def _check_reweighted(subject: Subject) -> None:
    def parts_at(z: Vector, factors: Vector | float = 1.0) -> tuple[Vector, Vector, Subject]:
        """The weights and sizes that `reweighted` reports, and its answer for these factors."""
        calls = []

        def reweigh(weights: Vector, sizes: Vector) -> Vector:
            calls.append((np.array(weights), np.array(sizes)))
            return weights * factors

        answer = subject.other(subject.call("reweighted", z, reweigh), subject.n, "reweighted")
        if len(calls) != 1 or calls[0][0].ndim != 1 or calls[0][0].shape != calls[0][1].shape:
            subject.fail("reweighted must call reweigh once, with two flat arrays of one length.")
        return *calls[0], answer

    weights, _, _ = parts_at(subject.random())
    is_finite = weights < np.inf
    # MCP and SCAD take some weights to 0.
    factors = np.where(is_finite, np.maximum(subject.rng.uniform(-0.3, 1, weights.size), 0), 1)
    changed = parts_at(subject.random(), factors)[2]
    for _, _, z, value, _ in subject.samples:
        costs = weights[is_finite] * parts_at(z)[1][is_finite]
        if subject.differ(costs.sum(), value):
            subject.fail("reweighted reports weights and sizes whose products do not sum to value.")
        if subject.differ(changed.number("__call__", z), costs @ factors[is_finite], value):
            subject.fail("reweighted returns a penalty without the weights that reweigh gave.")
