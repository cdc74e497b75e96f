import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_deepgenmsm._common.errors import DeepGenMSMWarning, InputError
from tf_deepgenmsm._data import store
from tf_deepgenmsm._inputs import first_frame_spec, read_trajectories
from tf_deepgenmsm._io.sources import arrays

from ...systems import FIXTURES

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")
X = np.random.default_rng(0).normal(size=(40, 3))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 100)


@pytest.mark.parametrize(
    "shape, runs", [((60,), (1, 60, 1)), ((20, 3), (1, 20, 3)), ((3, 10, 2), (3, 10, 2))]
)
@pytest.mark.parametrize("dtype", ["<f4", ">f8", "f2", ">i2", "u8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_any_shape_dtype_and_order(small_chunks, shape, runs, dtype, order):
    array = np.arange(60).reshape(shape).astype(dtype, order=order)
    np.save("a.npy", array)
    for source in ("a.npy", array):
        data = read_trajectories(source)
        assert_array_equal(list(data), array.reshape(runs))
        assert data.frames.dtype == np.float32


def test_a_large_offset_in_a_later_run_loses_nothing():
    runs = [X.astype(np.float32), 1e9 + X * [1e-6, 1, 1e6]]
    data = read_trajectories(runs)
    assert data.frames.dtype == np.float64
    assert_array_equal(list(data), runs)


def test_npz_members_and_globs_come_in_natural_order():
    np.savez_compressed("a.npz", run10=X[:5], run2=np.asfortranarray(X[:7]))
    data = read_trajectories("a.npz")
    assert data.names == ("a.npz[run2]", "a.npz[run10]")
    assert_array_equal(data[0], X[:7])
    for k in (10, 9, 1):
        np.save(f"r{k}.npy", X[:k])
    assert read_trajectories(["r*.npy", X]).lengths == (1, 9, 10, 40)


def test_a_name_with_brackets_is_a_file_first():
    np.save("r[1].npy", X)
    assert read_trajectories("r[1].npy").lengths == (40,)


def test_stride_runs_across_chunks_and_leaves_dt(small_chunks):
    data = read_trajectories([X, X[:8]], stride=7, dt="0.2 ns")
    assert_array_equal(data[0], X[::7])
    assert (data.lengths, data.stride, data.dt, data.time_unit) == ((6, 2), 7, 0.2, "ns")


@pytest.mark.parametrize("dt, step", [("1ps", (1, "ps")), (2, (2, "ps")), ("1e-3 µs", (0.001, "µs"))])
def test_dt(dt, step):
    data = read_trajectories(X, dt=dt)
    assert (data.dt, data.time_unit) == step


def test_no_dt_means_frames(caplog):
    data = read_trajectories(X)
    assert (data.dt, data.time_unit) == (1.0, "frames") and "times are in frames" in caplog.text


@pytest.mark.parametrize(
    "inputs, options, message",
    [
        ([], {}, "no input"),
        ("none.npy", {}, "none.npy: no such file"),
        ("none*.npy", {}, "no file matches"),
        (".", {}, "is a folder"),
        (None, {}, "no input"),
        (X[:0], {}, "is empty"),
        (X * 1j, {}, "real numbers"),
        ([[1, 2], [3, 4]], {}, "nested lists"),
        ([1, [2, 3]], {}, "array: is not an array of one shape"),
        ([np.ones((4, 2)), [[1, 2], [3]]], {}, "array 1: is not an array of one shape"),
        (np.arange(6.0), {"lengths": [[1, 2], [3]]}, "--lengths: expected whole numbers"),
        (np.zeros((2, 2, 2, 3)), {}, "need --top"),
        ([X, X[:, :2]], {}, "array 1 has 2 feature columns, but array 0 has 3"),
        (np.ma.masked_equal([1, 2], 2), {}, "frame 1, column 0 is NaN"),
        (X, {"stride": 0}, "--stride"),
        (X, {"dt": "-1ps"}, "--dt"),
        (X, {"dt": "1 week"}, "--dt"),
        (X, {"select": "protein"}, "--select doesn't apply"),
        (X, {"columns": "3"}, "columns are 0 to 2"),
        (X, {"columns": [0, 0]}, "twice"),
        (X, {"columns": "0", "periodic": "1"}, "not in --columns"),
        (X, {"periodic": "0:1:0"}, "NAME:LOW:HIGH"),
        (np.zeros((1, 1_000_001), bool), {}, "limit of 1,000,000"),
    ],
)
def test_refusals(inputs, options, message):
    with pytest.raises(InputError, match=message):
        read_trajectories(inputs, **options)


@pytest.mark.parametrize("value, word", [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_a_bad_value_is_located(small_chunks, value, word):
    bad = X.copy()
    bad[17, 2] = value
    np.save("a.npy", X)
    np.save("b.npy", bad)
    with pytest.raises(InputError, match=f"^b.npy: frame 17, column 2 is {word}$"):
        read_trajectories("?.npy", columns="1,2")
    assert read_trajectories("b.npy", columns=[0, 1]).lengths == (40,)


def test_pickles_are_never_loaded():
    np.save("objects.npy", np.array([X, X[:3]], object))
    np.savez("objects.npz", np.array([X, X[:3]], object))
    Path("runs.pkl").write_bytes(pickle.dumps(X))
    for name in ("objects.npy", "objects.npz", "runs.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read_trajectories(name)


def test_files_cut_short():
    np.save("a.npy", X)
    np.savez("a.npz", X)
    for path in (Path("a.npy"), Path("a.npz")):
        path.write_bytes(path.read_bytes()[:-30])
    with pytest.warns(DeepGenMSMWarning, match="38 whole frames of 40"):
        assert_array_equal(read_trajectories("a.npy")[0], X[:38])
    with pytest.raises(InputError, match="a.npz: .*damaged"):
        read_trajectories("a.npz")


def test_a_file_given_twice_is_reported():
    np.save("a.npy", X)
    with pytest.warns(DeepGenMSMWarning, match="more than once"):
        read_trajectories(["a.npy", "*.npy"])


@pytest.mark.parametrize("low, high", [(-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360)])
def test_the_period_comes_from_the_values(low, high):
    angles = np.linspace(low, high, 80, dtype=np.float32).reshape(-1, 2)
    data = read_trajectories(angles, periodic="all")
    assert data.spec.periodic == {0: (low, high), 1: (low, high)}
    assert_array_equal(data[0], angles)


@pytest.mark.parametrize("values", [[[0.1], [0.9]], [[-5.0], [9.0]], [[-200.0], [200.0]], [[170.0, 3.0]]])
def test_a_doubtful_period_is_asked_for(values):
    with pytest.raises(InputError, match="give the range"):
        read_trajectories(np.array(values), periodic="all")


def test_a_given_range_wraps_and_counts_the_files_columns():
    data = read_trajectories(np.array([[0, 1, 350.0], [0, 2, 10]]), columns="2,1", periodic=["2:-180:180"])
    assert data.spec.periodic == {0: (-180, 180)}
    assert_allclose(data[0], [[-10, 1], [10, 2]])
    with pytest.warns(DeepGenMSMWarning, match="check the unit"):
        read_trajectories(np.array([-170.0, 170]), periodic="0:-pi:pi")


def test_like_takes_the_original_or_just_the_kept_columns():
    spec = read_trajectories(X, columns=[2, 0], periodic="0:-9:9").spec
    for source in (X, X[:, [2, 0]]):
        data = read_trajectories(source[:1], like=spec)
        assert_array_equal(data[0], X[:1, [2, 0]])
        assert data.spec == spec
    with pytest.raises(InputError, match="has 1 feature columns, but the model has 2"):
        read_trajectories(X[:, 0], like=spec)


def test_trajectories_pass_through():
    data = read_trajectories(X)
    assert read_trajectories(data, like=data.spec) is data
    assert first_frame_spec(data) is None and first_frame_spec(X) is None
    with pytest.raises(InputError, match="--stride doesn't apply"):
        read_trajectories(data, stride=2)
    with pytest.raises(InputError, match="3 features, but the model has 2"):
        read_trajectories(data, like=read_trajectories(X[:, :2]).spec)


def test_a_data_frame_keeps_its_names_and_time():
    class Frame:
        columns = ["time (ns)", "a"]

        def __array__(self, dtype=None, copy=None):
            return np.array([[0, 5], [0.5, 7]])

    data = read_trajectories(Frame())
    assert (data.spec.columns, data.dt, data.time_unit, data[0].tolist()) == (("a",), 0.5, "ns", [[5], [7]])


def test_memory_stays_far_below_the_files_size(monkeypatch):
    monkeypatch.setattr(store, "MEMORY_BYTES", 2**18)
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 2**18)
    np.save("a.npy", np.ones((500_000, 10), np.float32))
    tracemalloc.start()
    data = read_trajectories("a.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.lengths == (500_000,) and peak < 2_000_000


def test_features_need_no_heavy_import():
    code = (
        "import sys, numpy; from tf_deepgenmsm._inputs import read; import tf_deepgenmsm._io.writing; "
        "read.read_trajectories(numpy.ones(3)); print({'mdtraj', 'tensorflow'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3], capture_output=True)
    assert done.stdout.strip() == b"set()"


def save_archive(name, **arrays):
    if name.endswith(".npz"):
        return np.savez(name, **arrays)
    with h5py.File(name, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize("name", ["ragged.h5", "ragged.npz"])
@pytest.mark.parametrize(
    "saved",
    [
        {"array": X, "lengths": [10, 25, 5]},
        {"x": X, "run_offsets": [0, 10, 35]},
        {"x": X, "time": np.arange(40.0), "n_frames": [10, 25, 5]},
        {"padded": np.stack([np.resize(run, (25, 3)) for run in np.split(X, [10, 35])]), "len": [10, 25, 5]},
    ],
    ids=["lengths", "offsets", "with a time", "padded"],
)
def test_an_archive_may_hold_the_lengths_of_its_runs(name, saved):
    save_archive(name, **saved)
    data = read_trajectories(name)
    assert data.lengths == (10, 25, 5)
    assert_array_equal(data.frames[:], X)


def test_lengths_that_are_a_feature_or_do_not_add_up():
    save_archive("a.npz", time=np.arange(40), length=np.arange(40) % 3 + 1)
    assert read_trajectories("a.npz").columns == ("length",)
    save_archive("c.npz", a_counts=np.arange(40) % 7, b_counts=np.arange(30) % 7)
    assert read_trajectories("c.npz").lengths == (40, 30)
    save_archive("b.npz", array=X, lengths=[10, 25])
    with pytest.raises(InputError, match="'lengths' gives runs of 35 frames in all, but 'array' has"):
        read_trajectories("b.npz")


@pytest.mark.parametrize("top", [None, "system.pdb"])
def test_a_model_is_called_a_model(top):
    with pytest.raises(InputError, match="jump.keras: is a model, where frames are expected"):
        read_trajectories(FIXTURES / "format-1" / "jump.keras", top=top)


@pytest.mark.parametrize("name", ["start.h5", "start.npz"])
def test_an_archive_may_hold_a_single_frame_of_a_molecule(name, peptide):
    save_archive(name, xyz=peptide.xyz[0])
    assert_array_equal(read_trajectories(name, top=peptide.topology)[0], peptide.xyz[:1])
