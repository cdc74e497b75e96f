"""The training loop of the one-call fit: in the graph, distributed, resumable."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from rich.progress import Progress

from .._errors import InputError, warn
from .._models.graph import Graph
from .._models.steps import FusedAdam, Objective, gradient_step, step_key
from .._replicas import replica_id
from .batches import Batches, Tables
from .checkpoint import Checkpoint
from .settings import Schedule

_MOST_FAILURES = 3
_STEPS_PER_CALL = 1000  # Ctrl-C is seen only between calls of the graph


@dataclass
class Stage:
    name: str
    objective: Objective
    networks: list[keras.Model]
    schedule: Schedule
    batches: Batches
    validation: Tables | None = None
    head_start: int = 0  # steps before the first network joins in


@dataclass
class Trainer:
    strategy: tf.distribute.Strategy
    checkpoint: Checkpoint
    progress: Progress

    def train(self, stage: Stage, seed: int) -> dict[str, list[float]]:
        """Run a stage, or what the checkpoint leaves of it. Returns its curves."""
        schedule, optimizer = stage.schedule, FusedAdam()
        trainable = [v for network in stage.networks for v in network.trainable_variables]
        optimizer.build(trainable)
        weights = [v for network in stage.networks for v in network.variables]
        everything = [*weights, *optimizer.variables]
        state: dict[str, Any] = {"step": 0, "best": math.inf, "stale": 0, "failures": 0, "done": False}
        state["curves"] = {"step": [], "loss": [], **({"val_loss": []} if stage.validation else {})}
        good, best = _values(everything), _values(weights)
        if stage.name in self.checkpoint.progress:
            state, saved = self.checkpoint.progress[stage.name], self.checkpoint.arrays[stage.name]
            if [value.shape for value in saved] != [value.shape for value in good + best]:
                raise InputError(
                    f"{self.checkpoint.path}: is from other networks; fit again without --resume"
                )
            good, best = saved[: len(good)], saved[len(good) :]
            _assign(everything, good)
        run, validate = self.step_loop(stage, trainable, optimizer, seed), self._validation(stage, seed)
        task = self.progress.add_task(stage.name, total=schedule.steps, completed=state["step"], loss="")
        while not state["done"]:
            steps = np.arange(state["step"], min(state["step"] + schedule.round, schedule.steps))
            rng = np.random.default_rng([seed, zlib.crc32(stage.name.encode()), steps[0], state["failures"]])
            rates = schedule.rates(steps) * FusedAdam.bias_correction(steps) / 4 ** state["failures"]
            loss = _run_round(run, stage.batches, rates.astype(np.float32), rng)
            score, now = validate(), _values(everything)
            if not (math.isfinite(loss + score) and all(np.isfinite(value).all() for value in now)):
                _note_failure(stage.name, state)
                _assign(everything, good)
                continue
            good = now
            if _note_round(state, schedule, int(steps[-1]) + 1, loss, score):
                best = good[: len(weights)]
            if state["done"] and state["stale"]:
                _assign(weights, best)
                good = _values(everything)
            self.checkpoint.update(stage.name, state, [*good, *best])
            self.progress.update(task, completed=state["step"], loss=f"loss {loss:.4f}")
        self.progress.update(task, total=state["step"], completed=state["step"])
        return state["curves"]

    def step_loop(self, stage: Stage, variables: list[Any], optimizer: FusedAdam, seed: int) -> Callable:
        """A graph that takes one step for each entry of `rows` and `rates`, and sums their losses."""
        strategy, replicas = self.strategy, self.strategy.num_replicas_in_sync
        waiting = (len(stage.networks[0].trainable_variables), stage.head_start)

        def step(tables: Tables, rows: tf.Tensor) -> tf.Tensor:
            own = rows if replicas == 1 else rows[replica_id() :: replicas]
            batch = stage.batches.gather(tables, own)
            return gradient_step(stage.objective, batch, variables, optimizer, seed, waiting)

        def loop(tables: Tables, rows: tf.Tensor, rates: tf.Tensor) -> tf.Tensor:
            def body(k: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                optimizer.learning_rate.assign(rates[k])
                loss = strategy.run(_plain(step), (tables, rows[k]))
                return k + 1, total + strategy.experimental_local_results(loss)[0]

            return tf.while_loop(lambda k, _: k < tf.size(rates), body, (0, 0.0), parallel_iterations=1)[1]

        return Graph(loop)

    def _validation(self, stage: Stage, seed: int) -> Callable[[], float]:
        """The held-out loss, shared out like a batch, so that all workers decide alike."""
        strategy, replicas = self.strategy, self.strategy.num_replicas_in_sync
        if stage.validation is None:
            return lambda: 0.0

        def share(*tables: tf.Tensor) -> tf.Tensor:
            own = tables if replicas == 1 else [table[replica_id() :: replicas] for table in tables]
            return stage.objective(*own, training=False, key=step_key(seed, 0))[1]

        graph = Graph(lambda tables: strategy.run(_plain(share), tables))
        return lambda: float(strategy.experimental_local_results(graph(stage.validation))[0])


def _run_round(run: Callable, batches: Batches, rates: np.ndarray, rng: np.random.Generator) -> float:
    total, size = 0.0, min(_STEPS_PER_CALL, batches.steps_per_draw)
    for first in range(0, len(rates), size):
        some = rates[first : first + size]
        total += float(run(*batches.draw(len(some), rng), some))
    return total / len(rates)


def _plain(function: Callable) -> Callable:
    """`strategy.run` would rewrite the function with autograph, which takes seconds and isn't needed."""
    return tf.autograph.experimental.do_not_convert(function)


def _note_round(state: dict[str, Any], schedule: Schedule, step: int, loss: float, score: float) -> bool:
    """Record a round and decide whether to stop. Returns whether it is the best so far."""
    for name, curve in state["curves"].items():
        curve.append({"step": step, "loss": loss, "val_loss": score}[name])
    improved = score <= state["best"]
    state["stale"] = state["stale"] + 1 if score > state["best"] + schedule.tolerance else 0
    state["step"], state["best"] = step, min(score, state["best"])
    state["done"] = step >= schedule.steps or state["stale"] >= schedule.patience
    return improved


def _note_failure(name: str, state: dict[str, Any]) -> None:
    state["failures"] += 1
    if state["failures"] > _MOST_FAILURES:
        raise FloatingPointError(
            f"{name}: the loss is still NaN after {_MOST_FAILURES} cuts of the learning rate, so no model "
            "was made. Look for extreme outliers in the data, or a fault in your own networks."
        )
    warn(f"{name}: the loss turned NaN; going back to step {state['step']} with a lower learning rate")


def _values(variables: list[Any]) -> list[np.ndarray]:
    return [variable.numpy() for variable in variables]


def _assign(variables: list[Any], values: list[np.ndarray]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)
