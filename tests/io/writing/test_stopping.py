"""What is left on the disk when it fills up, or when a job is stopped or killed."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tf_deepgenmsm._cli import _interruptible
from tf_deepgenmsm._common.errors import InputError
from tf_deepgenmsm._data import FrameSpec
from tf_deepgenmsm._inputs import first_frame_spec, read_trajectories
from tf_deepgenmsm._io.input_files import note_input, sparing_inputs
from tf_deepgenmsm._io.writing import atomic_path, clear_litter, staged, write_frames
from tf_deepgenmsm._io.writing import frames as write

from ...systems import ROOT
from .test_write import X, files, save

resource = pytest.importorskip("resource")
WAITING = """
import sys, time, numpy
from tf_deepgenmsm._data import FrameSpec
from tf_deepgenmsm._io.writing import write_frames

def chunks():
    yield numpy.ones((1, 3, 1))
    print(flush=True)
    time.sleep(600)

write_frames("theirs.npy", chunks(), FrameSpec((1,)), steps=9, trajectories=None, dt=1, time_unit="ps")
"""


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def disk_of(size, monkeypatch):
    """The working directory is all that lies on it."""
    usual = shutil.disk_usage(".")

    def usage(_):
        return usual._replace(free=size - sum(path.stat().st_size for path in Path().rglob("*.*")))

    monkeypatch.setattr(shutil, "disk_usage", usage)


def long_runs(kind, peptide, runs=1):
    spec = FrameSpec((30,)) if "csv" in kind else first_frame_spec(peptide)
    noise = np.random.default_rng(0).normal(0, 0.002, (runs, 6000, *spec.shape))
    return (noise + (0 if "csv" in kind else peptide.xyz[0])).astype(np.float32), spec


def stream(path, frames, spec, trajectories=None):
    chunks, steps = np.array_split(frames, 60, axis=1), frames.shape[1]
    return write_frames(path, chunks, spec, steps=steps, trajectories=trajectories, dt=1, time_unit="ps")


@pytest.mark.parametrize(
    "kind", [".npy", ".csv", ".csv.gz", ".pdb.gz", *write.MD_OUTPUTS[:4], *write.MD_OUTPUTS[6:]]
)
def test_a_quota_leaves_the_frames_so_far(peptide, kind):
    (frames, spec), size = long_runs(kind, peptide), 700_000 if kind == ".h5" else 200_000
    with pytest.raises(OSError) as caught, files_of_at_most(size):
        stream("o" + kind, frames, spec)
    kept = read_trajectories("o.partial" + kind, like=spec)[0]
    assert caught.value.__notes__ == [f"The first {len(kept):,} of 6,000 frames are in o.partial{kind}."]
    assert caught.value.filename == "o" + kind and set(files()) <= {"o.partial" + kind, "o.pdb"}
    assert os.path.getsize("o.partial" + kind) > size / 5
    assert_allclose(kept, frames[0, : len(kept)], atol=1e-3)


def test_a_full_disk_leaves_the_trajectories_so_far(peptide, monkeypatch):
    frames, spec = long_runs(".xtc", peptide, runs=3)
    size = stream("one.xtc", frames[:1], spec)[0].stat().st_size
    disk_of(int(3.2 * size), monkeypatch)
    monkeypatch.setattr(write, "check_room", lambda *_: None)  # as if others had filled it since
    with pytest.raises(OSError, match="No space") as caught:
        stream("o.xtc", frames, spec, 3)
    kept = read_trajectories("o-*.partial.xtc", like=spec)
    assert kept.lengths[0] == 6000 and caught.value.__notes__[0].endswith(f"only {kept.lengths[-1]:,}.")
    for ours, theirs in zip(kept, frames):
        assert_allclose(ours, theirs[: len(ours)], atol=1e-3)


def test_a_full_tmpdir_leaves_the_start_of_every_trajectory(peptide):
    frames, spec = long_runs(".dcd", peptide, runs=2)
    with pytest.raises(OSError, match="set TMPDIR"), files_of_at_most(300_000):
        stream("o.dcd", frames, spec, 2)
    kept = np.array(list(read_trajectories("o-*.partial.dcd", like=spec)))
    assert_allclose(kept, frames[:, : kept.shape[1]], atol=1e-5)


def test_only_an_output_that_cannot_fit_is_refused_at_once(peptide, monkeypatch):
    frames, spec = long_runs(".xtc", peptide)
    disk_of(frames.nbytes - 1, monkeypatch)
    with pytest.raises(InputError, match="o.npy: 6,000 frames take at least .* MB free"):
        stream("o.npy", frames, spec)
    assert files() == []
    assert stream("o.xtc", frames, spec) == [Path("o.xtc"), Path("o.pdb")]


def test_sigterm_in_a_background_job_waits_for_the_chunk(monkeypatch):
    def stopped(chunks):
        for chunk in chunks:
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)  # `timeout` sends it to the process, and then to its group
            yield chunk

    real = write.write_npy
    monkeypatch.setattr(write, "write_npy", lambda path, chunks, *rest: real(path, stopped(chunks), *rest))
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    with pytest.raises(KeyboardInterrupt), _interruptible():
        save("o.npy", X[:1])
    signal.signal(signal.SIGINT, previous)
    assert files() == ["o.partial.npy"] and np.array_equal(np.load("o.partial.npy"), X[0, :2])


def test_a_stop_while_files_move_into_place_waits_for_all(monkeypatch):
    def replace(source, target):
        os.rename(source, target)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt), _interruptible(), staged(Path()) as folder:
        for name in "abc":
            (folder / name).touch()
    assert files() == ["a", "b", "c"]


@contextmanager
def another_job():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", WAITING], stdout=subprocess.PIPE, env=environment) as job:
        try:
            job.stdout.readline()
            yield job
        finally:
            job.kill()


def test_a_script_that_gets_sigterm_keeps_its_frames_and_still_dies_of_it():
    with another_job() as job:
        job.terminate()
        assert job.wait() == -signal.SIGTERM
    assert files() == ["theirs.partial.npy"] and np.load("theirs.partial.npy").shape == (3, 1)


def test_litter_is_cleared_once_its_job_is_dead_and_it_is_no_input():
    with another_job():
        save("o.npy", X[:1])
        (part,) = Path().glob(".part-*/*/theirs.npy")
    with sparing_inputs():
        note_input(part)
        save("o.npy", X[:1])
    assert part.exists()
    save("o.npy", X[:1])
    assert files() == ["o.npy"]


def test_a_job_keeps_its_own_parts():
    with atomic_path("a") as first, atomic_path("b") as second:
        first.touch()
        second.touch()
    assert files() == ["a", "b"]


def test_parts_whose_locks_may_be_unseen_are_cleared_only_after_a_day(monkeypatch):
    Path(".part-0123abcd/elsewhere").mkdir(parents=True)
    for name in (".part-0123abcd/elsewhere/o.xtc", ".part-0123abcd-o.xtc", ".part-two"):
        Path(name).touch()
    clear_litter(Path())
    assert len(files()) == 3
    tomorrow = time.time() + 25 * 3600
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    clear_litter(Path())
    assert files() == [".part-two"]
