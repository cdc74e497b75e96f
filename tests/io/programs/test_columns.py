"""No column is lost, or taken for what it is not."""

import math
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tf_deepgenmsm import DeepGenMSMWarning, InputError, read_trajectories

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")


def test_a_projection_is_not_a_time(case, caplog):
    case("xvg-none-no-time")
    assert_allclose(read_trajectories("2dproj.xvg")[0], np.loadtxt("2dproj.xvg"))
    assert "read as a feature" in caplog.text


def test_the_vectors_of_colvars(case):
    case("colvars-vectors")
    data = read_trajectories("vec.colvars.traj")
    assert (data.columns, data.lengths) == (("d", "v.1", "v.2", "v.3"), (12,))
    assert_allclose(data[0][1], [-1.1889, -0.69973, 0.54495, 1.97])
    assert read_trajectories("vec.colvars.traj", columns="v").columns == data.columns[1:]


def test_the_parts_of_a_plumed_vector_have_its_range(case):
    case("plumed-vector")
    assert read_trajectories("COLVAR").spec.periodic == dict.fromkeys((0, 1), (-math.pi, math.pi))


def test_error_bars_and_counters_are_left_out_with_a_note(caplog):
    Path("t.xvg").write_text('@ xaxis label "Time (ps)"\n@TYPE xydy\n0 1.5 0.1\n1 2.5 0.2\n')
    assert read_trajectories("t.xvg")[0].tolist() == [[1.5], [2.5]]
    Path("t.csv").write_text("step,time,x\n0,0,1.5\n500,1,2.5\n")
    assert read_trajectories("t.csv").columns == ("x",)
    assert "column 2 (an error bar)" in caplog.text and "step (a row counter)" in caplog.text


def test_advice_on_an_unnamed_clock():
    values = np.column_stack([0.5 * np.arange(20), np.random.default_rng(0).normal(size=20)])
    np.savetxt("t.dat", values)
    with pytest.warns(DeepGenMSMWarning, match="name it 'time', or leave it out with --columns"):
        read_trajectories("t.dat")
    assert_allclose(read_trajectories("t.dat", columns="1")[0], values[:, 1:])
    np.savetxt("t.dat", values, header="time x")
    assert read_trajectories("t.dat").dt == 0.5


def test_advice_when_only_a_bias_is_left():
    Path("COLVAR").write_text("#! FIELDS time w.bias\n0 0\n1 0\n")
    with pytest.raises(InputError, match="name the ones to keep with --columns"):
        read_trajectories("COLVAR")
    assert read_trajectories("COLVAR", columns="w.bias").lengths == (2,)


@pytest.mark.parametrize("name", ["phi", "phi, left", "a:b"])
def test_advice_on_a_period_can_be_pasted(name):
    Path("t.csv").write_text(f'"{name}",d\n0.1,1\n0.5,2\n')
    with pytest.raises(InputError, match="give the range") as caught:
        read_trajectories("t.csv", periodic=[name])
    radians, degrees = re.search("as in (.*) or (.*)", str(caught.value)).groups()
    assert read_trajectories("t.csv", periodic=radians).spec.periodic == {0: (-math.pi, math.pi)}
    assert read_trajectories("t.csv", periodic=degrees).spec.periodic == {0: (-180, 180)}


@pytest.mark.parametrize(
    "first, is_time",
    [(np.arange(200) > 90, False), (np.arange(200) // 20 % 3, False), (np.arange(200) % 4, True)],
    ids=["a switch", "a count", "short runs"],
)
def test_an_unlabelled_first_column_of_whole_numbers(first, is_time):
    np.savetxt("t.xvg", np.column_stack([first, np.sin(np.arange(200))]), "%g")
    with pytest.warns(DeepGenMSMWarning, match="read as 50 runs") if is_time else nullcontext():
        data = read_trajectories("t.xvg")
    assert (len(data), *data.frames.shape) == ((50, 1) if is_time else (1, 2))
