"""What a model remembers besides its weights, and what it says about itself. No TensorFlow."""

import io
import zipfile
from dataclasses import asdict, dataclass, field
from typing import NamedTuple, cast

import numpy as np

from .._common.advice import Origin, advised, next_step
from .._common.errors import InputError
from .._common.findings import Finding, Severity, merged, worded
from .._common.json_data import Json, as_json
from .._common.wording import duration, duration_range
from .._data import Focus, FrameSpec, SetAside, Trajectories
from .._estimators import RestartedEstimator, estimator_named
from .._hyperparameters.choices import SlowObjective
from .._io.model_format import FORMAT_VERSION, migrated, read_config
from .._io.sources import Inputs, PathLike, Reading
from .._markov import NOT_LOADED, Estimate, Kinetics, mostly_events
from .._serving.description import (
    EMULATION_SIGNATURES,
    SIGNATURES,
    Description,
    assembly_limit,
    request_limit,
)

Curves = dict[str, list[float]]
_NO_FREE_STATE = "Sites: the ligand is on the receptor in every state, so no state is free."


@dataclass(frozen=True)
class Metadata:
    """What a model takes from its data when it is adapted.

    Attributes:
        dtype: of the frames.
        softmax: whether the χ network ends in its own softmax.
        pool_size: how many frames a resampling model keeps.
    """

    spec: FrameSpec
    dt: float = 1.0
    time_unit: str = "frames"
    dtype: str = "float32"
    softmax: bool = False
    pool_size: int = 0
    focus: Focus = field(default_factory=Focus)

    def to_dict(self) -> Json:
        return vars(self) | {"spec": self.spec.to_dict(), "focus": self.focus.to_dict()}

    @classmethod
    def from_dict(cls, saved: Json) -> "Metadata":
        restored: Json = {
            "spec": FrameSpec.from_dict(saved["spec"]),
            "focus": Focus.from_dict(saved.get("focus", {})),
        }
        return cls(**saved | restored)


@dataclass(frozen=True)
class Round:
    """One round of `explore`, and what was known after it. Times are in the model's unit.

    Attributes:
        aim: "search" for new states, or "narrow" for precision.
        time: of MD, in this round and all before.
        states: how many long-lived states had been found.
        timescale, low, high: the slowest and its 95% interval, or None if nothing slow was known yet.
    """

    number: int
    aim: str
    time: float
    states: int
    timescale: float | None
    low: float | None
    high: float | None

    def in_words(self, unit: str) -> str:
        found = "nothing slow yet"
        if self.timescale is not None and self.low is not None and self.high is not None:
            slowest = self.timescale, unit, (self.low, self.high)
            found = f"slowest timescale {duration(*slowest)} (95%: {duration_range(*slowest)})"
        elif self.states > 1:
            found = "not yet joined both ways"
        states = "1 state" if self.states == 1 else f"{self.states} states"
        return f"Round {self.number} ({self.aim}): {duration(self.time, unit)} of MD, {states}, {found}."


@dataclass(frozen=True)
class MemoryRecord:
    """What a generator's memory has learned.

    Attributes:
        intervals: those that it has seen, in frames of the input. Empty if it can't emulate.
        errors: at each, the error that its fit leaves in the autocorrelations.
        size: how many numbers a trajectory remembers.
        lack: why it can't, as a key of `NO_EMULATION`.
    """

    intervals: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    size: int = 0
    lack: str = "generator"


@dataclass(frozen=True)
class KeptStates:
    """The `states` that `connected` kept, and the estimate over all states, as it is saved."""

    states: list[int]
    evidence: Json
    K: list[list[float]]
    counts: list[float]

    @classmethod
    def of(cls, states: list[int], whole: Estimate) -> "KeptStates":
        return cls(states, whole.to_dict(), whole.transition_matrix.tolist(), whole.effective_counts.tolist())

    @property
    def whole(self) -> Estimate:
        result = estimator_named(self.evidence["kind"]).result
        return result.from_dict(self.evidence, np.array(self.K), np.array(self.counts))


