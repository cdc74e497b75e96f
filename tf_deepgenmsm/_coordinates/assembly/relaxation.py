"""The damped motion that makes a frame consistent, under restraints to its drawn internal coordinates.

A vector here is a list of its three components, each [rows, B], so that nothing is stacked or sliced.

Three things act: the restraints on internal coordinates, the packing forces, and a tether from each landmark
atom to its place in the drawn shape. The last two are soft, so they are worked out less often.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..geometry import angles, dihedrals, squared_distances
from .local_geometry import ZMatrix
from .packing_forces import ClosePairs, PackingForces

_FASTEST = 0.02  # nm a step, along each axis
_SWEEPS = 8  # each leaves about half of the error in constrained bonds
_TINY = 1e-12
_STRAIGHT = 0.05  # an angle with a smaller squared sine hardly defines a torsion, so it passes on less force

Vector = list[tf.Tensor]


def _dot(a: Vector, b: Vector) -> tf.Tensor:
    return tf.add_n([p * q for p, q in zip(a, b)])


def _cross(a: Vector, b: Vector) -> Vector:
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]


def _summing(atoms: np.ndarray, n_atoms: int) -> Callable[[tf.Tensor], tf.Tensor]:
    """A function that adds each row to its one of the `atoms`. Sorted, that takes half of the time."""
    order = np.argsort(atoms, kind="stable").astype(np.int32)
    return lambda rows: tf.sparse.segment_sum(rows, order, atoms[order], num_segments=n_atoms)


class Restraints:
    """The energy is k (r − r₀)² / 2 for a bond, and k (1 − cos(θ − θ₀)) for an angle or a torsion."""

    def __init__(self, z_matrix: ZMatrix, targets: tf.Tensor, stiffness: tf.Tensor) -> None:
        """`targets` is [3, quads, B], and `stiffness` [3, quads, 1]."""
        self.quads, self.summed = z_matrix.quads, _summing(z_matrix.quads.T.ravel(), z_matrix.n_atoms)
        self.bond, angle, torsion = tf.unstack(targets, 3)
        self.k_bond, k_angle, k_torsion = tf.unstack(stiffness, 3)
        self.angle = k_angle * tf.cos(angle), k_angle * tf.sin(angle)
        self.torsion = k_torsion * tf.cos(torsion), k_torsion * tf.sin(torsion)

    def gradient(self, x: Vector) -> Vector:
        a, b, c, d = ([tf.gather(row, atoms) for row in x] for atoms in self.quads.T)
        w, v, u = ([q - p for p, q in zip(start, end)] for start, end in ((a, b), (b, c), (c, d)))
        uu, vv, uv, wv = _dot(u, u) + _TINY, _dot(v, v) + _TINY, _dot(u, v), _dot(w, v)
        near, far = _cross(w, v), _cross(v, u)
        near2, far2 = _dot(near, near) + _TINY, _dot(far, far) + _TINY
        per_u, per_v, per_far = (tf.math.rsqrt(square) for square in (uu, vv, far2))
        uv_over_uu, uv_over_vv = uv / uu, uv / vv

        stretch = self.k_bond - self.k_bond * self.bond * per_u

        # k sin(θ − θ₀) / |v × u|, where cos θ = −u·v / |u| |v|.
        bend = (self.angle[0] + self.angle[1] * uv * per_far) * (per_u * per_v)

        # k sin(φ − φ₀) |v|.
        length = vv * per_v
        sine, cosine = _dot(w, far) * length, _dot(near, far)
        torque = sine * self.torsion[0] - cosine * self.torsion[1]
        twist = torque * (per_far * tf.math.rsqrt(near2) * length)
        least = _STRAIGHT * vv * uu
        twist_near, twist_far = twist / tf.maximum(near2, least), twist / tf.maximum(far2, least)

        along_u, along_v, wv_over_vv = stretch - bend * uv_over_uu, bend * uv_over_vv, wv / vv
        gradient = []
        for k in range(3):
            by_w, turn = twist_near * near[k], twist_far * far[k]
            by_u = tf.add_n([turn, along_u * u[k], bend * v[k]])
            by_v = bend * u[k] - tf.add_n([along_v * v[k], wv_over_vv * by_w, uv_over_vv * turn])
            gradient.append(self.summed(tf.concat([-by_w, by_w - by_v, by_v - by_u, by_u], 0)))
        return gradient


def curvature(z_matrix: ZMatrix, points: tf.Tensor) -> Callable[[np.ndarray], np.ndarray]:
    """A function from the stiffness [3, quads] to a D for each atom, such that the Hessian is at most diag D.

    By Cauchy and Schwarz, a restraint with the gradients Jₐ adds at most k Jₐ Jₐᵀ Σ_b |J_b| / |Jₐ| to atom a.
    That is taken in a typical one of some frames [3, atoms, B].
    """
    copies = tf.gather(points, z_matrix.quads.ravel(), axis=1)  # each quad gets atoms of its own
    quads = np.arange(4 * z_matrix.size).reshape(-1, 4)
    with tf.GradientTape(persistent=True) as tape:  # apart, since an undefined torsion gives NaN
        tape.watch(copies)
        bonds = tf.sqrt(squared_distances(copies, quads[:, 2:]))
        values = bonds, angles(copies, quads[:, 1:]), dihedrals(copies, quads)
    gradients = [tf.convert_to_tensor(tape.gradient(kind, copies)) for kind in values]
    J = np.nan_to_num(gradients, posinf=0, neginf=0).astype(float).reshape(3, 3, z_matrix.size, 4, -1)
    lengths = np.linalg.norm(J, axis=1, keepdims=True)
    J *= np.sqrt(lengths.sum(3, keepdims=True) / (lengths + _TINY))

    def bound(stiffness: np.ndarray) -> np.ndarray:
        blocks = np.zeros((z_matrix.n_atoms, points.shape[2], 3, 3))
        np.add.at(blocks, z_matrix.quads, np.einsum("kq,kxqab,kyqab->qabxy", stiffness, J, J))
        return np.median(np.linalg.eigvalsh(blocks)[..., -1], 1)

    return bound


class Phase(NamedTuple):
    """One list of close pairs serves `updates` of the soft forces, each of which serves `steps`."""

    updates: float
    steps: float
    packing: float  # how strongly it counts
    momentum: float
    skin: float = 0.0  # nm; pairs are listed this far beyond the reach of their forces
    lead: float = 0.0  # the soft forces are taken where atoms will be so many steps on; late ones would heat


PHASES = (
    Phase(1, 6, 0, 0.85),  # close the gaps between fragments, while atoms can still pass each other
    Phase(6, 4, 3, 0.91, 0.02, 1.5),  # push and pull hard
    Phase(6, 4, 1.9, 0.85, 0.015, 1.5),  # let bonds and angles recover
)
PHASES_TO_FORMAT_7 = (Phase(6, 4, 0, 0.88), *[Phase(8, 3, 3, 0.9, 0.05)] * 2, Phase(8, 4, 1, 0.85, 0.05))

State = tuple[Vector, Vector]  # positions and velocities


@dataclass(frozen=True)
class Relaxation:
    phases: Sequence[Phase]
    restraints: Restraints
    packing: PackingForces
    mobility: tf.Tensor  # [atoms, 1]
    tether: tf.Tensor  # [atoms, B]: its stiffness
    targets: tf.Tensor  # [3, atoms, B]

    def __call__(self, points: tf.Tensor) -> tf.Tensor:
        x = [tf.ensure_shape(row, [self.packing.n_atoms, None]) for row in tf.unstack(points, 3)]
        phases = tf.constant(np.array(self.phases, np.float32))

        def next_phase(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            return k + 1, self._phase(Phase(*tf.unstack(phases[k])), state)

        at_rest = (x, [tf.zeros_like(row) for row in x])
        return tf.stack(tf.while_loop(lambda k, _: k < len(self.phases), next_phase, (0, at_rest))[1][0])

    def _phase(self, phase: Phase, state: State) -> State:
        pairs = tf.cond(
            phase.packing > 0, lambda: self.packing.pairs(tf.stack(state[0]), phase.skin), ClosePairs.none
        )

        def update(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            points = tf.stack([x + phase.lead * v for x, v in zip(*state)])
            pull = self.tether * (points - self.targets)
            soft = phase.packing * self.packing.gradient(points, pairs) + pull
            return k + 1, self._steps(phase, tf.unstack(soft, 3), state)

        return tf.while_loop(lambda k, _: k < phase.updates, update, (0.0, state))[1]

    def _steps(self, phase: Phase, soft: Vector, state: State) -> State:
        def step(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            x, velocity = state
            stiff = self.restraints.gradient(x)
            velocity = [
                phase.momentum * v - self.mobility * (a + b) for v, a, b in zip(velocity, stiff, soft)
            ]
            velocity = [tf.maximum(tf.minimum(v, _FASTEST), -_FASTEST) for v in velocity]
            return k + 1, ([p + v for p, v in zip(x, velocity)], velocity)

        return tf.while_loop(lambda k, _: k < phase.steps, step, (0.0, state))[1]


def with_exact_bonds(
    z_matrix: ZMatrix, points: tf.Tensor, lengths: tf.Tensor, constrained: np.ndarray
) -> tf.Tensor:
    """Give some bonds their `lengths` [quads, B] exactly, as simulations often fix them.

    The `constrained` quads get there by Jacobi sweeps, as in SHAKE. Then each atom with one bond is moved.
    """
    inner = np.setdiff1d(constrained, np.flatnonzero(z_matrix.is_end))
    x, ends = tf.unstack(points, 3), z_matrix.quads[inner, 2:].T
    summed, wanted = _summing(ends.ravel(), z_matrix.n_atoms), tf.gather(lengths, inner)

    def sweep(k: tf.Tensor, x: Vector) -> tuple[tf.Tensor, Vector]:
        bond = [tf.gather(row, ends[1]) - tf.gather(row, ends[0]) for row in x]
        stretch = (wanted * tf.math.rsqrt(_dot(bond, bond) + _TINY) - 1) / 2
        moves = (stretch * part for part in bond)
        return k + 1, [row + summed(tf.concat([-move, move], 0)) for row, move in zip(x, moves)]

    if len(inner):
        x = tf.while_loop(lambda k, _: k < _SWEEPS, sweep, (0, x))[1]
    bond = [row - tf.gather(row, z_matrix.parent) for row in x]
    stretch = lengths[: z_matrix.n_atoms] * tf.math.rsqrt(_dot(bond, bond) + _TINY) - 1
    return tf.stack(x) + tf.stack(bond) * (stretch * np.float32(z_matrix.is_end[:, None]))
