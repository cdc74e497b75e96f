"""Which devices and machines a fit uses."""

import contextlib
import json
import os

import tensorflow as tf

from .._errors import InputError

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


def is_chief(strategy: tf.distribute.Strategy) -> bool:
    return strategy.extended.should_checkpoint if strategy.num_replicas_in_sync > 1 else True


def share_cores() -> None:
    """Let each op use half of the cores, so that two run side by side: χ beside γ, say.

    Splitting such small ops over all cores costs more than it gains. This does nothing if the user has
    chosen a number of threads, or TensorFlow has already started.
    """
    if "TF_NUM_INTRAOP_THREADS" in os.environ or tf.config.threading.get_intra_op_parallelism_threads():
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(max(1, cores // 2))
