"""From runs to their subsystems, the couplings between those, and the events."""

from collections.abc import Sized
from pathlib import Path
from typing import Unpack

import numpy as np

from ..._common.errors import InputError, require_seed, warn
from ..._common.findings import Finding, worded
from ..._common.tensorflow_tools import share_cores
from ..._continuity import discontinuities_of, suspected_jumps_in
from ..._data import LaggedPairs, Trajectories, counted_once
from ..._estimators import PlainEstimator, estimator_for
from ..._hyperparameters.choices import GROWTH_MARGIN
from ..._inputs import read_trajectories
from ..._io.input_files import sparing_inputs
from ..._io.sources import Inputs, PathLike, Reading
from ..._io.writing import SUBSYSTEM_FILES, check_folder
from ..._markov import Dependence, dependences, metastable_pairs
from ..._training import progress_bars, say
from ..._weights import bias_beside
from ...analysis._results import counted
from ..report import Manuscript, analysis_methods
from .events import DisconnectedGroup, events_of
from .files import write
from .groups import Group, groups_of
from .page import decomposition_page
from .parts import parts_of
from .results import Coupling, Decomposition, Event, Subsystem
from .subsystems import WELL_SAMPLED, SubsystemFitter

_METHOD = (
    "Coordinates that jump between their wells at the same times were grouped into subsystems. Each has a "
    "Markov state model of its own, on memberships from a small network (Wu, Mardt, Pasquali and Noé, "
    "NeurIPS 2018). A 95% interval is the wider of a bootstrap's over blocks of time and that which the "
    "number of crossings allows. Two subsystems are coupled if the rates of one follow the state of the "
    "other, by a score test with Holm's correction. A change seen too seldom to have a rate is an event."
)


