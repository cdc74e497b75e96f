"""The estimate of a hidden Markov model, which also holds what each state emits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..._common.json_data import Json
from ..._data import FrameStore, Timeline, Trajectories, slices
from ..binned_likelihood import membership_centres, nearest_centre
from ..crossings import with_crossings, without_false_links
from ..estimate import Estimate
from ..matrices import normalise_rows, without_states
from ..microstates import FrameSubset
from ..reversible import make_reversible
from .chain import HiddenChain, Sequences

_TABLES = ("centres", "emissions", "mean_memberships")
_SMOOTHED_AT_ONCE = 2**19  # frames
_LEAVING = 0.05  # the chance of a jump, from which a fit starts


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenEstimate(Estimate):
    """K is the chain of the hidden states. They emit *symbols*, which are small bins of χ.

    Attributes:
        centres: of those bins.
        emissions: [m, bins], the chance of each bin in each state.
        mean_memberships: [m, m], of which row i is the mean of χ in state i.
    """

    centres: np.ndarray
    emissions: np.ndarray
    mean_memberships: np.ndarray

    is_hidden: ClassVar[bool] = True

    @property
    def chain(self) -> HiddenChain:
        """Its runs may start in any state."""
        return HiddenChain.from_any_start(self.transition_matrix, self.emissions)

    @property
    def mistaken(self) -> float:
        """The share of frames that the best guess from each frame alone puts in the wrong state."""
        return float(1 - (self.shares[:, None] * self.emissions).max(0).sum())

    @property
    def confusions(self) -> np.ndarray:
        """[m, m]: that share for each two states, if they were the only ones and equally common."""
        shared = np.minimum(self.emissions[:, None], self.emissions).sum(2)
        return shared / 2 * (1 - np.eye(self.n_states))

    def states_along(self, chi: FrameStore, data: Trajectories, lag: int) -> FrameStore:
        """Return the chance of each state at every frame, given the frames before and after it."""
        return _smoothed(self.chain, symbols_of(chi, self.centres), data, lag)

    def refitted(
        self, sequences: Sequences, lags: int, block_weights: np.ndarray, *, keeps_emissions: bool
    ) -> list[np.ndarray]:
        """Return K for sequences whose frames are about so many `lags` apart, under each row of weights."""
        is_used = np.isin(np.arange(self.n_states), self.visited)
        chain = _among(is_used, self.chain)
        start = replace(chain, K=np.linalg.matrix_power(chain.K, lags))
        chain = start.fitted(sequences, keeps_emissions=keeps_emissions)
        matrices = chain.resampled(sequences, block_weights, keeps_emissions=keeps_emissions)
        return [_with_empty_states(K, is_used) for K in matrices]

    def to_dict(self) -> Json:
        return super().to_dict() | {name: getattr(self, name).tolist() for name in _TABLES}

    @classmethod
    def from_dict(cls, saved: Json, K: np.ndarray, counts: np.ndarray) -> Self:
        return super().from_dict(saved | {name: np.array(saved[name]) for name in _TABLES}, K, counts)


def estimate_hidden(
    chi: FrameStore, data: Trajectories, lag: int, is_used: np.ndarray, *, reversible: bool
) -> tuple[HiddenEstimate, FrameStore]:
    """Fit a chain on the states marked `is_used`. Also return the chance of each state at every frame."""
    centres = membership_centres(chi.sample(50_000))
    symbols = symbols_of(chi, centres)
    start = _among(is_used, _first_chain(chi, symbols, len(centres)))
    chain = start.fitted(fitted_sequences(symbols, data, lag))
    K, emissions = _with_empty_states(chain.K, is_used), np.zeros((len(is_used), len(centres)))
    emissions[is_used] = chain.emissions
    posterior = _smoothed(HiddenChain.from_any_start(K, emissions), symbols, data, lag)
    both = zip(posterior.chunks(chi.chunk_frames), chi.chunks())
    shared = np.sum([states.T.astype(np.float64) @ memberships for states, memberships in both], 0)
    counts = normalise_rows(shared.sum(1)) * data.timeline.pair_count(lag // data.stride)
    K = make_reversible(K, counts) if reversible else K
    K = without_states(without_false_links(K, posterior, data, lag), ~is_used, counts)
    estimate = HiddenEstimate(
        K, counts * is_used, centres=centres, emissions=emissions, mean_memberships=normalise_rows(shared)
    )
    return with_crossings(estimate, posterior, data, lag), posterior


def _first_chain(chi: FrameStore, symbols: np.ndarray, count: int) -> HiddenChain:
    """Return a chain to start from, whose emissions follow from χ by Bayes's rule."""
    m, numbers = chi.shape[0], chi.evenly(2**18, len(chi))
    emissions = [np.bincount(symbols[numbers], membership, count) + 0.01 for membership in chi[numbers].T]
    return HiddenChain.from_any_start((1 - _LEAVING) * np.eye(m) + _LEAVING / m, normalise_rows(emissions))


def _among(is_used: np.ndarray, chain: HiddenChain) -> HiddenChain:
    if is_used.all():
        return chain
    K = normalise_rows(chain.K[np.ix_(is_used, is_used)])
    return HiddenChain.from_any_start(K, chain.emissions[is_used])


def _with_empty_states(K: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Undo `_among`. The other states are never entered, and are left at once."""
    whole = np.tile(is_used / is_used.sum(), (len(is_used), 1))
    whole[np.ix_(is_used, is_used)] = K
    return whole


def symbols_of(chi: FrameStore, centres: np.ndarray) -> np.ndarray:
    return chi.map(lambda some: nearest_centre(some, centres).astype(np.int16))[:]


def fitted_sequences(
    symbols: np.ndarray, data: Trajectories, lag: int, *, overlapping: bool = True
) -> Sequences:
    """Return those of all the frames or, of very many, of stretches spread over them."""
    shift = lag // data.stride
    subset = FrameSubset.of(data, 1, 1, shift)
    return Sequences.of(subset, symbols[subset.frames], shift, overlapping=overlapping)


def _smoothed(chain: HiddenChain, symbols: np.ndarray, data: Trajectories, lag: int) -> FrameStore:
    posterior = FrameStore((len(chain.K),))
    for subset in _chunks(data.timeline, len(symbols)):
        posterior.append(chain.posterior(Sequences.of(subset, symbols[subset.frames], lag // data.stride)))
    return posterior


def _chunks(timeline: Timeline, frames: int) -> Iterator[FrameSubset]:
    firsts, spans = timeline.spans
    for chunk in slices(0, frames, _SMOOTHED_AT_ONCE):
        low, high = timeline.ticks_of(np.array([chunk.start, chunk.stop - 1]))
        starts, stops = np.maximum(firsts, low), np.minimum(firsts + spans, high + 1)
        yield FrameSubset(timeline, starts[starts < stops], (stops - starts)[starts < stops], 1)
