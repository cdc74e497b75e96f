"""Fitting several systems: one χ for all, and then a model of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import keras
import numpy as np
import tensorflow as tf

from .._common.errors import InputError, log
from .._common.tensorflow_tools import Loss, copy_layer, output_of
from .._data import Focus, LaggedPairs, Trajectories, slices
from .._estimators import KineticsEstimator, estimator_for
from .._hyperparameters.choices import Hyperparameters, SlowObjective, choose_crispness, choose_horizon
from .._hyperparameters.focus import focus_in_system
from .._hyperparameters.prepared_data import PooledData, SystemData
from .._markov import EMPTY
from .._models.base import DeepMSM
from .._models.deep_resample_msm import DeepResampleMSM
from .._models.internals import ModelInternals
from .._models.landing_densities import ResampledDensity
from .._models.metadata import FitRecord
from .._models.states import Encoder
from .._systems import PooledRuns, SharedParts
from ..losses import metastability, slow_likelihood
from .batches import PairBatches, PairTensors, SystemBatches, pool_pairs
from .diagnostics import say, tell_choices
from .inputs import FitOptions, check_distinct, focus_of, prepare, provenance_of
from .stages import Fit, SystemFit, likeliest
from .trainer import Stage, Trainer, assign, progress_bars, values_of

_SMALLEST_BATCH = 256


@dataclass(frozen=True, eq=False)
class SharedFit:
    """Every model has the same χ, though each takes its own system's frames.

    Attributes:
        data: each system's, as its model reads them.
        focus: among the shared atoms.
        slow_directions: [features, 1 or 2], the slowest within the systems.
        choices: what was chosen, and why.
    """

    models: dict[str, DeepMSM]
    data: dict[str, Trajectories]
    focus: Focus
    slow_directions: np.ndarray
    choices: dict[str, str]


def fit_shared(
    systems: Mapping[str, Trajectories],
    shared: SharedParts,
    options: FitOptions,
    lag_given: int | str | None,
    *,
    progress: bool,
) -> SharedFit:
    estimators = {name: estimator_for(runs, adaptive=None) for name, runs in systems.items()}
    weighted = {
        name: prepare(runs, estimators[name], replace(options, lag=None), Focus()).data
        for name, runs in systems.items()
    }
    pooled = PooledRuns.of(weighted, shared)
    options = options.with_lag(lag_given, pooled.data)
    _check_runs(weighted, pooled, options.lag)
    check_distinct(pooled.data, options.n_states or 2)
    try:
        focus, reasons = focus_of(pooled.data, vars(options))
    except InputError as error:
        error.add_note("In a comparison, selections are of the first system, among the atoms that all share.")
        raise
    prepared, estimator = PooledData(pooled, int(options.seed), focus), estimator_for(pooled.data)
    chosen, horizon = _choose(prepared, estimator, options)
    for line in reasons.values():
        say(line, shown=progress)
    tell_choices(chosen, shown=progress)

    models, data = {}, {}
    with progress_bars(progress) as bars:
        together = Fit(prepared, estimator, chosen, options, Trainer.unsaved(bars))
        teacher = together.resampling_model()
        gammas, directions = _train_shared_states(together, teacher.internals, pooled.extents, horizon)
        of_pooled = dict(zip(pooled.systems, zip(pooled.thinning, gammas)))
        for name in systems:
            thinning, gamma = of_pooled.get(name, (1, None))
            estimator = estimators[name]
            system = _system_data(teacher, systems[name], shared, name, chosen.features)
            data[name] = system.data = estimator.prepare(system, chosen.features, None)
            lag = thinning * chosen.lag // pooled.data.stride * system.data.stride
            for_system, objective = estimator.for_system(system, replace(chosen, lag=lag), horizon)
            others = ", ".join(other for other in systems if other != name)
            told = {"shared": f"Shared: this is {name}, whose states are also those of {others}."}
            told |= reasons | for_system.choices
            made = provenance_of(options, chosen.features, system.data)
            record = FitRecord(
                None,
                together.history,
                objective,
                told,
                findings=chosen.doubts,
                is_shared=True,
                provenance=made,
            )
            trained = replace(options, chi=copy_layer(teacher.chi), gamma=gamma, n_states=chosen.n_states)
            alone = SystemFit(system, estimator, for_system, trained, Trainer.unsaved(bars, f"{name}: "))
            models[name] = alone.model(record)
    return SharedFit(models, data, focus, directions, reasons | chosen.choices)


def _check_runs(systems: Mapping[str, Trajectories], pooled: PooledRuns, lag: int | None) -> None:
    """Each system alone must hold enough pairs."""
    shift = 1 if lag is None else LaggedPairs.of(pooled.data, lag, quiet=True).shift
    for name, thinning, is_timed in zip(pooled.systems, pooled.thinning, pooled.is_timed):
        runs = systems[name]
        try:
            LaggedPairs.of(runs, runs.stride * (shift * thinning if is_timed else 1)).split(0.1)
        except InputError as error:
            raise InputError(f"system {name!r}: {error}") from error


def _choose(
    prepared: PooledData, estimator: KineticsEstimator, options: FitOptions
) -> tuple[Hyperparameters, int]:
    """Make the choices, and choose the horizon. All systems share it and the lag, and their errors."""
    chosen = estimator.choose(prepared, options.features or "auto", options.lag, options.n_states)
    if not any(prepared.pooled.is_timed):
        return chosen, 1
    if options.lag is None:
        chosen = estimator.with_timed_lag(prepared, chosen)
    return chosen, max(map(choose_horizon, prepared.msm_for(chosen).by_system))


def _system_data(
    teacher: DeepResampleMSM, runs: Trajectories, shared: SharedParts, name: str, features: str
) -> SystemData:
    """A molecule keeps all its atoms. A table keeps only the shared columns."""
    layer, places = teacher.internals.encoder.featurizer, shared.places[name]
    if runs.topology is None:
        runs, layer = shared.of_system(name, runs), copy_layer(layer)
    else:
        layer = layer.renumbered(places)
    focus = focus_in_system(teacher.internals.focus, runs, places)
    return SystemData(runs, teacher.seed, focus, features, layer)


@dataclass(frozen=True)
class _SharedObjective:
    """Our objective in each system, with its own γ and K, on the states that it visits.

    One K for all would spend states on telling the systems apart. And a state that a system doesn't visit
    would be free for it to fill with something else.
    """

    encoder: Encoder
    gammas: list[keras.Model]
    visited: np.ndarray  # [systems, m]
    objective: SlowObjective

    def __call__(self, *tensors: tf.Tensor, training: bool, key: tf.Tensor) -> Loss:
        tables = len(tensors) // len(self.gammas)
        by_system = slices(0, len(tensors), tables)
        each = [self._of_system(k, training, *tensors[system]) for k, system in enumerate(by_system)]
        return Loss(*(-tf.add_n(scores) / len(each) for scores in zip(*each)))

    def _of_system(
        self,
        system: int,
        training: bool,
        x: tf.Tensor,
        y: tf.Tensor,
        steps: tf.Tensor,
        weights: tf.Tensor,
        guessed: tf.Tensor | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        visited = self.visited[system].astype(np.float32)
        logits = [self.encoder.logits(end, training) for end in (x, y)]
        chi_x, chi_y = (tf.nn.softmax(each - 1e4 * (1 - visited)) for each in logits)
        log_gamma = output_of(self.gammas[system], y, training)
        even, plain = slow_likelihood(
            chi_x, chi_y, log_gamma, steps, self.objective.horizon, weights, guessed
        )
        even += self.objective.crispness * metastability(chi_x, chi_y, weights)
        if not visited.all():
            even += tf.reduce_mean(tf.math.log(tf.reduce_sum(tf.nn.softmax(logits[0]) * visited, 1) + 1e-20))
        return even, plain


def _train_shared_states(
    fit: Fit, internals: ModelInternals, extents: np.ndarray, horizon: int
) -> tuple[list[keras.Model], np.ndarray]:
    """Train χ on pooled runs. Returns each system's γ, and the slowest directions of the features."""
    features, first_guess = internals.features(fit.data.frames), fit.first_guess()
    guessed = fit.teach(internals, first_guess, features, "basins", name="shared states")
    gammas = [copy_layer(internals.landing_as(ResampledDensity).gamma_layer.network) for _ in extents]
    if fit.estimator.learns_from_pairs and not fit.chosen.loose_state:
        crispness = choose_crispness(fit.prepared.msm_for(fit.chosen), fit.chosen.n_states)
        tensors = PairTensors(features, features, horizon, guessed)
        _refine(fit, internals, gammas, tensors, SlowObjective(horizon, crispness), extents)
    return gammas, first_guess.microstates.projection[:, :2]


