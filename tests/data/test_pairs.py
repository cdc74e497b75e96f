import shutil

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tf_deepgenmsm as dg
from tf_deepgenmsm._data import LaggedPairs, store
from tf_deepgenmsm._models.keras_loop import datasets

from ..systems import python


def numbered(lengths):
    """Runs whose frames say which run and which frame they are."""
    return [np.stack([np.full(n, run), np.arange(n)], 1).astype(np.float32) for run, n in enumerate(lengths)]


def joined(batches):
    return [np.concatenate(part) for part in zip(*batches)]


@pytest.mark.parametrize("on_disk", [False, True])
def test_the_dataset_holds_each_pair_once_and_none_across_runs(on_disk, monkeypatch):
    if on_disk:
        monkeypatch.setattr(store, "MEMORY_BYTES", 1000)
        monkeypatch.setattr(datasets, "MEMORY_BYTES", 20_000)
    batches = dg.lagged_dataset(numbered([1000, 300, 57]), 10, batch_size=100)
    x, y = joined(batches)
    assert len(x) == len(np.unique(x, axis=0)) == 1327
    assert (y - x == [0, 10]).all()
    assert len(batches) == 14
    assert not np.array_equal(joined(batches)[0], x)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 400), min_size=1, max_size=6), st.integers(1, 12), st.floats(0.05, 0.5))
def test_pairs_and_their_split(lengths, lag, fraction):
    total = sum(max(0, n - lag) for n in lengths)
    assume(total > 6 * lag)
    data = dg.read_trajectories(numbered(lengths))
    pairs = LaggedPairs.of(data, lag, quiet=True)
    assert len(pairs) == total
    used = []
    for part in pairs.split(fraction):
        x, y = joined(part.chunks(data.frames))
        assert (y - x == [0, lag]).all()
        assert len(np.unique(x, axis=0)) == len(part)
        used.append({tuple(frame) for frame in np.concatenate([x, y])})
    assert not used[0] & used[1]
    assert len(part) == pytest.approx(fraction * total, rel=0.05, abs=1)


def test_short_runs():
    with pytest.warns(dg.DeepGenMSMWarning, match=r"skipped .*\(4 frames\)"):
        assert len(joined(dg.lagged_dataset(numbered([30, 4]), 10))[0]) == 20
    with pytest.raises(dg.InputError, match="lag of 10 frames: the longest, .*, has 8"):
        dg.lagged_dataset(numbered([8, 4]), 10)
    with pytest.raises(dg.InputError, match=r"lag \(5 frames\) must be a multiple of the stride \(2\)"):
        dg.lagged_dataset(dg.read_trajectories(numbered([30]), stride=2), 5)


def test_the_links_of_chains_are_pairs_of_the_same_set():
    kept = np.flatnonzero(np.random.default_rng(0).uniform(size=3000) > 0.05)
    np.savez("t.npz", time=kept, x=kept)
    data = dg.read_trajectories(["t.npz", shutil.copy("t.npz", "copy.npz")])
    training, _ = LaggedPairs.of(data, 3).split(0.2)
    numbers = np.arange(len(training))
    allowed = set(zip(training.first_frames(numbers), training.last_frames(numbers)))
    frames, linked = training.chains(numbers, 4)
    links = np.stack([frames[:, :-1], frames[:, 1:]], 2)
    assert set(map(tuple, links[linked])) == allowed and linked[:, 0].all() and 0.7 < linked.mean() < 1


@pytest.mark.slow
def test_batches_can_be_cut_anew_without_tensorflow_logging_errors(monkeypatch):
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "0")
    pairs = "dg.lagged_dataset(np.random.rand(16_001, 1).astype('f'), 1, batch_size=1600, horizon=4)"
    done = python("-c", f"import numpy as np, tf_deepgenmsm as dg; list({pairs}.rebatch(1024))")
    assert "RefCount" not in done.stderr
