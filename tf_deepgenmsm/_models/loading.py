"""Opening a model file, with a clear word on any that can't be opened."""

import json
import zipfile
import zlib
from collections.abc import Iterator

import keras

from .._data import PathLike
from .._errors import InputError
from .._format import check_format
from .base import DeepMSM
from .generative import DeepGenMSM
from .keras_loop import check_model_path
from .resample import DeepResampleMSM

ModelLike = DeepMSM | PathLike

_OURS = {keras.saving.get_registered_name(model) for model in (DeepGenMSM, DeepResampleMSM)}
_RUNS_CODE = {"Lambda", "__lambda__", "TFSMLayer", "TorchModuleWrapper", "JaxLayer", "FlaxLayer"}


def _class_names(config: object) -> Iterator[str]:
    if isinstance(config, dict):
        yield str(config.get("class_name"))
        config = list(config.values())
    if isinstance(config, list):
        for item in config:
            yield from _class_names(item)


def load_model(path: PathLike, *, custom_objects: dict[str, object] | None = None) -> DeepMSM:
    """Open a saved `DeepResampleMSM` or `DeepGenMSM`. No code from the file is run.

    `keras.saving.load_model` works too; this checks the file first. `custom_objects` is Keras's, for
    networks with layers of your own.
    """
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
    try:
        return keras.saving.load_model(path, custom_objects, safe_mode=True)
    except (TypeError, ValueError, KeyError, OSError) as error:
        cause: BaseException = error
        while cause.__context__:
            cause = cause.__context__
        raise InputError(f"{path}: can't be loaded: {str(cause).splitlines()[0][:300]}") from error


def as_model(model: ModelLike) -> DeepMSM:
    return model if isinstance(model, DeepMSM) else load_model(model)
