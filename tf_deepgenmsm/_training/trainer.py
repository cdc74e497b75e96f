"""The training loop of the one-call fit: in the graph, distributed, and resumable from a checkpoint."""

import json
import math
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from .._common.errors import InputError, log, stderr_console, warn
from .._common.json_data import Json
from .._common.tensorflow_tools import (
    FusedAdam,
    Objective,
    TracedFunction,
    gradient_step,
    replica_id,
    step_key,
)
from .._common.threads import one_ahead, stop_requested
from .._common.workers import ALONE, Workers
from .._data import slices
from .._io.sources import PathLike
from .._io.writing import atomic_path
from .._models.metadata import Curves
from .batches import Batches, Draw, Tensors
from .presets import Schedule

SECONDS_BETWEEN_WRITES = 5.0
_MOST_FAILURES = 3
_STEPS_PER_CALL = 1000  # Ctrl-C is seen only between calls of the graph
_STEPS_APART = 50  # that workers take before they average their weights
_plain = tf.autograph.experimental.do_not_convert  # `strategy.run` would spend seconds on autograph


class Checkpoint:
    """Each stage's progress (plain data) and arrays. A resumed fit replays its stages from these.

    `identity` holds the settings and a digest of the data, so that another fit's state is refused.
    """

    def __init__(self, output: PathLike | None, identity: Json, *, resume: bool, writes: bool) -> None:
        self.path = None if output is None else Path(f"{Path(output)}.checkpoint")
        self.identity, self.writes = json.loads(json.dumps(identity, default=float)), writes
        self.progress: dict[str, Json] = {}
        self.arrays: dict[str, list[np.ndarray]] = {}
        self._written = time.monotonic()
        if resume and self.path is None:
            raise InputError("resume needs the output path, beside which the checkpoint lies")
        if resume and self.path and self.path.exists():
            self._read(self.path)
        elif resume:
            log.info("There is no checkpoint at %s, so the fit starts from the beginning.", self.path)

    def _read(self, path: Path) -> None:
        try:
            with np.load(path, allow_pickle=False) as saved:
                identity, self.progress, sizes = json.loads(saved["header"].item())
                self.arrays = {name: [saved[f"{name}/{k}"] for k in range(n)] for name, n in sizes.items()}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged ({error}); fit again without --resume") from error
        if changed := [key for key, value in self.identity.items() if identity.get(key) != value]:
            raise InputError(
                f"{path}: is from a fit with other {', '.join(changed)}; fit again without --resume"
            )
        name, last = list(self.progress.items())[-1]
        log.info("Resuming from %s: %s, step %d.", path, name, last["step"])

    def update(self, stage: str, progress: Json, arrays: list[np.ndarray]) -> None:
        self.progress[stage], self.arrays[stage] = json.loads(json.dumps(progress)), arrays
        if stop_requested.is_set():
            raise KeyboardInterrupt
        if progress["done"] or time.monotonic() - self._written >= SECONDS_BETWEEN_WRITES:
            self.write()

    def write(self) -> None:
        if not (self.path and self.writes and self.progress):
            return
        header = [self.identity, self.progress, {name: len(self.arrays[name]) for name in self.progress}]
        flat: Json = {f"{name}/{k}": a for name, some in self.arrays.items() for k, a in enumerate(some)}
        with atomic_path(self.path) as temporary, open(temporary, "wb") as file:
            np.savez(file, header=json.dumps(header), **flat)
        self._written = time.monotonic()

    def remove(self) -> None:
        if self.path and self.writes:
            self.path.unlink(missing_ok=True)


@dataclass
class Stage:
    name: str
    objective: Objective
    networks: list[keras.Model]
    schedule: Schedule
    batches: Batches
    validation: Tensors | None = None
    head_start: int = 0  # steps before the first network joins in


