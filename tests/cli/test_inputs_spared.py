"""No command or function writes over what it reads, and each says so before it does any work."""

import inspect
import os
import shutil
from pathlib import Path

import mdtraj
import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import background, parser, preflight
from tf_deepgenmsm._io.input_files import note_input, sparing_inputs
from tf_deepgenmsm._io.writing import atomic_path, check_folder

from ..systems import ALANINE, ROOT
from .test_cli import run

MODEL = ROOT / "saved_models" / "alanine.keras"
# For each command: the input, the output that is a link to it, and the arguments.
CLASHES = {
    "fit": ("run.xtc", "out.keras", "run.xtc --top top.pdb -o out.keras"),
    "explain": ("top.pdb", "out/state-0.pdb", "m.keras run.xtc --top top.pdb -o out"),
    "binding": ("run.xtc", "out/frames.csv", "m.keras run.xtc --top top.pdb -o out"),
    "report": ("m.keras", "out.html", "m.keras run.xtc --top top.pdb -o out.html"),
    "compare": ("x.csv", "out/report.html", "--system a y.csv --system b x.csv -o out"),
    "observe": ("top.pdb", "out/observables.csv", "m.keras run.xtc --top top.pdb -o out"),
    "refine": ("m.csv", "out.keras", "m.keras run.xtc --top top.pdb --measured m.csv -o out.keras"),
    "decompose": ("top.pdb", "out/subsystems.pdb", "run.xtc --top top.pdb -o out"),
    "encode": ("run.xtc", "out.npy", "m.keras *.xtc --top top.pdb -o out.npy"),
    "emulate": ("top.pdb", "out.pdb", "m.keras --time 5 --start run.xtc --top top.pdb -o out.pdb"),
    "generate": ("run.xtc", "out.xtc", "m.keras --steps 5 --start run.xtc --top top.pdb -o out.xtc"),
    "paths": ("m.keras", "out-1.npy", "m.keras --from 0 --to 1 -n 2 -o out.npy"),
    "seeds": ("top.pdb", "out/seed-0-state-0.pdb", "m.keras -n 1 --from run.xtc --top top.pdb -o out"),
    "explore": ("top.pdb", "out/top.pdb", "top.pdb --temperature 300 --budget 5ps -o out"),
    "export": ("top.pdb", "out/plumed.dat", "m.keras --plumed --top top.pdb -o out"),
}
OWN_REFUSALS = {"seeds": "already holds seeds", "explore": "holds top.pdb, but no exploration"}
READING = {"data": "run.xtc", "top": "top.pdb"}
START = {"start": "run.xtc", "top": "top.pdb"}
CALLS = {
    "fit": ("fit", READING),
    "explain": ("explain", READING),
    "binding": ("binding", READING),
    "report": ("report", READING),
    "compare": ("compare", {"systems": {"a": "y.csv", "b": "x.csv"}}),
    "observe": ("observe", READING),
    "refine": ("refine", {"measured": "m.csv", **READING}),
    "decompose": ("decompose", READING),
    "encode_to_file": ("encode", READING),
    "emulate_to_file": ("emulate", {"time": 5, **START}),
    "generate_to_file": ("generate", {"steps": 5, **START}),
    "paths_to_file": ("paths", {"source": 0, "target": 1, "count": 2}),
    "propose_seeds": ("seeds", {"count": 1, **READING}),
    "explore": ("explore", {"start": "top.pdb", "temperature": 300, "budget": "5ps"}),
    "export": ("export", {"plumed": True, "top": "top.pdb"}),
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, alanine, ready_alanine):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("keras.saving.load_model", lambda *_, **__: ready_alanine)  # to save time
    shutil.copy(MODEL, "m.keras")
    shutil.copy(ALANINE.with_suffix(".pdb"), "top.pdb")
    mdtraj.Trajectory(alanine.frames[:50], alanine.topology).save("run.xtc")
    for seed, name in enumerate(("x.csv", "y.csv")):
        np.savetxt(name, np.random.default_rng(seed).normal(size=50))
    Path("m.csv").write_text("name,value,error\nrg,0.28,0.01\n")
    os.mkdir("out")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_all_that_have_an_output_are_tried():
    commands = parser()._subparsers._group_actions[0].choices
    assert {name for name, each in commands.items() if "--output" in each.format_help()} == {*CLASHES, "demo"}
    public = {name: getattr(module, name) for module in (dg, dg.analysis) for name in module.__all__}
    functions = {name: inspect.signature(each) for name, each in public.items() if inspect.isfunction(each)}
    writers = {name for name, signature in functions.items() if "output" in signature.parameters}
    assert writers == {*CALLS, "representative_structures", "demo"}  # the demo reads nothing


