"""TF Serving's gRPC API."""

import weakref

import numpy as np
import tensorflow as tf

from .._common.errors import InputError, ServerError
from .client import ServedSampler, Unavailable
from .sampler import Argument

try:
    import grpc
    from tensorflow_serving.apis import model_pb2, predict_pb2, prediction_service_pb2_grpc
except ImportError as error:
    raise InputError("gRPC needs the 'grpc' extra: pip install tensorflow-serving-api") from error

_MESSAGE_BYTES = 2**31 - 1  # the server's own limit; a client's default is 4 MiB
_PASSING = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
}


class GrpcSampler(ServedSampler):
    def __init__(
        self, source: str, server: str, name: str, choice: str, timeout: float, retries: int
    ) -> None:
        super().__init__(source, timeout, retries)
        options = [(f"grpc.max_{way}_message_length", _MESSAGE_BYTES) for way in ("send", "receive")]
        channel = grpc.insecure_channel(server, [*options, ("grpc.max_reconnect_backoff_ms", 1000)])
        weakref.finalize(self, channel.close)
        self._stub = prediction_service_pb2_grpc.PredictionServiceStub(channel)
        self._model = model_pb2.ModelSpec(name=name)
        if choice.startswith("/versions/"):
            self._model.version.value = int(choice.removeprefix("/versions/"))
        elif choice:
            self._model.version_label = choice.removeprefix("/labels/")
        self.version = self._predict("kinetics", {"lags": np.int32(1)}).model_spec.version.value
        self._model.version.value = self.version

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        return {name: tf.make_ndarray(v) for name, v in self._predict(signature, inputs).outputs.items()}

    def _predict(self, signature: str, inputs: dict[str, Argument]) -> predict_pb2.PredictResponse:
        tensors = {name: tf.make_tensor_proto(value) for name, value in inputs.items()}
        request = predict_pb2.PredictRequest(model_spec=self._model, inputs=tensors)
        request.model_spec.signature_name = signature

        def once() -> predict_pb2.PredictResponse:
            try:
                return self._stub.Predict(request, timeout=self.timeout)
            except grpc.RpcError as error:
                text = f"{error.code().name}: {error.details()}"
                if error.code() in _PASSING:
                    raise Unavailable(text) from error
                raise ServerError(f"{self.source}: {text}") from error

        return self._with_retries(once)
