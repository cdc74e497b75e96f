"""What a model remembers besides its weights."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from .._classical import Outlook
from .._data import FrameSpec, SetAside
from .._format import Json
from .._kinetics import Crossings, Kinetics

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
    outlook: Outlook | None = None  # of our objective; None if one of the paper's was used
    choices: dict[str, str] = field(default_factory=dict)  # what the fit chose, and why
    doubts: list[str] = field(default_factory=list)  # what the fit warned of
    biases: list[str] = field(default_factory=list)  # the columns that showed a force on the fitted runs
    crossings: tuple[Crossings, ...] | None = None
    pairs_per_crossing: int | None = None
    set_aside: SetAside | None = None  # frames that the landing density was not shown

    @property
    def horizon(self) -> int:
        return 1 if self.outlook is None else self.outlook.horizon

    def kinetics(self, K: np.ndarray, counts: np.ndarray, lag: int) -> Kinetics:
        return Kinetics(K, lag * self.dt, self.time_unit, counts, self.crossings, self.pairs_per_crossing)

    def remember_biases(self, biases: Iterable[str]) -> None:
        self.biases = list(dict.fromkeys([*self.biases, *biases]))

    def forget_findings(self) -> None:
        """K has changed, so what was found about it no longer holds."""
        self.doubts = []
        self.crossings = self.pairs_per_crossing = self.set_aside = None

    def to_dict(self) -> Json:
        plain = {"spec": self.spec.to_dict(), "crossings": crossings_as_json(self.crossings)}
        parts = {
            "outlook": self.outlook and vars(self.outlook),
            "set_aside": self.set_aside and vars(self.set_aside),
        }
        return vars(self) | plain | parts

    @classmethod
    def from_dict(cls, saved: Json) -> "Record":
        seen = saved.get("crossings")
        crossings = seen and tuple(Crossings(**each) for each in seen)
        outlook = saved.get("outlook") and Outlook(**saved["outlook"])
        spec = FrameSpec.from_dict(saved["spec"])
        aside = saved.get("set_aside") and SetAside(**saved["set_aside"])
        return cls(**{**saved, "spec": spec, "crossings": crossings, "outlook": outlook, "set_aside": aside})


def crossings_as_json(crossings: tuple[Crossings, ...] | None) -> list[Json] | None:
    return None if crossings is None else [dataclasses.asdict(each) for each in crossings]