@pytest.mark.parametrize("command", CLASHES)
def test_commands(command, capsys):
    source, link, arguments = CLASHES[command]
    os.link(source, link)
    before = contents()
    assert run(command, *arguments.split(), "-q") == 1
    assert OWN_REFUSALS.get(command, f"{link}: would write over {source}") in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("name", CALLS)
def test_functions(name):
    command, options = CALLS[name]
    source, link, arguments = CLASHES[command]
    os.symlink(os.path.abspath(source), link)
    function, before = getattr(dg, name, None) or getattr(dg.analysis, name), contents()
    model = {"model": "m.keras"} if "m.keras" in arguments else {}
    with pytest.raises(dg.InputError, match=OWN_REFUSALS.get(command, f"would write over {source}")):
        function(**model, **options, output=arguments.split()[-1])
    assert contents() == before


def test_the_demo_refuses_a_file_for_its_folder():
    with pytest.raises(dg.InputError, match="x.csv: is a file; give a folder"):
        dg.demo("x.csv")


def test_structures_of_states():
    shutil.copy("top.pdb", "out/state-0-0.pdb")
    with pytest.raises(dg.InputError, match="would write over"):
        dg.analysis.representative_structures("m.keras", "out/*.pdb", "out/../out")


@pytest.mark.parametrize(
    ("reading", "output"),
    [
        ({"data": "x.csv", "weights": "y.csv"}, "y.csv"),
        ({"data": "x.csv", "bias": "y.csv", "temperature": 300}, "y.csv"),
        ({"data": "x.csv", "lengths": "y.csv"}, "y.csv"),
        ({"data": "x.csv", "weights": np.ones(50), "plain": "y.csv"}, "y.csv"),
        ({"windows": "list.txt", "temperature": 300}, "list.txt"),
        ({"windows": "list.txt", "temperature": 300}, "x.csv"),
    ],
)
def test_every_file_that_is_read_counts(reading, output):
    Path("list.txt").write_text("x.csv 0 10\ny.csv 1 10\n")
    os.link(output, "out.keras")
    with pytest.raises(dg.InputError, match=f"would write over {output}"):
        dg.fit(**reading, output="out.keras")


def test_files_that_the_second_process_has_read_count(monkeypatch):
    def elsewhere(work, _):
        with sparing_inputs():  # like a fork, it keeps what it learns to itself
            return work()

    monkeypatch.setattr(background, "can_fork", lambda: True)
    monkeypatch.setattr(background, "beside", elsewhere)
    with sparing_inputs():
        preflight.read_and_start(lambda _: dg.read_trajectories("x.csv"), {})
        with pytest.raises(dg.InputError, match="would write over x.csv"):
            check_folder(".", r"x\.csv")


@pytest.mark.slow
def test_the_topology_may_lie_where_the_output_puts_its_own(ready_alanine):
    before = Path("top.pdb").read_bytes()
    dg.generate_to_file(ready_alanine, "top.xtc", steps=2, **START)
    assert Path("top.pdb").read_bytes() == before


@pytest.mark.slow
def test_a_later_call_may_replace_what_an_earlier_one_read():
    dg.load_model("m.keras").save("m.keras")
    dg.generate_to_file("m.keras", "run.xtc", steps=2, start=dg.read_trajectories("run.xtc", top="top.pdb"))
    assert len(mdtraj.load("run.xtc", top="top.pdb")) == 2


def test_a_job_may_read_what_it_has_written():
    with sparing_inputs():
        for text in "1234":  # a new file often gets the inode of the one before the last
            with atomic_path("x.csv") as file:
                file.write_text(text)
        note_input(Path("x.csv"))
    assert Path("x.csv").read_text() == "4"


def test_a_folder_that_holds_the_model_is_not_replaced(ready_alanine):
    shutil.move("m.keras", "out")
    with pytest.raises(dg.InputError, match="holds other files"):
        dg.load_model("out/m.keras").export("out")
    assert os.listdir("out") == ["m.keras"]