@dataclass(frozen=True)
class Provenance:
    """What a manuscript has to say of a fit: the `options` that were set, its data, and the software."""

    options: Json
    features: str
    frames: int
    runs: int
    stride: int
    versions: dict[str, str]


@dataclass(frozen=True)
class FitRecord:
    """How a model was made.

    Attributes:
        history: the curves of each stage of training.
        objective: None if one of the paper's was used.
        choices: what the fit chose, and why, by topic. `chosen_for` is the `digest` of those data.
        findings: what the fit warned of.
        set_aside: the frames that the landing density was not shown.
        ligand_states: those that are "bound", and those that are "free".
        rounds: of the exploration that made the runs.
        is_shared: whether χ was made for several systems.
        kept: if some states were dropped. χ's network then picks the others in its last layer.
        provenance: None in older files, and outside the one-call fit.
    """

    method: str | None = None
    history: dict[str, Curves] = field(default_factory=dict)
    objective: SlowObjective | None = None
    choices: dict[str, str] = field(default_factory=dict)
    chosen_for: str | None = None
    findings: tuple[Finding, ...] = ()
    set_aside: SetAside | None = None
    ligand_states: dict[str, list[int]] = field(default_factory=dict)
    rounds: tuple[Round, ...] = ()
    is_shared: bool = False
    memory: MemoryRecord = field(default_factory=MemoryRecord)
    kept: KeptStates | None = None
    provenance: Provenance | None = None

    def to_dict(self) -> Json:
        findings = [finding.to_dict() for finding in self.findings]
        return asdict(self) | {"findings": findings, "rounds": [asdict(each) for each in self.rounds]}

    @classmethod
    def from_dict(cls, saved: Json) -> "FitRecord":
        objective, aside = saved["objective"], saved.get("set_aside")
        restored: Json = {
            "objective": objective and SlowObjective(**objective),
            "findings": tuple(map(Finding.from_dict, saved["findings"])),
            "memory": MemoryRecord(**saved.get("memory", {"lack": "older"})),
            "kept": saved.get("kept") and KeptStates(**saved["kept"]),
            "provenance": saved.get("provenance") and Provenance(**saved["provenance"]),
            "set_aside": aside and SetAside(**aside),
            "rounds": tuple(Round(**each) for each in saved.get("rounds", ())),
        }
        return cls(**saved | restored)


