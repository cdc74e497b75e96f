"""Averages over the global batch: with one replica, plain averages."""

import tensorflow as tf


def sum_replicas(value: tf.Tensor) -> tf.Tensor:
    context = tf.distribute.get_replica_context()
    if context is None or context.num_replicas_in_sync == 1:
        return value
    return context.all_reduce(tf.distribute.ReduceOp.SUM, value)


def shares(like: tf.Tensor, weights: tf.Tensor | None) -> tf.Tensor:
    """Each pair's share [B, 1] of the global batch."""
    w = tf.ones([tf.shape(like)[0], 1], like.dtype) if weights is None else tf.reshape(weights, [-1, 1])
    w = tf.cast(w, like.dtype)
    return w / sum_replicas(tf.reduce_sum(w))


def product(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """aᵀb over the global batch."""
    return sum_replicas(tf.matmul(a, b, transpose_a=True))


def global_mean(values: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    return tf.reshape(product(shares(values, weights), values[:, None]), [])


def replica_id() -> tf.Tensor:
    context = tf.distribute.get_replica_context()
    return tf.cast(0 if context is None else context.replica_id_in_sync_group, tf.int32)
