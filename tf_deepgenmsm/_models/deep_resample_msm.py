"""The model that lands on observed frames."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._common.advice import advised
from .._common.errors import warn
from .._common.tensorflow_tools import Loss, TracedFunction, build_network, gradient_step, register
from .._data import FrameStore, Trajectories
from .._estimators import PairOutputs, PlainEstimator, ReweightedEstimator, Settings, estimator_for
from .._hyperparameters.choices import LONGEST_HORIZON, Hyperparameters, SlowObjective, choose_crispness
from .._hyperparameters.prepared_data import PreparedData, PreparedPairs
from .._markov import FirstGuess, favour_rare, nearest_centre, pool_size
from ..networks import resnet
from .base import DeepMSM
from .internals import ModelInternals
from .keras_loop import Batch, source_of, weighted_batches, weights_differ
from .landing_densities import ResampledDensity
from .states import GammaLayer, States

_GUESS_FLOATS = 2**23
_GUESS_STEPS, _GUESS_BATCH, _GUESS_RATE = 300, 512, 0.01


@register
class DeepResampleMSM(DeepMSM):
    """A deep MSM whose landing densities weight the observed frames: qᵢ(y) = γᵢ(y) ρ(y) / γ̄ᵢ.

    `compile(loss=...)` takes "ml" (the paper's likelihood), "vamp-e", "vamp-2" (trains χ alone, as a
    VAMPnet), or "ml-slow": the one-call fit's objective, which keeps the slowest processes, and needs
    `lagged_dataset(..., horizon=...)`.
    The reported loss is the score with its sign changed. The first `fit` starts the default networks from
    a classical MSM's states. Your own networks start as they are: train them on "vamp-2" first.

    Args:
        n_states: m.
        lag: in frames of the input; the same as in `lagged_dataset`.
        chi: a Keras model from standardised features to m logits, or to m softmax outputs.
        gamma: a Keras model from standardised features to the m values of log γ.
        features: for molecules: "auto", "torsions", "contacts", "both", "distances" or "cartesian".
        reversible: make K obey detailed balance.
        seed: fixes the default networks' first weights and the pool of frames.
    """

    _LOSSES = ("ml", "vamp-e", "vamp-2", "ml-slow")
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
        self._weighting = GammaLayer(gamma, n_states)  # files know it by this name
        self.reversible, self._crispness = reversible, 0.0

    @property
    def gamma(self) -> keras.Model:
        return self._weighting.network

    def _trained_gamma(self) -> GammaLayer:
        return self._weighting

    def _pool_size(self, data: Trajectories) -> int:
        return pool_size(math.prod(data.spec.shape), self.n_states, len(data.frames))

    def _new_landing(self, states: States, prepared: PreparedData | None = None) -> ResampledDensity:
        build_network("gamma", self.gamma, states.encoder.featurizer.size, self.n_states)
        return ResampledDensity(states, self._add_table)

    def _restore(self, states: States, kind: str, layers: dict[str, keras.Layer]) -> None:
        self._assemble(self._new_landing(states))

    def load_own_variables(self, store: Mapping[str, np.ndarray]) -> None:
        """A checkpoint brings its own pool, whose size followed the frames that its model was adapted to."""
        saved = [store[str(k)].shape for k in range(len(store.keys()))]
        if self.built and len(saved) == len(own := self._non_trainable_variables):
            (K, *_, frames, _, _), old = saved, self.internals
            is_alike = self._chain.K.shape == K and frames[1:] == old.metadata.spec.shape
            if is_alike and frames[0] != old.metadata.pool_size:
                metadata = replace(old.metadata, pool_size=frames[0])
                states = self._states(old.encoder.featurizer, metadata, self._weighting)
                with self._replacing(own[-3:]):
                    self._assemble(self._new_landing(states))
                self.internals.fit = old.fit
        super().load_own_variables(store)

    def _batch_loss(
        self, x: tf.Tensor, y: tf.Tensor, weights: tf.Tensor | None, *, training: bool, key: tf.Tensor
    ) -> Loss:
        if self._loss_name != "ml-slow":
            return super()._batch_loss(x, y, weights, training=training, key=key)
        starts, steps = x
        x, y = map(self.internals.encoder.features, (starts, y))
        objective = SlowObjective(LONGEST_HORIZON, self._crispness)
        landing = self.internals.landing_as(ResampledDensity)
        return landing.slow_loss(objective, x, y, steps, weights, training=training, key=key)

    def _before_training(self, batches: tf.data.Dataset) -> None:
        """From random weights the likelihood loses a state about half the time, so start from a guess."""
        untrained = self._may_guess and not self.chi.layers[-1].bias.numpy().any()
        if not (untrained or self._loss_name == "ml-slow"):
            return
        x, y, weights = self._some_pairs(batches)
        prepared = PreparedPairs(x, y, weights, self.n_states, self.seed)
        chosen = Hyperparameters(self.features, 1, self.n_states)
        self._crispness = choose_crispness(prepared.msm_for(chosen), self.n_states)
        if untrained:
            self._pretrain(estimator_for(prepared.data).first_guess(prepared, chosen), y)

    def _pretrain(self, first_guess: FirstGuess, features: np.ndarray) -> None:
        """Teach χ and γ a guess, as the one-call fit does. Frames of rare states are drawn more often."""
        strategy = self.distribute_strategy
        variables = [*self.chi.trainable_variables, *self.gamma.trainable_variables]
        microstates = first_guess.microstates(features)
        odds = favour_rare(first_guess.memberships.argmax(1)[microstates])
        batches = np.random.default_rng(self.seed).choice(
            len(microstates), (_GUESS_STEPS, _GUESS_BATCH), p=odds / odds.sum()
        )
        with strategy.scope():
            optimizer = keras.optimizers.Adam(_GUESS_RATE)
            optimizer.build(variables)

        @tf.autograph.experimental.do_not_convert
        def update(*batch: tf.Tensor) -> None:
            gradient_step(self.internals.states.first_guess_loss, batch, variables, optimizer, self.seed)

        # Every replica takes the whole batch.
        step = TracedFunction(lambda *batch: strategy.run(update, batch))
        rate = _GUESS_RATE * min(1, 8 / math.sqrt(features.shape[1]))
        for done, rows in enumerate(batches):
            optimizer.learning_rate.assign(rate * min((done + 1) / 15, 1 - done / _GUESS_STEPS))
            drawn = microstates[rows]
            step(features[rows], first_guess.memberships[drawn], first_guess.origins[drawn])

    def _some_pairs(self, batches: tf.data.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features of the first pairs that lie one lag apart, and their weights."""
        states, starts, ends, weights = self.internals.states, [], [], []
        room = _GUESS_FLOATS // max(32, states.encoder.featurizer.size)
        for x, steps, y, w, _ in weighted_batches(batches.rebatch(1024)):
            near = slice(None) if steps is None else np.asarray(steps) == 1
            starts.append(states.features_of(x)[near])
            ends.append(states.features_of(y)[near])
            weights.append(w[near])
            if sum(map(len, ends)) >= room:
                break
        return np.concatenate(starts), np.concatenate(ends), np.concatenate(weights)

    def estimate(self, dataset: Iterable[Batch], *, polish: bool = False) -> None:
        """Compute γ's normaliser, K and the pool of frames from batches (x, y). `fit` calls this.

        Call it yourself after your own training loop, or to use all the data. With `polish`, γ is
        first corrected by EM on the full likelihood, which takes the noise out of rare jumps.

        Pairs with a weight of zero are left out. Weights that differ otherwise are taken to undo a bias: π
        and the landings are then those of the weighted frames x, with no polish. Only plain runs give rates.
        """
        internals, source = self.internals, source_of(dataset)
        settings = Settings(self.seed, internals.metadata.pool_size, polish=polish)
        if source is None or (estimator := estimator_for(source.data)).learns_from_pairs:
            return self._estimate_from_batches(dataset, settings)
        self._before_estimate()
        internals.estimate_from(source.data, estimator, settings)
        findings = estimator.review(internals, source.data, internals.kinetics())
        for finding in advised(findings, internals.record.origin):
            warn(finding)

    def _estimate_from_batches(self, dataset: Iterable[Batch], settings: Settings) -> None:
        internals = self.internals
        pairs = _GatheredPairs(internals, dataset)
        self._before_estimate()
        if weights_differ(pairs.weights):
            chi = pairs.outputs.map(lambda rows: rows[:, :2])
            estimator = ReweightedEstimator()
            estimate, landings = estimator.estimate_from_pairs(pairs.x, chi, pairs.weights, settings)
            internals.adopt(estimate, None)
            for finding in estimate.findings:
                warn(finding)
        else:
            horizon = int(pairs.steps[:].max()) if len(pairs.steps) else None
            objective = SlowObjective(horizon, self._crispness) if horizon else None
            internals.fit = replace(internals.fit, objective=objective)
            ahead = pairs.counts_ahead if horizon else None
            outputs = PairOutputs(pairs.outputs, pairs.y, lambda numbers: numbers, ahead)
            estimate, landings = PlainEstimator().estimate_from_pairs(internals, outputs, settings)
            self._adopt_unweighted(estimate, dataset)
        internals.landing_as(ResampledDensity).assign(landings)


