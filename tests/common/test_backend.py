"""Environments in which the models can't run are refused with advice."""

import os

import pytest

import tf_deepgenmsm as dg

from ..systems import python


@pytest.mark.parametrize("backend", ["torch", "jax"])
@pytest.mark.parametrize("where", ["environment", "keras.json"])
def test_another_backend_is_refused_at_once(backend, where, tmp_path):
    (tmp_path / "keras.json").write_text(f'{{"backend": "{backend}"}}' if where == "keras.json" else "{}")
    env = {**os.environ, "KERAS_HOME": str(tmp_path), "KERAS_BACKEND": backend * (where == "environment")}
    done = python("-c", "import tf_deepgenmsm as dg; dg.InputError; dg.fit", check=False, env=env)
    assert f"is '{backend}'. Set KERAS_BACKEND=tensorflow" in done.stderr.splitlines()[-1]


def test_a_numpy_that_crashes_tensorflow_is_refused(monkeypatch):
    versions = {"numpy": "1.26.4", "tensorflow": "2.21.0"}
    monkeypatch.setattr("importlib.metadata.version", versions.get)
    assert callable(dg.fit)
    versions["tensorflow"] = "2.22.0"
    with pytest.raises(ImportError, match="crash with NumPy 1"):
        callable(dg.fit)
