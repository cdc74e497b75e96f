"""Which devices and machines a fit uses."""

import json
import os

import tensorflow as tf

from .._common.errors import InputError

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


def devices_of(strategy: tf.distribute.Strategy) -> str:
    """In words."""
    gpus, replicas = tf.config.get_visible_devices("GPU"), strategy.num_replicas_in_sync
    if not gpus:
        return "the CPU (TensorFlow sees no GPU)" if replicas == 1 else f"{replicas} CPU replicas"
    name = tf.config.experimental.get_device_details(gpus[0]).get("device_name", gpus[0].name)
    return f"a GPU ({name})" if replicas == 1 else f"{replicas} GPUs ({name})"


def is_chief(strategy: tf.distribute.Strategy) -> bool:
    return strategy.extended.should_checkpoint if strategy.num_replicas_in_sync > 1 else True
