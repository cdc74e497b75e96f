"""What the states are, and whether they are worth having."""

from pathlib import Path

import numpy as np

from .._common.advice import advised
from .._common.errors import InputError, require_integer
from .._common.findings import Finding, Remedy, worded
from .._data import Trajectories
from .._io.input_files import sparing_inputs
from .._io.sources import Inputs, PathLike
from .._io.writing import check_folder, write_structure
from .._models.base import DeepMSM
from .._models.loading import ModelLike, as_model

_EMPTY_FRAMES = 10
_ALIKE = 0.05  # total variation between two rows of K
_EMPTY = "State {state} is empty: it holds {frames:.0f} frames, with a membership of at most {peak:.2f}."
_DUPLICATE = "State {state} duplicates state {original}: both have the same future."


def state_problems(model: ModelLike, data: Inputs) -> list[str]:
    """Plain words on states that are empty or duplicate another. Empty if there are none."""
    model = as_model(model)
    return worded(advised(state_findings(model, model.internals.read(data))))


def state_findings(model: DeepMSM, data: Trajectories) -> list[Finding]:
    estimate, outputs = model.kinetics.estimate, model.internals.outputs(data.frames)
    K, counts = estimate.transition_matrix, model.internals.chain.counts.numpy()
    peak = outputs.workers.max(np.max([chunk[:, 0].max(0) for chunk in outputs.own_chunks()], 0))
    is_faint = (peak < 0.2) & (not estimate.is_hidden)  # no single frame need show a hidden state
    empty = (counts < _EMPTY_FRAMES) | is_faint
    findings = [
        Finding.note("state.empty", _EMPTY, state=i, frames=float(counts[i]), peak=float(peak[i]))
        for i in estimate.visited
        if empty[i]
    ]
    is_alike = np.triu(np.abs(K[:, None] - K).sum(2) / 2 < _ALIKE, 1) & estimate.has_rates
    for i, j in np.argwhere(is_alike & ~empty & ~empty[:, None]).tolist():
        findings.append(Finding.note("state.duplicate", _DUPLICATE, state=j, original=i))
    return [finding.mended_by(Remedy.FEWER_STATES) for finding in findings]


@sparing_inputs()
def representative_structures(
    model: ModelLike, data: Inputs, output: PathLike, *, count: int = 1
) -> list[Path]:
    """Write real frames typical of each state as `output/state-I-K.pdb`, and return the paths.

    Of the frames that belong most clearly to a state, these are the nearest to their mean in χ's features.
    """
    require_integer("count", count, 1)
    check_folder(output, r"state-\d+-\d+\.pdb")
    model = as_model(model)
    data = model.internals.in_kept_states(model.internals.read_frames(data))
    if model.topology is None:
        raise InputError("representative structures are for molecules, and the model has no topology")
    frames, folder, paths = data.frames.sample(100_000), Path(output), []
    chi = model.encode(frames)
    folder.mkdir(parents=True, exist_ok=True)
    for i, membership in enumerate(chi.T):
        size = max(count, np.sum(membership > 0.9 * membership.max()))
        clearest = frames[np.sort(np.argsort(-membership)[:size])[:: max(1, size // max(2000, count))]]
        features = model.internals.states.features_of(clearest)
        for k, index in enumerate(np.argsort(np.linalg.norm(features - features.mean(0), axis=1))[:count]):
            paths.append(folder / f"state-{i}-{k}.pdb")
            write_structure(paths[-1], clearest[index], data.spec)
    return paths
