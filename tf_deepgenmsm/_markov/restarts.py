"""A microstate MSM of runs that were restarted from chosen frames, and π and K of a model's few states.

Such frames are out of equilibrium between microstates, which does no harm, and inside them, which does. So
after a rough MSM, microstates are made smallest where the slow processes are decided. And a frame that just
slid off an oversampled barrier counts for little: it is still hot, or bent, and at equilibrium few are.

Lags and times count rows of the series.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from .._common.errors import InputError
from .intervals import bayesian_bootstrap
from .matrices import count_jumps, laplacian, normalise_rows
from .microstates import (
    Discretisation,
    FrameSubset,
    Moments,
    SubsetFeatures,
    metastable_sets,
    processes_above_gap,
)
from .passage import reaching
from .reversible import ReversibleChain, solve_laplacian

_LASTING = 10  # lags in a stay
_NEXT_FRAME, _ANYWHERE = 1e-3, 1e-9  # how much a guessed way counts, beside one that was seen at the lag
_NEVER_ENTERED = 1e-6  # counts
USUAL_LAG = 5
_MOST_MICROSTATES, _FIRST_MICROSTATES, _ROWS_PER_MICROSTATE, _FEWEST_MICROSTATES = 400, 200, 60, 8
_MICROSTATES_PER_AXIS = 50  # more would add only noise, which lengthens the timescales
_CLUSTERED, _MOST_PAIRS = 8000, 2**15
_EVERYWHERE = 0.1  # the share of the clustered frames that are drawn evenly
_FEWEST_BLOCKS, _MOST_BLOCKS, _LAGS_IN_A_BLOCK = 20, 200, 10
_RESOLVED, _GAP, _MOST_PROCESSES = 3, 2.5, 9
_RAREST = 1e-5  # the least population that makes a state
_FEWEST_LAGS = 10  # that the runs spent in it
_POPULATIONS = 1 / 3  # how much the variance of a free energy counts, beside that of a log timescale
_LEVEL = 0.1  # by how much a timescale may grow with the lag, beyond its noise
_STANDARD_ERRORS = (1, 2, 2)  # that count as noise, for each of the slowest processes
_TELLING = 0.4  # a log timescale with a larger error rests on too few events to judge a lag by
_STARTING = 0.15  # the share of rows that must start a pair
_COOLING, _LEEWAY, _LEAST_FRAME_WEIGHT = 4, 3.0, 0.01  # lags; a ratio of weights that may be noise
_ONE_LAG_TAIL, _SHARED_TAIL = 1.96, 1.645
_CORRECTIONS, _DAMPING = 4, 0.01


class _CountsAtLag:
    """The counts between microstates at one lag, and their chain. A pair counts by its first row's weight.

    Attributes:
        blocks: [1 + blocks, n²], which sum to the matrix of counts. The first has the pseudocounts.
        disconnected: marks the microstates of long-lived groups that were never left, or never entered.
    """

    def __init__(self, msm: "RestartsMSM", lag: int, start: np.ndarray | None) -> None:
        labels, subset, n = msm.labels, msm.series.subset, len(msm.microstates)
        first, last = subset.pairs(lag)
        places = first * msm.blocks // len(labels), labels[first].astype(np.int64) * n + labels[last]
        seen = scipy.sparse.csr_array((msm.frame_weight[first], places), (msm.blocks, n * n))
        now, following = subset.pairs(1)
        steps = count_jumps(labels[now], labels[following], n)
        added, self.disconnected = _pseudocounts(seen.sum(0).reshape(n, n), steps, lag)
        first_row = scipy.sparse.csr_array(added.reshape(1, -1))
        self.blocks = scipy.sparse.csr_array(scipy.sparse.vstack([first_row, seen]))
        self.lag, self.chain = lag, self.weighted_chain(np.ones(1 + msm.blocks), start)

    def weighted_chain(self, weights: np.ndarray, start: np.ndarray | None) -> ReversibleChain:
        """Return the chain under a weight for each of the `blocks`."""
        return ReversibleChain((self.blocks.T @ weights).reshape(len(self.disconnected), -1), start)

    @property
    def timescales(self) -> np.ndarray:
        return -self.lag / np.log1p(-self.chain.spectrum[0])

    def contributions(self, process: int) -> np.ndarray:
        """Return how much each block moves the logarithm of a timescale."""
        return self.blocks @ self.chain.timescale_gradient(process).ravel()


def _pseudocounts(counts: np.ndarray, steps: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """A group that was never left counts as left once, by the way that it was entered.

    One that was never entered gets next to no weight, or it would be a short cut over the barrier on which
    it lies. But a long-lived one counts as entered once. One event is `lag` overlapping pairs.
    """
    label = connected_components(counts > 0, connection="strong")[1]
    main = label == np.bincount(label, counts.sum(1)).argmax()
    returns, is_reached = reaching(counts, main), reaching(counts.T, main)
    ways = counts + counts.T + _NEXT_FRAME * (steps + steps.T)
    ways[:, np.argmax(main * (1 + counts.sum(1)))] += _ANYWHERE
    added, disconnected = np.zeros_like(counts), np.zeros(len(counts), bool)
    for number in np.unique(label[~main]):
        inside = label == number
        way = ways[inside] * ~inside
        way /= way.sum()
        exits = counts[inside][:, ~inside].sum()
        is_lasting = counts[inside][:, inside].sum() >= _LASTING * max(exits, lag)
        disconnected[inside] = is_lasting
        if not returns[inside].any():
            added[inside] += lag * way
        if not is_reached[inside].any():
            added[:, inside] += (lag if is_lasting else _NEVER_ENTERED) * way.T
    return added, disconnected


class RestartsMSM:
    """`labels` has the microstate of each row, and `frame_weight` how typical it is there, up to 1.

    `processes` numbers those of the chain that deserve a state.
    """

    def __init__(
        self, series: SubsetFeatures, lag: int, microstates: Discretisation, frame_weight: np.ndarray
    ) -> None:
        self.series, self.lag, self.microstates, self.frame_weight = series, lag, microstates, frame_weight
        self.labels = microstates(series.values).astype(np.int32)
        self.sizes = np.bincount(self.labels, minlength=len(microstates))
        blocks = len(self.labels) // (_LAGS_IN_A_BLOCK * lag)
        self.blocks = int(np.clip(blocks, _FEWEST_BLOCKS, _MOST_BLOCKS))
        self._by_lag: dict[int, _CountsAtLag] = {}
        self.chain = self.at(lag).chain
        self.counts = self.chain.counts

    @classmethod
    def learn(cls, series: SubsetFeatures, seed: int, lag: int | None = None) -> "RestartsMSM":
        """Without a `lag`, five rows: less if nothing is slow, and more while the timescales still grow."""
        with threadpool_limits(1):  # sums in another order would give other microstates
            if lag is not None:
                return cls._refined(series, lag, seed)
            usual = max((n for n in range(2, USUAL_LAG + 1) if _supports(series, n)), default=1)
            msm = cls._refined(series, usual, seed)
            if (shorter := max(1, int(msm.timescales[0] / USUAL_LAG))) < usual:
                return cls._refined(series, shorter, seed)
            while msm.still_grows:
                msm = cls._refined(series, 2 * msm.lag, seed)
            return msm

    @classmethod
    def _refined(cls, series: SubsetFeatures, lag: int, seed: int) -> "RestartsMSM":
        x, rng = series.values, np.random.default_rng(seed)
        first, last = (rows[:: 1 + len(rows) // _MOST_PAIRS] for rows in series.subset.pairs(lag))
        if not len(first):
            raise InputError(f"every run is too short for a lag of {lag * series.subset.step} frames")
        moments = Moments.of(x[first], x[last])

        def on_microstates(most: int, odds: np.ndarray | None, frame_weight: np.ndarray) -> "RestartsMSM":
            clustered = x[rng.choice(len(x), min(_CLUSTERED, 4 * len(x)), p=odds)]
            most = min(most, _MICROSTATES_PER_AXIS ** min(x.shape[1], 2))
            count = int(np.clip(len(x) // _ROWS_PER_MICROSTATE, _FEWEST_MICROSTATES, most))
            microstates = Discretisation.learn(clustered, moments, count, 0, int(rng.integers(2**31)))
            if len(microstates) < 2:
                raise InputError("all frames are alike, so there are no states to tell apart")
            return cls(series, lag, microstates, frame_weight)

        rough = on_microstates(_FIRST_MICROSTATES, None, np.ones(len(x)))
        odds = (np.sqrt(rough.variances + 1e-300) / np.maximum(rough.sizes, 1))[rough.labels]
        odds = (1 - _EVERYWHERE) * odds / odds.sum() + _EVERYWHERE / len(odds)
        return on_microstates(_MOST_MICROSTATES, odds, _frame_weight(rough.weights, series.subset, lag))

    def supports(self, lag: int) -> bool:
        return _supports(self.series, lag)

    def at(self, lag: int) -> _CountsAtLag:
        if lag not in self._by_lag:
            start = next((other.chain.log_lambda for other in self._by_lag.values()), None)
            self._by_lag[lag] = _CountsAtLag(self, lag, start)
        return self._by_lag[lag]

    @cached_property
    def _ranked(self) -> tuple[np.ndarray, int]:
        """The processes, with flukes and remote corners last, and how many are neither."""
        functions, pi = self.chain.spectrum[1], self.chain.pi
        is_rare_side = functions**2 > pi @ functions**4 / 4
        is_sound = (pi @ is_rare_side >= _RAREST) & (self.sizes @ is_rare_side >= _FEWEST_LAGS * self.lag)
        return np.argsort(~is_sound, kind="stable"), int(is_sound.sum())

    @cached_property
    def resolved(self) -> int:
        """How many processes lie above the last clear gap, or else the widest. Zero if none is slow."""
        order, sound = self._ranked
        times = np.append(self.at(self.lag).timescales[order[:sound]], 0)[: _MOST_PROCESSES + 1] / self.lag
        return processes_above_gap(times, resolved=_RESOLVED, clear=_GAP, keeps_half=True)

    @property
    def processes(self) -> list[int]:
        return self._ranked[0][: max(self.resolved, 1)].tolist()

    @property
    def timescales(self) -> np.ndarray:
        return self.at(self.lag).timescales[self.processes]

    @property
    def round_trip(self) -> float:
        """The time in which a plain run would make the slowest change, and undo it."""
        return float(self.timescales[0] * self.chain.rarity(self.processes[0]))

    @property
    def disconnected(self) -> np.ndarray:
        """The microstates of long-lived groups that were never left, or never entered."""
        return self.at(self.lag).disconnected

    def states_of_microstates(self, n_states: int) -> np.ndarray:
        kept = self._ranked[0][: n_states - 1]
        times = self.at(self.lag).timescales[kept]
        return metastable_sets(self.chain.spectrum[1][:, kept], times / times.min(), self.chain.pi / _RAREST)

    @property
    def weights(self) -> np.ndarray:
        """Of each row, at equilibrium."""
        totals = np.bincount(self.labels, self.frame_weight, len(self.microstates))
        return self.chain.pi[self.labels] * self.frame_weight / totals[self.labels]

    @cached_property
    def variances(self) -> np.ndarray:
        """Each microstate's v. Slow timescales and free energies have the variance Σ v / (its pairs)."""
        chain, squares = self.chain, np.zeros_like(self.chain.flux)
        for process, weight in zip(self.processes, self.timescales / self.timescales[0]):
            squares += weight * chain.timescale_gradient(process) ** 2
            squares += weight * _POPULATIONS * chain.odds_gradient(process) ** 2
        return chain.counts.sum(1) ** 2 * (chain.transition_matrix * squares).sum(1)

    def _at_both_lags(self, process: int) -> list[tuple[float, np.ndarray]]:
        """Its log timescale, and the blocks' parts in its error: at the lag, and if possible at twice it."""
        now = self.at(self.lag)
        found = [(now, process)]
        if self.supports(2 * self.lag):
            later = self.at(2 * self.lag)
            weighted = np.sqrt(now.chain.pi * later.chain.pi) * now.chain.spectrum[1][:, process]
            found.append((later, int(np.abs(weighted @ later.chain.spectrum[1]).argmax())))
        return [(float(np.log(each.timescales[k])), each.contributions(k)) for each, k in found]

    @property
    def still_grows(self) -> bool:
        """A faster process is better sampled, so it may show a fault of the lag that the slowest hides."""
        if not self.supports(2 * self.lag):
            return False
        for process, timescale, errors in zip(self.processes, self.timescales, _STANDARD_ERRORS):
            (early, early_parts), (late, late_parts) = self._at_both_lags(process)
            growth = late - early - errors * np.linalg.norm(late_parts - early_parts)
            is_telling = np.linalg.norm(late_parts) < _TELLING
            if growth > _LEVEL and is_telling and timescale >= 2 * USUAL_LAG * self.lag:
                return True
        return False

    @property
    def slowest_range(self) -> tuple[float, float]:
        """About its 95% interval, to first order. It allows for what twice the lag gives."""
        at_both_lags = self._at_both_lags(self.processes[0])
        ends = [
            log_time + side * tail * min(float(np.linalg.norm(parts)), 10)
            for (log_time, parts), tail in zip(at_both_lags, (_ONE_LAG_TAIL, _SHARED_TAIL))
            for side in (-1, 1)
        ]
        return float(np.exp(min(ends))), float(np.exp(max(ends)))


