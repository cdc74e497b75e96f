"""What the commands do before TensorFlow is loaded."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main
from tf_deepgenmsm._models.metadata import stored_description

from ..systems import FIXTURES, ROOT, python

MODEL = ROOT / "saved_models" / "prinz.keras"
WITHOUT_TENSORFLOW = """
import sys
sys.modules["tensorflow"] = sys.modules["keras"] = None
from tf_deepgenmsm._cli import main
for line in sys.argv[2:]:
    print(main([word.replace("MODEL", sys.argv[1]) for word in line.split()]), file=sys.stderr)
"""


def test_info_and_refusals_need_no_tensorflow(generator, tmp_path):
    generator.save(tmp_path / "new.keras")
    shutil.copy(FIXTURES / "format-2" / "molecule.keras", tmp_path / "older.keras")
    np.save(tmp_path / "x.npy", np.zeros(9))
    (tmp_path / "damaged.npy").write_text("not an array")
    (tmp_path / "taken" / "subsystem-3.keras").mkdir(parents=True)
    for depth in (400, 5000):
        with zipfile.ZipFile(tmp_path / f"{depth}.keras", "w") as archive:
            archive.writestr("config.json", "[" * depth + "]" * depth)
    refused = {
        "info 400.keras": "nested over 100 deep",
        "info 5000.keras": "nested over 100 deep",
        "generate MODEL --steps 1000000000000 -o new.npy": "more than the limit of 100,000,000,000",
        "emulate new.keras --time 10s -o new.npy": "more than the limit of 100,000,000,000",
        "paths MODEL --from 0 --to 1 -n 1000001 -o p.npz": "more than the limit of 1,000,000",
        "report new.keras x.npy -o ./new.keras": "would write over",
        "info nothing.keras": "nothing.keras: can't be read",
        "fit nothing.xtc -o m.keras": "nothing.xtc: no such file",
        "fit damaged.npy -o m.keras": "damaged.npy: ",
        "fit x.npy --top nothing.pdb -o m.keras": "nothing.pdb: no such file",
        "fit x.npy -o nowhere/m.keras": "does not exist",
        "fit x.npy -o m.h5": "must end in .keras",
        "scan-states nothing.npy": "no such file",
        "decompose damaged.npy --json": "damaged.npy: ",
        "decompose x.npy -o x.npy": "give a folder",
        "decompose x.npy --figures x.npy": "give a folder",
        "decompose x.npy -o taken": "subsystem-3.keras: is a folder",
        "report MODEL damaged.npy": "damaged.npy: ",
        "report MODEL x.npy --held-out nothing.npy": "no such file",
        "report MODEL x.npy -o nowhere/r.html": "does not exist",
        "explain x.npy x.npy": "not a model file",
        "encode MODEL nothing.npy -o chi.npy": "no such file",
        "generate MODEL --steps 1 --start nothing.npy -o new.npy": "no such file",
        "generate nothing.keras --steps 1 -o new.npy": "can't be read",
        "emulate MODEL --time 1 --start nothing.npy -o new.npy": "no such file",
        "emulate MODEL --time 1 --start x.npy -o x.npy": "would write over x.npy",
        "emulate nothing.keras --time 1 -o new.npy": "can't be read",
        "emulate older.keras --time 1 -o new.npy": "older.keras can't emulate",
        "emulate new.keras --time soon -o new.npy": "time: expected a positive time",
        "emulate new.keras --time 1ns --every 3ps -o new.npy": "whole multiple",
        "paths older.keras --from 0 --to 1 -n 1 --every 1 -o p.npz": "older.keras can't emulate",
        "paths MODEL --from 0 --to 1 -n 1 -o nowhere/p.npz": "does not exist",
        "export MODEL -o x.npy": "give a folder",
        "export MODEL --plumed --top nothing.pdb -o out": "nothing.pdb: no such file",
        "seeds nothing.keras -n 1 -o seeds": "can't be read",
        "demo -o x.npy": "give a folder",
    }
    done = python("-c", WITHOUT_TENSORFLOW, MODEL, "info MODEL", *refused, cwd=tmp_path)
    status, *lines = done.stderr.splitlines()
    assert status == "0" and "4 states" in done.stdout
    for words, message, status in zip(refused.values(), lines[::2], lines[1::2], strict=True):
        assert words in message and status == "1"


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-*/*.keras")), ids=lambda path: path.stem)
def test_info_from_the_file_is_that_of_the_loaded_model(path, capsys):
    assert stored_description(path) is not None and main(["info", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(dg.load_model(path).info()))
