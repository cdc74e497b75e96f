"""Tuning the assembly until its frames have the data's contacts, bonds and angles.

The packing forces start as walls at the closest approach in the data. Frames are then generated and
compared with real ones, again and again. That also teaches the forces to draw hydrogen bonds and salt
bridges together, and the local geometry to allow for the strain that relaxing adds.
"""

from collections.abc import Callable

import numpy as np
import tensorflow as tf
from scipy.ndimage import gaussian_filter1d

from ..._common.tensorflow_tools import TracedFunction
from ..geometry import to_points
from .packing_forces import SPACING, PackingForces
from .space import AssembledCoordinates

_ROUNDS = 16
_ROUND_ATOMS, _FEWEST_FRAMES, _MOST_FRAMES = 2**16, 48, 400  # generated in each
_REAL_ATOMS = 2**20  # over all the real frames whose pairs are counted
_MANY_PAIRS = 1000  # kinds that meet this often are trusted to have shown how close they come
_FLOOR = 0.92  # of the closest approach
_STEEPEST = 7000.0  # kT / nm²: a steeper force would be unstable
_PUSH, _PULL = 500.0, 60.0  # the strongest forces, in kT / nm
_GAIN = 1000.0  # the force that is added for each nm that pairs should move
_FEW_PAIRS = 200.0  # per nm: where pairs are sparser, their noise moves the force less
_LONGEST_MOVE = 0.03  # nm

DrawLike = Callable[[np.ndarray, np.random.Generator], tuple[tf.Tensor, tf.Tensor, tf.Tensor]]
"""From the numbers of real frames to the shapes, soft torsions and variances of new ones like them."""


def initialise_repulsion(packing: PackingForces, frames: np.ndarray, radii: np.ndarray) -> None:
    """Kinds that rarely meet may come as close as their `radii` suggest."""
    real = packing.within(_thinned(frames))
    met = real[:, -1]
    seen = np.where(met > 0, packing.knots[np.argmax(real > 0, 1)], np.inf)
    suggested = (radii[:, None] + radii).ravel() * np.where(met > _MANY_PAIRS, 0.88, 0.8)
    closest = np.minimum(seen, suggested)
    packing.floor.assign(_FLOOR * closest)
    depth = (1.05 * closest[:, None] - packing.knots) / 0.03  # in lengths over which the wall grows e-fold
    _set_force(packing, np.where(depth > -2, 100 * np.exp(np.minimum(depth, 5)), 0))


def calibrate(space: AssembledCoordinates, frames: np.ndarray, draw: DrawLike, seed: int) -> None:
    """`frames` are real, with like ones side by side, so that an evenly spaced few stand for all."""

    def attempt(*drawn: tf.Tensor) -> tuple[tf.Tensor, ...]:
        shape, soft, variance, noise = drawn
        made = space.assemble(shape, soft, variance, noise)
        wanted = space.local.draw_plain(tf.transpose(soft), tf.transpose(noise))
        return made, wanted, space.z_matrix.measure(to_points(made))

    graph, rng = TracedFunction(attempt), np.random.default_rng(seed)
    count = int(np.clip(_ROUND_ATOMS // frames.shape[1], _FEWEST_FRAMES, _MOST_FRAMES))
    counted = _thinned(frames)
    real = space.packing.within(counted) * count / len(counted)
    for k in range(_ROUNDS):
        rate = min(1, 2 * (1 - k / _ROUNDS))
        like = ((np.arange(count) + rng.uniform()) * len(frames) / count).astype(int)
        noise = rng.standard_normal((count, space.noise_size), np.float32)
        made, wanted, got = (part.numpy() for part in graph(*draw(like, rng), noise))
        _correct_force(space.packing, space.packing.within(made), real, rate)
        space.local.correct(wanted, got, rate / 2)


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
