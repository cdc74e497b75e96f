"""Taking the repetition out of a `tf.data.Dataset`, so that K counts each pair once."""

import re

import tensorflow as tf
from google.protobuf.message import DecodeError

_REPEATING = {"RepeatDataset": 1, "ShuffleAndRepeatDataset": 4}  # which input of the op is the count
_IGNORE_STATE = 1
_HARMLESS = re.compile(
    r"_Retval|(?:Parallel|Padded|Flat)?(?:Map|Batch|Unbatch|Shuffle|Prefetch|Options|Filter|"
    r"Interleave|Take|Repeat)Dataset(?:V\d)?"
)


def without_repeats(dataset: tf.data.Dataset) -> tf.data.Dataset | None:
    """The same pipeline, with every `repeat` run once. None if that could lose pairs.

    It is `dataset` itself if that has no repeat, or can't be read.
    """
    try:
        serialised = tf.raw_ops.DatasetToGraphV2(
            input_dataset=tf.data.experimental.to_variant(dataset), external_state_policy=_IGNORE_STATE
        )
        graph = tf.compat.v1.GraphDef.FromString(serialised.numpy())
        if not (repeats := [node for node in graph.node if node.op in _REPEATING]):
            return dataset
        if not all(_keeps_all(graph, node.name) for node in repeats):
            return None
        once = graph.node.add(name="only_once", op="Const")
        once.attr["dtype"].type = tf.int64.as_datatype_enum
        once.attr["value"].tensor.CopyFrom(tf.make_tensor_proto(1, tf.int64))
        for node in repeats:
            node.input[_REPEATING[node.op]] = once.name
        variant = tf.raw_ops.DatasetFromGraph(graph_def=graph.SerializeToString())
    except (tf.errors.OpError, DecodeError):
        return dataset
    return tf.data.experimental.from_variant(variant, dataset.element_spec)


def _keeps_all(graph: tf.compat.v1.GraphDef, name: str) -> bool:
    """Whether all that follows a node would pass on one round of its elements whole."""
    constants = {node.name: node.attr["value"].tensor for node in graph.node if node.op == "Const"}
    for node in (node for node in graph.node if name in node.input):
        is_batch = "Batch" in node.op and node.input[-1] in constants
        drops_remainder = is_batch and any(constants[node.input[-1]].bool_val)
        if drops_remainder or not _HARMLESS.fullmatch(node.op) or not _keeps_all(graph, node.name):
            return False
    return True
