"""What is known of the frames around each anchor of a large molecule, and *scores* that stand for one.

The shape is Gaussian: a few main motions, and a little of every other. For each group of torsions, a row of
*slots* holds its conformers in proportion, ordered so that like ones are neighbours. A frame's scores are
its place along the main motions, and then along each row of slots, all as standard normal numbers.
No frame is kept: each row is sorted by itself.
"""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy.special import ndtri
from scipy.stats import beta
from threadpoolctl import threadpool_limits

from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_batches, register
from ..._coordinates import AssembledCoordinates, Draws, FixedLayer, wrapped
from ..memory import LatentDraw, in_rotamer, normal_cdf

_FEWEST_CONFORMERS, _MOST_CONFORMERS = 32, 128  # fewer would make a lone torsion's density lumpy
_FRAMES_PER_CONFORMER = 15
_CLUSTERED = 6000  # frames
_LEAST_SPREAD = 0.05  # radians
_MOTIONS, _FRAMES_PER_MOTION = 12, 3
_SLOTS = 32
_SLOT_SCORES = ndtri((np.arange(_SLOTS) + 0.5) / _SLOTS).astype(np.float32)
_SLOT_EDGES = ndtri(np.arange(1, _SLOTS) / _SLOTS).astype(np.float32)
_LEVEL = 0.01  # of the test that a group is coupled to the main motions
_FARTHEST = 4.0  # standard deviations, to which a region is stretched to match a given shape