@sparing_inputs()
def decompose(
    data: Inputs,
    *,
    output: PathLike | None = None,
    figures: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Decomposition:
    """Find the residues, or the columns of a table, that switch together and apart from the rest.

    Each such subsystem gets a small model. A change that was seen too seldom for a rate is an event.

    Args:
        data: plain runs, as `read_trajectories` takes or returns them.
        output: a folder for `report.html`, `decomposition.json`, each subsystem's model, and a PyMOL script.
        figures: a folder for the page's plots, as for `report`.
        seed, progress: as for `fit`.
        **reading: the options of `read_trajectories`.
    """
    require_seed(seed)
    if output is not None:
        check_folder(output, SUBSYSTEM_FILES)
    manuscript = Manuscript.if_asked(figures)
    share_cores()
    runs = counted_once(read_trajectories(data, **reading))
    doubts = _checked(runs)
    with progress_bars(progress) as bars:
        found = _decomposed(SubsystemFitter(parts_of(runs), bars, seed), doubts)
    if output is not None or manuscript:
        page = decomposition_page(found, runs, manuscript)
        if output is not None:
            say(f"Writing the page and {counted(len(found.subsystems), 'model')}.", shown=progress)
            write(Path(output), found, runs, str(page))
        if manuscript:
            outcome = " ".join([found.headline, *found.notes])
            manuscript.write([f"{_METHOD} {analysis_methods(runs, seed)}", outcome])
    return found


def _checked(runs: Trajectories) -> list[Finding]:
    """Refuse runs whose jumps are not those of plain dynamics. Returns why they may not be, all the same."""
    estimator = estimator_for(runs, adaptive=None)
    if estimator.kind != PlainEstimator.kind or runs.biases:
        kind = "biased" if runs.biases else estimator.runs
        raise InputError(
            f"{runs.names[0]}: decompose counts jumps in plain runs, and these are {kind}; use fit"
        )
    LaggedPairs.of(runs, runs.stride)
    doubts = [*discontinuities_of(runs), *suspected_jumps_in(runs), *bias_beside(runs)]
    for finding in doubts:
        warn(finding)
    return doubts


def _decomposed(fitter: SubsystemFitter, doubts: list[Finding]) -> Decomposition:
    parts, data = fitter.parts, fitter.data
    found, disconnected = _subsystems(fitter)
    found = _with_joined_pairs(found, fitter)
    groups = sorted(found, key=lambda group: -found[group].timescale.estimate)
    subsystems = [found[group] for group in groups]
    couplings = [_coupling(each, subsystems) for each in dependences([group.stays for group in groups])]
    events = events_of(parts, disconnected)
    explained = set[int]().union(*(each.parts for each in subsystems), *(each.parts for each in events))
    notes = [*doubts, *parts.overlooked(explained)]
    if events and "--begin" in data.window:
        notes.append(Finding.note("decomposition.begin", "The times of events count from --begin."))
    return Decomposition(
        subsystems,
        couplings,
        events,
        parts.names,
        list(data.names),
        ((data.timeline.spans[1] - 1) * data.stride * data.dt).tolist(),
        data.time_unit,
        _headline(subsystems, couplings, events, doubts),
        worded(notes),
    )


def _subsystems(fitter: SubsystemFitter) -> tuple[dict[Group, Subsystem], list[DisconnectedGroup]]:
    """If a group's slowest process turns out to be an event, its switches are tried again without it."""
    found: dict[Group, Subsystem] = {}
    disconnected: list[DisconnectedGroup] = []
    parts = fitter.parts
    wells = parts.wells()
    while wells:
        disconnected += [DisconnectedGroup.of_wells(parts, k, each) for k, each in wells.items()]
        switches = {k: switch for k, each in wells.items() if (switch := each.switch)}
        groups, wells = groups_of(parts, switches, {part for group in found for part in group.members}), {}
        for group, result in zip(groups, fitter.fitted(groups)):
            if isinstance(result, Subsystem):
                found[group] = result
            else:
                disconnected.append(result)
                wells |= result.wells_in_largest_set()
    return found, disconnected


def _with_joined_pairs(found: dict[Group, Subsystem], fitter: SubsystemFitter) -> dict[Group, Subsystem]:
    """Join two neighbours that trap each other, if their joint model is then slower than each alone."""
    groups, data = list(found), fitter.data
    frames = np.array([each.timescale.estimate for each in found.values()]) / (data.dt * data.stride)
    touch = np.array([[fitter.parts.touch(a.members, b.members) for a in groups] for b in groups])
    metastable = (
        metastable_pairs([each.slowest.stays for each in groups], frames, touch) if len(groups) > 1 else []
    )
    pairs = [(groups[a], groups[b]) for a, b in metastable]
    joined = [Group.of(a.members + b.members, fitter.parts, a.switches | b.switches) for a, b in pairs]
    for pair, group, result in zip(pairs, joined, fitter.fitted(joined)):
        apart = max(found[each].timescale.estimate for each in pair)
        if isinstance(result, Subsystem) and result.timescale.estimate > (1 + GROWTH_MARGIN) * apart:
            found = {each: found[each] for each in found if each not in pair} | {group: result}
    return found


def _coupling(found: Dependence, subsystems: list[Subsystem]) -> Coupling:
    pair, energy = found.subsystems, found.energy
    one, other = (subsystems[k] for k in pair)
    sentence = (
        f"Subsystems {pair[0]} and {pair[1]} are coupled by {energy.estimate:.1f} kT "
        f"(95%: {energy.low:.1f}–{energy.high:.1f}): "
        f"{one.states[found.states[0]]} goes with {other.states[found.states[1]]}."
    )
    return Coupling(pair, (one.members, other.members), found.states, energy, found.p_value, sentence)


def _headline(
    subsystems: list[Subsystem], couplings: list[Coupling], events: list[Event], doubts: list[Finding]
) -> str:
    def count(things: Sized, name: str) -> str:
        return f"{len(things) or 'no'} {name}{'s' * (len(things) != 1)}"

    if not subsystems:
        return f"Nothing switches often enough to have a rate: no subsystem, and {count(events, 'event')}."
    counts = f"{count(subsystems, 'subsystem')}, {count(couplings, 'coupling')} and {count(events, 'event')}."
    if any(finding.fails for finding in doubts):
        return f"{counts} But the frames are no plain trajectory, so do not rely on these: see the note."
    if not (often := [each for each in subsystems if min(each.crossings) >= WELL_SAMPLED]):
        return f"{counts} None crossed {WELL_SAMPLED} times each way, so the timescales are rough."
    cautioned = sum(bool(each.caution) for each in often)
    but = f", but {cautioned} of those with a caution" * (cautioned > 0)
    return f"{counts} {len(often)} crossed {WELL_SAMPLED} times or more each way{but}."
