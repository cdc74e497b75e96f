"""From trajectories to a fitted model, in one call."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from typing import Any, Unpack

import keras
import tensorflow as tf

from .._common.json_data import Json
from .._common.tensorflow_tools import share_cores
from .._common.workers import Workers
from .._data import digest
from .._estimators import KineticsEstimator, estimator_by_dynamics, estimator_for
from .._hyperparameters.prepared_data import PreparedData
from .._inputs import read_labels
from .._io.input_files import sparing_inputs
from .._io.model_format import check_model_path
from .._io.sources import Inputs, PathLike, TrainingReading
from .._io.writing import check_writable
from .._models.base import DeepMSM
from .._models.metadata import FitRecord
from .connected import within_largest_set
from .diagnostics import check_runs, checked_hyperparameters, review, say, tell_choices
from .distribute import LOST_WORKER, default_strategy, devices_of, is_chief, noticing_lost_workers, workers_of
from .inputs import FitOptions, focus_of, prepare, provenance_of, read_input, unless_a_time
from .labels import Teacher
from .stages import Fit
from .trainer import Checkpoint, Trainer, progress_bars


@sparing_inputs()
def fit(
    data: Inputs | None = None,
    *,
    lag: int | str | None = None,
    n_states: int | None = None,
    labels: Inputs | None = None,
    connected: bool = False,
    method: str = "ml-ed",
    preset: str | None = None,
    reversible: bool = False,
    adaptive: bool | None = None,
    hidden: bool | None = None,
    focus: str | None = None,
    ligand: str | None = None,
    symmetry: bool | None = None,
    features: str | None = None,
    coordinates: str | None = None,
    pretrain: str | None = None,
    restarts: int = 1,
    polish: bool | None = None,
    effort: float = 1.0,
    chi: keras.Model | None = None,
    gamma: keras.Model | None = None,
    generator: keras.Model | None = None,
    noise_size: int | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    resume: bool = False,
    strategy: tf.distribute.Strategy | None = None,
    progress: bool = True,
    **reading: Unpack[TrainingReading],
) -> DeepMSM:
    """Fit a model: a `DeepGenMSM` for "ml-ed" and "ed", a `DeepResampleMSM` for "ml" and "vamp-e".

    Options left at None follow the preset.

    Args:
        data: arrays, `mdtraj.Trajectory` objects or paths; see `read_trajectories`. None with `windows`.
        lag: frames of the input, or a time such as "10ns". By default the shortest at which the timescales
            have levelled off.
        n_states: how many long-lived states. By default one more than the slow processes that are resolved.
        labels: your own state for each frame, or -1 for none: arrays or files, one for each input or for
            all. χ is taught these states, and keeps their numbers.
        connected: keep only the largest set of states that is joined both ways, and its frames.
        method: "ml", "vamp-e", "ml-ed" or "ed".
        preset: "paper" for the paper's networks, generator, coordinates and optimiser settings.
        reversible: make K obey detailed balance.
        adaptive: the runs are short, and restart from chosen frames. By default, if `explore` made them.
        hidden: the states overlap in what was measured, so fit a hidden Markov model. By default, if a test
            finds that they do.
        focus: a selection of the atoms that the states are about. All kept atoms are still generated.
        ligand: a selection of the molecule whose place and pose the states are about; "auto" for a small
            one that comes and goes; or "none". It is "auto" unless `focus`, `features` or `chi` is given.
        symmetry: whether identical molecules, and the repeats of a ring, are alike to χ. By default they
            are, unless `chi` is given or the features are Cartesian.
        features: χ's view of a molecule: "torsions", "contacts", "both", "distances", "cartesian", or "auto"
            for the best of the first three.
        coordinates: where G draws a molecule: "internal", "assembled", "cartesian", or "auto". That is
            "assembled" for the default generator of anything but one small molecule.
        pretrain: how χ starts: "spectral" (from a microstate MSM), "vamp-2" or "none".
        restarts: train χ this many times, and keep the one that validates best.
        polish: end the likelihood stage with EM on all the data.
        effort: multiplies the length of every training stage.
        chi, gamma, generator, noise_size: your own networks, as the model classes take them. They
            are trained in place. For a χ that is trained already, pass `pretrain="none"`.
        seed: the same seed gives the same model on one machine.
        output: a `.keras` file to save to. A checkpoint lies beside it until the fit is done.
        resume: go on from that checkpoint.
        strategy: a `tf.distribute` strategy. By default all GPUs, and all workers in TF_CONFIG.
        progress: show progress bars on stderr.
        **reading: the options of `read_trajectories`, such as `top`, `select`, `stride` and `begin`.
            `temperature`, `bias`, `weights`, `windows` and `plain` reweight biased runs.
    """
    arguments: dict[str, Any] = locals() | {"lag": unless_a_time(lag)}
    options = FitOptions(**{option.name: arguments[option.name] for option in fields(FitOptions)})
    share_cores()
    strategy = strategy or default_strategy()
    chief = is_chief(strategy)
    if output is not None:
        check_model_path(output)
        if chief:
            check_writable(output)
    workers, shown = workers_of(strategy), progress and chief
    with noticing_lost_workers(strategy):
        runs = read_input(data, options, reading, workers)
        options = options.with_lag(lag, runs)
        estimator = estimator_for(runs, options.adaptive, options.hidden)
        options.check_for(estimator)
        given = None if labels is None else read_labels(runs, labels)
        identity: Json = {"data": digest(runs), "labels": None if given is None else zlib.crc32(given.data)}
        identity |= options.identity()
        checkpoint = Checkpoint(output, identity, resume=resume, writes=chief)
        checkpoint.progress, checkpoint.arrays = workers.chiefs((checkpoint.progress, checkpoint.arrays))
        trainer = Trainer(strategy, checkpoint, progress_bars(shown))
        if _takes_local_steps(workers, options):
            trainer = replace(trainer, strategy=tf.distribute.get_strategy(), workers=workers)
        is_scoped = tf.distribute.has_strategy()
        with _resumable(checkpoint), nullcontext() if is_scoped else trainer.strategy.scope():
            about, reasons = focus_of(runs, vars(options))
            for line in reasons.values():
                say(line, shown=shown)
            prepared = prepare(runs, estimator, options, about)
            if given is None:
                stages = _fit_for(prepared, estimator, options, trainer, workers, shown=shown)
            else:
                check_runs(prepared.data, options)
                with trainer.progress:
                    stages = Teacher(prepared, given, options, trainer).fit_for(estimator)
                for task in trainer.progress.task_ids:  # or their bars would be drawn again
                    trainer.progress.remove_task(task)
                tell_choices(stages.chosen, shown=shown)
            say(f"Training on {devices_of(strategy)}.", shown=shown)
            record = FitRecord(
                choices=reasons | stages.chosen.choices,
                chosen_for=identity["data"],
                provenance=provenance_of(options, stages.chosen.features, runs),
            )
            with trainer.progress:
                model = stages.trained(record)
                if connected:
                    stages, model = within_largest_set(stages, model)
                model = stages.finished(model)
        later = [line for topic, line in model.internals.fit.choices.items() if topic not in record.choices]
        for line in [*later, *model.internals.estimate.summaries.values()]:
            say(line, shown=shown)
        findings = (*stages.chosen.doubts, *review(model, stages))
        model.internals.fit = replace(model.internals.fit, findings=findings)
    if trainer.strategy.num_replicas_in_sync > 1 and not is_scoped:
        model = model.copied()  # with plain variables, so that using it needs no other worker
    if output is not None and chief:
        model.save(output)
    checkpoint.remove()
    return model


def _fit_for(
    prepared: PreparedData,
    estimator: KineticsEstimator,
    options: FitOptions,
    trainer: Trainer,
    workers: Workers,
    *,
    shown: bool,
) -> Fit:
    """Make the choices for states that are to be found. All workers take the chief's."""
    features = options.features or "auto"
    if options.may_be_hidden:
        estimator = workers.chiefs(estimator_by_dynamics(estimator, prepared, features, options.lag))
    chosen = workers.chiefs(checked_hyperparameters(prepared, estimator, options, shown=shown))
    return Fit(prepared, estimator, chosen, options, trainer)


def _takes_local_steps(workers: Workers, options: FitOptions) -> bool:
    """On CPUs, a step of the default networks takes less time than summing its gradient over workers."""
    is_default = all(own is None for own in (options.preset, options.chi, options.gamma, options.generator))
    has_gpu = any(workers.exchange(bool(tf.config.get_visible_devices("GPU"))))
    return workers.count > 1 and is_default and not has_gpu and not tf.distribute.has_strategy()


@contextmanager
def _resumable(checkpoint: Checkpoint) -> Iterator[None]:
    """Write the checkpoint if the fit is interrupted, or loses a worker."""
    try:
        yield
    except KeyboardInterrupt as error:
        checkpoint.write()
        if checkpoint.path and checkpoint.progress:
            error.add_note(f"Run the same command with --resume to go on from {checkpoint.path}.")
        raise
    except LOST_WORKER:
        checkpoint.write()
        raise
