"""The version of the model format, and the steps from each older one to the next."""

import math
from typing import Any

from ._errors import InputError

Json = dict[str, Any]

FORMAT_VERSION = 2


def as_json(value: Any) -> Any:
    """With lists for arrays and tuples, and None for what is infinite or NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_format(version: object, source: object) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has model format {version}, and this tf_deepgenmsm reads up to {FORMAT_VERSION}; "
            "upgrade the package"
        )


def migrated(config: Json) -> Json:
    """A model's config, in today's format."""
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
