"""Real processes: local workers, a Dask cluster on the loopback address, and kills."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import tf_deepgenmsm as dg
from tf_deepgenmsm._workflows.explore import walkers
from tf_deepgenmsm._workflows.explore.folder import Journal

from ..systems import ALANINE


def diffusion_that_kills(marker, *, one_in=None):
    """The first worker to get a start off the origin dies, and so does any that gets certain seeds."""

    def engine(start, n_frames, seed):
        if start[0] and (not marker.exists() or (one_in and seed % one_in == 0)):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return start + np.random.default_rng(seed).normal(size=(n_frames, 1)).cumsum(0)

    return engine


@pytest.fixture
def undisturbed(sample, tmp_path):
    (tmp_path / "done").touch()
    return sample(
        [0.0], tmp_path / "alone", budget=150, engine=diffusion_that_kills(tmp_path / "done"), workers=1
    )


def test_a_local_worker_is_killed(sample, tmp_path, undisturbed):
    runs = sample(
        [0.0], tmp_path / "job", budget=150, engine=diffusion_that_kills(tmp_path / "killed"), workers=2
    )
    assert (tmp_path / "killed").exists() and np.array_equal(runs.frames[:], undisturbed.frames[:])


@pytest.mark.slow
def test_a_run_that_kills_every_worker_is_dropped(sample, tmp_path):
    engine = diffusion_that_kills(tmp_path / "killed", one_in=9)
    with pytest.warns(dg.DeepGenMSMWarning, match="killed every worker"):
        runs = sample([0.0], tmp_path / "job", budget=150, engine=engine, workers=2)
    assert len(runs) == 15 - len(Journal(tmp_path / "job").dropped) > 10


@pytest.mark.slow
def test_a_dask_worker_is_killed(sample, tmp_path, undisturbed):
    engine = diffusion_that_kills(tmp_path / "killed")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        runs = sample([0.0], tmp_path / "job", budget=150, engine=engine, scheduler=cluster.scheduler_address)
    assert (tmp_path / "killed").exists() and np.array_equal(runs.frames[:], undisturbed.frames[:])


def test_a_scheduler_that_is_gone(tmp_path, monkeypatch):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
    monkeypatch.setattr(walkers, "_CONNECT_SECONDS", 0.3)
    with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
        dg.explore([0.0], tmp_path, budget=50, engine=lambda start, seed: start[None], scheduler=address)


@pytest.mark.slow
def test_the_command_is_killed_and_goes_on(tmp_path):
    options = "--temperature 400 --budget 120ps --workers 2 --method ml --effort 0.1"
    command = [
        sys.executable,
        "-m",
        "tf_deepgenmsm",
        "explore",
        ALANINE.with_suffix(".pdb"),
        *options.split(),
    ]
    with subprocess.Popen([*command, "-o", tmp_path], stderr=subprocess.DEVNULL) as first:
        while len(list(tmp_path.glob("runs/*/run-*.xtc"))) < 25:
            assert first.poll() is None
            time.sleep(0.02)
        children = psutil.Process(first.pid).children()
        first.kill()
    kept = {path: path.read_bytes() for path in tmp_path.glob("runs/*/run-*.xtc")}
    second = subprocess.run([*command, "-o", tmp_path], capture_output=True, text=True, timeout=300)
    assert second.returncode == 0 and "Going on from the" in second.stderr, second.stderr
    assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert 119 < Journal(tmp_path).rounds[-1].time <= 120.001
    assert dg.load_model(tmp_path / "model.keras").info()["dt"] == pytest.approx(0.1)
