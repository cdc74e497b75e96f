"""Several series in one file: walkers, residues, data sets, and runs laid end to end."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_deepgenmsm import DeepGenMSMWarning, InputError, read_trajectories

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")
VALUES = np.random.default_rng(0).normal(size=(12, 2))


@pytest.mark.parametrize("options", [{}, {"dt": 1}, {"stride": 2}])
def test_interleaved_walkers(case, options):
    case("walkers-interleaved")
    data, values = read_trajectories("COLVAR", **options), np.loadtxt("COLVAR")[:, 1:]
    every = 2 * options.get("stride", 1)
    assert data.dt == 1
    assert_allclose(list(data), [values[0::every], values[1::every]])


def test_walkers_out_of_step_are_refused_until_a_column_numbers_them():
    walkers = np.array([0, 1] * 20 + [0] * 5)
    times = np.array([np.count_nonzero(walkers[:k] == walker) for k, walker in enumerate(walkers)])
    values = walkers + np.random.default_rng(0).normal(0, 0.01, len(walkers))
    np.savetxt("COLVAR", np.column_stack([times, values]), header="#! FIELDS time d", comments="")
    with pytest.raises(InputError, match="add a column 'walker'"):
        read_trajectories("COLVAR", dt=1)
    np.savetxt("t.dat", np.column_stack([times, values, walkers]), header="time d walker")
    data = read_trajectories("t.dat")
    assert (data.lengths, data.columns) == ((25, 20), ("d",))
    assert_allclose(data[1][:, 0], values[walkers == 1])


def test_runs_named_in_a_column():
    Path("t.csv").write_text("run,x\n" + "".join(f"{name},{k}.5\n" for k, name in enumerate("aabbab")))
    assert [run[:, 0].tolist() for run in read_trajectories("t.csv")] == [[0.5, 1.5, 4.5], [2.5, 3.5, 5.5]]


def test_gmx_rama(case):
    case("gmx-rama")
    data = read_trajectories("rama.xvg")
    assert_allclose(data[0], np.loadtxt("rama.xvg", comments="@", usecols=(0, 1)).reshape(20, 6))
    assert data.spec.periodic == dict.fromkeys(range(6), (-180, 180))
    assert data.columns[-2:] == ("phi of VAL4", "psi of VAL4")
    assert read_trajectories("rama.xvg", columns="0,1").lengths == (20,)


def test_gmx_rama_of_two_identical_chains():
    angles = np.array([-60, -40, -120, 130, 60, 40, -70, 150]) + np.random.default_rng(0).normal(
        0, 9, (30, 8)
    )
    rows = [f"{a:g} {b:g} {['ALA-2', 'GLY-3'][k % 2]}\n" for k, (a, b) in enumerate(angles.reshape(-1, 2))]
    Path("rama.xvg").write_text("@TYPE xy\n" + "".join(rows))
    assert_allclose(read_trajectories("rama.xvg")[0], angles, atol=1e-3)


def test_a_row_for_each_residue_of_each_frame():
    rows = [f"{k // 3},{k % 3 + 7},{a},{b}\n" for k, (a, b) in enumerate(VALUES)]
    Path("t.csv").write_text("frame,resid,phi,psi\n" + "".join(rows))
    data = read_trajectories("t.csv")
    assert data.columns[:3] == ("phi of resid 7", "psi of resid 7", "phi of resid 8")
    assert_array_equal(data[0], VALUES.reshape(4, 6))


def test_the_data_sets_of_cpptraj(case):
    case("cpptraj-grace-sets")
    data = read_trajectories("dist.agr")
    assert (data.columns, data.lengths) == (("d1", "d2"), (10,))
    assert_allclose(data[0].T.ravel(), np.loadtxt("dist.agr", comments=["@", "&"])[:, 1])


def test_named_arrays_are_columns_if_one_is_the_time(case, caplog):
    case("npz-named-columns")
    arrays, data = np.load("cv.npz"), read_trajectories("cv.npz")
    assert data.columns == ("phi", "psi") and data.dt == pytest.approx(np.diff(arrays["time"])[0])
    assert_array_equal(list(data), [np.column_stack([arrays["phi"], arrays["psi"]])])
    np.savez("runs.npz", run1=arrays["phi"], run2=arrays["psi"])
    assert len(read_trajectories("runs.npz")) == 2 and "separate runs" not in caplog.text
    np.savez("odd.npz", phi=arrays["phi"], psi=arrays["psi"])
    assert len(read_trajectories("odd.npz")) == 2 and "add an array 'time'" in caplog.text


def test_hdf5_arrays_are_runs():
    with h5py.File("t.h5", "w") as file:
        file["runs/10"], file["runs/2"], file["temperature"] = VALUES[5:], VALUES[:5], 300
    assert_array_equal(np.concatenate(list(read_trajectories("t.h5"))), VALUES)


def test_coordinates_without_a_topology(case, peptide):
    case("npy-xyz-without-top")
    with pytest.warns(DeepGenMSMWarning, match="If it is 300 frames of 22 atoms, give --top"):
        assert read_trajectories("xyz.npy").lengths == (22,) * 300
    np.save("xyz.npy", peptide.xyz)
    with pytest.warns(DeepGenMSMWarning, match="give --top"):
        read_trajectories("xyz.npy")
    assert_array_equal(list(read_trajectories("xyz.npy", top=peptide)), [peptide.xyz])


@pytest.mark.parametrize("lengths", [[5, 3, 4], np.array([5.0, 3, 4]), "5,3,4", "limits.dat"])
def test_one_concatenated_file_and_its_run_lengths(lengths):
    np.savetxt("all.dat", VALUES)
    np.savetxt("limits.dat", [5, 3, 4], header="frames in each run")
    runs = list(read_trajectories("all.dat", lengths=lengths))
    assert [run.tolist() for run in runs] == [run.tolist() for run in np.split(VALUES, [5, 8])]


def test_one_length_for_all_runs_of_a_molecule(peptide):
    assert read_trajectories(peptide, lengths=4, stride=2).lengths == (2, 2)


@pytest.mark.parametrize(
    "lengths, message",
    [
        ([5, 8, 12], "adds up to 25; give each run's length, not where it ends"),
        (5, "don't make whole runs of 5"),
        ([12, 0], "whole numbers from 1"),
        ("limits.dat", "limits.dat: line 2: expected a run's number of frames; got 'six'"),
        ("nothing.dat", "nothing.dat"),
    ],
)
def test_lengths_that_do_not_fit(lengths, message):
    Path("limits.dat").write_text("6\nsix\n")
    with pytest.raises(InputError, match=message):
        read_trajectories(VALUES, lengths=lengths)


@pytest.mark.parametrize("missing", [0, 5, 41])
@pytest.mark.parametrize("digits", ["%.6f", "%g"])
def test_walkers_that_lack_a_row_are_not_taken_for_rounding(missing, digits):
    values = np.arange(120) % 2 + np.random.default_rng(0).normal(0, 0.1, 120)
    rows = np.delete(np.column_stack([np.arange(120) // 2, values]), missing, 0)
    np.savetxt("t.dat", rows, digits, header="time d")
    with pytest.raises(InputError, match="2 series take turns, but not at frame"):
        read_trajectories("t.dat", dt=1)


def test_a_grace_file_with_a_column_of_walkers():
    head = '@ xaxis label "Simulation time (ns)"\n@ s0 legend "d"\n@ s1 legend "walker"\n'
    Path("t.xvg").write_text(head + "0 1.5 0\n0 7.5 1\n2 2.5 0\n4 3.5 0\n2 8.5 1\n")
    data = read_trajectories("t.xvg")
    assert (data.lengths, data.columns, data.dt, data.time_unit) == ((3, 2), ("d",), 2, "ns")


@pytest.mark.parametrize("pattern", ["run{k}/{name}", "{name}_run{k}"])
def test_named_arrays_for_each_run(pattern):
    with h5py.File("t.h5", "w") as file:
        for k, run in {2: VALUES[:5], 10: VALUES[5:]}.items():
            for name, column in {
                "time": 2.0 * np.arange(len(run)),
                "phi": run[:, 0],
                "psi": run[:, 1],
            }.items():
                file[pattern.format(k=k, name=name)] = column
    data = read_trajectories("t.h5")
    assert (data.lengths, data.columns, data.dt) == ((5, 7), ("phi", "psi"), 2)
    assert_array_equal(data.frames[:], VALUES)


def test_runs_that_share_one_array_of_times():
    np.savez("t.npz", time=np.arange(6.0), run0=VALUES[:6], run1=VALUES[6:])
    assert_array_equal(list(read_trajectories("t.npz")), VALUES.reshape(2, 6, 2))


def test_rows_for_residues_under_several_labels():
    labels = ["A,2,ALA", "A,3,GLY", "B,2,ALA", "B,3,GLY"]
    rows = [f"{k // 4},{labels[k % 4]},{a},{b}\n" for k, (a, b) in enumerate(VALUES)]
    Path("t.csv").write_text("frame,chain,resid,resname,phi,psi\n" + "".join(rows))
    assert_array_equal(list(read_trajectories("t.csv")), [VALUES.reshape(3, 8)])


def test_the_blocks_of_lammps_are_refused_by_name():
    Path("t.ave").write_text(
        "# TimeStep Number-of-rows\n# Row c_rg\n0 2\n1 0.3\n2 5.8\n100 2\n1 0.4\n2 5.1\n"
    )
    with pytest.raises(InputError, match="a block of rows for each step"):
        read_trajectories("t.ave")
