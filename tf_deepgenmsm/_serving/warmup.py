"""Warm-up requests for TF Serving.

Each record is a `PredictionLog`. Its few fields are encoded here so that exporting doesn't need
the `tensorflow-serving-api` extra.
"""

from pathlib import Path

import tensorflow as tf

from .sampler import Argument


def _field(number: int, payload: bytes) -> bytes:
    """A length-delimited protobuf field."""
    head, length = bytearray([number << 3 | 2]), len(payload)
    while length >= 128:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + payload


def write_warmup(path: Path, requests: dict[str, dict[str, Argument]]) -> None:
    with tf.io.TFRecordWriter(str(path)) as writer:
        for signature, inputs in requests.items():
            request = _field(1, _field(3, signature.encode()))  # model_spec.signature_name
            for name, value in inputs.items():
                tensor = tf.make_tensor_proto(value).SerializeToString()
                request += _field(2, _field(1, name.encode()) + _field(2, tensor))  # an entry of inputs
            writer.write(_field(6, _field(1, request)))  # predict_log.request
