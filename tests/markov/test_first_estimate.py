import re

import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._hyperparameters.first_estimate import early_estimate

from ..systems import K, emit, python, runs_of


def timescales_in(line):
    return [
        float(number) for number in re.findall(r"[\d.]+", re.split("timescales? of", line)[1].split("by")[0])
    ]


@pytest.mark.parametrize("lag", [None, 1])
def test_it_is_near_the_exact_timescales(chain, lag):
    exact = -1 / np.log(np.sort(np.linalg.eigvals(K).real)[1::-1])
    line = early_estimate(runs_of(chain), lag, seed=0)
    assert line.startswith("First estimate, not yet checked")
    found = timescales_in(line)
    np.testing.assert_allclose(found, exact[: len(found)], rtol=0.1)


def test_a_molecule_goes_by_its_torsions(alanine, ready_alanine):
    unseen = dg.read_trajectories(alanine.frames[:], top=alanine.topology, dt="1ps")
    slowest = timescales_in(early_estimate(unseen, 5, seed=0))[:2]
    np.testing.assert_allclose(slowest, ready_alanine.timescales[:2], rtol=0.2)


def test_noise_has_nothing_slow():
    noise = np.random.default_rng(0).normal(size=(20_000, 3))
    assert "nothing slow" in early_estimate(runs_of(noise), 5, seed=0)


def test_runs_that_never_meet_have_no_timescale_between_them():
    run = emit(K, 5000, seed=0)
    line = early_estimate(dg.read_trajectories([run, emit(K, 5000, seed=1) + 20 * run.std()]), 1, seed=0)
    assert "1 process too slow for these runs to time, then timescales of" in line


def test_weighted_frames_get_none():
    frames = emit(K, 5000, seed=0)
    weighted = dg.read_trajectories(frames, weights=np.random.default_rng(0).uniform(0.5, 1, len(frames)))
    assert early_estimate(weighted, 1, seed=0) is None


@pytest.mark.slow
def test_the_command_gives_it_without_tensorflow(chain, tmp_path):
    np.save(tmp_path / "x.npy", chain)
    script = "import sys; sys.modules['tensorflow'] = None; from tf_deepgenmsm._cli import main; main()"
    done = python("-c", script, "fit", "x.npy", "-o", "m.keras", cwd=tmp_path, check=False)
    assert "First estimate" in done.stderr and not (tmp_path / "m.keras").exists()
