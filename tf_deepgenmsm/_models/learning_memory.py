"""Fitting a generator's memory to real pairs of frames.

Pairs of anchors are counted. What their hops leave unexplained is then put down to the latents. For each
statistic, let F be its mean along the anchors' chain if the latents are frozen, and I if they are
independent. If its latents have the autocorrelation r, it is I - r (I - F). That is fitted at several gaps.
I - F is often a small part of I. So I is taken from real frames, which are many, and only F / I from G.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.optimize import nnls
from scipy.special import ndtri
from scipy.stats import chi2

from .._common.tensorflow_tools import TracedFunction, in_batches
from .._common.threads import two_at_a_time
from .._data import SetAside, Trajectories
from .generators import ScreenedGenerator
from .memory import DECAYS, LatentDraw, Memory, Persistence
from .metadata import MemoryRecord

_STEPS = np.array([1, 2, 4, 8, 16, 64])  # the gaps that are fitted, in intervals
_SAMPLES, _PAIRED = 8192, 2048  # pairs for a mean, which is then good to 1.5%; and for a ratio of two
_MOST_FRAMES, _MOST_FLOATS, _BLOCKS = 2**20, 2**26, 32  # of larger data, this many stretches are read
_POINTS, _AT_ONCE = 2**14, 512  # of G's, over all anchors
_FEWEST_WINDOWS = 8  # a gap is used if its pairs cover it this many times over
_LEVEL = 1e-3  # of the test of reversibility
_RARE_HOPS = 0.05  # of random pairs; a well that is rarer than this counts for less in the error
_PRIOR = 0.05  # the noise of a fitted difference, about 2.5%, over a prior width of r of 0.5
_STEP_SLACK, _CORRELATION_SLACK = 0.1, 0.01  # of a mean square step, and of an autocorrelation
_KEPT = np.append(0, np.exp(-1 / np.geomspace(0.3, 3000, 60)))  # the values that are tried
_HEEDED = np.sqrt(1 - np.append(0, np.geomspace(0.003, 1, 30)))

Pairs = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class RealMotion:
    """Real frames as a generator sees them. `pairs` gives the rows of those that lie some ticks apart."""

    profiles: np.ndarray
    anchors: np.ndarray
    pairs: Callable[[int], Pairs]
    stride: int

    @classmethod
    def of_runs(
        cls, generator: ScreenedGenerator, runs: Trajectories, aside: SetAside | None
    ) -> "RealMotion":
        total, room = len(runs.frames), min(_MOST_FRAMES, _MOST_FLOATS // int(np.prod(runs.spec.shape)))
        numbers = np.arange(min(total, room))
        if total > room:
            numbers += numbers * _BLOCKS // room * ((total - room) // (_BLOCKS - 1))
        if aside is not None:
            numbers = numbers[~aside.holds(numbers)]

        def pairs(shift: int) -> Pairs:
            later = runs.timeline.shifted(numbers, shift)
            rows = np.minimum(np.searchsorted(numbers, later), len(numbers) - 1)
            return np.flatnonzero(numbers[rows] == later), rows[numbers[rows] == later]

        size = generator.piece
        pieces = (runs.frames[numbers[k : k + size]] for k in range(0, len(numbers), size))
        return cls(*_located(generator, pieces), pairs, runs.stride)

    @classmethod
    def of_pairs(cls, generator: ScreenedGenerator, batches: Iterable[Pairs]) -> "RealMotion":
        """From bare pairs, which show the lag and no other interval."""
        pieces = (np.stack([x, y], 1).reshape(-1, *np.shape(x)[1:]) for x, y in batches)
        first = next(pieces)
        most = max(1, min(_MOST_FRAMES // len(first), _MOST_FLOATS // first.size))
        profiles, anchors = _located(generator, islice(chain([first], pieces), most))

        def pairs(shift: int) -> Pairs:
            starts = np.arange(0, len(anchors) if shift == generator.states.chain.lag else 0, 2)
            return starts, starts + 1

        return cls(profiles, anchors, pairs, 1)


class _Changes(NamedTuple):
    """The mean statistics [gaps, S] at gaps of `steps` intervals: of real pairs, and along the chain.

    `unrelated` [S] are those of random pairs of real frames, whose autocorrelation is zero.
    """

    steps: np.ndarray
    real: np.ndarray
    unrelated: np.ndarray
    independent: np.ndarray
    frozen: np.ndarray
    same_keys: np.ndarray

    def floor(self, memory: Memory, r: np.ndarray) -> np.ndarray:
        """F, given the normal latents' autocorrelations r [gaps, S].

        They can carry a torsion over a cut while its key is kept, as often as the size of their step.
        """
        hops, floor = memory.statistic_of_key, self.frozen.copy()
        step = np.sqrt(np.maximum(1 - r[:, hops - memory.n_keys], 0))
        floor[:, hops] += step * (self.same_keys - self.frozen)[:, hops]
        return floor


class _Members:
    """The real frames at each anchor."""

    def __init__(self, anchors: np.ndarray) -> None:
        self._rows, self._sizes = np.argsort(anchors, kind="stable"), np.bincount(anchors)

    def draw(self, anchors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._rows[np.cumsum(self._sizes)[anchors] - 1 - rng.integers(self._sizes[anchors])]


def _memory_of(generator: ScreenedGenerator) -> Memory:
    assert generator.memory is not None
    return generator.memory


def _located(generator: ScreenedGenerator, pieces: Iterable[np.ndarray]) -> Pairs:
    def locate(frames: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        z, anchors = generator.located(frames)
        return _memory_of(generator).statistics.profile(z), anchors

    profiles, anchors = zip(*two_at_a_time(TracedFunction(locate), pieces))
    return np.concatenate(profiles), np.concatenate(anchors)


def learn_memory(generator: ScreenedGenerator, motion: RealMotion, seed: int) -> MemoryRecord:
    """Fit each rung that has pairs."""
    memory, rng = _memory_of(generator), np.random.default_rng(seed)
    points, pairs = _points(generator, rng), cache(motion.pairs)
    mean_changes = TracedFunction(memory.statistics.mean_changes)
    members = _Members(motion.anchors)

    @cache
    def real_changes(shift: int) -> np.ndarray:
        some = rng.permutation(len(pairs(shift)[0]))[: 2 * _SAMPLES]
        return mean_changes(*(motion.profiles[rows[some]] for rows in pairs(shift))).numpy()

    def along_chain(path: list[np.ndarray]) -> list[np.ndarray]:
        start, *ends = (members.draw(anchors, rng) for anchors in path)
        before = tf.constant(motion.profiles[start])
        independent = np.array([mean_changes(before, motion.profiles[end]) for end in ends])

        start, *ends = (anchors[:_PAIRED] for anchors in path)
        draws = points.shape[1]
        first = rng.integers(draws, size=_PAIRED)
        other = (first // 2 * 2 + rng.integers(2, draws, _PAIRED)) % draws
        before = tf.constant(points[start, first])
        whole, *parts = (
            np.array([mean_changes(before, points[end, second]) for end in ends]) + 1e-12
            for second in (other, first, first ^ 1)
        )
        return [independent, *(independent * np.minimum(part / whole, 1) for part in parts)]

    def is_seen(shift: int) -> bool:
        is_needed = shift * motion.stride <= generator.states.chain.lag
        return len(pairs(shift)[0]) >= (1 if is_needed else _FEWEST_WINDOWS * shift)

    if not (shifts := list(filter(is_seen, memory.shifts(motion.stride)))):
        return MemoryRecord(lack="short")
    reversible = _is_reversible(_counted(motion.anchors, pairs(shifts[0]), memory.n_anchors))
    unrelated = mean_changes(
        *(motion.profiles[rows] for rows in rng.integers(len(motion.anchors), size=(2, _SAMPLES)))
    )
    rungs, errors = {}, []
    for shift in shifts:
        steps = np.array([n for n in _STEPS if is_seen(n * shift)])
        if generator.states.chain.evidence.is_hidden:  # beyond a step, only K knows where the anchors go
            steps = steps[:1]
        counts = _counted(motion.anchors, pairs(shift), memory.n_anchors)
        counts = counts + counts.T if reversible else counts
        real = np.array([real_changes(n * shift) for n in steps])
        changes = _Changes(steps, real, unrelated.numpy(), *along_chain(_walked(counts, steps, rng)))
        persistence = _persistence(memory, changes)
        rungs[shift * motion.stride] = counts, persistence
        errors.append(_correlation_error(memory, changes, persistence))
    memory.assign(rungs, reversible, rng)
    return MemoryRecord(list(rungs), errors, memory.size)


def _points(generator: ScreenedGenerator, rng: np.random.Generator) -> np.ndarray:
    """The profiles [anchors, draws, ...] that G makes of the same few draws of the latents at each anchor.

    The normal latents are a Latin hypercube. Draws 2k and 2k + 1 share their keys.
    """
    memory = _memory_of(generator)
    K, counts = generator.states.chain.K.numpy(), generator.states.chain.counts.numpy()
    A, draws = memory.n_anchors, 2 * max(16, _POINTS // 2 // memory.n_anchors)
    weights = generator.anchors.weights_in_states(counts[:, None] * K)
    state = np.argmax(weights * counts, 1).astype(np.int32)
    levels = ndtri((np.arange(draws, dtype=np.float32) + 0.5) / draws)
    normal = rng.permuted(np.tile(levels[:, None] / levels.std(), memory.n_normal), axis=0)
    keys = np.repeat(rng.random((draws // 2, memory.n_keys), np.float32), 2, 0)

    def profile(rows: tf.Tensor) -> tf.Tensor:
        anchor, j = rows // draws, tf.gather(state, rows // draws)
        latents = LatentDraw(tf.gather(normal, rows % draws), tf.gather(keys, rows % draws))
        numbers = generator.noise_from(anchor, latents, memory.cells.value)
        return memory.statistics.profile(generator.point_at(j, j, anchor, numbers))

    rows = np.arange(A * draws, dtype=np.int32)
    return in_batches(TracedFunction(profile), rows, _AT_ONCE).reshape(A, draws, -1)


def _counted(anchors: np.ndarray, pairs: Pairs, count: int) -> np.ndarray:
    before, after = anchors[pairs[0]], anchors[pairs[1]]
    return np.bincount(before * count + after, minlength=count * count).reshape(count, count)


def _is_reversible(counts: np.ndarray) -> bool:
    """Bowker's test of symmetry. If it passes, each pair counts both ways, which halves the noise."""
    both = np.triu(counts + counts.T, 1)
    seen = both > 0
    statistic = np.sum((counts - counts.T)[seen] ** 2 / both[seen])
    return not chi2.sf(statistic, seen.sum()) < _LEVEL


