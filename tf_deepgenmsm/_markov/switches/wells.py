"""The wells of one coordinate: peaks of its density that a barrier parts, and that outlast a frame or two.

A frame counts for the well whose *core* it last visited, and a core reaches halfway up the barriers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc

from ..discrete_trajectory import NOWHERE, DiscreteTrajectory
from ..estimate import is_event

_BINS, _PADDING = 72, 4  # a line is laid on a circle, with so many empty bins at each end
_LOWEST_BARRIER = 1.0  # kT
_LEVEL = 1e-4  # of the test for a barrier. A protein has some thousand candidates
_RESOLVED = 2  # windows that an exchange between two wells must outlast
_LINGERING = 2  # windows in one visit to a barrier, from which the coordinate diffuses there
_TAIL = 1e-3  # of the frames at each end, which may be outliers


@dataclass(frozen=True, eq=False)
class Wells:
    """`centres` are the values at the peaks. They were found in running means of `window` frames."""

    stays: DiscreteTrajectory
    centres: np.ndarray
    window: int

    @cached_property
    def lasting(self) -> "Wells":
        """The same without short excursions, which are noise or say nothing of the slow exchange."""
        return replace(self, stays=self.stays.without_short_excursions(self.window))

    def within(self, is_kept: np.ndarray) -> "Wells":
        """Return the same, with the other frames in no well."""
        path = np.where(is_kept, self.stays.path, NOWHERE)
        return replace(self, stays=DiscreteTrajectory.of(path, self.stays.edges, self.stays.n_states))

    @cached_property
    def groups(self) -> np.ndarray:
        """A number for each well, the same for those between which it switches at a known rate."""
        jumps = self.lasting.stays.jumps
        return connected_components(~is_event(jumps, jumps.T), directed=False)[1]

    @property
    def switch(self) -> "Wells | None":
        """The group of several wells that has the most frames, if there is one. The others are events."""
        groups = self.groups
        frames = np.bincount(groups, self.stays.frames) * (np.bincount(groups) > 1)
        if not frames.any():
            return None
        kept = np.flatnonzero(groups == frames.argmax())
        return replace(self, stays=self.stays.only(kept), centres=self.centres[kept])


def wells_of_values(
    values: np.ndarray, edges: np.ndarray, windows: Iterable[int], *, is_angle: bool
) -> Wells | None:
    """Return those of the first running mean that shows any. Angles are in radians."""
    for window in windows:
        if is_angle and window > 1:
            means = np.arctan2(*(_running_mean(part(values), edges, window) for part in (np.sin, np.cos)))
        else:
            means = _running_mean(values, edges, window)
        bins, centres = _binned(means, is_angle=is_angle)
        peaks, cores = _cores(bins, window)
        if len(peaks) > 1 and (wells := _resolved(cores[bins], centres[peaks], edges, window)):
            return wells
    return None


def wells_of_labels(labels: np.ndarray, edges: np.ndarray) -> Wells | None:
    """Each label is a core."""
    centres, cores = np.unique(labels, return_inverse=True)
    return _resolved(cores, centres, edges, 1)


def _running_mean(values: np.ndarray, edges: np.ndarray, window: int) -> np.ndarray:
    """The window is centred, and cut short at the ends of runs."""
    if window == 1:
        return values
    frames, sums = np.arange(len(values)), np.append(0, np.cumsum(values, dtype=np.float64))
    low = np.maximum(frames - window // 2, np.repeat(edges[:-1], np.diff(edges)))
    high = np.minimum(frames + window // 2 + 1, np.repeat(edges[1:], np.diff(edges)))
    return (sums[high] - sums[low]) / (high - low)


def _binned(values: np.ndarray, *, is_angle: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's bin, and the middle of each bin."""
    if is_angle:
        width = 2 * np.pi / _BINS
        return ((values + np.pi) // width).astype(int) % _BINS, (np.arange(_BINS) + 0.5) * width - np.pi
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    margin = (high - low) / 2 or np.inf
    low, high = max(low - margin, values.min()), min(high + margin, values.max())
    last = _BINS - 2 * _PADDING - 1
    width = (high - low) / last or 1.0
    bins = np.clip(np.rint((values - low) / width), 0, last).astype(int)
    return _PADDING + bins, low + (np.arange(_BINS) - _PADDING) * width


def _cores(bins: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins of the significant peaks, and the core of each bin."""
    density = gaussian_filter1d(np.bincount(bins, minlength=_BINS).astype(float), 1, mode="wrap")
    lowest = density.argmin()
    around = np.roll(density, -lowest)[np.arange(_BINS + 1) % _BINS]
    peaks = lowest + find_peaks(np.log(around + 0.1), prominence=_LOWEST_BARRIER)[0]
    cores = np.full(_BINS, NOWHERE)
    while len(peaks) > 1:
        ahead = np.append(peaks[1:], peaks[0] + _BINS)
        barriers = np.array([_barrier_between(density, *ends) for ends in zip(peaks, ahead)])
        behind = np.append(barriers[-1] - _BINS, barriers[:-1])
        cores[:] = NOWHERE
        for k, (left, peak, right) in enumerate(zip(behind, peaks, barriers)):
            cores[np.arange((left + peak + 1) // 2, (peak + right) // 2 + 1) % _BINS] = k
        lesser = np.where(density[peaks % _BINS] < density[ahead % _BINS], peaks, ahead) % _BINS
        p_values = [_barrier_p_value(bins, cores, *both, window) for both in zip(lesser, barriers)]
        if max(p_values) < _LEVEL:
            break
        peaks = peaks[peaks % _BINS != lesser[np.argmax(p_values)]]
    return peaks % _BINS, cores


def _barrier_between(density: np.ndarray, peak: int, next_peak: int) -> int:
    """Return the emptiest bin, or the middle one of several."""
    between = density[np.arange(peak, next_peak) % _BINS]
    emptiest = np.flatnonzero(between == between.min())
    return peak + int(emptiest[len(emptiest) // 2])


def _barrier_p_value(bins: np.ndarray, cores: np.ndarray, peak: int, barrier: int, window: int) -> float:
    """Test whether a peak has no more frames than the barrier beside it.

    If frames only touch the barrier, their counts are independent, and the test is binomial. If they linger,
    the coordinate may just diffuse. Each visit then leaves an exponential time on both, so it is an F-test.
    """
    at_peak, at_barrier = (np.isin(np.arange(_BINS), (k + np.arange(-1, 2)) % _BINS) for k in (peak, barrier))
    counts = np.bincount(bins, minlength=_BINS)
    many, few = counts[at_peak].sum(), counts[at_barrier].sum()
    is_on_barrier = at_barrier[bins[(at_barrier | (cores != NOWHERE))[bins]]]
    visits = np.count_nonzero(np.diff(is_on_barrier, prepend=False) & is_on_barrier)
    if few > _LINGERING * window * visits:
        return float(betainc(visits, visits, few / (few + many)))
    return float(betainc(max(many, 1) / window, few / window + 1, 0.5))


def _resolved(cores: np.ndarray, centres: np.ndarray, edges: np.ndarray, window: int) -> Wells | None:
    """Of two wells that exchange too fast, the lesser is no well. None if that leaves only one."""
    visits = DiscreteTrajectory.of(cores, edges, len(centres))
    kept = np.arange(len(centres))
    while len(kept) > 1:
        stays = visits.only(kept)
        stays = stays.bridged(stays.state == NOWHERE)
        staying = stays.frames - stays.jumps.sum(1)
        chance = stays.jumps / np.maximum(stays.jumps + staying[:, None], 1)  # if there were only those two
        if (exchange := chance + chance.T).max() < -np.expm1(-1 / (_RESOLVED * window)):
            return Wells(stays, centres[kept], window)
        pair = np.array(np.unravel_index(exchange.argmax(), exchange.shape))
        kept = np.delete(kept, pair[stays.frames[pair].argmin()])
    return None
