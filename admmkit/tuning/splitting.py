"""Split the rows into those to train on and those to test on."""

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Mask, Vector, brief
from admmkit.losses import LogisticLoss
from admmkit.tuning.data import Data


def splits(folds: Any, seed: Any, groups: Any, data: Data) -> list[tuple[Indices, Indices]]:
    """The (train, test) rows that `folds` stands for."""
    labels = None if groups is None else _group_labels(groups, data)
    if isinstance(folds, Integral):
        folds = _random_splits(int(folds), seed, labels, data)
    elif hasattr(folds, "get_n_splits"):
        given = {} if labels is None else {"groups": labels}
        folds = folds.split(np.zeros((len(data.y), 1)), data.targets, **given)
    elif labels is not None:
        raise ValueError(
            f"groups would be ignored, since folds is {brief(folds)}. Leave groups out, or give "
            "folds as a count or a splitter such as GroupKFold."
        )
    is_listed = isinstance(folds, Iterable) and not isinstance(folds, str)
    pairs = list(folds) if is_listed else []
    if not pairs or not all(isinstance(pair, Iterable) and len(pair) == 2 for pair in pairs):  # type: ignore[arg-type]
        raise TypeError(
            "folds must be a count, a non-empty sequence of (train, test) rows or a scikit-learn "
            f"splitter, not {brief(folds)}."
        )
    checked = [_checked(train, test, f"folds[{k}]", data) for k, (train, test) in enumerate(pairs)]
    checked = _with_every_class(checked, data)
    for k, (train, _) in enumerate(checked):
        try:
            data.problems(train)
        except ValueError as error:
            raise ValueError(
                f"The loss takes all the rows, but not those that folds[{k}] trains on: {error} "
                "Or choose the weights without folds, by choose_weights."
            ) from None
    return checked


def _with_every_class(
    pairs: list[tuple[Indices, Indices]], data: Data
) -> list[tuple[Indices, Indices]]:
    """The splits, with the rows of a class that one would only test on moved to its training.

    A fit that has never seen a class gives it no chance. The loss of such a row then depends on
    where the solve stopped, and swamps that of all others.
    """
    members = _members_of_classes(data)
    mended, strays = [], []
    for train, test in pairs:
        is_stray = members[test][:, ~members[train].any(axis=0)].any(axis=1)
        strays += test[is_stray].tolist()
        if data.weights[test[~is_stray]].any():
            mended.append((np.append(train, test[is_stray]), test[~is_stray]))
    if not strays:
        return pairs
    rows = (
        f"y has a class that a fold would only be tested on, in the rows {brief(sorted({*strays}))}"
    )
    remedy = "Merge rare classes, drop those rows, or choose folds that share them out."
    if not mended:
        raise ValueError(f"{rows}. {remedy}")
    warnings.warn(f"{rows}. They are trained on instead, and not scored. {remedy}", stacklevel=4)
    return mended


def _members_of_classes(data: Data) -> Mask:
    """For each row and class, whether the row counts for the class. Other losses have none."""
    if data.has_classes:
        return (data.y > 0) & (data.weights > 0)
    if isinstance(data.loss, LogisticLoss):
        return np.hstack([data.y > 0, data.y < 1]) & np.tile(data.weights > 0, 2)
    return np.zeros((len(data.y), 0), dtype=bool)


def _group_labels(groups: Any, data: Data) -> Vector:
    """One label for each row, where the rows of an image are its pixels."""
    labels, m = np.asarray(groups), len(data.y)
    if labels.size != m or not labels.ndim:
        raise ValueError(
            f"groups has shape {labels.shape}, but y has {m} rows. Give one label for each row. "
            "Groups of entries of x belong in the penalty."
        )
    try:
        is_complete = all(label is not None and label == label for label in np.unique(labels))
    except TypeError:  # The labels cannot be sorted.
        is_complete = False
    if not is_complete:
        raise ValueError(
            f"groups must be all numbers or all strings, with none missing, not {brief(groups)}. "
            "Give a row that is in no group a label of its own."
        )
    return labels.ravel()


def _random_splits(
    count: int, seed: Any, labels: Vector | None, data: Data
) -> list[tuple[Indices, Indices]]:
    rows = np.flatnonzero(data.weights.any(axis=1))
    most, parts = (
        (rows.size, "rows") if labels is None else (np.unique(labels[rows]).size, "groups")
    )
    if not 2 <= count <= most:
        raise ValueError(
            f"folds must be at least 2 and at most the {most} {parts} that have weight, "
            f"not {count}."
        )
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be a non-negative integer or a NumPy generator, not {brief(seed)}."
        ) from None
    if labels is None:
        y = data.targets[rows] if data.has_classes else data.y[rows, 0]
        fold = _deal_rows(y, data.has_classes or np.unique(y).size == 2, count, rng)
    else:
        fold = _deal_groups(labels[rows], count, rng)
    return [(rows[fold != k], rows[fold == k]) for k in range(count)]


def _deal_rows(y: Vector, has_classes: bool, count: int, rng: np.random.Generator) -> Indices:
    """The fold of each row. If y has classes, each is dealt out evenly."""
    order = rng.permutation(y.size)
    if has_classes:
        order = order[np.argsort(y[order], kind="stable")]
    return np.argsort(order) % count


def _deal_groups(labels: Vector, count: int, rng: np.random.Generator) -> Indices:
    """The fold of each row. From the largest down, each group joins the smallest fold."""
    _, group_of_row, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    shuffled = rng.permutation(sizes.size)
    fold_of_group, filled = np.empty_like(sizes), np.zeros(count)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of_group[group] = smallest = filled.argmin()
        filled[smallest] += sizes[group]
    return fold_of_group[group_of_row]


def _checked(train: Any, test: Any, name: str, data: Data) -> tuple[Indices, Indices]:
    train = _as_rows(train, f"The training rows of {name}", data)
    test = _as_rows(test, f"The test rows of {name}", data)
    if (shared := test[np.isin(test, train)]).size:
        raise ValueError(
            f"{name} both trains and tests on row {shared.min()}, which favours no penalty at all. "
            "Keep the two sets apart."
        )
    if not (data.weights[train].any(axis=0).all() and data.weights[test].any()):
        raise ValueError(
            f"{name} has only rows of zero weight to train or to test on. Choose other splits."
        )
    return train, test


def _as_rows(given: Any, name: str, data: Data) -> Indices:
    rows, m = np.asarray(given), len(data.y)
    if rows.dtype == bool and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    is_listed = rows.ndim == 1 and rows.size and rows.dtype.kind in "iu"
    if not is_listed or rows.min() < 0 or rows.max() >= m:
        raise ValueError(
            f"{name} must be one or more indices from 0 to {m - 1}, or a mask of length {m}, "
            f"not {brief(given)}."
        )
    return rows.astype(np.intp)
