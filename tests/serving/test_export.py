import json

import mdtraj
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from tensorflow.core.protobuf import saved_model_pb2
from tensorflow.python.framework import op_def_registry
from tensorflow_serving.apis import prediction_log_pb2

import tf_deepgenmsm as dg

from ..systems import MEANS, ROOT, python

WITHOUT_THE_PACKAGE = """
import json
import sys
from pathlib import Path

import numpy as np
import tensorflow as tf

for folder in sys.argv[1:]:
    frames, seed = np.load(folder + "/frames.npy"), np.int64(3)
    requests = {
        "serving_default": dict(start=frames, steps=np.int32(20), seed=seed),
        "generate": dict(start=frames, steps=np.int32(20), seed=seed),
        "resume": dict(states=np.int32([1, 1]), steps=np.int32(20), seed=seed, offset=np.int64(0)),
        "stationary": dict(count=np.int32(2), seed=seed),
        "step": dict(memberships=np.eye(int(np.load(folder + "/m.npy")))[[1, 1]], seed=seed, row=np.int64(0)),
        "decode": dict(previous=np.int32([0, 1]), states=np.int32([1, 1]), seed=seed, row=np.int64(0)),
        "encode": dict(frames=frames),
        "kinetics": dict(lags=np.int32(3)),
    }
    if json.loads(Path(folder, "assets.extra", "info.json").read_text())["shortest_interval"]:
        run = dict(every=np.int32(2), seed=seed)
        requests["remember"] = dict(start=frames, **run)
        run |= dict(route=np.int32([-1]), steps=np.int32(20), offset=np.int64(0))
        requests["emulate"] = dict(memory=np.ones((2, 1)), **run)
    loaded, results = tf.saved_model.load(folder), {}
    assert set(loaded.signatures) == set(requests)
    eager = {n: loaded.signatures[n](**tf.nest.map_structure(tf.constant, r)) for n, r in requests.items()}
    with tf.Graph().as_default(), tf.compat.v1.Session() as session:
        signatures = tf.compat.v1.saved_model.load(session, ["serve"], folder).signature_def
        for name, request in requests.items():
            feeds = {signatures[name].inputs[k].name: v for k, v in request.items()}
            outputs = session.run({k: v.name for k, v in signatures[name].outputs.items()}, feeds)
            for key, value in outputs.items():
                if key == "frames":  # the two optimise the graph apart, and may sum in another order
                    np.testing.assert_allclose(value, eager[name][key].numpy(), rtol=0, atol=1e-5)
                else:
                    np.testing.assert_array_equal(value, eager[name][key].numpy())
                results[f"{name} {key}"] = value
    np.savez(folder + "/results.npz", **results)
assert "tf_deepgenmsm" not in sys.modules
"""
MAY_HOLD_STATE = {"Assert", "StatefulPartitionedCall", "While", "If", "VarHandleOp", "ReadVariableOp"}
MAY_HOLD_STATE |= {"ResourceGather", "AssignVariableOp", "VarIsInitializedOp", "DisableCopyOnRead"}
MAY_HOLD_STATE |= {"ResourceGatherNd", "SaveV2", "RestoreV2", "MergeV2Checkpoints"}


def forbidden_ops(folder):
    graph = (
        saved_model_pb2.SavedModel.FromString((folder / "saved_model.pb").read_bytes())
        .meta_graphs[0]
        .graph_def
    )
    nodes = [*graph.node, *(node for function in graph.library.function for node in function.node_def)]
    found = {
        n.op for n in nodes if "Xla" in n.op or "PyFunc" in n.op or op_def_registry.get(n.op).is_stateful
    }
    found |= {
        "XLA"
        for n in [*nodes, *graph.library.function]
        if "_XlaMustCompile" in n.attr and n.attr["_XlaMustCompile"].b
    }
    return found - MAY_HOLD_STATE


@pytest.fixture(scope="module")
def exports(resampler, generator, joint, ready_chignolin, ready_alanine, tmp_path_factory):
    base = tmp_path_factory.mktemp("exports")
    return {
        dg.export(model, base): model
        for model in (resampler, generator, joint, ready_chignolin, ready_alanine)
    }


@pytest.mark.slow
def test_exports(exports, tmp_path):
    """One test, so that two workers don't each export every model."""
    check_signatures_without_the_package(exports)
    check_emulation(exports)
    check_warm_up(exports)
    check_no_forbidden_op(exports, tmp_path)
    check_versions_weights_and_topology(exports)


