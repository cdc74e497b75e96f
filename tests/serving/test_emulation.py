"""Emulation in pieces, and through an export and both clients."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main
from tf_deepgenmsm._serving.description import why_no_emulation
from tf_deepgenmsm._serving.sampler import Sampler

from ..systems import MEANS, labels
from .stand_in import StandIn
from .test_clients import address

STARTS = [{}, {"state": 1}, {"start": MEANS}]


class Limited(Sampler):
    """A model whose requests hold few frames. It notes the size of each."""

    def __init__(self, model, max_frames):
        self.inner, self.max_frames, self.sizes = model.sampler, max_frames, []

    def _describe(self):
        return self.inner.description | {"max_frames": self.max_frames}

    def _call(self, signature, **inputs):
        reply = self.inner._call(signature, **inputs)
        self.sizes.append(reply["states"].size if signature == "emulate" else len(reply["memory"]))
        return reply


def joined(pieces):
    return [np.concatenate(parts, 1) for parts in zip(*pieces)]


@pytest.mark.parametrize("start", STARTS, ids=["equilibrium", "state", "frames"])
def test_pieces_equal_one_long_call(generator, start):
    options = {"every": 2, "trajectories": 3, "seed": 5, **start}
    ((frames, states),) = generator.sampler.stream_emulation(40, **options)
    for size in (1, 17):
        cut_frames, cut_states = joined(generator.sampler.stream_emulation(40, chunk_steps=size, **options))
        assert_array_equal(cut_states, states)
        assert_allclose(cut_frames, frames, atol=1e-4)
    assert not np.allclose(generator.emulate(40, **options | {"seed": 6}), frames, atol=0.1)


def test_more_trajectories_than_a_request_holds(generator):
    sampler, starts = Limited(generator, 4), np.tile(MEANS, (3, 1))
    frames = sampler.emulate(5, trajectories=9, start=starts, seed=0)
    assert frames.shape == (9, 5, 2) and max(sampler.sizes) == 4
    assert_array_equal(labels(frames[:, 0]), labels(starts))
    assert len(np.unique(sampler.emulate(2, trajectories=9, state=0, seed=0)[:, 1], axis=0)) == 9


def test_a_file_is_written_a_request_at_a_time(generator, tmp_path):
    sampler = Limited(generator, 16)
    (path,) = dg.emulate_to_file(sampler, tmp_path / "new.npy", time=40, seed=0)
    assert sampler.sizes == [16, 16, 8]
    assert_allclose(np.load(path), generator.emulate(40, seed=0), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "steps"),
        ({"trajectories": 0}, "trajectories"),
        ({"chunk_steps": 0}, "chunk_steps"),
        ({"every": 0}, "every"),
        ({"every": True}, "every"),
        ({"seed": -1}, "seed"),
        ({"state": 3}, "states 0 to 2"),
        ({"state": 0, "start": MEANS}, "not both"),
        ({"start": np.zeros((4, 5))}, "5"),
    ],
)
def test_bad_arguments_raise_before_the_first_piece_is_asked_for(generator, options, words):
    with pytest.raises(dg.InputError, match=words):
        generator.sampler.stream_emulation(**{"steps": 5} | options)


@pytest.mark.slow
def test_served_emulation(generator, tmp_path):
    """One test, so that two workers don't each export the model."""
    folder = dg.export(generator, tmp_path / "chain")
    server = StandIn(tmp_path)
    try:
        urls = [address(scheme, ("127.0.0.1", port), "chain") for scheme, port in server.ports.items()]
        for place in (str(folder), *urls):
            check_same_frames(dg.open_sampler(place), generator)
        for url in urls:
            check_bad_requests(dg.open_sampler(url))
            assert main(["emulate", url, "--time", "60ps", "--seed", "2", "-o", str(tmp_path / "x.npy")]) == 0
            assert_allclose(np.load(tmp_path / "x.npy"), generator.emulate(30, seed=2), atol=1e-4)
    finally:
        server.stop()


def check_same_frames(sampler, model):
    for start in STARTS:
        options = {"every": "4ps", "trajectories": 3, "seed": 2**62 + 1, **start}
        frames, _ = joined(sampler.stream_emulation(30, chunk_steps=13, **options))
        assert_allclose(frames, model.emulate(30, **options), atol=1e-4)
    served, own = (
        np.concatenate(each.transition_paths(0, 1, 3, every=1, seed=5)) for each in (sampler, model)
    )
    assert_allclose(served, own, atol=1e-4)


def check_bad_requests(client):
    common = {"every": np.int32(1), "seed": np.int64(0)}
    good = {"memory": np.zeros((1, 1)), "route": np.int32([-1]), "steps": np.int32(2), "offset": np.int64(0)}
    reply = client._call("emulate", **common, **good)
    assert reply["offset"] == 2 and reply["frames"].shape == (1, 2, 2)

    def changed(column, value):
        memory = reply["memory"].copy()
        memory[:, column] = value
        return {"memory": memory}

    for bad, words in [
        ({"memory": np.zeros((1, 2))}, "memory must have shape"),
        ({"memory": np.zeros(3)}, "memory must have shape"),
        ({"offset": np.int64(2)}, "memory must have shape"),
        ({"memory": np.full((1, 1), 3.0)}, "a state from 0 to 2"),
        (changed(0, np.nan), "a state from 0 to 2"),
        (changed(1, 1e6), "and an anchor"),
        (changed(-1, np.nan), "not one that this model gave"),
        ({"every": np.int32(0)}, "every must be at least"),
        ({"every": np.int32(2**31 - 1)}, "times every must be at most"),
        ({"steps": np.int32(0)}, "times steps must be 1 to"),
        ({"steps": np.int32(2**31 - 1)}, "times steps must be 1 to|times every must be at most"),
        ({"memory": reply["memory"], "offset": np.int64(-1)}, "offset is negative"),
        ({"route": np.int32([3])}, "route must list states"),
        ({"route": np.int32([[0]])}, "route must have shape"),
        ({"route": np.int32([])}, "route must list states"),
    ]:
        with pytest.raises(dg.ServerError, match=words):
            client._call("emulate", **common | good | bad)
    for bad, words in [
        ({"start": np.zeros((1, 3), np.float32)}, r"start must have shape \[N, 2\]"),
        ({"start": np.full((1, 2), np.nan, np.float32)}, "start holds a NaN"),
        ({"every": np.int32(0)}, "every must be at least"),
    ]:
        with pytest.raises(dg.ServerError, match=words):
            client._call("remember", **common | {"start": np.zeros((1, 2), np.float32)} | bad)


def test_after_single_events_runs_start_where_the_input_was(generator):
    sampler = copy.copy(generator.sampler)
    sampler.description = sampler.description | {"marks": ["seen once", ""], "counts": [1, 0, 3]}
    ((_, states),) = sampler.stream_emulation(1, trajectories=2000, seed=0)
    np.testing.assert_allclose(np.bincount(states[:, 0]) / 2000, [0.25, 0, 0.75], atol=0.03)


def test_a_ragged_start_is_refused(generator):
    with pytest.raises(dg.InputError, match="nested lists"):
        generator.emulate(5, trajectories=2, start=[[0.0, 1.0], [2.0]])


def test_a_model_of_restarted_runs_gives_its_own_reason(generator):
    explored = generator.sampler.description | {"adaptive": True, "shortest_interval": None}
    assert why_no_emulation(explored | {"memory": {"lack": "biased"}}).startswith("restarted runs")