def _walked(counts: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Anchors at equilibrium, and where the counted chain has taken them after each of `steps`."""
    counts = counts + np.diag(counts.any(0) & ~counts.any(1))  # where a run ended, the chain stays
    rows, columns = np.nonzero(counts)
    origins, targets = (np.repeat(anchors, counts[rows, columns]) for anchors in (rows, columns))  # by pair
    totals = counts.sum(1)
    lasts = np.cumsum(totals) - 1
    path = [origins[(len(origins) * rng.uniform(size=_SAMPLES)).astype(int)]]
    for u in rng.uniform(size=(steps[-1], _SAMPLES)):
        path.append(targets[lasts[path[-1]] - (u * totals[path[-1]]).astype(int)])
    return [path[n] for n in (0, *steps)]


def _persistence(memory: Memory, changes: _Changes) -> Persistence:
    """Least squares on the relative errors of the statistics.

    A prior that there is no memory counts as one more gap. It decides where a latent hardly matters.
    Normal latents that persist make a step the difference of two anchors, which is lumpy. So they leave
    an excess that is within both slacks.
    """
    scale = changes.real + 0.01 * changes.real.max(0) + 1e-12
    slack = np.minimum(_STEP_SLACK * changes.real, _CORRELATION_SLACK * changes.unrelated)
    slack[:, memory.statistic_of_key] = 0
    wanted = np.pad((changes.independent - changes.real - slack) / scale, [(0, 1), (0, 0)])
    steps = np.append(changes.steps, 1.0)

    def gain_over(floor: np.ndarray) -> np.ndarray:
        return np.pad((changes.independent - floor) / scale, [(0, 1), (0, 0)], constant_values=_PRIOR)

    curves, gain = DECAYS ** steps[:, None], gain_over(changes.frozen)
    governed, which = np.unique(memory.statistic_of_normal, return_inverse=True)
    shares = np.transpose([_mixture(gain[:, s, None] * curves, wanted[:, s]) for s in governed])[:, which]

    held = (_HEEDED[:, None, None] ** 2 * _KEPT[:, None] ** steps).reshape(-1, len(steps))
    hops = memory.statistic_of_key
    gain = gain_over(changes.floor(memory, _autocorrelations(memory, changes, shares)))
    best = np.argmin(held**2 @ gain[:, hops] ** 2 - 2 * held @ (gain * wanted)[:, hops], 0)
    return Persistence(shares, _KEPT[best % len(_KEPT)], _HEEDED[best // len(_KEPT)])


def _autocorrelations(memory: Memory, changes: _Changes, shares: np.ndarray) -> np.ndarray:
    """[gaps, S]: of the normal latents that govern each statistic, and zero for hops."""
    r = np.zeros_like(changes.real)
    r[:, memory.statistic_of_normal] = DECAYS ** changes.steps[:, None] @ shares
    return r


def _correlation_error(memory: Memory, changes: _Changes, persistence: Persistence) -> float:
    """What the fit leaves, as the root mean square error of autocorrelations at the worst gap up to 16."""
    r = _autocorrelations(memory, changes, persistence.shares)
    r[:, memory.statistic_of_key] = persistence.heeded**2 * persistence.kept ** changes.steps[:, None]
    fitted = changes.independent - r * (changes.independent - changes.floor(memory, r))
    scale = changes.unrelated + 1e-6
    scale[memory.statistic_of_key] += _RARE_HOPS
    errors = np.sqrt(np.mean(((fitted - changes.real) / scale) ** 2, 1))
    return round(float(errors[changes.steps <= 16].max()), 3)


def _mixture(curves: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The shares of the curves that fit best, and sum to one. In doubt, the quicker one is taken."""
    rows = np.vstack([curves, np.full(len(DECAYS), 1e3), 1e-3 * np.arange(len(DECAYS))])
    shares = nnls(rows, np.append(wanted, [1e3, 0]), maxiter=1000)[0]
    return shares / shares.sum()
