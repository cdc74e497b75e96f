"""The model that lands on observed frames."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._data.store import FrameStore
from .._data.trajectories import Trajectories
from .._errors import require_integer
from .._kinetics import make_reversible
from ..coordinates._base import Coordinates, in_batches, register
from ..coordinates._geometry import aligned
from ..losses import log_likelihood, vamp_e
from ..networks import resnet
from .base import DeepMSM
from .guide import Guide
from .landing import Landing
from .noise import LANDING, Noise
from .pool import Pool, draw_entries, pool_size
from .weighting import Weighting

_POLISH_ITERATIONS = 30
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
    _PARTS = (*DeepMSM._PARTS, "gamma")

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
        require_integer("the number of states", n_states, 2)
        defaults = chi is None and gamma is None
        chi = resnet(n_states, seed=2 * seed) if chi is None else chi
        super().__init__(n_states, lag, chi, features, seed, **kwargs)
        gamma = resnet(n_states, activation="log_softmax", seed=2 * seed + 1) if gamma is None else gamma
        self._weighting = Weighting(gamma, n_states)
        self.reversible, self._may_guess = reversible, defaults

    @property
    def gamma(self) -> keras.Model:
        return self._weighting.network

    def _adapt_parts(self, data: Trajectories) -> None:
        self._record.pool_size = pool_size(math.prod(data.spec.shape), self.n_states, len(data.frames))

    def _assemble(self) -> None:
        m, record = self.n_states, self._record
        self._build_network("gamma", self.gamma, self._featurizer.size, m)
        self._pool = self._table("pool", record.pool_size, *record.spec.shape, dtype=record.dtype)
        self._pool_cdf = self._table("pool_cdf", m * record.pool_size)
        self._pool_state = self._table("pool_state", record.pool_size, dtype="int32")
        super()._assemble()

    def _before_training(self, batches: tf.data.Dataset) -> None:
        """From random weights the likelihood loses a state about half the time, so start from a guess."""
        untrained = self._may_guess and not self.chi.layers[-1].bias.numpy().any()
        if untrained:
            some = list(
                batches.rebatch(1024).take(max(1, _GUESS_FLOATS // 1024 // max(32, self._featurizer.size)))
            )
            x, y = (np.concatenate([self._graphs.features(batch[k]) for batch in some]) for k in (0, 1))
            Guide.estimate(x, y, self.n_states, np.random.default_rng(self.seed)).aim(
                self.chi, self.gamma, x, y
            )

    def _outputs(self, features: tf.Tensor) -> tf.Tensor:
        return tf.stack([tf.nn.softmax(self._logits(features)), self.gamma(features)], 1)

    def _batch_loss(self, x: Any, y: Any, *, training: bool, key: Any) -> tuple[Any, Any]:
        x, y = self._features_of(x), self._features_of(y)
        if self._loss_name == "vamp-2":
            return self._vamp_2_loss(x, y, None, training=training, key=key)
        return self._score_loss(self._loss_name, x, y, None, training=training, polished=not training)

    def _score_loss(
        self,
        name: str,
        x: Any,
        y: Any,
        weights: Any,
        *,
        training: bool,
        key: Any = None,
        polished: bool = False,
    ) -> tuple[Any, Any]:
        chi_x = tf.nn.softmax(self._logits(x, training))
        if polished:
            log_gamma_y = self._weighting(y, tf.nn.softmax(self._logits(y)))
        else:
            log_gamma_y = self.gamma(y, training=training)
        loss = -(log_likelihood if name == "ml" else vamp_e)(chi_x, log_gamma_y, weights)
        return self._penalised(loss, self.chi, self.gamma), loss

    def estimate(self, dataset: Iterable[Any], *, polish: bool = False) -> None:
        """Compute γ's normaliser, K and the pool of frames from batches (x, y). `fit` calls this.

        Call it yourself after your own training loop, or to use all the data. With `polish`, γ is
        first corrected by EM on the full likelihood, which takes the noise out of rare jumps.
        """
        self._require_adapted()
        outputs = FrameStore((3, self.n_states))
        frames = FrameStore(self._record.spec.shape, self._record.dtype)
        for x, y in dataset:
            of_x, of_y = (self._graphs.outputs(self._graphs.features(f)) for f in (x, y))
            outputs.append(np.concatenate([of_x[:, :1], of_y], 1))
            frames.append(np.asarray(y))
        self._estimate(outputs, frames.__getitem__, polish)

    def _estimate(
        self, outputs: FrameStore, frames_of: Callable[[np.ndarray], np.ndarray], polish: bool
    ) -> None:
        landing = Landing.estimate(outputs, _POLISH_ITERATIONS if polish else 0)
        K = landing.rewire()
        counts: Any = sum(chunk[:, 0].sum(0, np.float64) for chunk in outputs.chunks())
        counts *= len(outputs) / counts.sum()
        for variable, value in zip(("peak", "A", "rewired"), (landing.peak, landing.A, K)):
            getattr(self._weighting, variable).assign(value)
        self._set_kinetics(make_reversible(K, counts) if self.reversible else K, counts)
        self._keep_pool(landing, frames_of)

    def _keep_pool(self, landing: Landing, frames_of: Callable[[np.ndarray], np.ndarray]) -> None:
        rewired, rng = self._weighting.rewired.numpy(), np.random.default_rng(self.seed)
        numbers, pool = landing.draw_pool(rewired, self._counts.numpy(), self._record.pool_size, rng)
        frames = frames_of(numbers)
        if self.topology is not None:
            reference = frames[0]
            frames = in_batches(lambda some: aligned(some, reference), frames)
        self._pool.assign(frames)
        self._pool_cdf.assign(pool.cdf())
        self._pool_state.assign(pool.state)

    def _pool_in(self, space: Coordinates) -> tuple[np.ndarray, Pool]:
        """The pool's frames in G's coordinates, and the pool."""
        pool = Pool.from_cdf(self._pool_cdf.numpy(), self._pool_state.numpy())
        return in_batches(space, self._pool.numpy()), pool

    def _land(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        entries = draw_entries(self._pool_cdf.value, self.n_states, i, j, noise.uniform(LANDING))
        return tf.gather(self._pool.value, entries)
