"""What a model remembers besides its weights."""

from dataclasses import dataclass, field
from typing import Any

from .._data.trajectories import FrameSpec
from .._errors import InputError

FORMAT_VERSION = 1


def check_format(version: Any, source: object) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has model format {version}, and this tf_deepgenmsm reads up to {FORMAT_VERSION}; "
            "upgrade the package"
        )


@dataclass
class Record:
    spec: FrameSpec
    dt: float = 1.0
    time_unit: str = "frames"
    dtype: str = "float32"  # of frames
    softmax: bool = False  # the χ network ends in its own softmax
    pool_size: int = 0  # frames kept by a resampling model
    method: str | None = None
    history: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "spec": self.spec.to_dict()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Record":
        return cls(**{**saved, "spec": FrameSpec.from_dict(saved["spec"])})
