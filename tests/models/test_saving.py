import errno
import json
import zipfile

import keras
import numpy as np
import pytest

import tf_deepgenmsm as dg

from ..systems import FIXTURES, python

LOAD = """
import sys
{imports}
import numpy as np
for path in sys.argv[1:]:
    model = keras.saving.load_model(path)
    np.savez(path + ".npz", frames=model.generate(200, seed=3), K=model.transition_matrix)
"""


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["import tf_deepgenmsm, keras", "import keras, tf_deepgenmsm"])
def test_identical_output_in_a_new_process(imports, resampler, generator, joint, tmp_path):
    models = {tmp_path / f"{k}.keras": model for k, model in enumerate([resampler, generator, joint])}
    for path, model in models.items():
        model.save(path)
    python("-c", LOAD.format(imports=imports), *models)
    for path, model in models.items():
        found = np.load(f"{path}.npz")
        np.testing.assert_array_equal(found["frames"], model.generate(200, seed=3))
        np.testing.assert_array_equal(found["K"], model.transition_matrix)


@pytest.mark.parametrize(
    "name",
    [
        *(f"format-1/{name}" for name in ("resample", "molecule", "paper", "jump", "rings")),
        *(f"format-2/{name}" for name in ("resample", "molecule", "assembled", "torsions", "rings")),
        *(f"format-3/{name}" for name in ("labels", "codes", "ligand")),
        "format-6/assembled",
        *(f"format-7/{name}" for name in ("torsions", "assembled", "hidden")),
        *(f"format-8/{name}" for name in ("assembled", "potential")),
    ],
)
def test_files_of_every_format_open_whole(name, tmp_path):
    dg.load_model(FIXTURES / f"{name}.keras").save(tmp_path / "again.keras")
    model, expected = dg.load_model(tmp_path / "again.keras"), np.load(FIXTURES / f"{name}.npz")
    assert (model.kinetics.crossings is None) == name.startswith("format-1")
    np.testing.assert_array_equal(model.transition_matrix, expected["K"])
    np.testing.assert_allclose(model.generate(20, seed=0), expected["frames"], atol=1e-3)
    np.testing.assert_allclose(model.encode(expected["frames"]), expected["memberships"], atol=1e-4)
    np.testing.assert_allclose(
        model.frame_weights(np.concatenate([expected["frames"]] * 2)), expected["weights"], atol=1e-4
    )
    assert model.training_curves
    assert model.kinetics.lag_time == expected["lag_time"]


@pytest.mark.parametrize("name", ["subsystem", "connected", "refined"])
def test_a_saved_model_weighs_its_runs_as_it_did(name):
    path = FIXTURES / "format-7" / name
    model, expected = dg.load_model(f"{path}.keras"), np.load(f"{path}.npz")
    np.testing.assert_array_equal(model.transition_matrix, expected["K"])
    np.testing.assert_allclose(model.generate(20, seed=0), expected["frames"], atol=1e-3)
    np.testing.assert_allclose(model.frame_weights(expected["runs"]), expected["weights"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "format-7/torsions",
        "format-7/assembled",
        "format-7/hidden",
        "format-8/assembled",
        "format-8/potential",
    ],
)
def test_a_saved_memory_gives_the_same_runs(name):
    path = FIXTURES / name
    model, expected = dg.load_model(f"{path}.keras"), np.load(f"{path}.npz")
    np.testing.assert_allclose(model.emulate(20, seed=0), expected["emulated"], atol=1e-3)
    started = model.emulate(5, every=2, start=expected["frames"][0], seed=0)
    np.testing.assert_allclose(started, expected["started"], atol=1e-3)


@pytest.fixture
def saved(generator, tmp_path):
    generator.save(tmp_path / "model.keras")
    return tmp_path / "model.keras"


