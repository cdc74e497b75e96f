"""The stages from runs to a model: first guess at χ, likelihood, estimate over all the data, generator."""

from dataclasses import dataclass, replace
from functools import partial

import keras
import numpy as np
import tensorflow as tf

from .._common.errors import log
from .._common.tensorflow_tools import Objective, TracedFunction, on_arrays
from .._common.threads import two_at_a_time
from .._coordinates import plain_coordinates
from .._data import FrameStore, LaggedPairs
from .._estimators import KineticsEstimator, PlainEstimator, Settings
from .._hyperparameters.choices import Hyperparameters, SlowObjective, choose_crispness, choose_horizon
from .._hyperparameters.prepared_data import PreparedData
from .._markov import Estimate, FirstGuess, jump_odds
from .._models.base import DeepMSM
from .._models.deep_gen_msm import DeepGenMSM
from .._models.deep_resample_msm import DeepResampleMSM
from .._models.generators import (
    AssembledGenerator,
    Generator,
    JumpGenerator,
    PaperGenerator,
    TorsionGenerator,
)
from .._models.internals import ModelInternals
from .._models.landing_densities import ResampledDensity
from .._models.metadata import Curves, FitRecord
from .._models.states import Encoder
from ..analysis._binding import Visits
from .batches import FirstGuessTensors, GroupBatches, PairBatches, PairTensors, links_for, pool_pairs
from .inputs import FitOptions
from .presets import PaperPreset, preset_named
from .trainer import Stage, Trainer, assign, values_of

_TARGETS_AT_ONCE = 2**13
_HEAD_START = 0.15
_SCHEDULES: dict[type, str] = {AssembledGenerator: "scores", TorsionGenerator: "torsions"}
_NAMES = {
    "gamma": "first guess at γ",
    "vamp-2": "VAMP-2",
    "ml": "likelihood",
    "vamp-e": "VAMP-E",
    "two-sample": "generator",
    "ed": "joint energy distance",
}


@dataclass(frozen=True)
class PairTraining:
    """Networks that learn by one objective."""

    kind: str
    objective: Objective
    networks: list[keras.Model]
    tensors: PairTensors


