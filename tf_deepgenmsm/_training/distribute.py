"""Which devices and machines a fit uses."""

import json
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import tensorflow as tf

from .._common.errors import InputError
from .._common.tensorflow_tools import TracedFunction, replica_id
from .._common.workers import ALONE, Value, Workers

LOST_WORKER = (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.CancelledError)


def default_strategy() -> tf.distribute.Strategy:
    """The strategy in scope; else all workers in TF_CONFIG; else all GPUs; else the one device."""
    if tf.distribute.has_strategy():
        return tf.distribute.get_strategy()
    if config := os.environ.get("TF_CONFIG"):
        try:
            cluster = json.loads(config)
            cluster["cluster"][cluster["task"]["type"]][cluster["task"]["index"]]
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"TF_CONFIG must be JSON with a cluster and a task in it ({error!r})") from error
        return tf.distribute.MultiWorkerMirroredStrategy()
    if len(tf.config.list_logical_devices("GPU")) > 1:
        return tf.distribute.MirroredStrategy()
    return tf.distribute.get_strategy()


class Cluster(Workers):
    """The workers of a strategy. They unpickle what they are sent: their port runs any graph anyway."""

    def __init__(self, strategy: tf.distribute.Strategy) -> None:
        self._strategy, self._local = strategy, len(strategy.extended.worker_devices)
        self.count = strategy.num_replicas_in_sync // self._local
        ids = strategy.experimental_distribute_values_from_function(lambda c: c.replica_id_in_sync_group)
        self.rank = int(strategy.experimental_local_results(ids)[0]) // self._local
        self._gathered = TracedFunction(self._gather, [tf.TensorSpec([None], tf.int64)])

    def _gather(self, words: tf.Tensor) -> tf.Tensor:
        """A worker's first replica speaks for it."""

        @tf.autograph.experimental.do_not_convert
        def of_replica(words: tf.Tensor) -> tf.Tensor:
            count = tf.size(words) * tf.cast(replica_id() % self._local == 0, tf.int32)
            return tf.distribute.get_replica_context().all_gather(words[:count], 0)

        return self._strategy.experimental_local_results(self._strategy.run(of_replica, (words,)))[0]

    def exchange(self, own: Value) -> list[Value]:
        """Each message is its length in words, and then those. TensorFlow gathers no bytes."""
        message = pickle.dumps(own, pickle.HIGHEST_PROTOCOL)
        size = -(-len(message) // 8)
        words = np.zeros(1 + size, np.int64)
        words[0], words[1:].view(np.uint8)[: len(message)] = size, np.frombuffer(message, np.uint8)
        rest, values = self._gathered(tf.constant(words)).numpy(), []
        for rank in range(self.count):
            theirs, rest = np.split(rest[1:], rest[:1])
            values.append(own if rank == self.rank else cast(Value, pickle.loads(theirs.data)))
        return values


def workers_of(strategy: tf.distribute.Strategy) -> Workers:
    is_cluster = isinstance(strategy, tf.distribute.MultiWorkerMirroredStrategy)
    return Cluster(strategy) if is_cluster and strategy.num_replicas_in_sync > 1 else ALONE


@contextmanager
def noticing_lost_workers(strategy: tf.distribute.Strategy) -> Iterator[None]:
    try:
        yield
    except LOST_WORKER as error:
        if strategy.num_replicas_in_sync == 1:
            raise
        raise ConnectionError("another worker was lost; start all of them again with --resume") from error


def devices_of(strategy: tf.distribute.Strategy) -> str:
    """In words."""
    gpus, replicas = tf.config.get_visible_devices("GPU"), strategy.num_replicas_in_sync
    if not gpus:
        return "the CPU (TensorFlow sees no GPU)" if replicas == 1 else f"{replicas} CPU replicas"
    name = tf.config.experimental.get_device_details(gpus[0]).get("device_name", gpus[0].name)
    return f"a GPU ({name})" if replicas == 1 else f"{replicas} GPUs ({name})"


def is_chief(strategy: tf.distribute.Strategy) -> bool:
    return strategy.extended.should_checkpoint if strategy.num_replicas_in_sync > 1 else True