def edit_config(path, change):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    config = json.loads(files["config.json"])
    change(config["config"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (files | {"config.json": json.dumps(config)}).items():
            archive.writestr(name, content)


def test_damaged_and_foreign_files(saved):
    whole = saved.read_bytes()
    middle = len(whole) // 2
    for content in (whole[:middle], b"", whole[:middle] + b"damage" + whole[middle + 6 :]):
        saved.write_bytes(content)
        with pytest.raises(dg.InputError, match="model.keras: is cut short, damaged"):
            dg.load_model(saved)
    keras.Sequential([keras.Input([1]), keras.layers.Dense(1)]).save(saved)
    with pytest.raises(dg.InputError, match="not a tf_deepgenmsm model; it holds a Sequential"):
        dg.load_model(saved)


def test_a_newer_format(saved):
    edit_config(saved, lambda config: config.update(format_version=99))
    with pytest.raises(dg.InputError, match="format 99.*upgrade"):
        dg.load_model(saved)


def test_options_of_a_newer_keras_are_passed_over_unless_they_are_set(saved, generator):
    def dense(config):
        return config["networks"]["chi"]["config"]["layers"][1]["config"]

    edit_config(saved, lambda config: dense(config).update(new_option=None))
    np.testing.assert_array_equal(dg.load_model(saved).generate(9, seed=0), generator.generate(9, seed=0))
    edit_config(saved, lambda config: dense(config).update(new_option=4))
    with pytest.raises(dg.InputError, match="can't be loaded.*new_option"):
        dg.load_model(saved)


def test_code_in_a_file_is_refused(saved):
    layer = keras.saving.serialize_keras_object(keras.layers.Lambda(lambda x: x))
    edit_config(saved, lambda config: config["networks"]["chi"]["config"]["layers"].append(layer))
    with pytest.raises(dg.InputError, match="would run code"):
        dg.load_model(saved)


def test_a_failed_save_leaves_the_earlier_file(saved, monkeypatch):
    before, model = saved.read_bytes(), dg.load_model(saved)

    def fill_the_disk(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*model.keras"):
        patch.setattr(keras.Model, "save", fill_the_disk)
        model.save(saved)
    model.generator.weights[0].assign(np.nan * model.generator.weights[0])
    with pytest.raises(FloatingPointError, match="NaN"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_file_of_an_exploration_opens_whole(tmp_path):
    dg.load_model(FIXTURES / "format-5/explored.keras").save(tmp_path / "again.keras")
    model, expected = dg.load_model(tmp_path / "again.keras"), np.load(FIXTURES / "format-5/explored.npz")
    np.testing.assert_array_equal(model.transition_matrix, expected["K"])
    np.testing.assert_allclose(model.generate(20, seed=0), expected["frames"], atol=1e-3)
    assert (
        model.info()["adaptive"]
        and [each["time"] for each in model.info()["rounds"]] == expected["times"].tolist()
    )


@pytest.mark.parametrize("name", ["biased", "rates"])
def test_a_reweighted_file_opens_whole(name, tmp_path):
    dg.load_model(FIXTURES / f"format-4/{name}.keras").save(tmp_path / "again.keras")
    model, expected = dg.load_model(tmp_path / "again.keras"), np.load(FIXTURES / f"format-4/{name}.npz")
    np.testing.assert_array_equal(model.transition_matrix, expected["K"])
    np.testing.assert_array_equal(model.timescales, expected["timescales"])
    np.testing.assert_allclose(model.generate(20, seed=0), expected["frames"], atol=1e-3)
    np.testing.assert_allclose(model.frame_weights(expected["run"]), expected["weights"], rtol=1e-3)
    low = dg.analysis.confidence_intervals(model).stationary_distribution.low
    np.testing.assert_allclose(low, expected["low"], rtol=0.2)


@pytest.mark.parametrize(
    ("name", "failed"),
    [
        ("format-6/doubted", {"connection"}),
        ("format-6/shuffled", {"continuity"}),
        ("format-6/weighted", {"weights"}),
        ("format-7/doubted", {"connection"}),
        ("format-7/weighted", {"weights"}),
    ],
)
def test_the_findings_of_a_file_keep_their_words_and_their_severity(name, failed, tmp_path):
    keras.saving.load_model(FIXTURES / f"{name}.keras").save(tmp_path / "again.keras")
    model, expected = dg.load_model(tmp_path / "again.keras"), np.load(FIXTURES / f"{name}.npz")
    np.testing.assert_array_equal(model.transition_matrix, expected["K"])
    np.testing.assert_array_equal(model.generate(20, seed=0), expected["frames"])
    info, estimate = model.info(), model.internals.estimate
    saved = {str(finding) for finding in (*estimate.findings, *model.internals.fit.findings)}
    assert saved and saved <= set(info["notes"]) & set(expected["notes"].tolist())
    assert info["physical_rates"] == expected["physical"]
    assert {
        each.topic for each in (*estimate.findings, *estimate.connection_findings) if each.fails
    } == failed


def test_a_network_with_an_input_layer_is_loaded(chain, tmp_path):
    chi = keras.Sequential([keras.Input([2]), keras.layers.Dense(3)])
    model = dg.DeepResampleMSM(3, 1, chi=chi)
    model.adapt(chain[:500])
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(dg.load_model(tmp_path / "model.keras").chi(chain[:9]), chi(chain[:9]))
