"""The landing densities qᵢ: their interface, and the kind that resamples observed frames."""

from abc import ABC, abstractmethod
from functools import partial
from typing import ClassVar, TypeAlias

import keras
import numpy as np
import tensorflow as tf

from .._common.tensorflow_tools import LANDING, Loss, Noise, in_batches, penalised
from .._coordinates import Coordinates, aligned
from .._hyperparameters.choices import SlowObjective
from .._markov import LandingPool, Landings
from ..losses import log_likelihood, metastability, slow_likelihood, vamp_e
from .states import AddTable, States

SampleWeight: TypeAlias = tf.Tensor | None  # one for each pair of a batch


def draw_entries(cdf: tf.Tensor, m: int, i: tf.Tensor, j: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
    """An entry of the pool for each jump from i to j, given uniform numbers."""
    size = cdf.shape[0] // m
    place = tf.searchsorted(cdf, tf.cast(i * m + j, tf.float64) + u, side="right")
    return tf.minimum(place - i * size, size - 1)


class LandingDensity(ABC):
    """One way to draw from qᵢ: it draws a frame, gives its loss, and names the layers to save."""

    kind: ClassVar[str]  # its name in a model file
    most_tries: ClassVar[int] = 15  # at a frame that belongs to a given state

    def __init__(self, states: States) -> None:
        self.states, self.n_states = states, states.chain.n_states

    @property
    def piece(self) -> int:
        """Frames to work on at once."""
        return self.states.encoder.piece

    @property
    def most_frames(self) -> int | None:
        """How many frames one request may ask for, if time sets the limit and not memory."""
        return None

    def jumps(self, noise: Noise) -> tf.Tensor:
        """For each frame, the next state from every state: [rows, m]."""
        return self.states.chain.jumps(noise)

    @abstractmethod
    def draw(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        """A frame for each jump from i to j."""

    @abstractmethod
    def loss(
        self, name: str, x: tf.Tensor, y: tf.Tensor, weights: SampleWeight, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """The loss that `compile` names, on a batch of lagged frames."""

    def layers(self) -> dict[str, keras.Layer]:
        """What it needs to be made again, besides the networks that the user may give."""
        return {}


class ResampledDensity(LandingDensity):
    """qᵢ(y) = γᵢ(y) ρ(y) / γ̄ᵢ, drawn from a bounded pool of real frames."""

    kind = "resampled"

    def __init__(self, states: States, add_table: AddTable) -> None:
        super().__init__(states)
        assert states.gamma_layer is not None
        self.gamma_layer, self.metadata = states.gamma_layer, states.metadata
        size = self.metadata.pool_size
        self._frames = add_table("pool", size, *self.metadata.spec.shape, dtype=self.metadata.dtype)
        self._cdf = add_table("pool_cdf", self.n_states * size)
        self._state = add_table("pool_state", size, dtype="int32")

    def draw(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        entries = draw_entries(self._cdf.value, self.n_states, i, j, noise.uniform(LANDING))
        return tf.gather(self._frames.value, entries)

    def loss(
        self, name: str, x: tf.Tensor, y: tf.Tensor, weights: SampleWeight, *, training: bool, key: tf.Tensor
    ) -> Loss:
        encoder = self.states.encoder
        x, y = encoder.features(x), encoder.features(y)
        if training:
            return self.feature_loss(name, x, y, weights, training=True, key=key)
        polished = self.gamma_layer(y, encoder.memberships(y))
        return self._scored(name, encoder.memberships(x), polished, weights)

    def feature_loss(
        self, name: str, x: tf.Tensor, y: tf.Tensor, weights: SampleWeight, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """The loss of the bare networks, on features."""
        chi_x = self.states.encoder.memberships(x, training)
        return self._scored(name, chi_x, self.gamma_layer.raw(y, training), weights)

    def _scored(self, name: str, chi_x: tf.Tensor, log_gamma_y: tf.Tensor, weights: SampleWeight) -> Loss:
        score = log_likelihood if name == "ml" else vamp_e
        loss = -score(chi_x, log_gamma_y, weights)
        return Loss(penalised(loss, self.states.encoder.network, self.gamma_layer.network), loss)

    def slow_loss(
        self,
        objective: SlowObjective,
        x: tf.Tensor,
        y: tf.Tensor,
        steps: tf.Tensor,
        weights: SampleWeight,
        guessed: tf.Tensor | None = None,
        *,
        training: bool,
        key: tf.Tensor,
    ) -> Loss:
        """Our objective, on features that lie `steps` lags apart."""
        encoder, gamma = self.states.encoder, self.gamma_layer.network
        chi_x, chi_y = encoder.memberships(x, training), encoder.memberships(y, training)
        log_gamma_y = self.gamma_layer.raw(y, training)
        even, plain = slow_likelihood(chi_x, chi_y, log_gamma_y, steps, objective.horizon, weights, guessed)
        even += objective.crispness * metastability(chi_x, chi_y, weights)
        return Loss(penalised(-even, encoder.network, gamma), -plain)

    def assign(self, landings: Landings) -> None:
        self.gamma_layer.set_normaliser(landings.normaliser, landings.rewired)
        frames, pool = self.metadata.focus.in_order(landings.frames), landings.pool
        if self.metadata.spec.topology is not None:
            frames = in_batches(partial(aligned, reference=frames[0]), frames)
        self._frames.assign(frames)
        self._cdf.assign(pool.cdf())
        self._state.assign(pool.state)

    @property
    def pool(self) -> LandingPool:
        return LandingPool.from_cdf(self._cdf.numpy(), self._state.numpy())

    def pool_frames(self) -> np.ndarray:
        return self._frames.numpy()

    def pool_in(self, space: Coordinates) -> tuple[np.ndarray, LandingPool]:
        """The pool's frames in G's coordinates, and the pool."""
        return in_batches(space, self.pool_frames()), self.pool

    def pool_memberships(self) -> np.ndarray:
        frames = self.pool_frames()
        return in_batches(self.states.outputs_of_frames, frames, self.piece * frames[0].size)[:, 0]
