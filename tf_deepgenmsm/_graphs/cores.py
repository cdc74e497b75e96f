"""How many threads TensorFlow uses."""

import contextlib
import os

import tensorflow as tf

from .._cores import core_count


def share_cores() -> None:
    """Let each op use half of the cores, so that two run side by side: χ beside γ, say.

    Splitting such small ops over all cores costs more than it gains. This does nothing if the user has
    chosen a number of threads, or TensorFlow has already started.
    """
    if "TF_NUM_INTRAOP_THREADS" in os.environ or tf.config.threading.get_intra_op_parallelism_threads():
        return
    with contextlib.suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(max(1, core_count() // 2))
