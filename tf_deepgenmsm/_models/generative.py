"""The model that lands on new frames."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._data.trajectories import Trajectories
from .._errors import InputError, require_integer
from .._kinetics import normalise_rows
from .._replicas import global_mean
from ..coordinates._base import register
from ..coordinates._choose import learn_coordinates
from ..losses import all_pairs_energy_distance, energy_distance, score_function_surrogate
from ..networks import resnet
from .anchors import CODE_SIZE, Anchors
from .base import DeepMSM
from .chain import in_pieces
from .copying import copy_layer
from .graph import Graph
from .noise import DETAIL, JUMP, LANDING, Noise, choose
from .resample import DeepResampleMSM

GROUPS, GROUP_SIZE = 32, 32  # in a step of the all-pairs loss
_FEW_COORDINATES = 8  # up to this many, a smaller G with fewer anchors does as well
_BASELINE_DRAWS = 2
_REWIRING_DRAWS = 2**16


@register
class DeepGenMSM(DeepMSM):
    """A deep MSM whose landing densities are drawn by a generator, trained on the energy distance.

    Built directly, it is the paper's model, y = G(eᵢ, ε), and `fit` trains χ and G together ("ed").
    `from_resample` takes χ from a fitted model and trains G alone ("ml-ed"), which is more accurate.

    Args:
        n_states: m.
        lag: in frames of the input; the same as in `lagged_dataset`.
        chi: a Keras model from standardised features to m logits, or to m softmax outputs.
        generator: a Keras model from one vector (one-hot states, then noise) to G's coordinates.
            Their number is `coordinate_size`; for plain vectors it is the number of columns.
        noise_size: the length of ε. By default it follows the number of coordinates.
        features: for molecules: "auto", "torsions", "distances" or "cartesian".
        coordinates: where G draws a molecule: "auto" (internal coordinates) or "cartesian".
        seed: fixes the default networks' first weights and the noise in training.
    """

    _LOSSES = ("ed", "vamp-2")
    _PARTS = (*DeepMSM._PARTS, "generator", "_space", "_weighting", "_anchors")

    def __init__(
        self,
        n_states: int,
        lag: int,
        *,
        chi: keras.Model | None = None,
        generator: keras.Model | None = None,
        noise_size: int | None = None,
        features: str = "auto",
        coordinates: str = "auto",
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        require_integer("the number of states", n_states, 2)
        chi = resnet(n_states, seed=2 * seed) if chi is None else chi
        super().__init__(n_states, lag, chi, features, seed, **kwargs)
        self.generator: Any = generator
        self.noise_size: Any = noise_size
        self.coordinates, self.next_state_first = coordinates, False
        self._anchors: Any = None

    @classmethod
    def from_resample(
        cls,
        model: DeepResampleMSM,
        data: Any = None,
        *,
        generator: keras.Model | None = None,
        noise_size: int | None = None,
        coordinates: str = "auto",
        next_state_first: bool = True,
    ) -> "DeepGenMSM":
        """A model with frozen copies of a fitted model's χ and γ, whose generator is yet to be trained.

        Args:
            model: the fitted model.
            data: its trajectories. Molecules need them, to learn their internal coordinates.
            generator, noise_size, coordinates: as for the class. The default generator first draws
                one of many small regions (*anchors*); with either of the first two given, none does.
            next_state_first: draw j from `model`'s K, then y = G(eᵢ, eⱼ, ε), and train on the
                all-pairs energy distance. False gives the paper's G(eᵢ, ε) and two-sample loss.
        """
        kinetics = model.kinetics
        if model.reversible and not next_state_first:
            raise InputError("only a generator that draws the next state first can keep detailed balance")
        if data is None and model.topology is not None:
            raise InputError("from_resample needs the trajectories, to learn the molecule's coordinates")
        new = cls(
            model.n_states,
            model.lag,
            chi=copy_layer(model.chi),
            generator=generator,
            noise_size=noise_size,
            features=model.features,
            coordinates=coordinates,
            seed=model.seed,
        )
        new.next_state_first, new.reversible = next_state_first, model.reversible
        new._featurizer, new._weighting = copy_layer(model._featurizer), copy_layer(model._weighting)
        new.chi.trainable = new._weighting.trainable = False
        new._record = dataclasses.replace(model._record, pool_size=0, history=dict(model._record.history))
        if model.topology is None:
            space = copy_layer(model._featurizer)
        else:
            space = learn_coordinates(model._read(data), coordinates)
        if next_state_first and generator is None and noise_size is None:
            count = 256 if space.size <= _FEW_COORDINATES else 1024
            new._anchors = Anchors.learn(*model._pool_in(space), count, space.circles, model.seed)
            new.noise_size = space.size
        new._set_space(space)
        new._assemble()
        new._set_kinetics(kinetics.transition_matrix, model._counts.numpy())
        return new

    @property
    def coordinate_size(self) -> int:
        """How many numbers G returns."""
        self._require_adapted()
        return self._space.size

    def _adapt_parts(self, data: Trajectories) -> None:
        self._set_space(learn_coordinates(data, self.coordinates))

    def _set_space(self, space: Any) -> None:
        self._space = space
        if self.noise_size is None:
            self.noise_size = min(space.size + 1, 64)
        require_integer("noise_size", self.noise_size, 1)
        if self.generator is None:
            width = (32 if space.size <= _FEW_COORDINATES else 64) * (2 if self._anchors is None else 1)
            self.generator = resnet(space.size, width=width, seed=self.seed + 2**20)

    def _assemble(self) -> None:
        inputs = self.n_states * (2 if self.next_state_first else 1) + self.noise_size
        inputs += 0 if self._anchors is None else CODE_SIZE
        self._build_network("generator", self.generator, inputs, self._space.size)
        super()._assemble()

    @property
    def _piece(self) -> int:
        return min(super()._piece, max(1, 2**22 // self._space.work_size))

    def _outputs(self, features: tf.Tensor) -> tf.Tensor:
        chi = super()._outputs(features)
        return (
            chi
            if self._weighting is None
            else tf.concat([chi, self._weighting.network(features)[:, None]], 1)
        )

    def _G(self, i: Any, j: Any, anchor: Any, epsilon: Any, training: bool = False) -> tf.Tensor:
        """The paper's G ignores j and the anchor."""
        inputs = [tf.one_hot(s, self.n_states) for s in ((i, j) if self.next_state_first else (i,))]
        if self._anchors is None:
            return self._space.project(self.generator(tf.concat([*inputs, epsilon], 1), training=training))
        inputs.append(tf.gather(self._anchors.code.value, anchor))
        offset = epsilon + self.generator(tf.concat([*inputs, epsilon], 1), training=training)
        return self._space.project(self._anchors.place(anchor, offset))

    def _draws(self, i: Any, j: Any, anchor: Any, training: bool, key: tf.Tensor) -> tf.Tensor:
        """G for arrays of any one shape, with new noise."""
        epsilon = tf.random.stateless_normal([tf.size(i), self.noise_size], key, alg="philox")
        z = self._G(tf.reshape(i, [-1]), tf.reshape(j, [-1]), tf.reshape(anchor, [-1]), epsilon, training)
        return tf.reshape(z, tf.concat([tf.shape(i), [self._space.size]], 0))

    def _anchor_of(self, z: tf.Tensor) -> tf.Tensor:
        return tf.zeros(tf.shape(z)[:1], tf.int32) if self._anchors is None else self._anchors.nearest(z)

    def _batch_loss(self, x: Any, y: Any, *, training: bool, key: Any) -> tuple[Any, Any]:
        if self._loss_name == "vamp-2":
            x, y = self._features_of(x), self._features_of(y)
            return self._vamp_2_loss(x, y, None, training=training, key=key)
        z = self._space(tf.cast(y, self._record.dtype))
        if not self.next_state_first:
            return self._two_sample_loss(self._features_of(x), z, None, training=training, key=key)
        key, *keys = tf.unstack(tf.random.split(key, 4, "philox"))
        jumps, anchors, members = self._groups(self._features_of(y), z, keys)
        return self._all_pairs_loss(jumps, anchors, tf.gather(z, members), training=training, key=key)

    def _two_sample_loss(self, x: Any, z: Any, weights: Any, *, training: bool, key: Any) -> tuple[Any, Any]:
        """The supplement's algorithm. χ learns by the score function, unless it is frozen."""
        joint = training and self.chi.trainable
        S, logits = _BASELINE_DRAWS if joint else 1, self._logits(x, joint)
        for_states, for_noise = tf.unstack(tf.random.split(key, 2, "philox"))
        states = tf.random.stateless_categorical(logits, 2 * S, for_states, tf.int32)
        states = tf.reshape(tf.transpose(states), [S, 2, -1])
        drawn = self._draws(states, states, states, training, for_noise)
        d = energy_distance(drawn[:, 0], drawn[:, 1], z)
        target = loss = global_mean(tf.reduce_mean(d, 0), weights)
        if joint:
            target += global_mean(score_function_surrogate(logits, states, d), weights)
        return self._penalised(target, self.chi, self.generator), loss

    def _groups(self, y: Any, z: Any, keys: list[tf.Tensor]) -> tuple[Any, Any, Any]:
        """Jumps, numbered i m + j, an anchor for each, and members of the batch that follow qᵢⱼ there.

        A jump's flattened weight is scaled by how much of it this batch holds, so that over many
        batches the members are unbiased even for jumps that most batches lack.
        """
        m, log_chi = self.n_states, tf.nn.log_softmax(self._logits(y))
        log_q = self._weighting(y, tf.exp(log_chi))
        mass = tf.cast(tf.matmul(tf.exp(log_q), tf.exp(log_chi), transpose_a=True), tf.float64)
        rewired = self._weighting.rewired.value + 1e-300
        odds = tf.reshape(mass * tf.sqrt(self._counts.value[:, None] / rewired), [1, -1])
        jumps = tf.random.stateless_categorical(tf.math.log(odds), GROUPS, keys[0], tf.int32)[0]
        logits = tf.transpose(tf.gather(log_q, jumps // m, axis=1) + tf.gather(log_chi, jumps % m, axis=1))
        anchor_of = self._anchor_of(z)
        anchors = tf.gather(anchor_of, tf.random.stateless_categorical(logits, 1, keys[1], tf.int32))
        logits = tf.where(anchors == anchor_of, logits, -np.inf)
        return jumps, anchors[:, 0], tf.random.stateless_categorical(logits, GROUP_SIZE, keys[2], tf.int32)

    def _all_pairs_loss(
        self, jumps: Any, anchors: Any, real: Any, *, training: bool, key: Any
    ) -> tuple[Any, Any]:
        """Each group has a jump, an anchor and real samples. Distances count in the anchor's radius."""
        jump, anchor = (tf.broadcast_to(index[:, None], tf.shape(real)[:2]) for index in (jumps, anchors))
        drawn = self._draws(jump // self.n_states, jump % self.n_states, anchor, training, key)
        radius = 1.0 if self._anchors is None else self._anchors.radius(anchors)[:, None, None]
        loss = global_mean(all_pairs_energy_distance(drawn / radius, real / radius))
        return self._penalised(loss, self.generator), loss

    def _land(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        space, detail = self._space, noise.normal(DETAIL, self._space.noise_size)

        def draw(attempt: Any, pick: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
            origin, target, stream = pick(i), pick(j), LANDING + 2 * attempt
            anchor = None
            if self._anchors is not None:
                anchor = self._anchors.draw(
                    origin, target, pick(noise.uniform(LANDING + 1 + attempt // 4 * 2))
                )
            return self._G(origin, target, anchor, pick(noise.normal(stream, self.noise_size)))

        def redraw(attempt: tf.Tensor, frames: tf.Tensor, rows: tf.Tensor) -> tuple[Any, Any, Any]:
            # The first redraw keeps the soft torsions: often only a hydrogen was in the way.
            # The anchor changes only at every fourth, or crowded regions would lose their weight.
            z = draw(attempt - 1, lambda values: tf.gather(values, rows))
            again = space.decode(z, tf.roll(tf.gather(detail, rows), attempt, 1))
            frames = tf.tensor_scatter_nd_update(frames, rows[:, None], again)
            return attempt + 1, frames, tf.boolean_mask(rows, space.clashes(again))

        frames = space.decode(draw(0, tf.identity), detail)
        if not space.redraws:
            return frames
        return tf.while_loop(
            lambda attempt, _, rows: (attempt <= space.redraws) & (tf.size(rows) > 0),
            redraw,
            (1, frames, tf.where(space.clashes(frames))[:, 0]),
        )[1]

    def _landed_in(self, noise: Noise, j: tf.Tensor | None = None) -> tf.Tensor:
        """χ(G) from every state, [rows m, m]. One frame's noise serves all, as a chain is in only one."""
        i = tf.tile(tf.range(self.n_states), [noise.rows])
        return self(self._land(i, i if j is None else j, noise.repeated(self.n_states)))

    def _jumps(self, noise: Noise) -> tf.Tensor:
        if self.next_state_first:
            return super()._jumps(noise)
        m = self.n_states

        def jump(start: tf.Tensor, stop: tf.Tensor) -> tf.Tensor:
            part = noise.part(start, stop)
            return tf.reshape(choose(self._landed_in(part), part.repeated(m).uniform(JUMP)), [-1, m])

        return in_pieces(jump, noise.rows, max(1, self._piece // m), tf.TensorSpec([m], tf.int32))

    def rewire(self, draws: int = _REWIRING_DRAWS, *, seed: int = 0) -> np.ndarray:
        """Kᵢⱼ = E[χⱼ(G)], from `draws` landings for each state.

        For the paper's generator this is K. For one that draws the next state first it is a check on G.
        """
        self._require_adapted()
        require_integer("draws", draws, 1)
        graphs, size = self._graphs, max(1, self._piece // self.n_states)
        graph = graphs.rewire = graphs.rewire or Graph(
            self._rewire_part, [tf.TensorSpec([], dtype) for dtype in (tf.int64, tf.int64, tf.int32)]
        )
        parts = (
            graph(np.int64(seed), np.int64(first), np.int32(min(size, draws - first)))
            for first in range(0, draws, size)
        )
        return normalise_rows(sum(part.numpy().astype(np.float64) for part in parts))

    def _rewire_part(self, seed: tf.Tensor, first: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        noise, m = Noise(seed, first, rows), self.n_states
        j = tf.reshape(self._jumps(noise), [-1]) if self.next_state_first else None
        return tf.reduce_sum(tf.reshape(self._landed_in(noise, j), [-1, m, m]), 0)

    def estimate(self, dataset: Iterable[Any]) -> None:
        """Bring K up to date by rewiring, after your own training loop. `fit` calls this.

        A model that draws the next state first keeps the K that it was given.
        """
        self._require_adapted()
        if not self.next_state_first:
            counts: Any = sum(
                self._graphs.outputs(self._graphs.features(x))[:, 0].sum(0, float) for x, _ in dataset
            )
            self._set_kinetics(self.rewire(seed=self.seed), counts)

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        config["arguments"].update(noise_size=self.noise_size, coordinates=self.coordinates)
        config["settings"].update(next_state_first=self.next_state_first)
        return config