def check_signatures_without_the_package(exports):
    for folder, model in exports.items():
        np.save(folder / "frames.npy", model.sample_stationary(2, seed=0))
        np.save(folder / "m.npy", model.n_states)
    python("-c", WITHOUT_THE_PACKAGE, *exports)
    for folder, model in exports.items():
        found, frames = np.load(folder / "results.npz"), np.load(folder / "frames.npy")
        for name, start in (("generate", {"start": frames}), ("resume", {"state": 1})):
            expected = model.generate(20, trajectories=2, seed=3, **start)
            np.testing.assert_allclose(found[f"{name} frames"], expected, atol=1e-4)
        np.testing.assert_allclose(found["step frames"], expected[:, 0], atol=1e-4)
        np.testing.assert_array_equal(found["serving_default states"], found["generate states"])
        np.testing.assert_allclose(
            found["stationary frames"], model.generate(1, trajectories=2, seed=3)[:, 0], atol=1e-4
        )
        request = {"previous": np.int32([0, 1]), "states": np.int32([1, 1]), "row": np.int64(0)}
        decoded = model.sampler._call("decode", seed=np.int64(3), **request)["frames"]
        np.testing.assert_allclose(found["decode frames"], decoded, atol=1e-4)
        np.testing.assert_allclose(found["encode memberships"], model.encode(frames), atol=1e-5)
        np.testing.assert_allclose(
            found["kinetics transition_matrix"], np.linalg.matrix_power(model.transition_matrix, 3)
        )
        np.testing.assert_allclose(found["kinetics timescales"], model.timescales)


def check_emulation(exports):
    emulating = {folder: model for folder, model in exports.items() if model.info()["shortest_interval"]}
    assert 0 < len(emulating) < len(exports)
    for folder, model in emulating.items():
        found, frames = np.load(folder / "results.npz"), np.load(folder / "frames.npy")
        expected = model.emulate(20, every=2, trajectories=2, state=1, seed=3)
        assert_allclose(found["emulate frames"], expected, atol=1e-4)
        assert found["emulate offset"] == 20
        remembered = model.sampler._call("remember", start=frames, every=np.int32(2), seed=np.int64(3))
        assert_allclose(found["remember memory"], remembered["memory"], atol=1e-3)


def check_warm_up(exports):
    for folder, model in exports.items():
        records = tf.data.TFRecordDataset(str(folder / "assets.extra" / "tf_serving_warmup_requests"))
        logs = [prediction_log_pb2.PredictionLog.FromString(record.numpy()) for record in records]
        warmed = {log.predict_log.request.model_spec.signature_name for log in logs}
        assert warmed == {"serving_default", *model.info()["signatures"]}


def check_no_forbidden_op(exports, tmp_path):
    for folder in [*exports, *ROOT.glob("saved_models/*/1")]:
        assert forbidden_ops(folder) == set()
    module = tf.Module()
    module.bad = tf.function(lambda: tf.random.normal([1]), input_signature=[], jit_compile=True)
    tf.saved_model.save(module, str(tmp_path))
    assert forbidden_ops(tmp_path) == {"RandomStandardNormal", "XLA"}


def check_versions_weights_and_topology(exports):
    assert [folder.name for folder in exports] == ["1", "2", "3", "4", "5"]
    for folder, model in exports.items():
        reader = tf.train.load_checkpoint(str(folder / "variables" / "variables"))
        stored = [reader.get_tensor(name) for name in reader.get_variable_to_shape_map()]
        assert sum(np.array_equal(value, model.chi.get_weights()[0]) for value in stored) == 1
        if model.info()["shortest_interval"]:
            counts = model.internals.landing.memory.counts.numpy()
            assert sum(np.array_equal(value, counts) for value in stored) == 1
        assert json.loads((folder / "assets.extra" / "info.json").read_text()) == model.info()
    assert mdtraj.load(folder / "assets.extra" / "topology.pdb").top.n_bonds == 21


def test_an_export_names_no_temporary_folder(resampler, tmp_path, caplog):
    with caplog.at_level("INFO", "tensorflow"):
        dg.export(resampler, tmp_path / "model")
    assert str(tmp_path) not in caplog.text


@pytest.mark.slow
def test_a_failed_export_leaves_no_version(generator, tmp_path, monkeypatch):
    def fail(path, requests):
        assert not (tmp_path / "1").exists()
        raise OSError("full")

    monkeypatch.setattr("tf_deepgenmsm._serving.saved_model.write_warmup", fail)
    with pytest.raises(OSError, match="full"):
        dg.export(generator, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_export_writes_our_saved_model(resampler, tmp_path):
    folder = tmp_path / "model"
    (folder / "assets").mkdir(parents=True)
    (folder / "saved_model.pb").write_text("an earlier export")
    (folder / "assets" / "logo.txt").write_text("the user's own")
    with pytest.raises(dg.InputError, match="holds other files"):
        resampler.export(folder)
    (folder / "assets" / "logo.txt").unlink()
    resampler.export(folder)
    assert_array_equal(dg.open_sampler(folder).generate(20, seed=0), resampler.generate(20, seed=0))
    loaded = tf.saved_model.load(folder)
    assert_allclose(loaded.serve(MEANS.astype("f4")), resampler.encode(MEANS), atol=1e-6)
    assert list(tmp_path.iterdir()) == [folder]
    with pytest.raises(dg.InputError, match="holds other files"):
        resampler.export(tmp_path)
    with pytest.raises(dg.InputError, match="only as tf_saved_model"):
        resampler.export(tmp_path / "m.onnx", format="onnx")
