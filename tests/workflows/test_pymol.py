"""The scripts of `explain -o`, `binding -o` and `decompose -o`, in real PyMOL."""

import ast
import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.plot_style import state_colour
from tf_deepgenmsm._io.writing import PymolObject, pymol_script
from tf_deepgenmsm._workflows.decomposition.figures import colour_of
from tf_deepgenmsm._workflows.decomposition.files import write

from ..conftest import fit
from ..ligands import chain_of, complex_of
from .made_up import made_up

PYMOL = os.environ.get("PYMOL") or shutil.which("pymol")
HOSTILE = "\"');\npython end\nsystem touch hacked\n\\"
INSPECTION = """
import json
from pymol import cmd

found = {}
for name in cmd.get_object_list():
    sticks = set()
    cmd.iterate(name + " and rep sticks", "sticks.add(resn + resi)", space={"sticks": sticks})
    alphas = cmd.get_coords(name + " and name CA", 1).tolist()
    found[name] = {"sticks": sorted(sticks), "frames": cmd.count_states(name), "alphas": alphas}
with open("found.json", "w") as file:
    json.dump(found, file)
cmd.png("picture.png", 400, 300, ray=1)
"""
SELECTIONS = """
import json
from pymol import cmd

found = {}
for name in cmd.get_names("public_selections"):
    rows = []
    cmd.iterate(name, "rows.append((rank, color))", space={"rows": rows})
    found[name] = [sorted(rank for rank, _ in rows), [cmd.get_color_tuple(k) for k in {k for _, k in rows}]]
with open("found.json", "w") as file:
    json.dump(found, file)
"""
needs_pymol = pytest.mark.skipif(PYMOL is None, reason="PyMOL is not on the PATH, and PYMOL is not set")


def inspected(script, inspection, folder):
    """What the `inspection` finds, once PyMOL has run the script from another folder."""
    (folder / "inspect_it.py").write_text(inspection)
    done = subprocess.run(
        [PYMOL, "-cq", script, "inspect_it.py"], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0 and "Error" not in done.stdout + done.stderr, done.stdout
    assert not list(folder.rglob("hacked"))
    return json.loads((folder / "found.json").read_text())


def test_text_stays_text():
    script = pymol_script([PymolObject("state_0", "state-0.pdb", "#000000", "φ " + HOSTILE, [1])], [])
    lines = script.splitlines()
    assert script.isascii() and lines.count("python end") == 1
    assert ast.literal_eval(lines[4].strip())[0][3] == "φ " + HOSTILE.replace("\n", "")


@pytest.mark.slow
@needs_pymol
@pytest.mark.parametrize("command", ["explain", "binding"])
def test_the_script_shows_every_state(command, tmp_path):
    places = chain_of([[0, 1 / 300, 1 / 300], [1 / 300, 0, 0], [1 / 300, 0, 0]], 1500, 0)
    data = dg.read_trajectories(complex_of(places, name="L');" + HOSTILE[-20:].replace("\n", " ")))
    model, folder = fit(data, lag=1, n_states=3, method="ml", effort=0.2), tmp_path / "my states"
    result = getattr(dg.analysis, command)(model, data, output=folder)
    found = inspected(folder / "states.pml", INSPECTION, tmp_path)
    assert [name[:7] for name in found] == ["state_0", "state_1", "state_2"]
    assert all(own["frames"] > 1 for own in found.values())
    assert np.ptp([own["alphas"] for own in found.values()], axis=0).max() < 0.5  # Å
    if command == "binding":
        for pose in result.poses:
            sticks = found[f"state_{pose.states[0]}_pose_{pose.pose}"]["sticks"]
            assert set(sticks) - set(pose.contacts) == {"L');101"} and set(pose.contacts) < set(sticks)
    else:
        for state, own in zip(result.states, found.values()):
            assert result.parts[state.features[0].parts[0]] in own["sticks"]
    pixels = np.asarray(Image.open(tmp_path / "picture.png").convert("RGB"), float).reshape(-1, 3) + 1
    for state in model.info()["ligand"]["bound"]:
        colour = np.array(list(bytes.fromhex(state_colour(state)[1:])), float)
        likeness = pixels @ colour / np.linalg.norm(pixels, axis=1) / np.linalg.norm(colour)
        assert np.sum(likeness > 0.99) > 10


@pytest.mark.slow
@needs_pymol
def test_the_script_selects_and_colours_every_subsystem(tmp_path):
    data = dg.read_trajectories(complex_of([1] * 20, name="L');"))
    result = made_up(data, subsystems=11)
    result.subsystems[0] = replace(result.subsystems[0], sentence=HOSTILE)
    write(tmp_path / "my parts", result, data, "page")
    found = inspected(tmp_path / "my parts" / "subsystems.pml", SELECTIONS, tmp_path)
    assert list(found) == [f"subsystem_{k}" for k in range(11)]
    for k, (each, (atoms, [colour])) in enumerate(zip(result.subsystems, found.values())):
        assert atoms == [atom.index for atom in data.topology.atoms if atom.residue.index in each.parts]
        assert "#" + bytes(round(255 * part) for part in colour).hex() == colour_of(k)
