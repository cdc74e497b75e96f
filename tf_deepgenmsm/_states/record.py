"""What a model remembers besides its weights."""

from dataclasses import dataclass, field

from .._data import FrameSpec
from .._format import Json

Curves = dict[str, list[float]]


@dataclass
class Record:
    spec: FrameSpec
    dt: float = 1.0
    time_unit: str = "frames"
    dtype: str = "float32"  # of frames
    softmax: bool = False  # the χ network ends in its own softmax
    pool_size: int = 0  # frames kept by a resampling model
    method: str | None = None
    history: dict[str, Curves] = field(default_factory=dict)

    def to_dict(self) -> Json:
        return {**vars(self), "spec": self.spec.to_dict()}

    @classmethod
    def from_dict(cls, saved: Json) -> "Record":
        return cls(**{**saved, "spec": FrameSpec.from_dict(saved["spec"])})