class Conformers(FixedLayer):
    """`group` numbers each torsion's group. In each conformer of its group it has a centre and a spread."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.group, self.count = np.array(settings["group"], np.int32), settings["count"]
        self.n_groups = int(self.group.max()) + 1
        self.centre = self.table("centre", len(self.group), self.count)
        self.spread = self.table("spread", len(self.group), self.count)

    @classmethod
    def learn(cls, torsions: np.ndarray, group: np.ndarray, seed: int) -> tuple["Conformers", np.ndarray]:
        """From torsions [N, T]. Also returns each frame's conformers, [N, groups]."""
        from sklearn.cluster import KMeans

        most = int(np.clip(len(torsions) // _FRAMES_PER_CONFORMER, 1, _MOST_CONFORMERS))
        layer = cls({"group": group.tolist(), "count": most})
        centre, spread = np.zeros(layer.centre.shape), np.zeros(layer.spread.shape)
        labels = np.zeros((len(torsions), layer.n_groups), np.int32)
        with threadpool_limits(1):  # k-means sums in a different order on several threads
            for g in range(layer.n_groups):
                angles = torsions[:, group == g]
                points = np.hstack([np.cos(angles), np.sin(angles)])
                sample = np.unique(points[:: 1 + len(points) // _CLUSTERED], axis=0)
                count = min(most, max(_FEWEST_CONFORMERS, 8 * angles.shape[1] ** 2), len(sample))
                kmeans = KMeans(count, n_init=1, max_iter=20, random_state=seed % 2**32).fit(sample)
                labels[:, g] = own = kmeans.predict(points)
                cos, sin = np.split(kmeans.cluster_centers_, 2, 1)
                middle = np.arctan2(sin, cos)
                squares = np.full(middle.shape, _LEAST_SPREAD**2)
                np.add.at(squares, own, wrapped(angles - middle[own]) ** 2)
                centre[group == g, :count] = middle.T
                spread[group == g, :count] = np.sqrt(squares.T / np.bincount(own, minlength=count).clip(1))
        layer.centre.assign(centre)
        layer.spread.assign(spread)
        return layer, labels

    def middles(self, labels: tf.Tensor) -> tf.Tensor:
        """From conformers [..., groups] to the centres of their torsions, [..., T]."""
        return self._look_up(self.centre.value, labels)

    def draw(self, labels: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        return self.middles(labels) + self._look_up(self.spread.value, labels) * noise

    def _look_up(self, table: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
        first = self.count * np.arange(len(self.group), dtype=np.int32)
        return tf.gather(tf.reshape(table, [-1]), first + tf.gather(labels, self.group, axis=-1))


@register
class Regions(FixedLayer):
    """Axes: R regions, L numbers of shape, G groups of torsions."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.conformers = Conformers(settings["conformers"])
        R, L, G = settings["count"], settings["shape_size"], self.conformers.n_groups
        self.n_scores, self.noise_size = _MOTIONS + G, L + len(self.conformers.group)
        # In these units the few main motions count as much as all the groups. Else G lets them shrink.
        self.units = np.repeat([min(1, np.sqrt(_MOTIONS / G)), 1], [_MOTIONS, G]).astype(np.float32)
        self.mean = self.table("mean", R, L)
        self.motions = self.table("motions", R, _MOTIONS, L)  # orthogonal, each as long as it is wide
        self.rest = self.table("rest", R, L)  # the width that they leave
        self.variance = self.table("variance", R, settings["guides"])
        self.slots = self.table("slots", R, G, _SLOTS, dtype="uint8")
        self.coupling = self.table("coupling", R, _MOTIONS, G)  # correlations of the two kinds of score

    @classmethod
    def learn(cls, space: AssembledCoordinates, z: np.ndarray, region: np.ndarray, seed: int) -> "Regions":
        """From frames z, which may repeat, and the region of each. None may be empty."""
        shapes, torsions = (part.numpy() for part in space.parts(z))
        conformers, labels = Conformers.learn(torsions, space.torsion_groups()[0], seed)
        sizes = {
            "count": int(region.max()) + 1,
            "shape_size": space.shape.size,
            "guides": len(space.shape.landmarks),
        }
        layer, rng = cls({"conformers": conformers.settings, **sizes}), np.random.default_rng(seed)
        layer.conformers.set_weights(conformers.get_weights())
        middles, rows = conformers.middles(labels).numpy(), []
        landmarks = in_batches(lambda some: tf.transpose(space.shape.decode(some)), shapes)
        for r in range(sizes["count"]):
            own = region == r
            motions, rest, along = _main_motions(shapes[own])
            slots, scores = _slots(labels[own], middles[own], conformers.group, rng)
            worth = own.sum() ** 2 / np.sum(np.unique(z[own], axis=0, return_counts=True)[1] ** 2)
            variance = landmarks[own].var(0).mean(1)
            rows.append(
                (shapes[own].mean(0), motions, rest, variance, slots, _coupling(along, scores, worth))
            )
        tables = layer.mean, layer.motions, layer.rest, layer.variance, layer.slots, layer.coupling
        for table, values in zip(tables, zip(*rows)):
            table.assign(np.array(values))
        return layer

    def correlated(self, region: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        """Scores with the region's correlations, from independent normal numbers."""
        along, own = epsilon[:, :_MOTIONS], epsilon[:, _MOTIONS:]
        mean, width = self._given_motions(region, along)
        return tf.concat([along, mean + width * own], 1)

    def _given_motions(self, region: tf.Tensor, along: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The mean and the width of each group's score, given the scores along the main motions."""
        coupling = tf.gather(self.coupling.value, region)
        width = tf.sqrt(tf.nn.relu(1 - tf.reduce_sum(coupling * coupling, 1)))
        return tf.matmul(along[:, None], coupling)[:, 0], width

    def noise_from(self, region: tf.Tensor, latents: LatentDraw, rotamers: tf.Tensor) -> tf.Tensor:
        """G's normal numbers and then those of `draw`, from latents that mean the same in every region.

        The first L normal latents are a direction of the shape, which is projected on the main motions. The
        next G place each group within its rotamer. `rotamers` [G, conformers] numbers those.
        """
        L, G = self.mean.shape[1], self.conformers.n_groups
        direction, place, detail = tf.split(latents.normal, [L, G, self.noise_size], 1)
        along = tf.linalg.matvec(self._directions(region), direction)
        mean, width = self._given_motions(region, along)
        ranks = normal_cdf((_SLOT_EDGES[:, None, None] - mean) / (width + 1e-6))
        ranks = tf.concat([tf.zeros_like(mean)[None], ranks, tf.ones_like(mean)[None]], 0)
        slots = tf.transpose(tf.cast(tf.gather(self.slots.value, region), tf.int32), [2, 0, 1])
        first = self.conformers.count * np.arange(G, dtype=np.int32)
        of_slots = tf.gather(tf.cast(tf.reshape(rotamers, [-1]), tf.int32), first + slots)
        return tf.concat([along, in_rotamer(ranks, of_slots, latents.keys, place), detail], 1)

    def _directions(self, region: tf.Tensor) -> tf.Tensor:
        return tf.gather(tf.math.l2_normalize(self.motions.value, 2), region)

    def matching(self, region: tf.Tensor, shape: tf.Tensor, normal: tf.Tensor) -> tf.Tensor:
        """Set those normal latents of `noise_from` that make the shape."""
        L, G = self.mean.shape[1], self.conformers.n_groups
        direction, place, _, spread = tf.split(normal, [L, G, L, -1], 1)
        mean, motions, rest = (
            tf.gather(table.value, region) for table in (self.mean, self.motions, self.rest)
        )
        along = tf.linalg.matvec(motions, shape - mean) / (tf.reduce_sum(motions * motions, 2) + 1e-12)
        along = tf.clip_by_value(along, -_FARTHEST, _FARTHEST)
        left = (shape - mean - tf.linalg.matvec(motions, along, transpose_a=True)) / (rest + 1e-9)
        axes = self._directions(region)
        direction += tf.linalg.matvec(axes, along - tf.linalg.matvec(axes, direction), transpose_a=True)
        return tf.concat([direction, place, tf.clip_by_value(left, -_FARTHEST, _FARTHEST), spread], 1)

    def draw(self, region: tf.Tensor, scores: tf.Tensor, noise: tf.Tensor) -> Draws:
        """`noise` fills in the detail."""
        mean, motions, rest, variance, slots = (
            tf.gather(table.value, region)
            for table in (self.mean, self.motions, self.rest, self.variance, self.slots)
        )
        L = self.mean.shape[1]
        shape = mean + tf.matmul(scores[:, None, :_MOTIONS], motions)[:, 0] + rest * noise[:, :L]
        level = (1 + tf.math.erf(scores[:, _MOTIONS:] / np.sqrt(2))) / 2
        slot = tf.minimum(tf.cast(level * _SLOTS, tf.int32), _SLOTS - 1)
        labels = tf.gather(tf.cast(slots, tf.int32), slot, batch_dims=2)
        return Draws(shape, self.conformers.draw(labels, noise[:, L:]), variance, mean)

    def scores(self, region: tf.Tensor, shape: tf.Tensor, torsions: tf.Tensor) -> tf.Tensor:
        """The scores of real frames. Each group takes one of the slots whose conformer is nearest."""
        motions = tf.gather(self.motions.value, region)
        along = tf.linalg.matvec(motions, shape - tf.gather(self.mean.value, region))
        along /= tf.reduce_sum(motions * motions, 2) + 1e-12
        labels = tf.transpose(tf.cast(tf.gather(self.slots.value, region), tf.int32), [0, 2, 1])
        likeness = tf.transpose(tf.cos(self.conformers.middles(labels) - torsions[:, None]))  # [T, slots, B]
        likeness = tf.math.unsorted_segment_sum(likeness, self.conformers.group, self.conformers.n_groups)
        likeness += 1e-3 * tf.random.stateless_uniform(tf.shape(likeness), [0, 0], alg="philox")  # for ties
        return tf.concat([along, tf.transpose(tf.gather(_SLOT_SCORES, tf.argmax(likeness, 1)))], 1)


def _main_motions(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The motions, the width that they leave, and each frame's scores along them."""
    n, L = shapes.shape
    U, widths, V = np.linalg.svd((shapes - shapes.mean(0)) / np.sqrt(n), full_matrices=False)
    rank = min(_MOTIONS, n // _FRAMES_PER_MOTION, L)
    motions, along = np.zeros((_MOTIONS, L)), np.zeros((n, _MOTIONS))
    motions[:rank], along[:, :rank] = widths[:rank, None] * V[:rank], np.sqrt(n) * U[:, :rank]
    return motions, np.sqrt(np.maximum(shapes.var(0) - np.sum(motions**2, 0), 0)), along


def _coupling(along: np.ndarray, scores: np.ndarray, worth: float) -> np.ndarray:
    """The correlations [motions, G] of the two kinds of score, for the groups that pass an F test.

    A region has few frames, so by chance alone its motions explain a third of any group's variance. That
    would make rotamers hop whenever the shape moves. `worth` is the effective number of frames.
    """
    n, rank = len(along), max(1, along.any(0).sum())
    correlations = along.T @ scores / n
    explained = np.sum(correlations**2, 0) / (scores.var(0) + 1e-12)
    return correlations * (beta.sf(explained, rank / 2, max(1, worth - rank - 1) / 2) < _LEVEL)


def _slots(
    labels: np.ndarray, middles: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The slots [G, slots] and the frames' scores [n, G]. Conformers are ordered along their widest axis."""
    n, G = labels.shape
    slots, scores = np.zeros((G, _SLOTS), np.uint8), np.zeros((n, G))
    for g in range(G):
        points = np.hstack([np.cos(middles[:, group == g]), np.sin(middles[:, group == g])])
        axis = np.linalg.svd(points - points.mean(0), full_matrices=False)[2][0]
        order = np.lexsort([rng.uniform(size=n), points @ axis])
        slots[g] = labels[order[((np.arange(_SLOTS) + rng.uniform()) * n / _SLOTS).astype(int)], g]
        scores[order, g] = ndtri((np.arange(n) + 0.5) / n)
    return slots, scores
