"""A folder of real structures of each state, with where they came from and a script for PyMOL."""

import csv
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._common.plot_style import state_colour
from ..._io import (
    Focus,
    FrameSpec,
    PymolObject,
    atomic_path,
    pymol_script,
    spreadsheet_safe,
    write_structures,
)
from .results import Explanation


class ShownState(NamedTuple):
    """`role` ends its name. `importance` [residues] is from 0 to 1, and `telling` lists residues."""

    state: int
    role: str
    sentence: str
    frames: list[tuple[str, int]]
    structures: np.ndarray
    importance: np.ndarray
    telling: list[int]


def shown_states(explanation: Explanation) -> list[ShownState]:
    return [
        ShownState(
            state.state,
            "",
            state.sentence,
            state.frames,
            state.structures,
            state.importance,
            [part for feature in state.features for part in feature.parts],
        )
        for state in explanation.states
    ]


def write_states(folder: Path, states: list[ShownState], spec: FrameSpec, focus: Focus) -> None:
    """`frames.csv` and, for a molecule, `state-I.pdb` and `states.pml`. None appears until all are whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        _write_table(stack.enter_context(atomic_path(folder / "frames.csv")), states)
        if spec.topology is None:
            return
        residue, objects = np.array([atom.residue.index for atom in spec.topology.atoms]), []
        classes = np.array(focus.classes or range(len(residue)))
        for state in (state for state in states if state.frames):
            path = folder / f"state-{state.state}.pdb"
            write_structures(
                stack.enter_context(atomic_path(path)),
                state.structures,
                spec,
                100 * state.importance[residue],
            )
            name = "_".join(["state", str(state.state), *state.role.split()])
            sticks = np.flatnonzero(np.isin(classes, classes[np.isin(residue, state.telling)])).tolist()
            objects.append(PymolObject(name, path.name, state_colour(state.state), state.sentence, sticks))
        ligand = [] if focus.ligand is None else [atom for copy in focus.ligand.copies for atom in copy]
        stack.enter_context(atomic_path(folder / "states.pml")).write_text(
            pymol_script(objects, ligand), "ascii"
        )


def _write_table(path: Path, states: list[ShownState]) -> None:
    with open(path, "w", encoding="utf-8", errors="replace", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(["state", "model", "file", "frame"])
        for state in states:
            for model, (name, frame) in enumerate(state.frames, 1):
                writer.writerow([state.state, model, spreadsheet_safe(name), frame])
