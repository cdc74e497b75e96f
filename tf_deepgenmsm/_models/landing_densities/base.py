"""The interface of a landing density."""

from abc import ABC, abstractmethod
from typing import ClassVar

import keras
import tensorflow as tf

from ..._common.tensorflow_tools import Loss, Noise
from ..states import States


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
        self,
        name: str,
        x: tf.Tensor,
        y: tf.Tensor,
        weights: tf.Tensor | None,
        *,
        training: bool,
        key: tf.Tensor,
    ) -> Loss:
        """The loss that `compile` names, on a batch of lagged frames."""

    def layers(self) -> dict[str, keras.Layer]:
        """What it needs to be made again, besides the networks that the user may give."""
        return {}
