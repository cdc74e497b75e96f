"""A model as a SavedModel that needs nothing of this package."""

import errno
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import tensorflow as tf

from .._core import Signatures
from .._data import PathLike, write_structure
from .._errors import InputError
from .._models import DeepMSM, ModelLike, as_model, is_finite
from .._sampling import Argument
from .._serving import versions
from .warmup import write_warmup


def export(model: ModelLike, output: PathLike) -> Path:
    """Write a model, or a `.keras` file, as the next numbered version in the folder `output`.

    Returns the version's folder. It appears whole, by a rename, so a server may be watching `output`.
    """
    model, base = as_model(model), Path(output)
    model.kinetics  # noqa: B018  (an unfitted model fails here, before anything is written)
    if not is_finite(model):
        raise FloatingPointError(f"{base}: not exported, because the model's weights hold a NaN")
    if (base / "saved_model.pb").exists():
        raise InputError(f"{base}: is one version of a model; give the folder that holds the versions")
    base.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".part-", dir=base))
    try:
        _write(model, scratch / "version")
        while True:
            target = base / str(max(versions(base), default=0) + 1)
            try:
                os.rename(scratch / "version", target)
                return target
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # else another export took the number
                    raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _write(model: DeepMSM, folder: Path) -> None:
    signatures = {name: graph.concrete for name, graph in Signatures(model.core).graphs.items()}
    # Track the variables that the graphs read, and not the Keras model: that would store them twice.
    module = tf.Module()
    module.weights = list({id(v): v for graph in signatures.values() for v in graph.variables}.values())
    try:
        tf.saved_model.save(module, str(folder), signatures | {"serving_default": signatures["generate"]})
    except tf.errors.OpError as error:
        raise OSError(f"{folder.parents[1]}: can't be written: {error.message}") from error
    extra = folder / "assets.extra"
    extra.mkdir()
    frames, seed, steps = model.sample_stationary(2, seed=0), np.int64(0), np.int32(8)
    state = np.argmax(model.stationary_distribution, keepdims=True).astype(np.int32)
    requests: dict[str, dict[str, Argument]] = {
        "generate": {"start": frames, "steps": steps, "seed": seed},
        "serving_default": {"start": frames, "steps": steps, "seed": seed},
        "resume": {"states": state, "steps": steps, "seed": seed, "offset": np.int64(1)},
        "step": {"memberships": model.stationary_distribution[None], "seed": seed, "row": np.int64(0)},
        "decode": {"previous": state, "states": state, "seed": seed, "row": np.int64(0)},
        "stationary": {"count": steps, "seed": seed},
        "encode": {"frames": frames},
        "kinetics": {"lags": np.int32(1)},
    }
    write_warmup(extra / "tf_serving_warmup_requests", requests)
    (extra / "info.json").write_text(json.dumps(model.info(), indent=1) + "\n")
    if model.topology is not None:
        write_structure(extra / "topology.pdb", frames[0], model.frame_spec)
