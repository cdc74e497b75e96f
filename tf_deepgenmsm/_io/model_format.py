"""The `.keras` file: its format version, migrations from older ones, and checks before it is opened."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from .._common.errors import InputError
from .._common.json_data import Json
from .sources import PathLike

_OURS = {"tf_deepgenmsm>DeepGenMSM", "tf_deepgenmsm>DeepResampleMSM"}
_RUNS_CODE = {"Lambda", "__lambda__", "TFSMLayer", "TorchModuleWrapper", "JaxLayer", "FlaxLayer"}


FORMAT_VERSION = 6


def check_format(version: object, source: object) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has model format {version}, and this tf_deepgenmsm reads up to {FORMAT_VERSION}; "
            "upgrade the package"
        )


def migrated(config: Json) -> Json:
    """A model's config, in today's format. Formats 3 to 6 only add to format 2, with a default for each."""
    check_format(config["format_version"], "the model")
    return _from_format_1(config) if config["format_version"] == 1 else config


def _from_format_1(config: Json) -> Json:
    """Format 1 told the landing densities apart by a flag and by their parts. Its weights lie as today's."""
    parts, settings = config["parts"], config["settings"]
    if "gamma" in parts:
        landing = "resampled"
    elif not settings["next_state_first"]:
        landing = "paper"
    else:
        landing = "anchored" if "_anchors" in parts else "jump"
    return {
        "format_version": 2,
        "arguments": config["arguments"],
        "networks": {name: part for name, part in parts.items() if not name.startswith("_")},
        "layers": {name[1:]: part for name, part in parts.items() if name.startswith("_")},
        "landing": landing,
        "reversible": settings["reversible"],
        "record": config["record"],
    }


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
