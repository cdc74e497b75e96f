"""Every benchmark runs, in its quick mode, and gives finite figures."""

import importlib
import json

import mdtraj
import numpy as np
import pytest

from .systems import ALANINE, CHIGNOLIN, HOST_GUEST, PLUMED, ROOT

CASES = {
    "prinz_accuracy": "--methods ml ml-ed kmeans-4",
    "prinz_networks": "",
    "prinz_validation": "",
    "muller_validation": "",
    "slow_kinetics": "{md}",
    "choices": "",
    "generated_kinetics": "{md} --states 3",
    "molecule_quality": "{md}",
    "protein_quality": "{md} --copies 2 --frames 400",
    "assembly": "{md} --openmm",
    "slow_processes": "{md} --pretrain spectral",
    "alanine": "{md} --models {model}",
    "leave_out": "{md}",
    "speed": "{md} --model {model}",
    "explanations": "{md} --model {model}",
    "scale": "",
    "workers": "",
    "scale_molecule": "{md}",
    "time_to_timescales": "{md} --reference 400 14 6",
    "command_line": "{md}",
    "reading": "{md}",
    "reading_water": "{md}",
    "binding": "{guest}.xtc --top {guest}.pdb --volume 17.2 --temperature 470 --ligand resid==7",
    "binding_sites": "{protein}.xtc --top {protein}.pdb",
    "plumed_export": "{md} --model {model}",
    "continuity": "--set {md}",
    "reweighting": "{biased}/biased.xtc --top {alanine} --bias {biased}/COLVAR --temperature 400",
    "reweighting_muller": "",
    "reweighting_rates": "{alanine}",
    "explore_alanine": "{alanine} search",
    "compare": "{md} {alanine} --altered 1",
    "compare_errors": "same",
    "explore_exact": "{md}",
    "explore_generated": "{alanine}",
    "regression": "",
    "motion": "{md} --long 500",
    "motion_exact": "",
    "verdict": "--no-network",
    "hidden_states": "",
    "experiment": "",
    "refinement": "",
    "decomposition": "",
    "labels": "",
}


def test_every_script_imports(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    scripts = sorted((ROOT / "benchmarks").glob("*.py"))
    assert {path.stem for path in scripts} >= set(CASES)
    for path in scripts:
        assert callable(importlib.import_module(path.stem).main), path.name


@pytest.fixture(scope="module")
def short_run(alanine, tmp_path_factory):
    path = tmp_path_factory.mktemp("md") / "run.h5"
    mdtraj.Trajectory(alanine.frames[:3000], alanine.spec.topology).save(path)
    return path


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::tf_deepgenmsm.DeepGenMSMWarning")
@pytest.mark.parametrize("name", CASES)
def test_quick_mode(name, short_run, brief_calibration, tmp_path, monkeypatch):
    if name == "plumed_export" and PLUMED is None:
        pytest.skip("PLUMED is not on the PATH, and PLUMED is not set")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    arguments = [
        word.format(
            md=short_run,
            model=ROOT / "saved_models" / "alanine.keras",
            biased=ALANINE.with_name("metadynamics"),
            alanine=ALANINE.with_suffix(".pdb"),
            guest=HOST_GUEST.with_suffix(""),
            protein=CHIGNOLIN.with_suffix(""),
        )
        for word in CASES[name].split()
    ]
    importlib.import_module(name).main(["--quick", "-o", str(tmp_path), *arguments])
    (written,) = tmp_path.glob("*.json")
    figures = [value for row in json.loads(written.read_text())["rows"].values() for value in row.values()]
    assert figures and all(np.isfinite(value).all() for value in figures if not isinstance(value, str))
