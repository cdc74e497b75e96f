"""The model that lands on observed frames."""

import math
from collections.abc import Iterable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._classical import Guide
from .._coordinates import Learned
from .._data import FrameStore
from .._graphs import register
from .._landings import Resampled, pool_size
from .._states import Encoder, States, Weighting
from ..networks import resnet
from .base import DeepMSM, build_network
from .first_guess import aim_networks
from .keras_loop import Batch

_GUESS_FLOATS = 2**23


@register
class DeepResampleMSM(DeepMSM):
    """A deep MSM whose landing densities weight the observed frames: qᵢ(y) = γᵢ(y) ρ(y) / γ̄ᵢ.

    `compile(loss=...)` takes "ml" (likelihood), "vamp-e", or "vamp-2" (trains χ alone, as a VAMPnet).
    The reported loss is the score with its sign changed. The first `fit` starts the default networks from
    a classical MSM's states. Your own networks start as they are: train them on "vamp-2" first.

    Args:
        n_states: m.
        lag: in frames of the input; the same as in `lagged_dataset`.
        chi: a Keras model from standardised features to m logits, or to m softmax outputs.
        gamma: a Keras model from standardised features to the m values of log γ.
        features: for molecules: "auto", "torsions", "distances" or "cartesian".
        reversible: make K obey detailed balance.
        seed: fixes the default networks' first weights and the pool of frames.
    """

    _LOSSES = ("ml", "vamp-e", "vamp-2")
    _NETWORKS = ("chi", "gamma")

    def __init__(
        self,
        n_states: int,
        lag: int,
        *,
        chi: keras.Model | None = None,
        gamma: keras.Model | None = None,
        features: str = "auto",
        reversible: bool = False,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(n_states, lag, chi, features, seed, **kwargs)
        self._may_guess = chi is None and gamma is None
        if gamma is None:
            gamma = resnet(n_states, activation="log_softmax", seed=2 * seed + 1)
        self._weighting = Weighting(gamma, n_states)
        self.reversible = reversible

    @property
    def gamma(self) -> keras.Model:
        return self._weighting.network

    def _new_landing(self, encoder: Encoder, learned: Learned) -> Resampled:
        data = learned.data
        encoder.record.pool_size = pool_size(math.prod(data.spec.shape), self.n_states, len(data.frames))
        return self._resampled(encoder)

    def _restore(self, encoder: Encoder, kind: str, layers: dict[str, keras.Layer]) -> None:
        self._assemble(self._resampled(encoder))

    def _resampled(self, encoder: Encoder) -> Resampled:
        build_network("gamma", self.gamma, encoder.featurizer.size, self.n_states)
        return Resampled(States(encoder, self._chain, self._weighting), self._add_table)

    def _before_training(self, batches: tf.data.Dataset) -> None:
        """From random weights the likelihood loses a state about half the time, so start from a guess."""
        untrained = self._may_guess and not self.chi.layers[-1].bias.numpy().any()
        if not untrained:
            return
        count = max(1, _GUESS_FLOATS // 1024 // max(32, self.core.encoder.featurizer.size))
        some = list(batches.rebatch(1024).take(count))
        x = np.concatenate([self.core.states.features_of(batch[0]) for batch in some])
        y = np.concatenate([self.core.states.features_of(batch[1]) for batch in some])
        guide = Guide.estimate(x, y, self.n_states, np.random.default_rng(self.seed))
        aim_networks(self.chi, self.gamma, y, guide(x), guide(y))

    def estimate(self, dataset: Iterable[Batch], *, polish: bool = False) -> None:
        """Compute γ's normaliser, K and the pool of frames from batches (x, y). `fit` calls this.

        Call it yourself after your own training loop, or to use all the data. With `polish`, γ is
        first corrected by EM on the full likelihood, which takes the noise out of rare jumps.
        """
        states, record = self.core.states, self.core.record
        outputs = FrameStore((3, self.n_states))
        frames = FrameStore(record.spec.shape, record.dtype)
        for x, y in dataset:
            chi_x = states.outputs_of_frames(x)[:, :1]
            outputs.append(np.concatenate([chi_x, states.outputs_of_frames(y)], 1))
            frames.append(np.asarray(y))
        self.core.landing_as(Resampled).estimate(outputs, frames.__getitem__, polish, self.seed)
