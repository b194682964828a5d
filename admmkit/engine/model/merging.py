"""Put atoms into as few blocks as exact proxes allow.

Atoms on one map form a chain where their traits agree. A chain on some entries of x may then join
one on more of them, and chains on disjoint entries lie side by side in one block.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Indices, Mask, is_all, is_any
from admmkit.engine.model.blocks import Atom
from admmkit.operators.maps import Gather, Identity, LinearMap
from admmkit.penalties.centred import Centred
from admmkit.penalties.separable import Part, Separable


class _Link(NamedTuple):
    """An atom with its traits, and the entries of z that it acts on unless they are all."""

    atom: Atom
    depends_on: frozenset[str]
    preserves: frozenset[str]
    acts_on: Mask | None = None

    @staticmethod
    def of(atom: Atom, acts_on: Mask | None = None) -> "_Link":
        return _Link(atom, atom.penalty.depends_on, atom.penalty.preserves, acts_on)

    def may_precede(self, other: "_Link") -> bool:
        if not self.depends_on.isdisjoint(other.preserves):
            return True
        these, those = self.acts_on, other.acts_on
        return these is not None and those is not None and not is_any(these & those)


@dataclass(eq=False)
class Chain:
    """Atoms on Ax whose proxes, applied in turn, give the prox of their sum."""

    links: list[_Link]
    A: LinearMap

    @property
    def atoms(self) -> list[Atom]:
        return [link.atom for link in self.links]

    @property
    def is_complex(self) -> bool:
        return self.links[0].atom.is_complex

    def join(self, *links: _Link) -> bool:
        """Put each as late as the chain stays exact, or none if one has no such place."""
        joined = list(self.links)
        for link in links:
            blockers = (k for k, earlier in enumerate(joined) if not earlier.may_precede(link))
            place = next(blockers, len(joined))
            if not all(link.may_precede(later) for later in joined[place:]):
                return False
            joined.insert(place, link)
        self.links = joined
        return True


def merged(atoms: list[tuple[Atom, LinearMap]]) -> list[Chain]:
    """The chains of the blocks, for atoms that each come with their map."""
    chains = _on_each_map(atoms)
    if len(chains) < 2:
        return chains
    on_entries = [chain for chain in chains if _picks_distinct_entries(chain.A)]
    replacements = _side_by_side(_nested(on_entries))
    found = (replacements.get(chain) if chain in on_entries else chain for chain in chains)
    return [chain for chain in found if chain is not None]


def _on_each_map(atoms: list[tuple[Atom, LinearMap]]) -> list[Chain]:
    chains, by_map = list[Chain](), defaultdict[Any, list[Chain]](list)
    links = [(_Link.of(atom), A) for atom, A in atoms]
    # The atoms that can follow others go last, to find a chain to join.
    for link, A in sorted(links, key=lambda pair: len(pair[0].preserves)):
        identity = A.indices.astype(np.int64).tobytes() if type(A) is Gather else id(A)
        candidates = by_map[identity, link.atom.is_complex]
        if not any(chain.join(link) for chain in candidates):
            candidates.append(Chain([link], A))
            chains.append(candidates[-1])
    return chains


def _picks_distinct_entries(A: LinearMap) -> bool:
    return isinstance(A, Identity) or (isinstance(A, Gather) and np.max(A.counts) == 1)


def _entries(chain: Chain) -> Indices:
    assert isinstance(chain.A, Gather)
    return chain.A.indices


def _nested(chains: list[Chain]) -> list[Chain]:
    """Those that are left when each has joined, if it can, one that holds all its entries."""
    left = list[Chain]()
    for chain in sorted(chains, key=lambda chain: -chain.A.shape[0]):
        hosts = (host for host in left if host.A.shape[0] > chain.A.shape[0])
        if not any(_nest(chain, host) for host in hosts):
            left.append(chain)
    return left


def _nest(chain: Chain, host: Chain) -> bool:
    width = 1 + host.is_complex
    place = np.full(host.A.shape[1], -1)
    place[_entries(host)] = np.arange(host.A.shape[0])
    found = place[_entries(chain)]
    if chain.is_complex != host.is_complex or found.min() < 0:
        return False
    entries, size = found[::width] // width, host.A.shape[0] // width
    if not is_all(found == (width * entries[:, None] + np.arange(width)).ravel()):
        return False  # It pairs the real numbers in another way.
    acts_on = np.zeros(size, dtype=bool)
    acts_on[entries] = True
    lifted = [atom for each in chain.atoms for atom in _lifted([(each, entries)], size)]
    return host.join(*(_Link.of(atom, acts_on) for atom in lifted))


def _side_by_side(chains: list[Chain]) -> dict[Chain, Chain]:
    """For the first of each set of chains on disjoint entries, the one that stands for them all."""
    sets = list[tuple[list[Chain], Mask]]()
    for chain in chains:
        entries = _entries(chain)
        for members, taken in sets:
            if members[0].is_complex == chain.is_complex and not is_any(taken[entries]):
                break
        else:
            sets.append((members := [], taken := np.zeros(chain.A.shape[1], dtype=bool)))
        members.append(chain)
        taken[entries] = True
    return {members[0]: _concatenated(members) for members, _ in sets}


def _concatenated(chains: list[Chain]) -> Chain:
    if len(chains) == 1:
        return chains[0]
    chains = sorted(chains, key=lambda chain: _entries(chain)[0])
    indices, n = np.concatenate([_entries(chain) for chain in chains]), chains[0].A.shape[1]
    ends = np.cumsum([chain.A.shape[0] // (1 + chain.is_complex) for chain in chains])
    places = np.split(np.arange(ends[-1]), ends[:-1])
    links = list[_Link]()
    for layer in zip_longest(*(chain.atoms for chain in chains)):  # All first atoms, and so on.
        placed = [pair for pair in zip(layer, places, strict=True) if pair[0] is not None]
        links += map(_Link.of, _lifted(placed, int(ends[-1])))
    is_all_of_x = np.array_equal(indices, np.arange(n))
    return Chain(links, Identity(n) if is_all_of_x else Gather(indices, n))


def _lifted(placed: list[tuple[Atom, Indices]], size: int) -> list[Atom]:
    """Atoms on disjoint entries of a vector, as one atom on all of it for each kind among them."""
    is_complex = placed[0][0].is_complex
    kinds, centre = (
        defaultdict[Any, list[Part]](list),
        np.zeros(size, complex if is_complex else float),
    )
    for atom, entries in placed:
        penalty = atom.penalty
        if isinstance(penalty, Centred):  # The engine looks for a centre on the outside.
            centre[entries], penalty = penalty.centre, penalty.penalty
        part = Part(penalty, atom.scale, entries)
        kinds[penalty is not atom.penalty, part.kind].append(part)
    atoms = []
    for (is_centred, _), parts in kinds.items():
        whole = Separable(tuple(parts), size, is_complex)
        atoms.append(Atom(Centred(whole, centre) if is_centred else whole, 1.0, is_complex))
    return atoms
