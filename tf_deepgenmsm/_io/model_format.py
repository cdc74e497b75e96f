"""The `.keras` file: its format version, migrations from older ones, and checks before it is opened."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, ValuesView
from pathlib import Path

from .._common.errors import InputError
from .._common.findings import Finding, Severity
from .._common.json_data import Json
from .input_files import note_input
from .sources import PathLike

_OURS = {"tf_deepgenmsm>DeepGenMSM", "tf_deepgenmsm>DeepResampleMSM"}
_RUNS_CODE = {"Lambda", "__lambda__", "TFSMLayer", "TorchModuleWrapper", "JaxLayer", "FlaxLayer"}
FORMAT_VERSION = 8
_DEEPEST = 100  # levels of a config. Ours have up to 13, and Keras recurses several times for each
_OF_FRAMES = ("spec", "dt", "time_unit", "dtype", "softmax", "pool_size", "focus")
_OF_THE_FIT = ("method", "history", "choices", "chosen_for", "set_aside", "ligand_states", "rounds")


def check_format(version: object, source: object) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has model format {version}, and this tf_deepgenmsm reads up to {FORMAT_VERSION}; "
            "upgrade the package"
        )


def migrated(config: Json) -> Json:
    """Return a model's config in today's format. Formats 3 to 6, and 8, only add keys with defaults."""
    check_format(config["format_version"], "the model")
    if config["format_version"] == 1:
        config = _from_format_1(config)
    if config["format_version"] <= 6:
        record = config["record"] and _from_format_6(config["record"])
        config = config | {"format_version": 7, "record": record}
    return config


def _from_format_6(record: Json) -> Json:
    """Up to format 6 the record was flat, and a finding was a sentence. Its list now gives it a code."""
    choices, weights = record.get("choices", {}), dict(record.get("reweighting") or {})
    doubts = [
        Finding.of_text("choices.older" if line in choices.values() else "fit.older", Severity.NOTE, line)
        for line in record.get("doubts", ())
    ]
    findings = [
        *(Finding.of_text("weights.older", Severity.FAIL, line) for line in weights.pop("problems", ())),
        *(Finding.of_text("weights.older", Severity.NOTE, line) for line in weights.pop("cautions", ())),
    ]
    for line in record.get("discontinuities", ()):
        cause = "weighted_loss" if line.startswith("The paper's generator") else "older"
        findings.append(Finding.of_text(f"continuity.{cause}", Severity.FAIL, line))
    estimate = {
        "kind": "plain",
        **{name: record.get(name) for name in ("crossings", "pairs_per_crossing", "transitions")},
        "findings": [finding.to_dict() for finding in findings],
        "biases": record.get("biases", []),
        "window": record.get("window", ""),
    }
    if weights:
        weights["seed"] = weights.pop("adaptive_seed", None)
        estimate |= {"kind": "reweighted" if weights["seed"] is None else "restarted", "reweighting": weights}
    fit = {name: record[name] for name in _OF_THE_FIT if name in record} | {
        "objective": record.get("outlook"),
        "findings": [doubt.to_dict() for doubt in doubts],
        "is_shared": "shared" in choices,
    }
    metadata = {name: record[name] for name in _OF_FRAMES if name in record}
    return {"metadata": metadata, "fit": fit, "estimate": estimate}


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


def _levels(config: object) -> Iterator[list[object]]:
    """Yield the values at each depth in turn."""
    level = [config]
    while level:
        yield level
        parents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [child for each in parents if isinstance(each, list | ValuesView) for child in each]


def _class_names(config: object) -> Iterator[str]:
    return (
        str(each.get("class_name")) for level in _levels(config) for each in level if isinstance(each, dict)
    )


def check_model_path(path: PathLike) -> None:
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")


def read_config(path: PathLike) -> Json:
    """Keras's record of the model, once the file is known to be whole, ours, and free of code."""
    if os.path.isfile(path):
        note_input(Path(path))
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} fails its checksum")
            config = json.loads(archive.read("config.json"))
        if sum(1 for _ in _levels(config)) > _DEEPEST:
            raise RecursionError
    except RecursionError:
        raise InputError(
            f"{path}: is damaged or not a model file (it is nested over {_DEEPEST} deep)"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from error
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise InputError(f"{path}: is cut short, damaged or not a model file ({error})") from error
    check_model_path(path)
    if not isinstance(config, dict) or config.get("registered_name") not in _OURS:
        raise InputError(
            f"{path}: is not a tf_deepgenmsm model; it holds a {next(_class_names(config), None)}"
        )
    if not isinstance(config.get("config"), dict):
        raise InputError(f"{path}: is damaged; it holds no model's config")
    check_format(config["config"].get("format_version"), path)
    if unsafe := _RUNS_CODE.intersection(_class_names(config)):
        raise InputError(f"{path}: holds a {min(unsafe)} layer, which would run code from the file")
    return config