def _supports(series: SubsetFeatures, lag: int) -> bool:
    return len(series.subset.pairs(lag)[0]) >= _STARTING * len(series.values)


def _frame_weight(weights: np.ndarray, subset: FrameSubset, lag: int) -> np.ndarray:
    """The least weight that each row's run had in the last few lags, over its own.

    That looks only at the past, so where the microstates are Markovian it biases nothing.
    """
    least = weights.copy()
    for shift in np.unique(np.linspace(1, _COOLING * lag, 3 * _COOLING).astype(int)):
        first, last = subset.pairs(shift)
        least[last] = np.minimum(least[last], weights[first])
    return np.clip(_LEEWAY * least / weights, _LEAST_FRAME_WEIGHT, 1)


def lumped_flux(flux: np.ndarray, states: np.ndarray, m: int) -> np.ndarray:
    """πᵢ Kᵢⱼ [m, m], by Hummer and Szabo (J. Phys. Chem. B 119, 9029, 2015). Each state needs a microstate.

    K keeps the populations, and the area under each correlation function between states. Summing the flux
    over the borders would count every recrossing as well.
    """
    pi, member = flux.sum(1), np.eye(m)[states]
    share = pi @ member
    others = np.arange(m) != share.argmax()
    sources = (pi[:, None] * (member - share))[:, others] / share[others]
    areas = sources.T @ solve_laplacian(flux, sources)
    centred = (np.eye(m) - share[:, None])[:, others]
    scale = 1 / np.sqrt(np.diag(areas))
    inverse = np.linalg.pinv(areas * np.outer(scale, scale), hermitian=True) * np.outer(scale, scale)
    return _as_flux(-centred @ inverse @ centred.T, share)


