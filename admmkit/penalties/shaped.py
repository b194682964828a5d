"""Weights in the shape of x: for an image, or with a column for each column of y."""

from dataclasses import replace
from typing import Any

from admmkit.operators.parts import declared_dims
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.penalties.centred import Around
from admmkit.penalties.selected import On


def for_columns(penalty: Penalty, n: int | None, count: int) -> list[Penalty] | None:
    """The penalty for each of `count` problems of length n, or None if they all have this one."""
    split = [_for_columns(term, n, count) for term in penalty.terms] if count > 1 else []
    if not any(split):
        return None
    columns = [each or [term] * count for term, each in zip(penalty.terms, split, strict=True)]
    return [sum(terms, NOTHING) for terms in zip(*columns, strict=True)]


def _for_columns(term: Any, n: int | None, count: int) -> list[Penalty] | None:
    if shape := _shape_of_weights(term):
        has_columns = len(shape) == 2 and shape[1] == count and shape[0] * count != n
        return [replace(term, weight=each) for each in term.weight.T] if has_columns else None
    if not isinstance(term, Composition | On | Around):
        return None
    if isinstance(term, Composition) and term.operators:
        n = term.operators[0].shape[0]
    inner = for_columns(term.penalty, None if isinstance(term, On) else n, count)
    return inner and [replace(term, penalty=each) for each in inner]


def check_shapes(penalty: Penalty, shape: tuple[int, ...]) -> None:
    """Refuse weights whose shape differs from the N-d `shape` of what they weigh."""
    for term in penalty.terms:
        if isinstance(term, Composition) and term.operators:
            check_shapes(term.penalty, declared_dims(term.operators[0], "dimsd") or ())
        elif isinstance(term, Composition | Around):
            check_shapes(term.penalty, shape)
        elif (own := _shape_of_weights(term)) and len(shape) > 1 and own != shape:
            raise ValueError(
                f"{type(term).__name__}'s weight has shape {own}, but what it weighs has shape "
                f"{shape}. Give it that shape, or give a single number."
            )


def _shape_of_weights(term: Penalty) -> tuple[int, ...] | None:
    """That of an `Entrywise` term whose weights are not flat."""
    return getattr(term, "weight_shape", None)