class _GatheredPairs:
    """What an estimate needs of all the batches. `x` and `weights` are empty unless those have weights."""

    def __init__(self, internals: ModelInternals, dataset: Iterable[Batch]) -> None:
        states, metadata = internals.states, internals.metadata
        self.x = FrameStore(metadata.spec.shape, metadata.dtype)
        self.y = FrameStore(metadata.spec.shape, metadata.dtype)
        self.outputs = FrameStore((3, internals.chain.n_states))
        self.weights, self.steps = FrameStore((), np.float64), FrameStore((), np.int8)
        for batch in weighted_batches(dataset):
            if batch.has_weights:
                self.x.append(np.asarray(batch.x))
                self.weights.append(batch.weights)
            chi_x = states.outputs_of_frames(batch.x)[:, :1]
            self.outputs.append(np.concatenate([chi_x, states.outputs_of_frames(batch.y)], 1))
            self.y.append(np.asarray(batch.y))
            if batch.steps is not None:
                self.steps.append(np.asarray(batch.steps))

    def counts_ahead(self, centres: np.ndarray) -> np.ndarray:
        """Count the pairs at each number of steps, and scale the counts so that all steps weigh alike."""
        counts = np.zeros((int(self.steps[:].max()).bit_length(), len(centres), len(centres)))
        for chunk, steps in zip(self.outputs.chunks(2**14), self.steps.chunks(2**14)):
            bins = [nearest_centre(chunk[:, k], centres) for k in (0, 1)]
            np.add.at(counts, (np.log2(steps).astype(int), *bins), 1)
        return counts * len(self.outputs) / np.maximum(counts.sum((1, 2), keepdims=True), 1)
