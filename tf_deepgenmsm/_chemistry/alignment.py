"""Which residues of two systems correspond, by aligning the sequences of their chains."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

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
_LEAST_IDENTITY, _LEAST_IDENTITY_IF_SHORT = 0.3, 0.5
_LONG = 30  # residues: a shorter chain matches part of another by chance too easily

ResiduePair = tuple["Residue", "Residue"]


class _Alignment(NamedTuple):
    score: float  # zero if the chains are unrelated
    pairs: list[ResiduePair]


def aligned_residues(ours: "mdtraj.Topology", theirs: "mdtraj.Topology") -> list[ResiduePair]:
    """Each chain goes with the one that is most like it. Identical chains go in their order."""
    own_chains, other_chains = _chains(ours), _chains(theirs)
    if not (own_chains and other_chains):
        return []
    table = [[_align(own, other) for other in other_chains] for own in own_chains]
    scores = np.array([[each.score for each in row] for row in table])
    out_of_order = np.subtract(*np.indices(scores.shape)) ** 2
    chosen = linear_sum_assignment(scores - 1e-9 * out_of_order, maximize=True)
    return [pair for row, column in zip(*chosen) for pair in table[row][column].pairs]


def _chains(topology: "mdtraj.Topology") -> list[list["Residue"]]:
    """Those of several residues. A file may give many molecules one chain, or one molecule several."""
    chains = []
    for atoms in molecules_of(topology):
        residues = dict.fromkeys(topology.atom(k).residue.index for k in atoms)
        by_chain = itertools.groupby(map(topology.residue, residues), lambda residue: residue.chain.index)
        chains += [list(chain) for _, chain in by_chain]
    return [chain for chain in chains if len(chain) > 1]


def _align(own: list["Residue"], other: list["Residue"]) -> _Alignment:
    from Bio.Align import PairwiseAligner

    ours, theirs = ([standard_name(residue) for residue in chain] for chain in (own, other))
    best = PairwiseAligner(mode="global", **_SCORES).align(ours, theirs)[0]
    places = [(a, b) for a, b in best.indices.T.tolist() if min(a, b) >= 0]
    identical = sum(ours[a] == theirs[b] for a, b in places)
    if not _are_related(identical, *sorted([len(own), len(other)])):
        return _Alignment(0.0, [])
    return _Alignment(identical**2 / (len(own) + len(other)), [(own[a], other[b]) for a, b in places])


def _are_related(identical: int, shorter: int, longer: int) -> bool:
    if shorter >= _LONG:
        return identical >= _LEAST_IDENTITY * shorter
    is_fragment = identical >= max(0.8 * shorter, 6)
    return is_fragment or identical >= _LEAST_IDENTITY_IF_SHORT * longer
