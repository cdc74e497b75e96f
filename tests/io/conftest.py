import logging

import pytest

from . import samples


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "tf_deepgenmsm")


@pytest.fixture(scope="session")
def solvated():
    return samples.solvated()


@pytest.fixture(scope="session")
def peptide(solvated):
    """Eight frames of the protein's first three residues, 2 ps apart, with no box."""
    return samples.jiggled(solvated.atom_slice(solvated.topology.select("resid 0 to 2")), 8)
