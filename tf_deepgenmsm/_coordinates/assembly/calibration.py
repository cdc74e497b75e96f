"""Tuning the assembly until its frames have the data's contacts, bonds and angles.

The packing forces start as walls at the closest approach in the data. Frames are then generated and
compared with real ones, again and again. That also teaches the forces to draw hydrogen bonds and salt
bridges together, the local geometry to allow for the strain that relaxing adds, and the shape for the
motion that it takes away.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.ndimage import gaussian_filter1d

from ..._common.tensorflow_tools import TracedFunction
from ..geometry import to_points
from .packing_forces import SPACING, PackingForces
from .space import AssembledCoordinates

# Each round's share of the frames, and the size of its step. Early steps are rough, so few frames will do.
_ROUNDS = [(0.25, 1.0)] * 6 + [(0.5, 0.8), (0.5, 0.6), (0.75, 0.5), (1.0, 0.4), (1.0, 0.3), (1.0, 0.2)]
_ROUND_ATOMS, _FEWEST_FRAMES, _MOST_FRAMES = 2**16, 48, 400  # generated in a full round
_REAL_ATOMS = 2**20  # over all the real frames whose pairs are counted
_MANY_PAIRS = 1000  # kinds that meet this often are trusted to have shown how close they come
_FLOOR = 0.92  # of the closest approach
_STEEPEST = 7000.0  # kT / nm²: a steeper force would be unstable
_PUSH, _PULL = 500.0, 60.0  # the strongest forces, in kT / nm
_GAIN = 1000.0  # the force that is added for each nm that pairs should move
_FEW_PAIRS = 200.0  # per nm: where pairs are sparser, their noise moves the force less
_LONGEST_MOVE = 0.03  # nm


class Draws(NamedTuple):
    """What `assemble` takes, and the mean shapes around which these were drawn."""

    shape: tf.Tensor
    soft: tf.Tensor
    variance: tf.Tensor
    centre: tf.Tensor


DrawLike = Callable[[np.ndarray, np.random.Generator], Draws]
"""From the numbers of real frames to new ones like them."""


def initialise_repulsion(packing: PackingForces, frames: np.ndarray, radii: np.ndarray) -> None:
    """Kinds that rarely meet may come as close as their `radii` suggest."""
    real = packing.within(_thinned(frames)).reshape(packing.sets, -1, len(packing.knots)).sum(0)
    met = real[:, -1]
    seen = np.where(met > 0, packing.knots[np.argmax(real > 0, 1)], np.inf)
    suggested = (radii[:, None] + radii).ravel() * np.where(met > _MANY_PAIRS, 0.88, 0.8)
    closest = np.tile(np.minimum(seen, suggested), packing.sets)
    packing.floor.assign(_FLOOR * closest)
    depth = (1.05 * closest[:, None] - packing.knots) / 0.03  # in lengths over which the wall grows e-fold
    _set_force(packing, np.where(depth > -2, 100 * np.exp(np.minimum(depth, 5)), 0))


def calibrate(space: AssembledCoordinates, frames: np.ndarray, draw: DrawLike, seed: int) -> None:
    """`frames` are real, with like ones side by side, so that an evenly spaced few stand for all."""

    graph, rng = TracedFunction(partial(_attempt, space)), np.random.default_rng(seed)
    usual = int(np.clip(_ROUND_ATOMS // frames.shape[1], _FEWEST_FRAMES, _MOST_FRAMES))
    counted = _thinned(frames)
    real = space.packing.within(counted) * usual / len(counted)
    for share, rate in _ROUNDS:
        count = int(usual * share)
        like = ((np.arange(count) + rng.uniform()) * len(frames) / count).astype(int)
        noise = rng.standard_normal((count, space.noise_size), np.float32)
        drawn = draw(like, rng)
        made, wanted, got, shape = _in_halves(graph, drawn, noise)
        _correct_force(space.packing, space.packing.within(made) * usual / count, real, rate)
        space.local.correct(wanted.T, got.T, rate / 2)
        space.shape.correct(drawn.shape.numpy(), shape, rate)


def _attempt(space: AssembledCoordinates, drawn: Draws, noise: tf.Tensor) -> tuple[tf.Tensor, ...]:
    """The frames, the internal coordinates that they should have and do have, and their shapes: [B, ...]."""
    made = space.assemble(space.shape.widened(drawn.shape, drawn.centre), drawn.soft, drawn.variance, noise)
    wanted = space.local.draw_plain(tf.transpose(drawn.soft), tf.transpose(noise))
    points = to_points(made)
    return (
        made,
        tf.transpose(wanted),
        tf.transpose(space.z_matrix.measure(points)),
        space.shape.encode(points),
    )


def _in_halves(graph: TracedFunction, drawn: Draws, noise: np.ndarray) -> list[np.ndarray]:
    """Side by side, since one assembly can't keep two cores busy."""

    def half(rows: slice) -> tuple[tf.Tensor, ...]:
        return graph(Draws(*(part[rows] for part in drawn)), noise[rows])

    middle = len(noise) // 2
    with ThreadPoolExecutor(2) as workers:
        return [
            np.concatenate(parts) for parts in zip(*workers.map(half, (slice(middle), slice(middle, None))))
        ]


def _thinned(frames: np.ndarray) -> np.ndarray:
    return frames[:: 1 + len(frames) * frames.shape[1] // _REAL_ATOMS]


def _correct_force(packing: PackingForces, made: np.ndarray, real: np.ndarray, rate: float) -> None:
    """If the k-th closest pair is at r in generated frames and at r′ in real ones, move it by r′ − r."""
    density = gaussian_filter1d(np.gradient((made + real) / 2, SPACING, axis=1), 1, axis=1)
    move = np.clip((made - real) / (density + _FEW_PAIRS), -_LONGEST_MOVE, _LONGEST_MOVE)
    taper = np.clip((packing.reach - packing.knots) / (0.2 * packing.reach), 0, 1)
    _set_force(packing, packing.force.numpy() + rate * _GAIN * taper * gaussian_filter1d(move, 1, axis=1))


def _set_force(packing: PackingForces, force: np.ndarray) -> None:
    """It is kept bounded and not too steep, and it must rise inside the closest approach."""
    force = np.where(packing.knots < packing.reach, np.clip(force, -_PULL, _PUSH), 0)
    closest, step = packing.floor.numpy() / _FLOOR, _STEEPEST * SPACING
    for k in reversed(range(len(packing.knots) - 1)):
        outer = force[:, k + 1]
        least = np.where(packing.knots[k] < closest, np.minimum(outer + step / 2, _PUSH), outer - step)
        force[:, k] = np.clip(force[:, k], least, outer + step)
    packing.force.assign(force)
