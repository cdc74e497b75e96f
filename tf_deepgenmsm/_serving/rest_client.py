"""TF Serving's REST API."""

import http.client
import json
import urllib.error
import urllib.request
from typing import Any

import numpy as np

from .._common.errors import ServerError
from .client import ServedSampler, Unavailable
from .sampler import Argument

_PASSING = {429, 502, 503, 504}


class RestSampler(ServedSampler):
    def __init__(
        self, source: str, server: str, name: str, choice: str, timeout: float, retries: int
    ) -> None:
        super().__init__(source, timeout, retries)
        model = f"{server}/v1/models/{name}"
        self.version = int(self._request(f"{model}{choice}/metadata", None, "model_spec")["version"])
        self._url = f"{model}/versions/{self.version}:predict"

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        # By column: the row format has no way to send a scalar.
        body = {"signature_name": signature, "inputs": {name: v.tolist() for name, v in inputs.items()}}
        outputs = self._request(self._url, json.dumps(body).encode(), "outputs")
        if signature == "kinetics":
            return outputs
        if signature == "encode":  # a lone output comes without its name
            return {"memberships": np.array(outputs, np.float32)}
        if signature == "decode":
            return {"frames": np.array(outputs, self._description["dtype"])}
        frames = np.array(outputs["frames"], self._description["dtype"])
        return {"frames": frames, "states": np.array(outputs["states"], np.int32)}

    def _request(self, url: str, body: bytes | None, key: str) -> Any:
        def once() -> bytes:
            request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
            try:
                with urllib.request.urlopen(request, timeout=self.timeout) as reply:
                    return reply.read()
            except urllib.error.HTTPError as error:
                text = f"HTTP {error.code}: {_error_text(error)}"
                if error.code in _PASSING:
                    raise Unavailable(text) from error
                raise ServerError(f"{self.source}: {text}") from error
            except (OSError, http.client.HTTPException) as error:
                raise Unavailable(str(getattr(error, "reason", error))) from error

        try:
            return json.loads(self._with_retries(once))[key]
        except (ValueError, KeyError, TypeError) as error:
            raise ServerError(
                f"{self.source}: the reply is not TF Serving's; is this its REST port?"
            ) from error


def _error_text(error: urllib.error.HTTPError) -> str:
    try:
        return str(json.loads(error.read())["error"])
    except (ValueError, KeyError, TypeError, OSError, http.client.HTTPException):
        return str(error.reason)
