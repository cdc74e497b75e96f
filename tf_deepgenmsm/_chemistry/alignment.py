"""Which residues of two systems correspond, by aligning the sequences of their chains."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .molecules import molecules_of
from .residues import standard_name

if TYPE_CHECKING:
    import mdtraj
    from mdtraj.core.topology import Residue

_SCORES = {
    "match_score": 2.0,
    "mismatch_score": -0.5,
    "open_gap_score": -4.0,
    "extend_gap_score": -0.5,
    "open_end_gap_score": -1.0,  # constructs often differ in their ends
    "extend_end_gap_score": -0.05,
}
_LEAST_SCORE = 0.35  # for each residue of the shorter chain, between its ends: about 35% are then identical
_LONG = 30  # residues: a shorter chain matches part of another by chance too easily
_SHORTEST_FRAGMENT = 6

Chain = list["Residue"]
ResiduePair = tuple["Residue", "Residue"]


class _Alignment(NamedTuple):
    rank: float  # zero if the chains are unrelated
    pairs: list[ResiduePair]


def aligned_residues(ours: "mdtraj.Topology", theirs: "mdtraj.Topology") -> list[ResiduePair]:
    """Each chain goes with the one that is most like it. Identical chains go in their order.

    What is left is aligned again, since a missing loop may have cut one system's chain in two.
    """
    chains, pairs = [_chains(ours), _chains(theirs)], list[ResiduePair]()
    while all(chains) and (found := _best_pairing(chains[0], chains[1], are_leftovers=bool(pairs))):
        pairs += found
        chains = [
            _leftovers(own, {residue.index for residue in taken}) for own, taken in zip(chains, zip(*found))
        ]
    return pairs


def _best_pairing(ours: list[Chain], theirs: list[Chain], *, are_leftovers: bool) -> list[ResiduePair]:
    from scipy.optimize import linear_sum_assignment  # slow to import, and only comparing needs it

    table = [[_align(own, other, are_leftovers) for other in theirs] for own in ours]
    ranks = np.array([[each.rank for each in row] for row in table])
    out_of_order = np.subtract(*np.indices(ranks.shape)) ** 2
    chosen = linear_sum_assignment(ranks - 1e-9 * out_of_order, maximize=True)
    return [pair for row, column in zip(*chosen) for pair in table[row][column].pairs]


def _leftovers(chains: list[Chain], taken: set[int]) -> list[Chain]:
    stretches = (itertools.groupby(chain, lambda residue: residue.index in taken) for chain in chains)
    return [list(stretch) for each in stretches for is_taken, stretch in each if not is_taken]


def _chains(topology: "mdtraj.Topology") -> list[Chain]:
    """Those of several residues. A file may give many molecules one chain, or one molecule several."""
    chains = []
    for atoms in molecules_of(topology):
        residues = dict.fromkeys(topology.atom(k).residue.index for k in atoms)
        by_chain = itertools.groupby(map(topology.residue, residues), lambda residue: residue.chain.index)
        chains += [list(chain) for _, chain in by_chain]
    return [chain for chain in chains if len(chain) > 1]


def _align(own: Chain, other: Chain, is_leftover: bool) -> _Alignment:
    ours, theirs = ([standard_name(residue) for residue in chain] for chain in (own, other))
    places, (shorter, longer) = _places(ours, theirs), sorted([len(own), len(other)])
    identical = sum(ours[a] == theirs[b] for a, b in places)
    is_related = identical >= max(0.8 * shorter, _SHORTEST_FRAGMENT)
    if not is_leftover and shorter < _LONG:
        is_related |= identical >= longer / 2
    elif not is_leftover:
        is_related |= _inner_score(places, identical) >= _LEAST_SCORE * shorter
    if not is_related:
        return _Alignment(0.0, [])
    return _Alignment(identical**2 / (shorter + longer), [(own[a], other[b]) for a, b in places])


def _places(ours: list[str], theirs: list[str]) -> list[tuple[int, int]]:
    """A few substitutions are likelier than a shift, which would fit a repetitive sequence as well."""
    from Bio.Align import PairwiseAligner

    if len(ours) == len(theirs) and sum(a != b for a, b in zip(ours, theirs)) <= min(2, len(ours) / 4):
        return [(k, k) for k in range(len(ours))]
    best = PairwiseAligner(mode="global", **_SCORES).align(ours, theirs)[0]
    return [(a, b) for a, b in best.indices.T.tolist() if min(a, b) >= 0]


def _inner_score(places: list[tuple[int, int]], identical: int) -> float:
    skipped = np.diff(np.reshape(places, (-1, 2)), axis=0) - 1
    gaps = _SCORES["open_gap_score"] + _SCORES["extend_gap_score"] * (skipped[skipped > 0] - 1)
    return (
        _SCORES["match_score"] * identical
        + _SCORES["mismatch_score"] * (len(places) - identical)
        + gaps.sum()
    )
