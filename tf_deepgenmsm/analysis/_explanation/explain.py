"""From a model and its runs to the explanation of every state and process."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from ..._common.json_data import as_json
from ..._common.wording import counted_range, duration, in_words, percent, states_in_words
from ..._io.input_files import sparing_inputs
from ..._io.sources import Inputs, PathLike, Reading
from ..._io.writing import STATE_FILES, check_folder
from ..._markov import Kinetics, active_ends
from ..._models.loading import ModelLike, as_model
from .ranges import Describer
from .results import Explanation, Feature, ProcessExplanation, StateExplanation, medians
from .sample import ShownState, StratifiedSample, examples, write_states

_IN_A_SENTENCE = 3  # features
_MOST_LISTED = 4  # states
_CLEAR = 0.5  # of the frames that fit a sentence should be the state's own


@sparing_inputs()
def explain(
    model: ModelLike, data: Inputs | None, *, output: PathLike | None = None, **reading: Unpack[Reading]
) -> Explanation:
    """What sets each state apart, and what changes in each process, by the frames of `data` at equilibrium.

    Args:
        output: a folder for `state-I.pdb`, ten aligned real structures of each state with each residue's
            importance (0 to 100) as the B-factor; `frames.csv`, which says where they came from; and
            `states.pml`, which opens them in PyMOL.
        reading: `top`, `stride`, `lengths`, `begin`, `end` and those of weights, for `read_trajectories`.
            A reweighted model knows the weights of its own runs.
    """
    if output is not None:
        check_folder(output, STATE_FILES)
    internals = as_model(model).internals
    explanation = explain_sample(StratifiedSample(internals, internals.read(data, **reading)))
    if output is not None:
        shown = list(map(_shown, explanation.states))
        write_states(Path(output), shown, explanation.frame_spec, internals.focus)
    return explanation


def _shown(each: StateExplanation) -> ShownState:
    telling = [part for feature in each.features for part in feature.parts]
    return ShownState(each.state, "", each.sentence, each.frames, each.structures, each.importance, telling)


def explain_sample(sample: StratifiedSample) -> Explanation:
    describer, kinetics = Describer(sample.descriptors), sample.kinetics
    processes = [_process(sample, describer, k) for k in range(len(kinetics.timescales))]
    states, parts = _states(sample, describer), sample.descriptors.parts
    return Explanation(states, processes, parts, kinetics.time_unit, sample.cautions, sample.data.spec)


def _states(sample: StratifiedSample, describer: Describer) -> list[StateExplanation]:
    kinetics, pi = sample.kinetics, sample.kinetics.stationary_distribution
    sets = [sample.weights * (sample.states == i) for i in range(len(pi))]
    contrasts = [describer.marking(weights, sample.weights - weights) for weights in sets]
    shown, structures = examples(sample, [contrast.fitting for contrast in contrasts])
    populations = kinetics.estimate.known_populations
    with np.errstate(divide="ignore"):
        energies = np.log(pi.max() / populations)
    states = []
    for i, (weights, (features, importance, fitting)) in enumerate(zip(sets, contrasts)):
        purity = weights @ fitting / (sample.weights @ fitting) if weights.any() else None
        states.append(
            StateExplanation(
                state=i,
                population=float(populations[i]),
                free_energy=float(energies[i]),
                lifetime=float(_lifetime(kinetics, i)),
                sentence=_state_sentence(kinetics, i, features, purity, _ligand_role(sample, i)),
                features=features,
                importance=importance,
                frames=[sample.data.origin_of(number) for number in sample.numbers[shown[i]]],
                structures=structures[i],
            )
        )
    return states


def _ligand_role(sample: StratifiedSample, state: int) -> str:
    roles = [role for role, states in sample.ligand_states.items() if state in states]
    never = "" if sample.ligand_states.get("free") else " (no state is free)"
    return f"the ligand is {roles[0]}{never}" if roles else ""


def _process(sample: StratifiedSample, describer: Describer, k: int) -> ProcessExplanation:
    kinetics = sample.kinetics
    assert kinetics.crossings is not None
    seen = kinetics.crossings[k]
    ends = active_ends(kinetics.estimate, k)
    if ends[0][0] in seen.target:
        ends = ends[1], ends[0]
    before, after = (sample.weights * np.isin(sample.states, side) for side in ends)
    features, importance, _ = describer.changing(after, before)
    return ProcessExplanation(
        process=k + 1,
        timescale=float(kinetics.timescales[k]),
        source=ends[0],
        target=ends[1],
        crossings=seen,
        sentence=_process_sentence(kinetics, k, ends, features),
        features=features,
        importance=importance,
    )


def _lifetime(kinetics: Kinetics, state: int) -> float:
    """Infinite for a state that the data never leave. NaN if they are no trajectory."""
    if not kinetics.physical:
        return math.nan
    leaving = 1 - kinetics.transition_matrix[state, state]
    is_dead_end = [state] in as_json(kinetics.estimate.connectivity.dead_ends)
    is_left = _exits(kinetics, state) >= 0.25 and not is_dead_end
    return kinetics.lag_time / leaving if is_left else math.inf


def _exits(kinetics: Kinetics, state: int) -> float:
    return float(kinetics.estimate.seen_jumps[state].sum() / (kinetics.pairs_per_crossing or 1))


def _state_sentence(
    kinetics: Kinetics, state: int, features: Sequence[Feature], purity: float | None, lead: str = ""
) -> str:
    """`purity` is the state's share of the frames that fit all its features. None if it has no frame.

    `lead` is said before the features.
    """
    time = _lifetime(kinetics, state)
    lives = f"lives {duration(time, kinetics.time_unit, counted_range(time, _exits(kinetics, state)))}"
    population = kinetics.estimate.known_populations[state]
    facts = ["population unknown" if math.isnan(population) else percent(population)]
    if kinetics.physical:
        facts.append(lives if math.isfinite(time) else "never left")
    head = f"State {state} ({', '.join(facts)}): "
    if purity is None:
        return head + "no frame belongs most to it."
    head += f"{lead}; " if lead else ""
    if not features:
        return head + "no one quantity sets it apart."
    caveat = "" if purity >= _CLEAR else ", though most such frames are in other states"
    return head + conditions_in_words(features) + caveat + "."


def conditions_in_words(features: Sequence[Feature]) -> str:
    clauses = [f"{feature.name} {feature.condition}" for feature in features]
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))


def changes_in_words(features: Sequence[Feature]) -> str:
    return in_words([_change(feature) for feature in features[:_IN_A_SENTENCE]])


def _process_sentence(
    kinetics: Kinetics, k: int, ends: tuple[list[int], list[int]], features: Sequence[Feature]
) -> str:
    assert kinetics.crossings is not None
    seen, time = kinetics.crossings[k], kinetics.timescales[k]
    if k >= len(kinetics.timescales) - len(kinetics.estimate.unvisited):
        if kinetics.estimate.has_given_states:
            return f"Process {k + 1} is only that of an empty state."
        return f"Process {k + 1} was only seen in another system."
    speed = duration(time, kinetics.time_unit, counted_range(time, seen.forward + seen.backward))
    mark = "not resolved at this lag" if time < kinetics.lag_time else kinetics.marks[k]
    head = f"Process {k + 1}"
    if kinetics.estimate.has_rates:
        head += f" ({', '.join(filter(None, [speed, mark]))})"
    source, target = ends
    if not (source and target):
        return f"{head} joins no two clear sets of states."
    pi = kinetics.stationary_distribution
    way = f"from {_side(source, target, pi)} to {_side(target, source, pi)}"
    return f"{head}, {way}: {changes_in_words(features) or 'no one quantity shows it'}."


def _side(states: Sequence[int], opposite: Sequence[int], pi: np.ndarray) -> str:
    if len(states) <= _MOST_LISTED:
        return states_in_words(states)
    if len(states) + len(opposite) == len(pi) and len(opposite) <= _MOST_LISTED:
        return "the other states"
    commonest = sorted(states, key=lambda state: -pi[state])[:2]
    return f"{len(states)} states (the commonest are {in_words(commonest)})"


def _change(feature: Feature) -> str:
    after, before = medians(feature)
    if feature.share_elsewhere > 0.5:  # the medians would say nothing
        shares = f"{percent(feature.share)}, from {percent(feature.share_elsewhere)}"
        return f"{feature.name} {feature.condition} more often ({shares})"
    return f"{feature.name} goes from {before} to {after}"
