"""Plain data, as model files and `--json` hold it."""

import math
from typing import Any

Json = dict[str, Any]


def as_json(value: Any) -> Any:
    """With lists for arrays and tuples, and None for what is infinite or NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
