"""A decomposition's folder: its page, its JSON, its models, and a script for PyMOL."""

import json
import os
import re
from pathlib import Path

from mdtraj import Topology

from ..._common.errors import warn
from ..._common.wording import in_words
from ..._data import Trajectories
from ..._io.writing import SUBSYSTEM_FILES, PymolSelection, subsystems_script, write_structure
from ..pages import page_folder
from .figures import colour_of, marked
from .results import Decomposition, model_file


def write(folder: Path, found: Decomposition, data: Trajectories, page: str) -> None:
    """Write all the files or none, and then remove the models that are left of an earlier decomposition."""
    earlier, record = _models_listed_in(folder), found.to_dict()
    for k, each in enumerate(record["subsystems"]):
        each["model"] = model_file(k)
    with page_folder(folder, page, "decomposition", record) as new:
        if data.topology is not None:
            write_structure(new / "subsystems.pdb", data.frames[:1][0], data.spec)
            (new / "subsystems.pml").write_text(_script(found, data.topology), "ascii")
        for k, subsystem in enumerate(found.subsystems):
            subsystem.new_model().save(new / model_file(k))
        written = set(os.listdir(new))
    left = set(filter(re.compile(SUBSYSTEM_FILES).fullmatch, os.listdir(folder))) - written
    for name in left & earlier:
        (folder / name).unlink()
    if others := sorted(left - earlier):  # they look like ours, but may be the user's own
        warn(f"{folder}: also holds {in_words(others)}, which this decomposition did not write")


def _script(found: Decomposition, topology: Topology) -> str:
    selections, stand_out = [], marked(found)
    for k, each in enumerate(found.subsystems):
        atoms = [atom.index for part in each.parts for atom in topology.residue(part).atoms]
        sentence = f"{each.sentence} {each.caution}".strip()
        selections.append(PymolSelection(k, colour_of(k), sentence, atoms, k in stand_out))
    return subsystems_script(selections)


def _models_listed_in(folder: Path) -> set[str]:
    """Name the model files of the decomposition that is there already, if there is one."""
    try:
        return {
            each["model"] for each in json.loads((folder / "decomposition.json").read_bytes())["subsystems"]
        }
    except (OSError, ValueError, LookupError, TypeError):
        return set()
