"""Taking the repetition out of a `tf.data.Dataset`, so that K counts each pair once."""

import tensorflow as tf
from google.protobuf.message import DecodeError

_REPEATING = {"RepeatDataset": 1, "ShuffleAndRepeatDataset": 4}  # which input of the op is the count
_IGNORE_STATE = 1


def without_repeats(dataset: tf.data.Dataset) -> tf.data.Dataset:
    """The same pipeline, with every `repeat` run once. `dataset` itself if it has none or can't be read."""
    try:
        serialised = tf.raw_ops.DatasetToGraphV2(
            input_dataset=tf.data.experimental.to_variant(dataset), external_state_policy=_IGNORE_STATE
        )
        graph = tf.compat.v1.GraphDef.FromString(serialised.numpy())
        if not (repeats := [node for node in graph.node if node.op in _REPEATING]):
            return dataset
        once = graph.node.add(name="only_once", op="Const")
        once.attr["dtype"].type = tf.int64.as_datatype_enum
        once.attr["value"].tensor.CopyFrom(tf.make_tensor_proto(1, tf.int64))
        for node in repeats:
            node.input[_REPEATING[node.op]] = once.name
        variant = tf.raw_ops.DatasetFromGraph(graph_def=graph.SerializeToString())
    except (tf.errors.OpError, DecodeError):
        return dataset
    return tf.data.experimental.from_variant(variant, dataset.element_spec)