class Fit:
    """The fit of one system, or of the pooled runs of several, once its choices are made."""

    has_given_states = False

    def __init__(
        self,
        prepared: PreparedData,
        estimator: KineticsEstimator,
        chosen: Hyperparameters,
        options: FitOptions,
        trainer: Trainer,
    ) -> None:
        self.prepared, self.data, self.estimator = prepared, prepared.data, estimator
        self.chosen, self.options, self.trainer = chosen, options, trainer
        self.pairs = LaggedPairs.of(self.data, chosen.lag, quiet=True)
        preset = preset_named(options.preset, self.data, options.effort)
        self.training, self.held_out = self.pairs.split(preset.validation_split)
        self.preset = replace(preset, n_states=chosen.n_states, n_pairs=len(self.training))
        frozen = options.chi is not None and not options.chi.trainable
        self.pretrain = "none" if frozen else options.pretrain or preset.pretrain
        self.cut_short: list[str] = []  # the stages that reached their last epoch before they converged
        self.history: dict[str, Curves] = {}

    def model(self, record: FitRecord) -> DeepMSM:
        """Run the stages of the method, and add what they did to the `record`."""
        return self.finished(self.trained(record))

    def trained(self, record: FitRecord) -> DeepMSM:
        """Run the stages up to the estimate."""
        if self.options.method == "ed":
            return self._joint_model(record)
        model = self.resampling_model()
        model.internals.fit = record
        self._train_states(model.internals)
        self._estimate(model.internals)
        return model

    def finished(self, model: DeepMSM) -> DeepMSM:
        """Run the stages that follow the estimate."""
        if self.options.method == "ml-ed":
            assert isinstance(model, DeepResampleMSM)
            model = self._generative_model(model)
        internals, has_ligand = model.internals, self.prepared.focus.ligand is not None
        internals.fit = replace(
            internals.fit,
            method=self.options.method,
            history=internals.fit.history | self.history,
            ligand_states=Visits.of(internals, self.data).ligand_states() if has_ligand else {},
        )
        return model

    def resampling_model(self) -> DeepResampleMSM:
        """Build and adapt one, which is not yet trained."""
        options, preset = self.options, self.preset
        model = DeepResampleMSM(
            preset.n_states,
            self.chosen.lag,
            chi=options.chi or preset.chi(2 * options.seed),
            gamma=options.gamma or preset.gamma(2 * options.seed + 1),
            features=self.chosen.features,
            reversible=options.reversible,
            seed=options.seed,
        )
        model.adapt(self.prepared)
        return model

    def _train_states(self, internals: ModelInternals) -> None:
        """Train χ and γ. Biased or restarted runs skip the likelihood, which would learn their bias."""
        features = internals.features(self.data.frames)
        if self.estimator.learns_from_pairs:
            self._best_start(internals, self._likelihood(internals, features))
        elif self.pretrain == "spectral":
            self.teach(internals, self.first_guess(), features, "basins", "basins")
        internals.outputs(self.data.frames, features)  # they are remembered, so the features can go

    def _likelihood(self, internals: ModelInternals, features: FrameStore) -> PairTraining:
        landing, loss = internals.landing_as(ResampledDensity), self.options.method.removesuffix("-ed")
        networks = [internals.encoder.network, landing.gamma_layer.network]
        if self.pretrain == "spectral" and self.chosen.loose_state:
            networks = networks[1:]  # χ would give up the free ligand's state for a slower process
        if loss != "ml" or not self.preset.looks_ahead:
            objective = partial(landing.feature_loss, loss)
            return PairTraining(loss, objective, networks, PairTensors(features, features))
        msm = self.prepared.msm_for(self.chosen)
        slow = SlowObjective(choose_horizon(msm), choose_crispness(msm, self.chosen.n_states))
        slow = features.workers.chiefs(slow)
        internals.fit = replace(internals.fit, objective=slow)
        tensors = PairTensors(features, features, slow.horizon)
        return PairTraining(loss, partial(landing.slow_loss, slow), networks, tensors)

    def _estimate(self, internals: ModelInternals) -> None:
        chi = internals.memberships(self.data.frames)
        aside = self.estimator.set_aside(self.data, self.held_out, chi) if self.preset.sets_aside else None
        internals.fit = replace(internals.fit, set_aside=aside)
        polish = self.preset.polish if self.options.polish is None else self.options.polish
        size = internals.metadata.pool_size
        settings = Settings(
            self.options.seed, size, aside, polish, internals.fit.is_shared, self.has_given_states
        )
        internals.estimate_from(self.data, self.estimator, settings)

    def _generative_model(self, source: DeepResampleMSM) -> DeepGenMSM:
        network, noise_size = self._generator_network()
        model = DeepGenMSM.from_resample(
            source,
            self.prepared,
            generator=network,
            noise_size=noise_size,
            coordinates=self.options.coordinates or self.preset.coordinates,
            next_state_first=self.preset.next_state_first,
        )
        self._train_generator(source.internals, model.internals)
        model.internals.learn_motion(self.data, self.options.seed)
        return model

    def _generator_network(self) -> tuple[keras.Model | None, int | None]:
        """Return G and the length of its noise: the user's, or the preset's. None leaves it open."""
        options, preset = self.options, self.preset
        if options.generator is not None or not isinstance(preset, PaperPreset):
            return options.generator, options.noise_size
        space = self.prepared.space(plain_coordinates(self.data, options.coordinates or preset.coordinates))
        return preset.generator(space.size, options.seed + 2**20), options.noise_size or preset.noise_size

    def _train_generator(self, source: ModelInternals, internals: ModelInternals) -> None:
        """Train G, with χ frozen."""
        if isinstance(internals.landing, PaperGenerator):
            self._train_on_pairs(self._two_sample(internals, "two-sample", [internals.landing.network]))
            self._rewire(internals, internals.chain.counts.numpy())
            return
        landing = internals.landing_as(JumpGenerator)
        real = source.landing_as(ResampledDensity)
        frames, size = real.pool_frames(), min(landing.piece, _TARGETS_AT_ONCE)
        pieces = (frames[k : k + size] for k in range(0, len(frames), size))
        parts = two_at_a_time(TracedFunction(landing.targets), pieces)
        z, regions = (np.concatenate(part) for part in zip(*parts))
        schedule = self.preset.schedule(_SCHEDULES.get(type(landing), "all-pairs"), landing.output_size)
        odds = jump_odds(internals.chain.K.numpy(), internals.chain.counts.numpy())
        batches = GroupBatches(z, regions, real.pool, odds, self.trainer.shared(schedule.batch_size))
        self.run(Stage("generator", landing.all_pairs_loss, landing.trained, schedule, batches))

    def _joint_model(self, record: FitRecord) -> DeepGenMSM:
        """Train χ and G together."""
        options, preset = self.options, self.preset
        network, noise_size = self._generator_network()
        model = DeepGenMSM(
            preset.n_states,
            self.chosen.lag,
            chi=options.chi or preset.chi(2 * options.seed),
            generator=network,
            noise_size=noise_size,
            features=self.chosen.features,
            coordinates=options.coordinates or preset.coordinates,
            seed=options.seed,
        )
        model.adapt(self.prepared)
        internals = model.internals
        internals.fit = record
        networks = [internals.encoder.network, internals.landing_as(PaperGenerator).network]
        training = self._two_sample(internals, "ed", networks)
        self._best_start(internals, training)
        chi = internals.memberships(self.data.frames, training.tensors.x)
        own = sum((x.sum(0, np.float64) for x, _ in self.pairs.own_chunks(chi)), np.zeros(chi.shape))
        counts = chi.workers.sum(own)
        self._rewire(internals, counts * len(self.pairs) / counts.sum())
        return model

    def _rewire(self, internals: ModelInternals, counts: np.ndarray) -> None:
        """With as many draws from each state as there are pairs, sampling adds less noise than the data."""
        draws = int(np.clip(len(self.pairs), 2**12, 2**18))
        estimate = Estimate(internals.landing_as(Generator).rewire(draws, self.options.seed), counts)
        internals.adopt(PlainEstimator().restricted(estimate, internals, self.data), self.data)

    def _two_sample(self, internals: ModelInternals, kind: str, networks: list[keras.Model]) -> PairTraining:
        landing = internals.landing_as(PaperGenerator)
        z = self.data.frames.map(lambda frames: landing.space(frames).numpy())
        tensors = PairTensors(internals.features(self.data.frames), z)
        return PairTraining(kind, landing.two_sample_loss, networks, tensors)

    def _best_start(self, internals: ModelInternals, training: PairTraining) -> None:
        """Pre-train χ and train it with its partner, `restarts` times. Keep what validates best."""
        variables = [variable for network in training.networks for variable in network.variables]
        first, restarts = values_of(variables), self.options.restarts
        losses, weights = [], []
        for start in range(restarts):
            rng = np.random.default_rng([self.options.seed, start])
            assign(variables, _shuffled(first, rng) if start else first)
            curves = self._one_start(internals, training, f", start {start + 1}" if restarts > 1 else "")
            losses.append(min(curves["val_loss"]))
            weights.append(values_of(variables))
        best = int(np.argmin(losses))
        assign(variables, weights[best])
        if restarts > 1:
            log.info("Kept start %d of %d, with a validation loss of %.4f.", best + 1, restarts, losses[best])

    def _one_start(self, internals: ModelInternals, training: PairTraining, suffix: str) -> Curves:
        x, encoder = training.tensors.x, internals.encoder
        if self.pretrain == "vamp-2":
            links = links_for(self.training) if self.preset.in_chains else 1
            objective: Objective = encoder.chained_vamp_2_loss if links > 1 else encoder.vamp_2_loss
            chi_alone = PairTraining("vamp-2", objective, [encoder.network], PairTensors(x, x, links=links))
            self._train_on_pairs(chi_alone, suffix)
        if self.pretrain == "spectral":
            guessed = self.teach(internals, self.first_guess(), x, "spectral", "first guess" + suffix)
            if training.kind != "ed":
                training = replace(training, tensors=replace(training.tensors, guessed=guessed))
            if training.kind == "vamp-e":
                # VAMP-E's gradient vanishes where γ is small, so a jump that starts too rare stays so.
                likelihood = partial(internals.landing_as(ResampledDensity).feature_loss, "ml")
                gamma_alone = PairTraining("gamma", likelihood, training.networks[-1:], training.tensors)
                self._train_on_pairs(gamma_alone, suffix)
        return self._train_on_pairs(training, suffix)

    def first_guess(self) -> FirstGuess:
        # The score function moves χ too little to soften a barrier, so "ed" needs that in its guess.
        return self.estimator.first_guess(self.prepared, self.chosen, soft=self.options.method == "ed")

    def teach(
        self, internals: ModelInternals, first_guess: FirstGuess, x: FrameStore, kind: str, name: str
    ) -> FrameStore:
        """Teach χ and γ a guess at the states. Returns the likeliest of them for each frame."""
        first_guess = x.workers.chiefs(first_guess)
        microstates = x.map(lambda features: first_guess.microstates(features).astype(np.int16))
        schedule = self.preset.schedule(kind, x.shape[0])
        tensors = FirstGuessTensors(x, microstates, first_guess)
        batches = PairBatches(self.pairs, pool_pairs(x, x), self.trainer.shared(schedule.batch_size), tensors)
        gamma_layer = internals.states.gamma_layer
        networks = [internals.encoder.network, *([] if gamma_layer is None else [gamma_layer.network])]
        self.run(Stage(name, internals.states.first_guess_loss, networks, schedule, batches))
        return microstates.map(first_guess.memberships.argmax(1).astype(np.int16).take)

    def _train_on_pairs(self, training: PairTraining, suffix: str = "") -> Curves:
        tensors = training.tensors
        schedule = self.preset.schedule(training.kind, tensors.y.shape[0])
        room = pool_pairs(tensors.x, tensors.y) // tensors.links
        size = schedule.batch_size // tensors.links
        fixed = (tensors.horizon or 1) == 1
        batches = PairBatches(self.training, room, self.trainer.shared(size), tensors, fixed)
        held_out = PairBatches(self.held_out, room, 0, replace(tensors, guessed=None))
        validation, _ = held_out.pool(min(self.preset.validation_pairs, room), np.random.default_rng(0))
        name = _NAMES[training.kind] + suffix
        stage = Stage(name, training.objective, training.networks, schedule, batches, validation)
        partner_untaught = self.pretrain == "vamp-2" or (
            self.pretrain == "spectral" and training.kind == "ed"
        )
        if len(training.networks) > 1 and partner_untaught and schedule.anneal:
            # Beside an untrained partner, a pre-trained χ does best by giving up its states. So it waits.
            stage.head_start = int(_HEAD_START * schedule.steps)
        return self.run(stage)

    def run(self, stage: Stage) -> Curves:
        curves = self.history[stage.name] = self.trainer.train(stage, self.options.seed)
        if "val_loss" in curves and stage.schedule.is_cut_short(curves["val_loss"]):
            self.cut_short.append(stage.name)
        return curves


class SystemFit(Fit):
    """The fit of one of several systems, or of a part of one."""

    def _train_states(self, internals: ModelInternals) -> None:
        """Leave χ and γ as they are: they were trained on all the data."""


def likeliest(encoder: Encoder, x: FrameStore) -> np.ndarray:
    """Return the likeliest state of each frame, from its features."""
    logits = on_arrays(encoder.logits, tf.TensorSpec([None, *x.shape]))
    return x.map(lambda some: logits(some).argmax(1).astype(np.int16), encoder.piece, threads=True)[:]


def _shuffled(values: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """A kernel's entries in a new order are a new draw from its initialiser."""
    return [rng.permuted(value) if value.ndim == 2 else value for value in values]
