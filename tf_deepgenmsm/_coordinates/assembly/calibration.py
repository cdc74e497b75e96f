"""Calibrating an assembly, so that its frames have the data's contacts, bonds, angles and torsions.

The packing forces start as walls at the closest approach in the data. Frames are then generated and
compared with real ones, again and again. That teaches the forces to draw hydrogen bonds and salt bridges
together, the local geometry and the torsions to allow for the strain that relaxing adds, and the shape for
the motion that it takes away.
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
from ..stiff import wrapped
from .packing_forces import SPACING, PackingForces
from .relaxation import curvature
from .space import AssembledCoordinates

# Each round's share of the frames, and the size of its step. Early steps are rough, so few frames will do.
_ROUNDS = [(0.25, 1.0)] * 6 + [(0.5, 0.8), (0.5, 0.6), (0.75, 0.5), (1.0, 0.4), (1.0, 0.3), (1.0, 0.2)]
_ROUND_ATOMS, _FEWEST_FRAMES, _MOST_FRAMES = 2**17, 48, 800  # generated in a full round
_REAL_ATOMS = 2**20  # over all the real frames whose pairs are counted
FLOOR = 0.92  # of the closest approach
_STEEPEST = 7000.0  # kT / nm²: a steeper force would need shorter steps
_PUSH, _PULL = 500.0, 60.0  # the strongest forces, in kT / nm
_GAIN = 1000.0  # the force that is added for each nm that pairs should move
_FEW_PAIRS = 200.0  # per nm: where pairs are sparser, their noise moves the force less
_LONGEST_MOVE = 0.03  # nm

# An atom's mass, in kT / nm², is what keeps steps stable. With momentum β, the step may be 2 (1 + β) over the
# restraints' curvature. The packing forces are stronger early on and are held for several steps, so their
# curvature counts more: with half of this factor, salt bridges rattle.
_STEP, _PACKING_FACTOR, _LEAST_MASS = 3.2, 7.0, 2e4
_TYPICAL_FRAMES, _CROWDED = 48, 0.9  # real frames, and the quantile of them by which a mass is set


class Draws(NamedTuple):
    """What `assemble` takes, and the mean shapes around which these were drawn."""

    shape: tf.Tensor
    soft: tf.Tensor
    variance: tf.Tensor
    centre: tf.Tensor


DrawLike = Callable[[np.ndarray, np.random.Generator], Draws]
"""From the numbers of real frames to new ones like them."""


def frames_in_a_round(n_atoms: int) -> int:
    return int(np.clip(_ROUND_ATOMS // n_atoms, _FEWEST_FRAMES, _MOST_FRAMES))


def thinned(frames: np.ndarray) -> np.ndarray:
    """As many real frames as it is worth counting the pairs of."""
    return frames[:: 1 + len(frames) * frames.shape[1] // _REAL_ATOMS]


def calibrate(space: AssembledCoordinates, frames: np.ndarray, draw: DrawLike, seed: int) -> None:
    """`frames` are real, with like ones side by side, so that an evenly spaced few stand for all."""
    assert space.torsion_map is not None
    graph, rng = TracedFunction(partial(_attempt, space)), np.random.default_rng(seed)
    usual, counted = frames_in_a_round(frames.shape[1]), thinned(frames)
    real = space.packing.within(counted) * usual / len(counted)
    like_counted = np.linspace(0, len(frames) - 1, len(counted), dtype=int)
    narrowing = _narrowing(space, counted, draw(like_counted, rng), rng)
    stiffness, soft = space.stiffness.numpy()[..., 0], space.local.soft % space.z_matrix.size
    set_stiffness = stiffness_setter(space, frames)
    for share, rate in _ROUNDS:
        count = int(usual * share)
        like = ((np.arange(count) + rng.uniform()) * len(frames) / count).astype(int)
        noise = rng.standard_normal((count, space.noise_size), np.float32)
        drawn = draw(like, rng)
        made, wanted, got, shape = _in_halves(graph, drawn, noise)
        _correct_force(space.packing, space.packing.within(made) * usual / count, real, rate)
        space.local.correct(wanted.T, got.T, narrowing, rate / 2)
        space.torsion_map.correct(wanted.T[2, soft], got.T[2, soft], rate)
        space.shape.correct(drawn.shape.numpy(), shape, rate)
        set_stiffness(stiffness * _stiffening(space))


def stiffness_setter(space: AssembledCoordinates, frames: np.ndarray) -> Callable[[np.ndarray], None]:
    """A function that sets the restraints [3, quads], and each atom's mass to suit them and the packing."""
    points = tf.transpose(frames[:: 1 + len(frames) // _TYPICAL_FRAMES])
    of_restraints = curvature(space.z_matrix, points[..., ::4])
    of_packing = space.packing.curvature(points)

    def set_stiffness(stiffness: np.ndarray) -> None:
        crowding = np.quantile(of_packing(), _CROWDED, axis=1)
        mass = _LEAST_MASS + of_restraints(stiffness) / _STEP + _PACKING_FACTOR * crowding
        space.stiffness.assign(stiffness[..., None])
        space.mobility.assign(1 / mass[:, None])

    return set_stiffness


def _stiffening(space: AssembledCoordinates) -> np.ndarray:
    """[3, quads]. An angle or a torsion that must be drawn narrower to allow for strain is held harder.

    Not so in a small ring, which must close.
    """
    is_held = np.outer([False, True, True], ~space.z_matrix.in_small_ring)
    return np.where(is_held, np.minimum(space.local.scale.numpy()[..., 0], 1) ** -3, 1)


def _narrowing(
    space: AssembledCoordinates, real: np.ndarray, drawn: Draws, rng: np.random.Generator
) -> np.ndarray:
    """[3, quads, 1]: the width of each torsion in real frames, over that in as many plain draws.

    Stiff torsions are regressed on soft ones, and come out wider where those are drawn in new combinations.
    Two standard errors of the ratio are put down to chance.
    """
    noise = rng.standard_normal((space.noise_size, len(real)), np.float32)
    both = space.z_matrix.measure(to_points(real)), space.local.draw_plain(tf.transpose(drawn.soft), noise)
    theirs, ours = (wrapped((values - space.local.centre)[2].numpy()).std(1) + 1e-5 for values in both)
    difference, chance = np.log(theirs / ours), 2 / np.sqrt(len(real))
    ratio = np.exp(difference - np.clip(difference, -chance, chance))
    return np.stack([np.ones_like(ratio), np.ones_like(ratio), ratio])[..., None]


def _attempt(space: AssembledCoordinates, drawn: Draws, noise: tf.Tensor) -> tuple[tf.Tensor, ...]:
    """The frames, the internal coordinates that they should have and do have, and their shapes: [B, ...]."""
    made = space.assemble(space.shape.widened(drawn.shape, drawn.centre), drawn.soft, drawn.variance, noise)
    wanted = space.local.draw_plain(tf.transpose(drawn.soft), tf.transpose(noise))
    points = to_points(made)
    got = space.z_matrix.measure(points)
    return made, tf.transpose(wanted), tf.transpose(got), space.shape.encode(points)


def _in_halves(graph: TracedFunction, drawn: Draws, noise: np.ndarray) -> list[np.ndarray]:
    """Side by side, since one assembly can't keep two cores busy."""

    def half(rows: slice) -> tuple[tf.Tensor, ...]:
        return graph(Draws(*(part[rows] for part in drawn)), noise[rows])

    middle = len(noise) // 2
    with ThreadPoolExecutor(2) as workers:
        halves = workers.map(half, (slice(middle), slice(middle, None)))
        return [np.concatenate(parts) for parts in zip(*halves)]


def _correct_force(packing: PackingForces, made: np.ndarray, real: np.ndarray, rate: float) -> None:
    """If the k-th closest pair is at r in generated frames and at r′ in real ones, move it by r′ − r."""
    density = gaussian_filter1d(np.gradient((made + real) / 2, SPACING, axis=1), 1, axis=1)
    move = np.clip((made - real) / (density + _FEW_PAIRS), -_LONGEST_MOVE, _LONGEST_MOVE)
    taper = np.clip((packing.reach - packing.knots) / (0.2 * packing.reach), 0, 1)
    set_force(packing, packing.force.numpy() + rate * _GAIN * taper * gaussian_filter1d(move, 1, axis=1))


def set_force(packing: PackingForces, force: np.ndarray) -> None:
    """It is kept bounded and not too steep, and it must rise inside the closest approach."""
    force = np.where(packing.knots < packing.reach, np.clip(force, -_PULL, _PUSH), 0)
    closest, step = packing.floor.numpy() / FLOOR, _STEEPEST * SPACING
    for k in reversed(range(len(packing.knots) - 1)):
        outer = force[:, k + 1]
        least = np.where(packing.knots[k] < closest, np.minimum(outer + step / 2, _PUSH), outer - step)
        force[:, k] = np.clip(force[:, k], least, outer + step)
    packing.force.assign(force)
