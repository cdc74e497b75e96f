"""What every sampler over an export shares: the export describes itself."""

import json
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._common.errors import InputError, ServerError
from .._io import check_format
from .description import Description
from .sampler import Sampler

_FIRST_PAUSE = 0.25  # seconds; it doubles after each failure
_Reply = TypeVar("_Reply")


class Unavailable(Exception):
    """A failure that may pass: no connection, a time-out, an overloaded server."""


class ExportedSampler(Sampler):
    def _describe(self) -> Description:
        try:
            description = json.loads(
                np.asarray(self._call("kinetics", lags=np.int32(1))["description"]).item()
            )
        except (KeyError, ValueError) as error:
            raise InputError(f"{self.source}: was not exported by tf_deepgenmsm") from error
        check_format(description.get("format_version"), self.source)
        return description


class ServedSampler(ExportedSampler):
    """A client. It stays with the version that answered first, so no trajectory mixes two models."""

    version: int

    def __init__(self, source: str, timeout: float, retries: int) -> None:
        self.source, self.timeout, self.retries = source, timeout, retries

    def _with_retries(self, request: Callable[[], _Reply]) -> _Reply:
        """Requests change nothing on the server, so repeating one is safe."""
        for attempt in range(self.retries + 1):
            time.sleep(attempt and min(_FIRST_PAUSE * 2 ** (attempt - 1), 10))
            try:
                return request()
            except Unavailable as error:
                last = error
        raise ServerError(f"{self.source}: no answer after {self.retries + 1} tries: {last}") from last
