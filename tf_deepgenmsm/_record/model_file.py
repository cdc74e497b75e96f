"""Checking a model file, with a clear word on any that can't be opened, and reading its kinetics."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from .._data import PathLike
from .._errors import InputError
from .._format import Json, check_format, migrated
from .._sampling import Description, assembly_limit, request_limit
from .describing import description_of
from .record import Record

_OURS = {"tf_deepgenmsm>DeepGenMSM", "tf_deepgenmsm>DeepResampleMSM"}
_RUNS_CODE = {"Lambda", "__lambda__", "TFSMLayer", "TorchModuleWrapper", "JaxLayer", "FlaxLayer"}


def _class_names(config: object) -> Iterator[str]:
    if isinstance(config, dict):
        yield str(config.get("class_name"))
        config = list(config.values())
    if isinstance(config, list):
        for item in config:
            yield from _class_names(item)


def check_model_path(path: PathLike) -> None:
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")


def read_config(path: PathLike) -> Json:
    """Keras's record of the model, once the file is known to be whole, ours, and free of code."""
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} fails its checksum")
            config = json.loads(archive.read("config.json"))
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from error
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise InputError(f"{path}: is cut short, damaged or not a model file ({error})") from error
    check_model_path(path)
    if not isinstance(config, dict) or config.get("registered_name") not in _OURS:
        raise InputError(
            f"{path}: is not a tf_deepgenmsm model; it holds a {next(_class_names(config), None)}"
        )
    check_format(config.get("config", {}).get("format_version"), path)
    if unsafe := _RUNS_CODE.intersection(_class_names(config)):
        raise InputError(f"{path}: holds a {min(unsafe)} layer, which would run code from the file")
    return config


def stored_description(path: PathLike) -> Description | None:
    """What the model would say if it were loaded. None if it has no kinetics, or only loading can tell."""
    import h5py

    saved = read_config(path)
    try:
        config = migrated(saved["config"])
        with (
            zipfile.ZipFile(path) as archive,
            h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as weights,
        ):
            K, _, counts = (weights[f"vars/{k}"][()] for k in range(3))  # the tables of `Chain` come first
        record, lag, reversible = (
            Record.from_dict(config["record"]),
            config["arguments"]["lag"],
            config["reversible"],
        )
    except (KeyError, TypeError, AttributeError, OSError):
        return None
    if not counts.any():
        return None
    most = request_limit(record.spec.shape, len(K))
    if config["layers"].get("space", {}).get("class_name") == "AssembledCoordinates":
        most = min(most, assembly_limit(record.spec.shape[0]))
    return description_of(
        saved["class_name"], record, K, counts, lag=lag, reversible=reversible, most_frames=most
    )
