"""Estimating an `AssembledCoordinates`, and calibrating it to the data's contacts, bonds and angles.

The packing forces start as walls at the closest approach in the data. Frames are then generated and
compared with real ones, again and again. That also teaches the forces to draw hydrogen bonds and salt
bridges together, the local geometry to allow for the strain that relaxing adds, and the shape for the
motion that it takes away.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import networkx as nx
import numpy as np
import tensorflow as tf
from scipy.ndimage import gaussian_filter1d

from ..._chemistry import AtomTypes, forest_of, heavy_atoms, linked_graph, swappable_atoms
from ..._common.tensorflow_tools import TracedFunction, copy_weights
from ..geometry import to_points
from ..stiff import InternalSample, is_soft, wrapped
from .global_shape import GlobalShape
from .local_geometry import LocalGeometry, ZMatrix
from .packing_forces import SPACING, PackingForces
from .relaxation import curvature
from .space import AssembledCoordinates

if TYPE_CHECKING:
    import mdtraj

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
_WINDOW = 3  # bonds around a fragment, whose landmarks help to lay it
_REACH, _POLAR_REACH = 0.04, 0.09  # nm beyond an atom's radius
# A restraint gives way by this share of the data's width, so that strain ends up in the soft torsions.
_GIVE = np.array([[1.0], [0.7], [0.6]])
_SOFT_GIVE = 0.2  # radians
_LEAST_GIVE = np.array([[0.003], [0.02], [0.02]])  # anything stiffer would shorten the relaxation's steps
_HYDROGEN_GIVE = 0.006  # nm; their bonds are set exactly afterwards
_PHASES = [(1,10,0,.85,0,1),(6,3,2,.87,.04,1),(5,4,1,.8,.04,1)]
_SWEEPS = 0
_MOBILITY=3.2
_MAP=1
_RING_WIDTH=0.3
_H_REACH=0.01
_INERTIA = 5e4  # added to each atom's curvature, for the packing forces that it may meet


class Draws(NamedTuple):
    """What `assemble` takes, and the mean shapes around which these were drawn."""

    shape: tf.Tensor
    soft: tf.Tensor
    variance: tf.Tensor
    centre: tf.Tensor


DrawLike = Callable[[np.ndarray, np.random.Generator], Draws]
"""From the numbers of real frames to new ones like them."""


def calibrate(space: AssembledCoordinates, frames: np.ndarray, draw: DrawLike, seed: int) -> None:
    """`frames` are real, with like ones side by side, so that an evenly spaced few stand for all."""
    graph, rng = TracedFunction(partial(_attempt, space)), np.random.default_rng(seed)
    usual = int(np.clip(_ROUND_ATOMS // frames.shape[1], _FEWEST_FRAMES, _MOST_FRAMES))
    counted = _thinned(frames)
    real = space.packing.within(counted) * usual / len(counted)
    narrowing = _narrowing(
        space, counted, draw(np.linspace(0, len(frames) - 1, len(counted), dtype=int), rng), rng
    )
    stiffness = space.stiffness.numpy()[..., 0]
    for share, rate in _ROUNDS:
        count = int(usual * share)
        like = ((np.arange(count) + rng.uniform()) * len(frames) / count).astype(int)
        noise = rng.standard_normal((count, space.noise_size), np.float32)
        drawn = draw(like, rng)
        made, wanted, got, shape = _in_halves(graph, drawn, noise)
        _correct_force(space.packing, space.packing.within(made) * usual / count, real, rate)
        space.local.correct(wanted.T, got.T, narrowing, rate / 2)
        soft = space.local.soft - 2 * space.z_matrix.size
        space.torsion_map.correct(wanted.T[2, soft], got.T[2, soft], rate*_MAP)
        space.shape.correct(drawn.shape.numpy(), shape, rate)
        _set_stiffness(space, stiffness * _stiffening(space), frames)


def _stiffening(space: AssembledCoordinates) -> np.ndarray:
    """[3, quads]. A torsion that must be drawn narrower to allow for strain is also held harder.

    Not so in a small ring, which must close.
    """
    is_held = np.outer([False, False, True], ~space.z_matrix.in_small_ring)
    return np.where(is_held, np.minimum(space.local.scale.numpy()[..., 0], 1) ** -3, 1)


def _set_stiffness(space: AssembledCoordinates, stiffness: np.ndarray, frames: np.ndarray) -> None:
    some = tf.transpose(frames[:: 1 + len(frames) // 16])
    space.stiffness.assign(stiffness[..., None])
    space.mobility.assign(1 / (curvature(space.z_matrix, some, stiffness) / _MOBILITY + _INERTIA)[:, None])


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


def learn_assembled(topology: "mdtraj.Topology", frames: np.ndarray) -> AssembledCoordinates:
    graph = linked_graph(topology, frames)
    residue = [atom.residue.index for atom in topology.atoms]
    forest = forest_of(graph, residue)
    z_matrix, heavy = ZMatrix(forest), heavy_atoms(topology)
    measured = InternalSample.of(z_matrix.measure, frames)
    soft = _soft_torsions(z_matrix, measured.values[:, 2])
    local = LocalGeometry.learn(z_matrix, measured, 2 * z_matrix.size + soft)
    landmarks = _landmarks(z_matrix, heavy, swappable_atoms(graph, residue))
    shape = GlobalShape.learn(frames, landmarks, z_matrix.molecule)
    packing = _packing(AtomTypes.of(topology, graph, frames), graph, frames, 3 if topology.n_bonds else 2)
    space = AssembledCoordinates(
        {
            "forest": forest,
            "shape": shape.settings,
            "local": local.settings,
            "packing": packing.settings,
            "windows": _windows(z_matrix, shape.landmarks),
            "phases": [list(phase) for phase in _PHASES],
            "sweeps": _SWEEPS,
        }
    )
    for learned, part in ((shape, space.shape), (local, space.local), (packing, space.packing)):
        copy_weights(learned.weights, part.weights)
    _set_stiffness(space, _stiffness(z_matrix, measured.values, soft, heavy), frames)
    return space


def _soft_torsions(z_matrix: ZMatrix, torsions: np.ndarray) -> np.ndarray:
    """Their quads. A small ring keeps as few as will do: the others must follow, or the ring won't close."""
    turning = is_soft(torsions) & z_matrix.free[2]
    for atoms in nx.connected_components(nx.Graph(z_matrix.quads[z_matrix.in_small_ring, 1:3].tolist())):
        ring = np.flatnonzero(turning & z_matrix.in_small_ring & np.isin(z_matrix.quads[:, 2], list(atoms)))
        turning[ring] = False
        turning[ring[_leading(torsions[:, ring])]] = True
    if not turning.any():  # all is rigid, and G still needs something to draw
        turning[np.argmax(torsions.std(0) * z_matrix.free[2])] = True
    return np.flatnonzero(turning)