class ModelRecord(NamedTuple):
    """All that a model's config holds of its data and its fit."""

    metadata: Metadata
    fit: FitRecord
    estimate: Estimate

    def to_dict(self) -> Json:
        return {name: part.to_dict() for name, part in self._asdict().items()}

    @classmethod
    def from_dict(
        cls, saved: Json, K: np.ndarray = NOT_LOADED, counts: np.ndarray = NOT_LOADED
    ) -> "ModelRecord":
        """K and the counts are among the model's weights, and so may not be known yet."""
        estimate = estimator_named(saved["estimate"]["kind"]).result.from_dict(saved["estimate"], K, counts)
        return cls(Metadata.from_dict(saved["metadata"]), FitRecord.from_dict(saved["fit"]), estimate)

    @property
    def origin(self) -> Origin:
        return Origin.of(
            is_molecule=self.metadata.spec.topology is not None, is_explored=bool(self.fit.rounds)
        )

    def read(self, data: Inputs | None, reading: Reading) -> Trajectories:
        """Read input as the model's own was read."""
        return estimator_named(self.estimate.kind).read(self.estimate, self.metadata.spec, data, reading)

    def require_temperature(self, temperature: float | None) -> None:
        """Refuse any but the one at which the model was reweighted."""
        fitted = self.estimate.temperature
        if fitted and temperature and fitted != temperature:
            raise InputError(
                f"--temperature is {temperature:g}, but the model was reweighted at {fitted:g} K"
            )

    def describe(self, name: str, *, lag: int, reversible: bool, most_frames: int) -> Description:
        metadata, fit, estimate = self
        kinetics, ligand = Kinetics.of(estimate, lag, metadata.dt, metadata.time_unit), metadata.focus.ligand
        assert estimate.counts is not None
        saved = estimate.to_dict()
        roles = fit.ligand_states
        sites = {"sites": _NO_FREE_STATE} if roles and not roles["free"] else {}
        findings = [
            *estimate.bias_findings,
            *estimate.discontinuities,
            *estimate.connection_findings,
            *kinetics.cautions,
            *(each for each in fit.findings if each.severity is not Severity.PASS),
        ]
        events = mostly_events(estimate)
        brief = merged(each for each in findings if each.topic != "choices")
        return {
            "model": name,
            "method": fit.method,
            "format_version": FORMAT_VERSION,
            "n_states": estimate.n_states,
            "lag": lag,
            "dt": metadata.dt,
            "lag_time": kinetics.lag_time,
            "time_unit": metadata.time_unit,
            "n_pairs": round(estimate.counts.sum()),
            "reversible": reversible or estimate.is_reweighted,
            "frame_shape": list(metadata.spec.shape),
            "columns": list(metadata.spec.columns) if metadata.spec.columns else None,
            "dtype": metadata.dtype,
            "max_frames": most_frames,
            "transition_matrix": estimate.transition_matrix.tolist(),
            "stationary_distribution": estimate.stationary_distribution.tolist(),
            "timescales": as_json(kinetics.timescales),
            "crossings": saved["crossings"],
            "marks": kinetics.marks,
            "choices": fit.choices | sites | estimate.summaries,
            "counts": estimate.counts.tolist(),
            "signatures": [*SIGNATURES, *(EMULATION_SIGNATURES if fit.memory.intervals else ())],
            "shortest_interval": min(fit.memory.intervals, default=None),
            "memory": asdict(fit.memory),
            "biases": saved["biases"],
            "transitions": saved["transitions"],
            "pairs_per_crossing": estimate.pairs_per_crossing,
            "unknown_populations": estimate.unknown_populations,
            "unvisited": estimate.unvisited,
            "discontinuities": worded(estimate.discontinuities),
            "ligand": {"name": ligand.name, "copies": len(ligand.copies), **roles} if ligand else None,
            "physical_rates": kinetics.physical and not any(each.topic == "bias" for each in findings),
            **cast(Description, estimate.described(kinetics.lag_time)),
            "adaptive": estimate.kind == RestartedEstimator.kind,
            "hidden": estimate.is_hidden,
            "kind": estimate.kind,
            "rounds": [asdict(each) for each in fit.rounds],
            "notes": worded(advised([*events, *findings], self.origin)),
            "brief_notes": worded(advised(brief, self.origin, without_next_step=True)),
            "opening": "".join(worded(events)),
            "next_step": next_step(brief, self.origin),
            "frame": metadata.spec.to_dict(),
        }


def stored_record(path: PathLike) -> ModelRecord | None:
    """Read a file's record, without K. None if the model has seen no data, or only loading can tell."""
    try:
        return ModelRecord.from_dict(migrated(read_config(path)["config"])["record"])
    except (KeyError, TypeError, AttributeError):
        return None


def stored_description(path: PathLike) -> Description | None:
    """Return what the loaded model would say. None if it has no kinetics, or if only loading can tell."""
    import h5py

    saved = read_config(path)
    try:
        config = migrated(saved["config"])
        with (
            zipfile.ZipFile(path) as archive,
            h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as weights,
        ):
            K, counts = weights["vars/0"][()], weights["vars/2"][()]  # the tables of `MarkovChain` come first
        record = ModelRecord.from_dict(config["record"], K, counts)
        lag, reversible = config["arguments"]["lag"], config["reversible"]
    except (KeyError, TypeError, AttributeError, OSError):
        return None
    if not counts.any():
        return None
    shape = record.metadata.spec.shape
    most = request_limit(shape, len(K))
    if config["layers"].get("space", {}).get("class_name") == "AssembledCoordinates":
        most = min(most, assembly_limit(shape[0]))
    return record.describe(saved["class_name"], lag=lag, reversible=reversible, most_frames=most)
