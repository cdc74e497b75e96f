"""From whatever names a model to its sampler."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Union

from .._common.errors import InputError, require_integer
from .._io import PathLike
from .._serving.sampler import Sampler

if TYPE_CHECKING:
    from .._models.base import DeepMSM

AnyModel = Union["DeepMSM", Sampler, PathLike]

_ADDRESS = re.compile(
    r"(?P<scheme>https?|grpc)://(?P<host>[^/\s]+)(?:/v1/models)?/(?P<name>[\w.-]+)"
    r"(?P<choice>/versions/[0-9]+|/labels/[\w.-]+|)/?",
    re.ASCII,
)


def open_sampler(model: AnyModel, *, timeout: float = 60.0, retries: int = 3) -> Sampler:
    """One interface to a model, wherever it is.

    Args:
        model: a model; a `.keras` file; a SavedModel folder, or the folder of its versions;
            `http://HOST:8501/v1/models/NAME`; or `grpc://HOST:8500/NAME`. An address may end in
            `/versions/N` or `/labels/L`.
        timeout: seconds to wait for each of a server's replies.
        retries: further tries of a request after a time-out or a lost connection.
    """
    if isinstance(model, Sampler):
        return model
    if isinstance(model, str) and "://" in model:
        return _client(model, timeout, retries)
    if isinstance(model, str | os.PathLike) and Path(model).is_dir():
        from .._serving.saved_model_client import SavedModelSampler

        return SavedModelSampler(Path(model))
    from .._models.loading import as_model

    return as_model(model).sampler


def _client(address: str, timeout: float, retries: int) -> Sampler:
    require_integer("retries", retries, 0)
    if not timeout > 0:
        raise InputError(f"timeout must be a positive number of seconds; got {timeout}")
    if not (parts := _ADDRESS.fullmatch(address)):
        raise InputError(f"{address}: expected http://HOST:PORT/v1/models/NAME or grpc://HOST:PORT/NAME")
    scheme, host, name, choice = parts.groups()
    if scheme == "grpc":
        from .._serving.grpc_client import GrpcSampler

        return GrpcSampler(address, host, name, choice, timeout, retries)
    from .._serving.rest_client import RestSampler

    return RestSampler(address, f"{scheme}://{host}", name, choice, timeout, retries)
