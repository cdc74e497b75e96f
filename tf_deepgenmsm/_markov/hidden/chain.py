"""A hidden Markov model on symbols: its most likely parameters, and how they vary under a bootstrap.

A *symbol* numbers a small bin of what was measured. Axes: m states, S symbols and N rows of a subset.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from ..estimate import Estimate
from ..matrices import normalise_rows
from ..microstates import FrameSubset
from .forward_backward import Smoothed, forward_backward, in_pieces

_MISSING, _RESTART = -2, -1  # they index the last two columns of a table of evidence
_FLOOR = 1e-6  # counts, so that nothing is impossible
_NUDGE = 0.1  # counts, so that what starts at zero can grow
_MOST_STEPS, _FLAT = 300, 0.03  # of L-BFGS; at this slope, under 0.01 nats were left in trials
_STEP = 1e-7  # of a finite difference


@dataclass(frozen=True, eq=False)
class Sequences:
    """The symbols of frames one lag apart, from each start within the lag, joined end to end.

    `symbols` lie in pieces, with marks where a frame is missing and where a sequence starts. The rows of
    the subset are at `places` in them.
    """

    symbols: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, subset: FrameSubset, labels: np.ndarray, lag: int, *, overlapping: bool = True) -> Self:
        """Unless they are `overlapping`, each stretch gives one sequence, and other rows have no place."""
        ticks = subset.timeline.ticks_of(subset.frames)
        stretch = np.searchsorted(subset.starts, ticks, side="right") - 1
        step, phase = np.divmod((ticks - subset.starts[stretch]) // subset.step, lag)
        phases = lag if overlapping else 1
        sizes = 1 - (np.arange(phases) - subset.lengths[:, None]).ravel() // lag
        starts, kept = np.cumsum(sizes) - sizes, phase < phases
        places = starts[(stretch * phases + phase)[kept]] + 1 + step[kept]
        symbols = np.full(sizes.sum(), _MISSING)
        symbols[starts] = _RESTART
        symbols[places] = labels[kept]
        pieces = in_pieces(symbols, _RESTART)
        piece, within = np.divmod(places, len(pieces))
        return cls(pieces, within * pieces.shape[1] + piece)

    @property
    def labels(self) -> np.ndarray:
        """The symbol of each row."""
        return self.symbols.ravel()[self.places]

    def blocks(self, count: int) -> np.ndarray:
        """Number every step by its block of time. One without a frame goes with the step before it."""
        block = np.full(self.symbols.size, -1)
        block[self.places] = np.arange(len(self.places)) * count // len(self.places)
        in_order = block.reshape(self.symbols.shape).T.ravel()
        last_frame = np.maximum.accumulate(np.arange(len(in_order)) * (in_order >= 0))
        return np.maximum(in_order[last_frame], 0).reshape(self.symbols.T.shape).T.ravel()


@dataclass(frozen=True, eq=False)
class HiddenChain:
    """States follow `K` from the distribution `start`, and each emits symbols by its row of `emissions`."""

    K: np.ndarray
    start: np.ndarray
    emissions: np.ndarray

    @classmethod
    def from_any_start(cls, K: np.ndarray, emissions: np.ndarray) -> Self:
        return cls(K, np.full(len(K), 1 / len(K)), emissions)

    @property
    def timescales(self) -> np.ndarray:
        """In lags, slowest first."""
        return Estimate(self.K).timescales()

    @property
    def free_parameters(self) -> int:
        return len(self.parameters) - 2 * len(self.K) - 1

    def log_likelihood(self, sequences: Sequences) -> float:
        return self._smoothed(sequences).log_likelihood

    def posterior(self, sequences: Sequences) -> np.ndarray:
        """Return [N, m]: the chance of each state at each row, given its whole sequence."""
        return self._smoothed(sequences).posterior[:-1, sequences.places].T

    def noise_memory(self, sequences: Sequences) -> float:
        """Return the z-score of the correlation between one frame and the next, given their states.

        It is that of the states' chances given each frame alone. The model takes it to be zero.
        """
        _, posterior, before, after = self._smoothed(sequences)
        chances = normalise_rows(self.emissions.T * posterior[:-1].sum(1))
        symbols = sequences.symbols
        previous = np.vstack([np.roll(symbols[-1], 1), symbols[:-1]])
        terms = np.zeros(symbols.size)
        for chance in chances.T:
            residual = np.pad(chance - (self.emissions @ chance)[:, None], [(0, 0), (0, 2)])
            earlier = before[:-1] * residual[:, previous.ravel()]
            later = after[:-1] * residual[:, symbols.ravel()]
            terms += ((self.K.T @ earlier) * later).sum(0)
        return float(terms.sum() / np.sqrt(terms @ terms + 1e-300))

    def fitted(self, sequences: Sequences, *, keeps_emissions: bool = False) -> "HiddenChain":
        """Return the nearest maximum of the likelihood.

        EM creeps where states overlap, so this is L-BFGS. Its variables are the roots of expected counts:
        in those, a plain step uphill is one of EM.
        """
        free, rows = self._free(keeps_emissions), self._rows
        first, counts = self.expected_counts(sequences)

        def chain_at(roots: np.ndarray) -> HiddenChain:
            return self._with(np.append(roots**2 + _FLOOR, self.parameters[free:]))

        def loss(roots: np.ndarray) -> tuple[float, np.ndarray]:
            log_likelihood, counts = chain_at(roots).expected_counts(sequences)
            odds, row = roots**2 + _FLOOR, rows[:free]
            overall = np.bincount(row, counts[:free]) / np.bincount(row, odds)
            return first - log_likelihood, 2 * roots * (overall[row] - counts[:free] / odds)

        options = {"maxfun": _MOST_STEPS, "gtol": _FLAT, "maxcor": 30}
        roots = np.sqrt(counts[:free] + _NUDGE)
        return chain_at(minimize(loss, roots, jac=True, method="L-BFGS-B", options=options).x)

    def resampled(
        self, sequences: Sequences, block_weights: np.ndarray, *, keeps_emissions: bool = False
    ) -> list[np.ndarray]:
        """Return the most likely K under each row of weights for the blocks of time, to first order.

        This chain is a fixed point of EM. If weights move one step of EM by δ, they move its fixed point by
        (I − J)⁻¹ δ, where J is that step's Jacobian.
        """
        free, here = self._free(keeps_emissions), self.parameters
        by_block = self._expected_by_block(sequences, block_weights.shape[1])

        def step(counts: np.ndarray) -> np.ndarray:
            return self._with(counts + _FLOOR).parameters[:free]

        unmoved = step(by_block.sum(0))
        nudged = (self._with(here + _STEP * unit) for unit in np.eye(free, len(here)))
        J = np.transpose([step(chain.expected_counts(sequences)[1]) - unmoved for chain in nudged]) / _STEP
        moved = np.transpose([step(counts) - unmoved for counts in block_weights @ by_block])
        changes = np.linalg.lstsq(np.eye(free) - J, moved, rcond=None)[0][: self.K.size]
        matrices = self.K + changes.T.reshape(-1, *self.K.shape)
        return list(normalise_rows(np.maximum(matrices, 0.01 * self.K)))  # no probability may turn negative

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([self.K.ravel(), self.start, self.emissions.ravel()])

    @property
    def _rows(self) -> np.ndarray:
        """The distribution to which each parameter belongs."""
        m, S = self.emissions.shape
        return np.repeat(np.arange(2 * m + 1), [m] * (m + 1) + [S] * m)

    def _free(self, keeps_emissions: bool) -> int:
        """How many of the parameters may change."""
        return len(self.parameters) - keeps_emissions * self.emissions.size

    def _with(self, odds: np.ndarray) -> "HiddenChain":
        m = len(self.K)
        K, start, emissions = np.split(odds, [m * m, m * m + m])
        return HiddenChain(*map(normalise_rows, (K.reshape(m, m), start, emissions.reshape(m, -1))))

    @property
    def _with_restarts(self) -> np.ndarray:
        """K with one more state, which alone emits the mark of a restart and leads to `start`."""
        return np.pad(np.vstack([self.K, self.start]), [(0, 0), (0, 1)], constant_values=1)

    def _smoothed(self, sequences: Sequences) -> Smoothed:
        table = np.pad(self.emissions, [(0, 1), (0, 2)])
        table[:-1, _MISSING] = table[-1, _RESTART] = 1
        return forward_backward(self._with_restarts, table.take(sequences.symbols, 1))

    def expected_counts(self, sequences: Sequences) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and the expected count that goes with each parameter."""
        log_likelihood, posterior, before, after = self._smoothed(sequences)
        jumps = self._with_restarts * (before @ after.T)
        symbols, S = sequences.symbols.ravel() - _MISSING, self.emissions.shape[1]
        emitted = [np.bincount(symbols, state, S - _MISSING)[-S:] for state in posterior[:-1]]
        return log_likelihood, np.concatenate([*jumps[:, :-1], *emitted])

    def _expected_by_block(self, sequences: Sequences, count: int) -> np.ndarray:
        _, posterior, before, after = self._smoothed(sequences)
        block, places, (m, S) = sequences.blocks(count), sequences.places, self.emissions.shape
        jumps = [
            odds * np.bincount(block, before[i] * after[j], count)
            for (i, j), odds in np.ndenumerate(self._with_restarts[:, :-1])
        ]
        slots = block[places] * S + sequences.labels
        emitted = [np.bincount(slots, posterior[i, places], count * S).reshape(count, S) for i in range(m)]
        return np.column_stack([*jumps, *emitted])