@dataclass
class _StageProgress:
    """How far a stage has come. A checkpoint keeps this."""

    curves: Curves
    step: int = 0
    best: float = math.inf
    stale: int = 0  # rounds in a row that validated worse than the best
    failures: int = 0
    done: bool = False

    def note_round(self, schedule: Schedule, step: int, loss: float, score: float) -> bool:
        """Record a round and decide whether to stop. Returns whether it is the best so far."""
        latest = {"step": step, "loss": loss, "val_loss": score}
        for name, curve in self.curves.items():
            curve.append(latest[name])
        improved = score <= self.best
        self.stale = self.stale + 1 if score > self.best + schedule.tolerance else 0
        self.step, self.best = step, min(score, self.best)
        self.done = step >= schedule.steps or self.stale >= schedule.patience
        return improved

    def note_failure(self, name: str) -> None:
        self.failures += 1
        if self.failures > _MOST_FAILURES:
            raise FloatingPointError(
                f"{name}: the loss is still NaN after {_MOST_FAILURES} cuts of the learning rate, so no "
                "model was made. Look for extreme outliers in the data, or a fault in your own networks."
            )
        warn(f"{name}: the loss turned NaN; going back to step {self.step} with a lower learning rate")


@dataclass
class Trainer:
    """The replicas of `strategy` sum their gradients at every step. `workers` instead do local SGD.

    Each of those then takes half of a batch, and never less: γ is normalised within what it sees.
    """

    strategy: tf.distribute.Strategy
    checkpoint: Checkpoint
    progress: Progress
    label: str = ""  # goes before each stage's name in the progress bars
    workers: Workers = ALONE

    @classmethod
    def unsaved(cls, progress: Progress, label: str = "") -> "Trainer":
        """One that keeps no checkpoint, under the strategy now in scope."""
        checkpoint = Checkpoint(None, {}, resume=False, writes=False)
        return cls(tf.distribute.get_strategy(), checkpoint, progress, label)

    def train(self, stage: Stage, seed: int) -> Curves:
        """Run a stage, or what the checkpoint leaves of it. Returns its curves."""
        schedule, optimizer = stage.schedule, FusedAdam(stage.schedule.epsilon, stage.schedule.betas)
        trainable = [v for network in stage.networks for v in network.trainable_variables]
        optimizer.build(trainable)
        weights = [v for network in stage.networks for v in network.variables]
        everything = [*weights, *optimizer.variables]
        curves: Curves = {"step": [], "loss": [], **({"val_loss": []} if stage.validation else {})}
        state = _StageProgress(curves)
        good, best = values_of(everything), values_of(weights)
        if stage.name in self.checkpoint.progress:
            state = _StageProgress(**self.checkpoint.progress[stage.name])
            saved = self.checkpoint.arrays[stage.name]
            if [value.shape for value in saved] != [value.shape for value in good + best]:
                raise InputError(
                    f"{self.checkpoint.path}: is from other networks; fit again without --resume"
                )
            good, best = saved[: len(good)], saved[len(good) :]
            assign(everything, good)
        run = self.step_loop(stage, trainable, optimizer, seed + self.workers.rank)
        if self.workers.count > 1:
            run = partial(self._local_steps, run, trainable)
        validate = self._validation(stage, seed)
        task = self.progress.add_task(
            escape(self.label) + stage.name, total=schedule.steps, completed=state.step, loss=""
        )
        draws = self._draws(stage, seed, state)
        while not state.done:
            steps = np.arange(state.step, min(state.step + schedule.round, schedule.steps))
            rates = schedule.rates(steps) * optimizer.bias_correction(steps) / 4**state.failures
            loss = _run_round(run, draws, rates.astype(np.float32))
            self._average(optimizer.variables)
            loss, score = (self.workers.sum(np.array([loss, validate()])) / self.workers.count).tolist()
            now = values_of(everything)
            if not (math.isfinite(loss + score) and all(np.isfinite(value).all() for value in now)):
                state.note_failure(stage.name)
                assign(everything, good)
                draws = self._draws(stage, seed, state)
                continue
            good = now
            if state.note_round(schedule, int(steps[-1]) + 1, loss, score):
                best = good[: len(weights)]
            if state.done and state.stale:
                assign(weights, best)
                good = values_of(everything)
            self.checkpoint.update(stage.name, vars(state), [*good, *best])
            self.progress.update(task, completed=state.step, loss=f"loss {loss:.4f}")
        self.progress.update(task, total=state.step, completed=state.step)
        return state.curves

    def _draws(self, stage: Stage, seed: int, state: _StageProgress) -> Iterator[Draw]:
        """They are made while the graph runs, unless reading a frame may need a word with other workers."""
        draws = _draws_from(state.step, stage, seed, state.failures)
        is_alone = self.workers.count == self.strategy.num_replicas_in_sync == 1
        return one_ahead(draws) if is_alone else draws

    def shared(self, batch_size: int) -> int:
        """The next size that the replicas can share evenly."""
        replicas = self.strategy.num_replicas_in_sync
        return -(-batch_size // replicas) * replicas

    def step_loop(
        self, stage: Stage, variables: list[keras.Variable], optimizer: FusedAdam, seed: int
    ) -> Callable:
        """A graph that takes one step for each entry of `rows` and `rates`, and sums their losses."""
        strategy, replicas = self.strategy, self.strategy.num_replicas_in_sync
        waiting = (len(stage.networks[0].trainable_variables), stage.head_start)

        def step(tensors: Tensors, rows: tf.Tensor) -> tf.Tensor:
            own = rows if replicas == 1 else rows[replica_id() :: replicas]
            batch = stage.batches.gather(tensors, own)
            return gradient_step(stage.objective, batch, variables, optimizer, seed, waiting)

        def loop(tensors: Tensors, rows: tf.Tensor, rates: tf.Tensor) -> tf.Tensor:
            def body(k: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                optimizer.learning_rate.assign(rates[k])
                loss = strategy.run(_plain(step), (tensors, rows[k]))
                return k + 1, total + strategy.experimental_local_results(loss)[0]

            return tf.while_loop(lambda k, _: k < tf.size(rates), body, (0, 0.0), parallel_iterations=1)[1]

        return TracedFunction(loop)

    def _local_steps(
        self,
        run: Callable,
        weights: list[keras.Variable],
        tensors: Tensors,
        rows: np.ndarray,
        rates: np.ndarray,
    ) -> float:
        total, size = 0.0, rows.shape[1]
        own = (self.workers.rank * size // self.workers.count + np.arange(-(-size // 2))) % size
        for some in slices(0, len(rates), _STEPS_APART):
            total += float(run(tensors, rows[some, own], rates[some]))
            self._average(weights)
        return total

    def _average(self, variables: list[keras.Variable]) -> None:
        if self.workers.count > 1:
            each = self.workers.exchange(values_of(variables))
            assign(variables, [np.mean(values, 0).astype(values[0].dtype) for values in zip(*each)])

    def _validation(self, stage: Stage, seed: int) -> Callable[[], float]:
        """The held-out loss, shared out like a batch, so that all workers decide alike."""
        strategy, replicas = self.strategy, self.strategy.num_replicas_in_sync
        if stage.validation is None:
            return lambda: 0.0

        def share(*tensors: tf.Tensor) -> tf.Tensor:
            own = tensors if replicas == 1 else [tensor[replica_id() :: replicas] for tensor in tensors]
            return stage.objective(*own, training=False, key=step_key(seed, 0)).reported

        graph = TracedFunction(lambda tensors: strategy.run(_plain(share), tensors))
        return lambda: float(strategy.experimental_local_results(graph(stage.validation))[0])


def _draws_from(step: int, stage: Stage, seed: int, failures: int) -> Iterator[Draw]:
    """Yield one for each call of the graph. Each round has random numbers of its own."""
    for steps in slices(step, stage.schedule.steps, stage.schedule.round):
        rng = np.random.default_rng([seed, zlib.crc32(stage.name.encode()), steps.start, failures])
        for some in slices(steps.start, steps.stop, min(_STEPS_PER_CALL, stage.batches.steps_per_draw)):
            yield stage.batches.draw(some.stop - some.start, rng)


def _run_round(run: Callable, draws: Iterator[Draw], rates: np.ndarray) -> float:
    total, done = 0.0, 0
    while done < len(rates):
        tensors, rows = next(draws)
        total += float(run(tensors, rows, rates[done : done + len(rows)]))
        done += len(rows)
    return total / len(rates)


def values_of(variables: list[keras.Variable]) -> list[np.ndarray]:
    return [variable.numpy() for variable in variables]


def assign(variables: list[keras.Variable], values: list[np.ndarray]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)


def progress_bars(shown: bool) -> Progress:
    loss = TextColumn("{task.fields[loss]}")
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), loss, TimeElapsedColumn()
    return Progress(*columns, console=stderr_console(), disable=not shown, refresh_per_second=2)