def _leading(torsions: np.ndarray) -> list[int]:
    """The widest column, and then each that those before it leave soft. A five-ring's pucker can take two."""
    left, leading = torsions - torsions.mean(0), []
    while left.size and (not leading or left.std(0).max() > _RING_WIDTH):
        leading.append(int(left.std(0).argmax()))
        chosen = left[:, leading[-1]]
        left = left - np.outer(chosen, chosen @ left / (chosen @ chosen))
    return leading


def _of_both_hands(z_matrix: ZMatrix, torsions: np.ndarray, soft: np.ndarray) -> np.ndarray:
    """The soft torsions that are the hand of a pyramidal centre, as of a sulfoxide that is R in some runs.

    Only their sign is free. Their size makes the angle between two of the centre's bonds, and is stiff.
    """
    between_siblings = soft[z_matrix.has_sibling[soft]]
    sizes = np.abs(wrapped(torsions[:, between_siblings]))
    return between_siblings[~is_soft(sizes) & (sizes.mean(0) + 3 * sizes.std(0) < np.pi)]


def _landmarks(z_matrix: ZMatrix, heavy: list[int], swappable: set[int]) -> np.ndarray:
    """Heavy atoms that no flip swaps. A fragment with too few to fix its orientation gives more."""
    chosen, everything = np.zeros(z_matrix.n_atoms, bool), np.arange(z_matrix.n_atoms)
    for candidates in (list(set(heavy) - swappable), heavy, everything):
        too_few = np.bincount(z_matrix.fragment, chosen) < 3
        chosen |= np.isin(everything, candidates) & too_few[z_matrix.fragment]
    return np.flatnonzero(chosen)


def _windows(z_matrix: ZMatrix, landmarks: np.ndarray) -> list[list[int]]:
    trees, row = z_matrix.graph(closed=False), {atom: k for k, atom in enumerate(landmarks.tolist())}
    windows = []
    for fragment in range(z_matrix.fragment.max() + 1):
        atoms = set(np.flatnonzero(z_matrix.fragment == fragment).tolist())
        near = nx.multi_source_dijkstra_path_length(trees, atoms, cutoff=_WINDOW)
        windows += [[fragment, row[atom]] for atom in sorted(near) if atom in row]
    return windows


def _packing(kinds: AtomTypes, graph: nx.Graph, frames: np.ndarray, bonded: int) -> PackingForces:
    """It leaves out pairs up to `bonded` links apart. Beads bend enough to touch across three."""
    reach = kinds.radius + np.where(kinds.polar, _POLAR_REACH, np.where(kinds.radius<0.13,_H_REACH,_REACH))
    bonds = [list(bond) for bond in graph.edges]
    types = {"kinds": kinds.of_atom.tolist(), "reach": reach.tolist()}
    packing = PackingForces({**types, "bonds": bonds, "bonded": bonded, "sets": 2})

    # Kinds that rarely meet may come as close as their radii suggest.
    real = packing.within(_thinned(frames)).reshape(packing.sets, -1, len(packing.knots)).sum(0)
    met = real[:, -1]
    seen = np.where(met > 0, packing.knots[np.argmax(real > 0, 1)], np.inf)
    suggested = (kinds.radius[:, None] + kinds.radius).ravel() * np.where(met > _MANY_PAIRS, 0.88, 0.8)
    closest = np.tile(np.minimum(seen, suggested), packing.sets)
    packing.floor.assign(_FLOOR * closest)
    depth = (1.05 * closest[:, None] - packing.knots) / 0.03  # in lengths over which the wall grows e-fold
    _set_force(packing, np.where(depth > -2, 100 * np.exp(np.minimum(depth, 5)), 0))
    return packing


def _stiffness(z_matrix: ZMatrix, values: np.ndarray, soft: np.ndarray, heavy: list[int]) -> np.ndarray:
    """[3, quads], in kT over the square of a nm or a radian."""
    width = values.std(0)
    width[1:] = np.minimum(width[1:], 0.25)
    give = np.maximum(_GIVE * width, _LEAST_GIVE)
    give[0, ~np.isin(z_matrix.quads[:, 3], heavy)] = _HYDROGEN_GIVE
    give[2, soft] = _SOFT_GIVE
    handed = _of_both_hands(z_matrix, values[:, 2], soft)
    give[2, handed] = np.maximum(_GIVE[2] * np.abs(wrapped(values[:, 2, handed])).std(0), _LEAST_GIVE[2])
    return z_matrix.free / give**2
