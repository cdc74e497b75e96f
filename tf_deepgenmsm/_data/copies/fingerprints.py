"""The numbers by which a frame is recognised, and how far rounding may have moved them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..trajectories import Trajectories

_MOST_NUMBERS, _KEYS = 64, 4  # of a fingerprint; of those, the ones that are searched for
_SAMPLED_NUMBERS, _OF_A_RUN = 2**20, 16  # in all; frames
_FLOAT32 = 1e-6  # of a value: what a few operations in single precision may change
_XTC_SPACINGS = 0.001, 0.01  # nm: the usual one, and the coarsest in use
_CONTACT = 0.5  # nm
_OF_A_DISTANCE = 3.0  # spacings, or five standard deviations of what rounding both copies does
_OF_A_VALUE = 0.6  # spacings: half of one, and half of the next finer, to which the other copy may be rounded
_FACTORS = 2 * np.random.default_rng(0).integers(2**63, size=_MOST_NUMBERS, dtype=np.uint64) + 1  # of a hash

View = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Some columns of a table, or some distances in a molecule, which no rigid motion changes.

    Attributes:
        of: maps frames to those numbers, [n, d]. NaN stands for one that says nothing.
        tolerances: [d], by how much they may differ between two copies of a frame.
    """

    of: View
    tolerances: np.ndarray

    def mostly_agree(self, ours: np.ndarray, theirs: np.ndarray) -> bool:
        """Tell whether each number is the same in these pairs of frames, but for a few stray ones."""
        ours, theirs = self.of(ours), self.of(theirs)
        telling = np.sum(~np.isnan(ours) | ~np.isnan(theirs), 0)
        agreeing = np.sum(np.abs(ours - theirs) <= self.tolerances, 0)
        return bool((agreeing >= 0.8 * (telling - 2)).all())


def fingerprints_of(data: Trajectories) -> tuple[Fingerprint, Fingerprint]:
    """Return a fingerprint that confirms a copy, and a key of a few telling numbers, which finds it."""
    parts = _spread(np.arange(data.spec.shape[0]))
    sample = _sample(data, parts)
    if len(data.spec.shape) == 1:
        tolerances = _OF_A_VALUE * _spacings(sample) + _FLOAT32 * np.abs(sample).max((0, 1)) + 1e-300
        whole = Fingerprint(_columns(parts), tolerances)
        keys = _most_varied(data, whole)
        return whole, Fingerprint(_columns(parts[keys]), tolerances[keys])
    from ..._chemistry import largest_molecule

    tolerance = _OF_A_DISTANCE * np.clip(np.median(_spacings(sample)), *_XTC_SPACINGS)
    main = parts if data.topology is None else largest_molecule(data.topology)
    atoms = _spread(main)
    pairs = np.stack([atoms, np.roll(atoms, len(atoms) // 2)], 1)[: (len(atoms) + 1) // 2]
    pairs = pairs[_most_varied(data, Fingerprint(_distances(pairs), np.full(len(pairs), tolerance)))]
    key = Fingerprint(_distances(pairs), np.full(len(pairs), tolerance))
    others = np.setdiff1d(parts, main)
    contacts = _contacts(others, _spread(main, 4 * _MOST_NUMBERS))
    return Fingerprint(contacts, np.full(len(others), tolerance)), key


def _most_varied(data: Trajectories, fingerprint: Fingerprint) -> np.ndarray:
    cells = np.floor(fingerprint.of(data.frames.sample(_MOST_NUMBERS)) / fingerprint.tolerances)
    return np.argsort([-len(np.unique(column)) for column in cells.T], kind="stable")[:_KEYS]


def _spread(items: np.ndarray, most: int = _MOST_NUMBERS) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def _columns(columns: np.ndarray) -> View:
    return lambda frames: frames.take(columns, 1)


def _distances(pairs: np.ndarray) -> View:
    def distances(frames: np.ndarray) -> np.ndarray:
        vectors = frames.take(pairs[:, 0], 1) - frames.take(pairs[:, 1], 1)
        return np.sqrt(np.einsum("npx,npx->np", vectors, vectors))

    return distances


def _contacts(atoms: np.ndarray, main: np.ndarray) -> View:
    """View how near these atoms are to the largest molecule. Out of contact, they may be in any image."""

    def contacts(frames: np.ndarray) -> np.ndarray:
        gaps = np.array([cdist(frame[atoms], frame[main]).min(1) for frame in frames])
        return np.where(gaps < _CONTACT, gaps, np.nan)

    return contacts


def _sample(data: Trajectories, parts: np.ndarray) -> np.ndarray:
    """Return [runs, frames, numbers]: these atoms or columns in a few frames of each run, or of many runs."""
    count = min(len(data), max(_MOST_NUMBERS, _SAMPLED_NUMBERS // (_OF_A_RUN * data.frames[:1].size)))
    runs = np.linspace(0, len(data) - 1, count).astype(int)
    offsets = np.outer(np.array(data.lengths)[runs], np.arange(_OF_A_RUN)) // _OF_A_RUN
    frames = data.frames[data.starts[runs, None] + offsets]
    return frames[:, :, parts].reshape(count, _OF_A_RUN, -1).astype(np.float64)


def _spacings(sample: np.ndarray) -> np.ndarray:
    """Return, for each number, the coarsest spacing to which a run that varies in it was rounded."""
    varies, slack = np.ptp(sample, axis=1) > 0, _FLOAT32 / 10 * np.abs(sample)
    found = np.zeros(varies.shape)
    for spacing in _formats(sample):
        is_rounded = (np.abs(sample - spacing * np.rint(sample / spacing)) <= slack).all(1)
        found = np.maximum(found, spacing.max(1) * (is_rounded & varies))
    return found.max(0)


def _formats(values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the spacing at each value under some decimals, some significant digits, and half precision."""
    magnitudes = np.maximum(np.abs(values), 1e-30)
    decades = 10 ** np.floor(np.log10(magnitudes))
    yield from (np.full((1, 1, 1), 10.0**-decimals) for decimals in range(9))
    yield from (decades * 10.0**-decimals for decimals in range(2, 6))
    yield 2 ** np.floor(np.log2(magnitudes)) * np.finfo(np.float16).eps


def hashed(cells: np.ndarray) -> np.ndarray:
    """Return one number for each row of up to 64 whole numbers. Its high bits are evenly spread."""
    columns = np.moveaxis(cells.astype(np.int64).view(np.uint64), -1, 0)
    return np.add.reduce([column * factor for column, factor in zip(columns, _FACTORS)])


def equal_ranges(ordered: np.ndarray, hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each hash first stands in a sorted array, and how often."""
    lows = np.searchsorted(ordered, hashes)
    return lows, np.searchsorted(ordered, hashes, side="right") - lows
