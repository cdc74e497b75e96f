"""From a model and its runs to the poses and constants of its ligand, and the notes on them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import numpy as np

from ..._common.errors import InputError, require_positive
from ..._common.findings import worded
from ..._common.wording import SEEDS_COMMAND, exact_duration, in_words, number, percent, states_in_words
from ..._data import Trajectories
from ..._io.input_files import sparing_inputs
from ..._io.sources import Inputs, PathLike, Reading
from ..._io.writing import STATE_FILES, check_folder
from ..._models.internals import ModelInternals
from ..._models.loading import ModelLike, as_model
from ..._models.metadata import Metadata
from .._explanation import ShownState, StratifiedSample, examples, write_states
from .._results import counted
from .constants import MOLAR_IN_NM3, Constants
from .results import Binding, Pose, listed
from .visits import FREE, Visits

_SMALLEST_VOLUME = 1.0  # nm³
_OFTEN_FIRST = 0.3  # of the arrivals
FEW_EVENTS = 10
_CROWDED = 0.05  # of the frames
_DISPLACED, _UNLIKE = 1.5, 3.0  # factors
_COLD = 150.0  # K
_MORE = f"Simulate more, from the starts of {SEEDS_COMMAND}."  # long runs, whose events can be counted


@sparing_inputs()
def binding(
    model: ModelLike,
    data: Inputs,
    *,
    volume: float | None = None,
    temperature: float | None = None,
    output: PathLike | None = None,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Binding:
    """Where the model's ligand binds, how tightly, and for how long, by the events in `data`.

    Args:
        volume: in nm³, of the space that the ligand can reach. By default that of the periodic box.
        temperature: in K, for the free energy.
        output: a folder for real structures of each state, as `explain` writes them. Here the B-factor is
            how often the ligand touches each residue, and PyMOL shows its contacts.
        seed: of the intervals.
        reading: `top`, `stride`, `lengths`, `begin`, `end` and `dt`, for `read_trajectories`.
    """
    check_conditions(volume, temperature)
    if output is not None:
        check_folder(output, STATE_FILES)
    internals = as_model(model).internals
    visits = Visits.of(internals, internals.read(data, **reading))
    found = binding_in(internals, visits, StratifiedSample(internals, visits.data), volume, temperature, seed)
    if output is not None:
        write_states(Path(output), found.shown, found.frame_spec, found.focus)
    return found


def check_conditions(volume: float | None, temperature: float | None) -> None:
    for option, value, unit in (("--volume", volume, "nm³"), ("--temperature", temperature, "K")):
        if value is not None:
            require_positive(option, value, unit)
    if volume is not None and volume < _SMALLEST_VOLUME:
        raise InputError(f"--volume is in nm³, and {volume:g} would hold no complex")


def binding_in(
    internals: ModelInternals,
    visits: Visits,
    sample: StratifiedSample,
    volume: float | None,
    temperature: float | None,
    seed: int,
) -> Binding:
    data, metadata, ligand = visits.data, internals.metadata, visits.receptor.ligand
    is_fitted = internals.set_aside_in(data) is not None  # then the fit's --dt holds, whatever the stamps say
    clock = metadata if data.time_unit == "frames" or (is_fitted and metadata.time_unit != "frames") else data
    concentration = _concentration(visits, volume)
    constants = Constants(visits, clock.dt * data.stride, clock.time_unit, concentration, temperature, seed)
    reasons = list(_why_unknown(internals, visits))
    is_known = not reasons
    poses = [_pose(visits, constants, k, is_known=is_known) for k in range(1, len(visits.poses) + 1)]
    notes = reasons or [
        *_on_events(constants, poses),
        *_on_copies(constants),
        *_on_clock(data, metadata, is_fitted=is_fitted),
        *_on_conditions(constants, volume),
    ]
    return Binding(
        ligand=ligand.name,
        copies=len(ligand.copies),
        concentration=concentration,
        temperature=temperature,
        time_unit=constants.time_unit,
        bindings=constants.bindings,
        unbindings=constants.unbindings,
        bound_share=constants.bound_share if is_known else None,
        residence_time=constants.residence_time if is_known else None,
        k_off=constants.k_off if is_known else None,
        k_on=constants.k_on if is_known else None,
        K_d=constants.dissociation_constant() if is_known else None,
        free_energy=constants.free_energy if is_known else None,
        poses=poses,
        free_states=visits.ligand_states()["free"],
        stops=[state for stop in visits.stops for state in stop.states],
        notes=notes,
        shown=_shown(visits, sample, poses),
        frame_spec=data.spec,
        focus=metadata.focus,
    )


def _concentration(visits: Visits, volume: float | None) -> float | None:
    """Boxes may differ between runs. Each counts for as long as the receptor is empty in it."""
    in_one_nm3 = MOLAR_IN_NM3 * visits.cores.shape[1]
    if volume is not None:
        return in_one_nm3 / volume
    if not (data := visits.data).volumes or np.isnan(data.volumes).any():
        return None
    volumes = np.repeat(data.volumes, [len(rows) for _, rows in data.origins])
    return in_one_nm3 * float(np.average(1 / volumes, weights=(visits.occupancy == FREE) + 1e-9))


def _pose(visits: Visits, constants: Constants, number: int, *, is_known: bool) -> Pose:
    place, names, routes = visits.poses[number - 1], visits.receptor.names, visits.routes(number)
    states, contacts = visits.model_states(place), [names[residue] for residue in place.contacts]
    labels = [f"pose {k + 1}" for k in range(len(visits.poses))]
    labels += [f"state {stop.states[0]}" for stop in visits.stops]
    first = visits.first_touched(number)
    often = [k for k in np.argsort(-first).tolist() if first[k] >= _OFTEN_FIRST and k not in place.contacts]
    touch = f"{visits.receptor.ligand.name} touches {listed(contacts)}"
    return Pose(
        pose=number,
        states=states,
        sentence=f"Pose {number} ({states_in_words(states)}): {touch}; {place.nearest}.",
        contacts=contacts,
        population=constants.population(number) if is_known else None,
        residence_time=constants.stay(number) if is_known else None,
        K_d=constants.dissociation_constant(number) if is_known else None,
        entries=constants.entries(number),
        exits=constants.exits(number),
        routes=[([labels[k - 1] for k in way], n / routes.total()) for way, n in routes.most_common()],
        first_contacts=[names[residue] for residue in often],
    )


def _shown(visits: Visits, sample: StratifiedSample, poses: list[Pose]) -> list[ShownState]:
    """Every state of the model, with the residues that its poses touch."""
    n_states, free = sample.memberships.shape[1], visits.ligand_states()["free"]
    rows, structures = examples(sample, [sample.states >= 0] * n_states)
    like = visits.receptor.first_like
    shown = []
    for state in range(n_states):
        here = [pose for pose in poses if state in pose.states]
        places = [visits.poses[pose.pose - 1] for pose in here]
        role = " ".join(f"pose {pose.pose}" for pose in here) or ("free" if state in free else "stop")
        unbound = f"The ligand is {'free' if state in free else 'loose'}."
        sentence = " ".join(pose.sentence for pose in here) or unbound
        frames = [sample.data.origin_of(number) for number in sample.numbers[rows[state]]]
        touched = np.max([np.zeros(len(visits.receptor.names)), *(place.touched for place in places)], 0)
        contacts = [residue for place in places for residue in place.contacts]
        telling = np.flatnonzero(np.isin(like, contacts)).tolist()
        shown.append(ShownState(state, role, sentence, frames, structures[state], touched[like], telling))
    return shown


def _why_unknown(internals: ModelInternals, visits: Visits) -> Iterator[str]:
    """Yield nothing if there can be figures at all."""
    data = visits.data
    if visits.is_never_alone:
        yield (
            "In every run some copy never leaves, so the model can't judge the others without it. Leave such "
            "copies out of --ligand, or add runs that start with none bound."
        )
    elif not visits.poses:
        yield f"No state holds the ligand bound. Fit with more states or a shorter lag. {_MORE}"
    if internals.fit.kept is not None:
        yield (
            "--connected dropped some states, and one that the ligand never left may be its tightest pose. "
            "Fit without it, for bounds on the constants."
        )
    findings = internals.chain.evidence.with_biases(data.biases).event_findings
    yield from worded([*findings, *internals.discontinuities_in(data)])


def _on_events(constants: Constants, poses: list[Pose]) -> Iterator[str]:
    if not constants.unbindings:
        yield f"No unbinding was seen, so the residence time, k_off and K_d are only bounded. {_MORE}"
    elif trapped := [pose.pose for pose in poses if not pose.exits]:
        which = f"Pose {trapped[0]} was" if len(trapped) == 1 else f"Poses {in_words(trapped)} were"
        yield f"{which} never left, so the residence time, k_off and K_d are only bounded. {_MORE}"
    if constants.visits.is_always_taken:
        yield (
            "In every state some copy is bound, so no state is free, and k_on and K_d are unknown. They need "
            "runs in which the receptor is empty for a while, and a state for that."
        )
    elif not constants.was_empty:
        yield "The receptor was never empty, so k_on and K_d are unknown. Add runs that start unbound."
    elif not constants.bindings:
        yield f"No binding was seen, so k_on and K_d are only bounded. {_MORE}"
    if 0 < (events := min(constants.bindings, constants.unbindings)) < FEW_EVENTS:
        yield f"The figures rest on {counted(events, 'round trip')}, so a tighter pose may be unseen. {_MORE}"
    if constants.is_too_fast:
        yield (
            "It binds or leaves within a frame or two, so its rates are only bounded. Save frames more often."
        )


def _on_copies(constants: Constants) -> Iterator[str]:
    visits = constants.visits
    figures = constants.k_off, constants.k_on, constants.dissociation_constant()
    k_off, k_on, K_d = (np.nan if figure is None else figure.estimate for figure in figures)
    if (crowded := float(np.mean(visits.occupancy > len(visits.poses)))) >= _CROWDED:
        first = "k_on and K_d are those of the first to bind, and the" if constants.was_empty else "The"
        yield (
            f"Several copies are bound at once in {percent(crowded)} of the frames. {first} residence time "
            "is the mean over all stays: see each pose's own."
        )
    elif k_off / k_on > _DISPLACED * K_d:
        yield "Copies take each other's place, so k_off is more than K_d times k_on."
    like = visits.receptor.first_like
    if (chains := np.bincount(like)[visits.poses[0].contacts].max()) > 1:
        each = f" A site on each has {chains} times this K_d." if constants.was_empty else ""
        yield f"The receptor has {chains} like chains, which are named as the first.{each}"


def _on_clock(data: Trajectories, metadata: Metadata, *, is_fitted: bool) -> Iterator[str]:
    """`is_fitted` says that the data are the model's own."""
    agree = data.time_unit == metadata.time_unit and np.isclose(data.dt, metadata.dt, rtol=1e-3)
    if metadata.time_unit == "frames" or agree:
        return
    model, given = (exact_duration(each.dt, each.time_unit) for each in (metadata, data))
    if data.time_unit != "frames" and is_fitted:
        yield f"Times go by the fit's {model} a frame, not {given}."
    elif data.time_unit != "frames":
        yield f"Times go by the input's {given} a frame, not the model's {model}; or give --dt."
    elif not is_fitted:
        yield (
            f"The input holds no times, so frames are taken as {model} apart, like the model's; or give --dt."
        )


def _on_conditions(constants: Constants, volume: float | None) -> Iterator[str]:
    if constants.concentration is None and constants.was_empty:
        yield "The input has no periodic box, so k_on, K_d and the free energy need --volume."
    if constants.temperature is None and constants.was_empty:
        yield "The free energy needs --temperature."
    elif constants.temperature is not None and constants.temperature < _COLD:
        yield f"--temperature is in K, and {constants.temperature:g} K is very cold."
    boxes = constants.visits.data.volumes
    box = float(np.mean(boxes)) if boxes else np.nan
    if volume is not None and np.isfinite(box) and not 1 / _UNLIKE < volume / box < _UNLIKE:
        yield f"--volume is in nm³, and {volume:g} is far from the box's {number(box)}."
    if constants.time_unit == "frames":
        yield "The time between frames is unknown, so k_on and k_off need --dt."