def flux_root(flux: np.ndarray, degree: int) -> np.ndarray:
    """That of a chain which does the same in `degree` steps."""
    share = flux.sum(1)
    scale = np.sqrt(np.outer(share, share))
    values, vectors = np.linalg.eigh(flux / scale)
    return _as_flux(vectors * np.maximum(values, 0) ** (1 / degree) @ vectors.T * scale, share)


def _as_flux(jumps: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Symmetric and not negative, with rows that sum to `share`.

    A short-lived state on the way between two others gives those a negative flux, which stands for its delay.
    Dropping that would speed up their process, so the other fluxes are bent back to the same timescales.
    """
    jumps = (jumps + jumps.T) / 2 * (1 - np.eye(len(share)))
    wanted, jumps = _modes(jumps, share)[0], np.maximum(jumps, 0)
    for _ in range(_CORRECTIONS):
        decay, f = _modes(jumps, share)
        slopes = (jumps[..., None] * (f[:, None] - f) ** 2 / decay).reshape(-1, len(decay))
        gram = slopes.T @ slopes / 2 + _DAMPING * np.eye(len(decay))
        step = slopes @ np.linalg.solve(gram, np.log(wanted / decay))
        jumps = jumps * np.exp(step.clip(-1, 1)).reshape(jumps.shape)
    excess = np.maximum(jumps.sum(1) / share, 1)
    jumps /= np.maximum(excess[:, None], excess)
    return jumps + np.diag(np.maximum(share - jumps.sum(1), 0))


def _modes(jumps: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 − eigenvalue, and the eigenfunction, of each process."""
    root = np.sqrt(share)
    decay, vectors = np.linalg.eigh(laplacian(jumps) / np.outer(root, root) - np.outer(root, root))
    return np.maximum(decay[1:], 1e-14), vectors[:, 1:] / root[:, None]


class LumpedMSM:
    """`states` has the likeliest state of each row. A microstate goes to the state of most of its rows."""

    def __init__(self, msm: RestartsMSM, states: np.ndarray, m: int) -> None:
        self.msm, self.states, self.m = msm, states, m
        n = len(msm.microstates)
        if n < m:
            raise InputError(f"{m} states were asked for, but these runs are enough for only {n}")
        shares = normalise_rows(count_jumps(msm.labels, states, n, m))
        lumps = shares.argmax(1)
        for state in np.setdiff1d(np.arange(m), lumps):  # it takes a microstate that another can spare
            can_spare = np.bincount(lumps, minlength=m)[lumps] > 1
            lumps[np.argmax((shares[:, state] + 1e-9 / (1 + msm.sizes)) * can_spare)] = state
        self.states_of_microstates = lumps

    def block_weights(self, samples: int, seed: int) -> np.ndarray:
        """[1 + samples, blocks]: ones, and then a Bayesian bootstrap."""
        return bayesian_bootstrap(1 + self.msm.blocks, samples, seed, skipped=1)

    def fluxes(self, lag: int, block_weights: np.ndarray) -> np.ndarray:
        """πᵢ Kᵢⱼ at a lag, for each row of weights."""
        whole = self.msm.at(lag)
        with threadpool_limits(1):
            chains = (whole.weighted_chain(w, whole.chain.log_lambda) for w in block_weights)
            return np.array([lumped_flux(chain.flux, self.states_of_microstates, self.m) for chain in chains])

    def flux_samples(self, count: int, seed: int) -> np.ndarray:
        """At the MSM's lag. Half come from twice that, so that they show the error of the lag as well."""
        lag, weights = self.msm.lag, self.block_weights(count, seed)[1:]
        if not self.msm.supports(2 * lag):
            return self.fluxes(lag, weights)
        later = [flux_root(flux, 2) for flux in self.fluxes(2 * lag, weights[1::2])]
        return np.concatenate([self.fluxes(lag, weights[::2]), later])
