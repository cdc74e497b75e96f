"""What a model says about itself. An export carries this, so a client needs nothing else."""

import math
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from .._common.json_data import Json

SIGNATURES = ("generate", "resume", "step", "decode", "stationary", "kinetics", "encode")
EMULATION_SIGNATURES = ("emulate", "remember")  # of a model that has a memory
LOOKAHEAD = 32  # emulated frames; a jump of state that is further off has no effect yet
LATEST_FRAME = 2**60  # of the input, times trajectories: any later, and a row's number could overflow
NO_EMULATION = {
    "resampling": "it resamples the input's frames, and has no generator. Fit with the default method, ml-ed",
    "biased": "biased runs don't show how the system moves. Fit again with unbiased runs too, by --plain",
    "restarted": "restarted runs oversample the barriers, so frames that moved like theirs would not be at "
    "equilibrium. Use generate, or fit plain runs",
    "samples": "independent samples don't show how the system moves",
    "older": "it was made by an older tf_deepgenmsm, whose generators had no memory. Fit it again",
    "generator": "only the default generator has a memory. Fit with the default method, preset and network",
    "untrained": "its memory has not been trained. Call fit, or estimate after your own loop",
    "short": "its unbiased runs are too short to show how the system moves. Fit again with longer ones",
}


class Description(TypedDict):
    """`Sampler.info` gives its `public_part`. `frame` is a saved `FrameSpec`, and `kind` an estimator's."""

    model: str
    method: str | None
    format_version: int
    n_states: int
    lag: int
    dt: float
    lag_time: float
    time_unit: str
    n_pairs: int
    reversible: bool
    frame_shape: list[int]
    columns: list[str] | None
    dtype: str
    max_frames: int
    transition_matrix: list[list[float]]
    stationary_distribution: list[float]
    timescales: list[float | None]
    crossings: NotRequired[list[Json] | None]  # an export of format 1 lacks these three
    marks: NotRequired[list[str]]
    choices: NotRequired[dict[str, str]]
    counts: NotRequired[list[float]]  # and these three
    biases: NotRequired[list[str]]
    signatures: NotRequired[list[str]]
    transitions: NotRequired[list[list[int]] | None]  # one of format 2 lacks these
    pairs_per_crossing: NotRequired[int | None]
    unknown_populations: NotRequired[list[int]]
    unvisited: NotRequired[list[int]]
    discontinuities: NotRequired[list[str]]
    ligand: NotRequired[Json | None]
    physical_rates: NotRequired[bool]  # and one of format 3 these
    weights: NotRequired[Json | None]
    adaptive: NotRequired[bool]  # and one of format 4 these
    rounds: NotRequired[list[Json]]
    notes: list[str]
    brief_notes: NotRequired[list[str]]  # and one of format 6 these
    opening: NotRequired[str]
    next_step: NotRequired[str]
    shortest_interval: NotRequired[int | None]
    hidden: NotRequired[bool]
    refinement: NotRequired[Json]  # only a refined model has it
    kind: NotRequired[str]
    memory: NotRequired[Json]
    frame: Json


def public_part(description: Description) -> Json:
    private = ("frame", "brief_notes", "opening", "next_step", "kind", "memory")
    return {key: value for key, value in description.items() if key not in private}


def has_rates(info: Mapping[str, Any]) -> bool:
    """False for a model of biased runs alone, or of independent samples."""
    return not info.get("weights") or info["weights"]["plain_crossings"] is not None


def is_of_samples(info: Mapping[str, Any]) -> bool:
    return info.get("kind") == "samples"


def why_no_emulation(description: Description) -> str | None:
    """The cause and the remedy, or None if the model can emulate."""
    if description.get("shortest_interval"):
        return None
    if is_of_samples(description):
        return NO_EMULATION["samples"]
    if description["model"] == "DeepResampleMSM":
        return NO_EMULATION["resampling"]
    if description.get("adaptive"):
        return NO_EMULATION["restarted"]
    if not has_rates(description):
        return NO_EMULATION["biased"]
    return NO_EMULATION[description.get("memory", {"lack": "older"})["lack"]]


def emulation_limit(frame_shape: tuple[int, ...], n_states: int, memory_size: int) -> int:
    """The most frames in one call of `emulate`: at most 32 MiB of their latents."""
    return max(1, min(request_limit(frame_shape, n_states), 2**23 // memory_size))


def lag_limit(n_states: int) -> int:
    """The most lags, over all its trajectories, that one call of `emulate` may span."""
    return 2**25 // n_states


def request_limit(frame_shape: tuple[int, ...], n_states: int) -> int:
    """The most frames in one call of a signature: at most 128 MiB of them."""
    return 2**25 // max(math.prod(frame_shape), n_states, 16)


def assembly_limit(n_atoms: int) -> int:
    """The most frames in one call if each has to be assembled: some seconds of work."""
    return max(1, 3 * 2**18 // n_atoms)
