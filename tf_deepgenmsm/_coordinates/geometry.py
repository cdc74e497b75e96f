"""Distances, angles and alignment in TensorFlow.

Points are laid out [3, n, B]: component, atom, frame. With the frame last, every operation runs over
long contiguous rows, which is several times faster than vectors of three on a CPU.
"""

import numpy as np
import tensorflow as tf

_ALL = slice(None)


def to_points(frames: tf.Tensor) -> tf.Tensor:
    """[B, n, 3] <-> [3, n, B]."""
    return tf.transpose(frames, [2, 1, 0])


def dot(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    return tf.add_n(tf.unstack(a * b, 3))


def cross(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    (ax, ay, az), (bx, by, bz) = tf.unstack(a, 3), tf.unstack(b, 3)
    return tf.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def _steps(points: tf.Tensor, atoms: np.ndarray) -> list[tf.Tensor]:
    """The vectors from each atom to the next, for rows of atom indices."""
    chain = [tf.gather(points, column, axis=1) for column in atoms.T]
    return [b - a for a, b in zip(chain, chain[1:])]


def squared_distances(points: tf.Tensor, atoms: np.ndarray) -> tf.Tensor:
    ends = ([tf.gather(component, column) for column in atoms.T] for component in tf.unstack(points, 3))
    return tf.add_n([tf.math.squared_difference(a, b) for a, b in ends])


def angles(points: tf.Tensor, atoms: np.ndarray) -> tf.Tensor:
    a, b = _steps(points, atoms)
    normal = cross(a, b)
    return tf.atan2(tf.sqrt(dot(normal, normal)), -dot(a, b))


def dihedrals(points: tf.Tensor, atoms: np.ndarray) -> tf.Tensor:
    a, b, c = _steps(points, atoms)
    far = cross(b, c)
    return tf.atan2(dot(a, far) * tf.sqrt(dot(b, b)), dot(cross(a, b), far))


def internal_coordinates(points: tf.Tensor, quads: np.ndarray) -> tf.Tensor:
    """[3, quads, B]: for atoms (a, b, c, d), the bond c-d, the angle b-c-d and the torsion a-b-c-d."""
    bonds = tf.sqrt(squared_distances(points, quads[:, 2:]))
    return tf.stack([bonds, angles(points, quads[:, 1:]), dihedrals(points, quads)])


def _horn_table() -> np.ndarray:
    """T [16, 9] with Σ Rᵢⱼ Sᵢⱼ = qᵀ (T S) q for the rotation R of a unit quaternion q."""
    T = np.zeros((4, 4, 3, 3), np.float32)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for axis in range(4):
            T[axis, axis, i, i] = 1 if axis in (0, i + 1) else -1
        T[i + 1, j + 1, i, j] = T[i + 1, j + 1, j, i] = T[j + 1, i + 1, i, j] = T[j + 1, i + 1, j, i] = 1
        T[0, k + 1, j, i] = T[k + 1, 0, j, i] = 1
        T[0, k + 1, i, j] = T[k + 1, 0, i, j] = -1
    return T.reshape(16, 9)


def _squared(M: tf.Tensor) -> tf.Tensor:
    """Of matrices [4, 4, B], scaled to a trace of one."""
    rows = tf.unstack(M, 4)
    square = tf.stack([tf.add_n([row[k] * rows[k] for k in range(4)]) for row in rows])
    return tf.ensure_shape(square / tf.add_n([square[k, k] for k in range(4)]), M.shape)


def best_rotations(S: tf.Tensor, squarings: int = 14) -> tf.Tensor:
    """The rotations R [9, B] with the greatest Σ Rᵢⱼ Sᵢⱼ, for matrices S [9, B].

    R is the top eigenvector q of Horn's 4 × 4 matrix. Squaring that matrix again and again leaves q qᵀ.
    Unlike a batched SVD this is quick, and can't fail or give a mirror image.
    """
    T = _horn_table()
    bound = tf.sqrt(3 * tf.reduce_sum(S * S, 0) + 1e-30)  # on the moduli of the eigenvalues
    M = tf.reshape(tf.matmul(T, S / bound) + np.eye(4, dtype=np.float32).reshape(16, 1), [4, 4, -1])
    # A loop of the graph: written out, the squarings would be most of what a generator has to trace.
    M = tf.while_loop(lambda k, _: k < squarings, lambda k, M: (k + 1, _squared(M)), (0, M))[1]
    q, best = M[0], M[0, 0]
    for k in range(1, 4):
        q, best = tf.where(M[k, k] > best, M[k], q), tf.maximum(M[k, k], best)
    q *= tf.math.rsqrt(tf.reduce_sum(q * q, 0))
    qq = tf.concat([q[k] * q for k in range(4)], 0)
    return tf.matmul(T, qq, transpose_a=True)


def rotated(R: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
    """R is [9, ...], row after row."""
    entries, x = tf.unstack(R, 9), tf.unstack(points, 3)
    return tf.stack([tf.add_n([entries[3 * i + j] * x[j] for j in range(3)]) for i in range(3)])


def superpose(points: tf.Tensor, reference: tf.Tensor, squarings: int = 14) -> tf.Tensor:
    """Centre and rotate each frame onto a centred `reference` [n, 3], by least squares."""
    points -= tf.reduce_mean(points, 1, keepdims=True)
    x = tf.unstack(points, 3)
    S = tf.stack([tf.matmul(reference, component, transpose_a=True) for component in x], 1)
    return rotated(best_rotations(tf.reshape(S, [9, -1]), squarings), points)


def aligned(frames: np.ndarray, reference: np.ndarray, atoms: np.ndarray | slice = _ALL) -> np.ndarray:
    """`superpose` for arrays of frames [B, n, 3], which it is slow for. By Kabsch's method, on `atoms`."""
    frames, reference = np.asarray(frames, np.float32), reference[atoms]
    frames = frames - np.einsum("bnx->bx", frames[:, atoms])[:, None] / len(reference)
    target = np.asarray(reference - reference.mean(0), np.float32)
    U, _, Vt = np.linalg.svd((frames[:, atoms].swapaxes(1, 2) @ target).astype(np.float64))
    U[:, :, 2] *= np.sign(np.linalg.det(U @ Vt))[:, None]
    return frames @ (U @ Vt).astype(np.float32)
