"""Whole numbers that are labels, and those that count something."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tf_deepgenmsm import DeepGenMSMWarning, InputError, read_trajectories

from ... import systems


def count(memory, width=4):
    noise = np.random.default_rng(0).normal(size=20_000) * np.sqrt(1 - memory**2)
    return np.rint(30 + width * lfilter([1], [1, -memory], noise))


def test_a_discrete_trajectory_holds_labels(case, caplog):
    case("discrete-labels")
    assert read_trajectories("dtraj.txt").spec.categories == {0: tuple(range(60))}
    assert "60 labels" in caplog.text and "--categorical none" in caplog.text
    assert not read_trajectories("dtraj.txt", categorical="none").spec.categories


@pytest.mark.parametrize("memory", [0.999, 0.9, 0.3])
def test_a_count_stays_a_number_however_seldom_it_is_saved(memory, caplog):
    assert not read_trajectories(count(memory)).spec.categories
    assert "read as numbers" in caplog.text and "--categorical all" in caplog.text
    assert read_trajectories(count(memory), categorical="all").spec.categories


@pytest.mark.parametrize("width", [2, 8, 60])
def test_the_same_path_under_shuffled_names_is_labels(width):
    numbers = np.unique(count(0.99, width), return_inverse=True)[1]
    assert read_trajectories(np.random.default_rng(0).permutation(numbers.max() + 1)[numbers]).spec.categories


def test_measurements_are_left_alone(caplog):
    for values in (count(0.3) + 0.5, np.column_stack([count(0.3), systems.path_of(systems.K, 20_000, 0)])):
        assert not read_trajectories(values).spec.categories
    assert "whole numbers" not in caplog.text


def test_labels_beside_measurements():
    table = np.column_stack([count(0.9) / 3, 7 * systems.path_of(systems.K, 20_000, 0)])
    np.savetxt("t.csv", table, delimiter=",", header="d,rotamer", comments="")
    data = read_trajectories("t.csv", categorical="rotamer")
    assert data.spec.categories == {1: (0, 7, 14)}
    with pytest.raises(InputError, match="t.csv: --categorical names d, but labels must be whole"):
        read_trajectories("t.csv", categorical="d")
    with pytest.raises(InputError, match=r"\(rotamer\), not in --columns"):
        read_trajectories("t.csv", columns="d", categorical="rotamer")
    with pytest.warns(DeepGenMSMWarning, match=r"labels that the model never saw \(5\)"):
        read_trajectories(np.array([[1.0, 7], [1, 5]]), like=data.spec)


def test_thousands_of_labels_and_the_cells_of_a_grid():
    rng, states = np.random.default_rng(0), systems.path_of(systems.K, 9000, 0)
    many = rng.permutation(2100)[700 * states + rng.integers(700, size=9000)]
    grid = 100 * count(0.95) + count(0.95)[::-1]
    assert all(read_trajectories(values).spec.categories for values in (many, grid))


def test_unassigned_frames_get_a_warning():
    with pytest.warns(DeepGenMSMWarning, match="unassigned frames"):
        read_trajectories(systems.path_of(systems.K, 900, 0) - 1, categorical="all")
