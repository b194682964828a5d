"""Cut x into the smallest pieces over which a task's penalty splits, each with its own prox."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from admmkit.arrays import NO_INTEGERS, NO_VECTOR, Indices, Mask
from admmkit.engine.model.task import Task
from admmkit.kernels.coordinates import ADDRESS, INTEGERS, REALS, STRETCH, Proxes
from admmkit.kernels.pointers import address_of
from admmkit.operators.maps import Gather
from admmkit.penalties.base import Penalty
from admmkit.penalties.separable import Separable

# A piece keeps its own Hessian, so a larger one is left to ADMM.
_LARGEST = 100


class Partition(NamedTuple):
    """Piece k holds ``entries[starts[k]:starts[k + 1]]`` of x. `labels` has each one's piece."""

    entries: Indices
    starts: Indices
    labels: Indices
    proxes: Proxes

    def pieces_of(self, entries: Mask) -> Mask:
        """The pieces that hold any of these."""
        found = np.zeros(self.starts.size - 1, dtype=bool)
        found[self.labels[entries]] = True
        return found


class _Term(NamedTuple):
    """The `entries` of x in a term's pieces, piece by piece, and where each piece `starts`.

    `calls` has a row for each piece, as in `Proxes`, but for the stretch of the piece.
    """

    entries: Indices
    starts: Indices
    calls: Indices
    scale: float


def splits_into_pieces(task: Task) -> bool:
    """Whether there is one block, on entries of a real x, whose terms all declare `pieces`."""
    if len(task.blocks) != 1 or not isinstance(A := task.blocks[0].A, Gather):
        return False
    if task.design.is_complex or np.max(A.counts) > 1 or A.indices.min() < 0:
        return False
    return all(penalty.declares("pieces") for penalty, _, _ in _leaves(task))


def partition(task: Task) -> Partition | None:
    """For a task that `splits_into_pieces`. None if its terms' pieces do not nest, or are large."""
    n, terms = task.design.Phi.shape[1], list[_Term]()
    reals, integers = [NO_VECTOR], [NO_INTEGERS]
    for penalty, scale, entries in _leaves(task):
        if (found := penalty.pieces(entries.size)) is None:
            return None
        pieces = found.as_arrays(entries.size)
        if (address := address_of(pieces.kernel)) is None:
            return None
        order = np.argsort(pieces.labels, kind="stable")[np.count_nonzero(pieces.labels < 0) :]
        starts = _run_starts(labels := pieces.labels[order])
        calls, width = np.empty((starts.size - 1, 7), dtype=np.int64), pieces.reals.shape[1]
        own_rows = labels[starts[:-1]] * (len(pieces.reals) > 1)
        calls[:, ADDRESS], calls[:, REALS] = address, sum(map(len, reals)) + own_rows * width
        calls[:, REALS + 1] = calls[:, REALS] + width
        calls[:, INTEGERS:] = np.add(sum(map(len, integers)), [0, pieces.integers.size])
        reals.append(pieces.reals.ravel())
        integers.append(pieces.integers)
        terms.append(_Term(entries[order], starts, calls, scale))
    entries, starts = _coarsest(terms, n)
    sizes, place, labels = np.diff(starts), np.empty(n, dtype=int), np.empty(n, dtype=int)
    place[entries], labels[entries] = np.arange(n), np.repeat(np.arange(sizes.size), sizes)
    owners = []
    for term in terms:
        at, lengths = place[term.entries], np.diff(term.starts)
        firsts, owner = at[term.starts[:-1]], labels[term.entries[term.starts[:-1]]]
        term.calls[:, STRETCH] = firsts - starts[owner]
        term.calls[:, STRETCH + 1] = term.calls[:, STRETCH] + lengths
        is_nested = np.all(term.calls[:, STRETCH + 1] <= sizes[owner])
        if (
            not (is_nested and np.array_equal(at, ranges(firsts, lengths)))
            or sizes.max() > _LARGEST
        ):
            return None
        owners.append(owner)
    order = np.argsort(owner := np.concatenate(owners), kind="stable")
    proxes = Proxes(
        np.append(0, np.cumsum(np.bincount(owner, minlength=sizes.size))),
        np.concatenate([term.calls for term in terms]).take(order, axis=0).view(np.uint64),
        np.concatenate([np.full(len(term.calls), term.scale) for term in terms])[order],
        np.concatenate(reals),
        np.concatenate(integers),
    )
    return Partition(entries, starts, labels, proxes)


def ranges(firsts: Indices, lengths: Indices) -> Indices:
    """The runs of consecutive numbers with these beginnings and lengths, end to end."""
    ends = np.cumsum(lengths)
    if not ends.size or ends[-1] == ends.size:
        return firsts
    return np.repeat(firsts - ends + lengths, lengths) + np.arange(ends[-1])


def _leaves(task: Task) -> Iterator[tuple[Penalty, float, Indices]]:
    """Each term in the order of the proxes, with its scale and its entries of x."""
    block = task.blocks[0]
    assert isinstance(block.A, Gather)
    for atom in block.atoms:
        if isinstance(atom.penalty, Separable):
            for part in atom.penalty.parts:
                yield part.penalty, atom.scale * part.scale, block.A.indices[part.at]
        else:
            yield atom.penalty, atom.scale, block.A.indices


def _run_starts(labels: Indices) -> Indices:
    """Where each run of equal labels begins, and then the end."""
    return (
        np.flatnonzero(np.diff(labels, prepend=-2, append=-2)) if labels.size else np.zeros(1, int)
    )


def _coarsest(terms: list[_Term], n: int) -> tuple[Indices, Indices]:
    """The entries of x, each in its largest piece and in that piece's order, and their starts."""
    size, leader, rank = np.ones(n, dtype=int), np.arange(n), np.zeros(n, dtype=int)
    for term in terms:
        if term.entries.size < term.starts.size:  # Its pieces are single entries.
            continue
        lengths = np.diff(term.starts)
        own, firsts = np.repeat(lengths, lengths), np.repeat(term.starts[:-1], lengths)
        is_larger = own > size[term.entries]
        at = term.entries[is_larger]
        size[at], leader[at] = own[is_larger], term.entries[firsts[is_larger]]
        rank[at] = np.flatnonzero(is_larger) - firsts[is_larger]
    entries = np.argsort(leader * size.max() + rank, kind="stable")
    return entries, _run_starts(leader[entries])