def _refine(
    fit: Fit,
    internals: ModelInternals,
    gammas: list[keras.Model],
    tensors: PairTensors,
    objective: SlowObjective,
    extents: np.ndarray,
) -> None:
    """Move the borders of the states onto the barriers. If that changes what they are, it is undone."""
    networks = [internals.encoder.network, *gammas]
    variables = [variable for network in networks for variable in network.variables]
    taught, before = values_of(variables), likeliest(internals.encoder, tensors.x)
    sizes = np.array([np.bincount(before[a:b], minlength=fit.chosen.n_states) for a, b in extents])
    visited = sizes >= np.minimum(EMPTY, sizes.max(1, keepdims=True))
    loss = _SharedObjective(internals.encoder, gammas, visited, objective)

    schedule = fit.preset.schedule("ml", tensors.x.shape[0])
    size = max(schedule.batch_size // len(extents), _SMALLEST_BATCH)
    room = pool_pairs(tensors.x, tensors.x)
    batches, validation = [], tuple[tf.Tensor, ...]()
    for start, stop in extents:
        training, held_out = fit.pairs.within(start, stop).split(fit.preset.validation_split)
        batches.append(PairBatches(training, room // len(extents), size, tensors, objective.horizon == 1))
        unseen = PairBatches(held_out, room, 0, replace(tensors, guessed=None))
        count = min(fit.preset.validation_pairs, room) // len(extents)
        validation += unseen.pool(count, np.random.default_rng(0))[0]
    fit.run(Stage("likelihood", loss, networks, schedule, SystemBatches(batches), validation))
    after = likeliest(internals.encoder, tensors.x)
    if not all(_are_kept(before[a:b], after[a:b]) for a, b in extents):
        log.info("The likelihood gave some system other states, so the first guess at them is kept.")
        assign(variables, taught)


def _are_kept(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether every state still has a third of the frames that it had, or has now."""
    m = max(before.max(), after.max()) + 1
    had, has, kept = (np.bincount(states, minlength=m) for states in (before, after, before[before == after]))
    return bool((3 * kept + EMPTY > np.maximum(had, has)).all())
