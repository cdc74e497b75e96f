"""`decompose`, from runs to models, on tables with known answers and on a molecule."""

import json

import mdtraj
import numpy as np
import pytest
from scipy.signal import lfilter

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main

from ..systems import ALANINE, path_of, telegraph

N = 30_000
NAMES = ["slow a", "noise", "fast", "slow b", "step"]


def noisy(*signals, noise=0.08):
    table = np.transpose(signals).astype(float)
    return table + noise * np.random.default_rng(0).normal(size=table.shape)


def decompose(data, **options):
    return dg.decompose(data, progress=False, **options)


@pytest.fixture(scope="module")
def paths():
    return telegraph(60, N, seed=1), telegraph(12, N, seed=2)


@pytest.fixture(scope="module")
def runs(paths, tmp_path_factory):
    slow, fast = paths
    table = noisy(slow, np.zeros(N), fast, -2 * slow, np.arange(N) >= 20_000)
    files = [tmp_path_factory.mktemp("runs") / f"{name}.csv" for name in "ab"]
    for path, run in zip(files, np.split(table, 2)):
        np.savetxt(path, run, "%.4f", ",", header=",".join(NAMES), comments="")
    return dg.read_trajectories(files, dt="2ps")


@pytest.fixture(scope="module")
def found(runs):
    return decompose(runs)


def test_the_switches_come_slowest_first_with_their_rates(found, paths):
    assert [each.members for each in found.subsystems] == [["slow a", "slow b"], ["fast"]]
    for each, path, exact in zip(found.subsystems, paths, [120, 24]):
        assert each.timescale.low < exact < each.timescale.high < 2 * each.timescale.low
        assert sum(each.crossings) == pytest.approx(np.abs(np.diff(path)).sum(), rel=0.1)
        assert each.populations[0].estimate == pytest.approx(max(path.mean(), 1 - path.mean()), abs=0.02)
    assert (found.couplings, found.time_unit) == ([], "ps")
    assert [each.caution for each in found.subsystems] == ["", ""]


def test_a_subsystem_that_fails_the_test_of_the_report_has_a_caution():
    """An unseen gate stops the switch for half of the time."""
    runs = noisy(telegraph(10, N, seed=1)[np.cumsum(telegraph(100, N, seed=2)).astype(int)])
    [subsystem] = decompose(runs).subsystems
    assert dg.analysis.chapman_kolmogorov(subsystem.model, runs).passed is False
    assert "fails the Chapman-Kolmogorov test" in subsystem.caution


def test_a_step_is_an_event(found):
    [event] = found.events
    assert (event.members, event.run, event.time, event.until) == (["step"], 1, 10_000, None)
    assert (event.file.endswith("b.csv"), event.frame) == (True, 5000)


def test_the_json(found):
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert set(record["subsystems"][0]["timescale"]) == {"estimate", "low", "high"}
    assert all(each["sentence"] in str(found) for each in record["subsystems"] + record["events"])


def test_a_subsystem_is_an_ordinary_model(found, runs, paths, tmp_path):
    subsystem = found.subsystems[1]
    subsystem.model.save(tmp_path / "fast.keras")
    model, frames = dg.load_model(tmp_path / "fast.keras"), runs.frames[:2000]
    assert model.timescales[0] == pytest.approx(subsystem.timescale.estimate, rel=1e-3)
    states = model.encode(frames).argmax(1)
    assert abs(np.corrcoef(states, paths[1][:2000])[0, 1]) == pytest.approx(1)
    np.testing.assert_array_equal(model.encode(frames + np.float32([5, 5, 0, 5, 5])).argmax(1), states)
    assert model.generate(5, seed=0).shape == (5, len(NAMES))


def test_nothing_switches():
    found = decompose(lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=(N, 2)), axis=0))
    assert (found.subsystems, found.events) == ([], [])
    assert found.headline.startswith("Nothing switches")
    assert "no wells" in found.notes[0]


def test_an_event_takes_no_state_and_no_frames_from_a_switch():
    path = telegraph(20, N, seed=1)
    path[-6000:] = 3
    found = decompose(noisy(path))
    [subsystem], [event] = found.subsystems, found.events
    assert (len(subsystem.states), event.time) == (2, N - 6000)
    assert subsystem.timescale.low < 20 < subsystem.timescale.high
    assert "leaves out 20% of the frames" in subsystem.caution


@pytest.mark.slow
def test_a_change_that_flickers_but_lasts_one_way_only_is_an_event():
    """Each run flickers into a well a few times, and later enters it for good."""
    rng, runs = np.random.default_rng(0), []
    for seed in range(12):
        path = np.zeros(1000)
        for start in (40, 80, 120):
            path[start : start + 5] = 1
        path[rng.integers(200, 900) :] = 1
        runs.append(noisy(path, telegraph(10, 1000, seed)) + 0.01 * rng.normal(size=(1000, 2)))
    found = decompose(runs)
    assert [each.parts for each in found.subsystems] == [(1,)]
    assert [(each.parts, each.run, each.until) for each in found.events] == [
        ((0,), k, None) for k in range(12)
    ]


@pytest.mark.slow
def test_a_switch_that_noise_hides_in_each_column():
    path = telegraph(100, N, seed=1)
    [subsystem] = decompose(noisy(*[path] * 6, np.zeros(N), noise=1.6)).subsystems
    assert subsystem.parts == tuple(range(6))
    assert subsystem.timescale.low < 100 < subsystem.timescale.high


@pytest.mark.slow
def test_two_switches_with_a_trap_are_one_subsystem():
    K = np.array([[0, 4, 4, 0], [40, 0, 0, 1], [40, 0, 0, 1], [0, 2, 2, 0]]) / 1000
    K += np.diag(1 - K.sum(1))
    exact = -1 / np.log(np.sort(np.linalg.eigvals(K).real)[-2])
    [subsystem] = decompose(noisy(*np.divmod(path_of(K, 100_000, seed=0), 2))).subsystems
    assert subsystem.parts == (0, 1)
    assert subsystem.timescale.low < exact < subsystem.timescale.high


def test_weighted_runs_are_refused():
    with pytest.raises(dg.InputError, match="counts jumps in plain runs"):
        decompose(noisy(telegraph(20, 2000, seed=1)), weights=np.linspace(1, 2, 2000))


@pytest.mark.slow
def test_the_command_on_a_molecule(tmp_path, capsys):
    top = ALANINE.with_suffix(".pdb")
    assert main(["decompose", str(ALANINE), "--top", str(top), "--json", "-o", str(tmp_path)]) == 0
    [subsystem] = json.loads(capsys.readouterr().out)["subsystems"]
    phi = np.degrees(mdtraj.compute_phi(mdtraj.load(ALANINE, top=top))[1][:, 0])
    is_left = phi[(np.abs(phi - 55) < 30) | (np.abs(phi + 100) < 60)] > 0
    assert subsystem["members"] == ["ALA2"]
    assert sum(subsystem["crossings"]) == pytest.approx(np.diff(is_left).sum(), abs=2)
    model = dg.load_model(tmp_path / "subsystem-0.keras")
    assert model.timescales[0] == pytest.approx(subsystem["timescale"]["estimate"], rel=1e-3)
    assert (
        main(["report", str(tmp_path / "subsystem-0.keras"), str(ALANINE), "-o", str(tmp_path / "0.html")])
        == 0
    )
