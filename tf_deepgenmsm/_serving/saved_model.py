"""A model as a SavedModel that needs nothing of this package: writing one, and running it in this process."""

import errno
import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from google.protobuf.message import DecodeError

from .._common.errors import InputError
from .._common.tensorflow_tools import TracedFunction, share_cores, switch_off_tf32
from .._io.writing import check_folder, scratch_in, write_structure
from .client import ExportedSampler
from .sampler import Argument, Sampler

_CONTENTS = re.compile(
    r"saved_model\.pb|fingerprint\.pb|variables/variables\.[\w-]+"
    r"|assets\.extra/(?:tf_serving_warmup_requests|info\.json|topology\.pdb)"
)


def _field(number: int, payload: bytes) -> bytes:
    """A length-delimited protobuf field."""
    head, length = bytearray([number << 3 | 2]), len(payload)
    while length >= 128:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + payload


def write_warmup(path: Path, requests: dict[str, dict[str, Argument]]) -> None:
    """Encode each request as a `PredictionLog` by hand, so as not to need `tensorflow-serving-api`."""
    with tf.io.TFRecordWriter(str(path)) as writer:
        for signature, inputs in requests.items():
            request = _field(1, _field(3, signature.encode()))  # model_spec.signature_name
            for name, value in inputs.items():
                tensor = tf.make_tensor_proto(value).SerializeToString()
                request += _field(2, _field(1, name.encode()) + _field(2, tensor))  # an entry of inputs
            writer.write(_field(6, _field(1, request)))  # predict_log.request


class Exportable(NamedTuple):
    """A model's signatures by name, and a sampler that runs them."""

    graphs: dict[str, TracedFunction]
    sampler: Sampler


def add_version(base: Path, model: Exportable) -> Path:
    """Write the next numbered version in `base`. It appears whole, by a rename."""
    if (base / "saved_model.pb").exists():
        raise InputError(f"{base}: is one version of a model; give the folder that holds the versions")
    with _written_in(base, model) as written:
        while True:
            target = base / str(max(versions(base), default=0) + 1)
            try:
                os.rename(written, target)
                return target
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # else another export took the number
                    raise


@contextmanager
def _written_in(parent: Path, model: Exportable) -> Iterator[Path]:
    """A whole SavedModel in a hidden folder, for the caller to rename. What is left there is deleted."""
    check_folder(parent)
    parent.mkdir(parents=True, exist_ok=True)
    with scratch_in(parent) as scratch:
        _write(model, Path(scratch, "new"))
        yield Path(scratch, "new")


def replace_saved_model(folder: Path, model: Exportable) -> None:
    """Only an earlier export is ever replaced, and only once its successor is complete."""
    check_folder(folder)
    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()]
    if files and not ("saved_model.pb" in files and all(map(_CONTENTS.fullmatch, files))):
        raise InputError(
            f"{folder}: holds other files than a SavedModel's; to add a numbered version to it, "
            "use tf_deepgenmsm.export"
        )
    if Path.cwd().is_relative_to(folder := folder.resolve()):
        raise InputError(f"{folder}: can't be replaced, as it holds the working directory; name a new folder")
    with _written_in(folder.parent, model) as written:
        earlier = folder.rename(written.with_name("old")) if folder.exists() else None
        try:
            os.rename(written, folder)
        except BaseException:
            if earlier:
                earlier.rename(folder)
            raise


def _write(model: Exportable, folder: Path) -> None:
    signatures = {name: graph.concrete for name, graph in model.graphs.items()}
    sampler, spec, info = model.sampler, model.sampler.frame_spec, model.sampler.info()
    pi = np.array(info["stationary_distribution"])
    # Track the variables that the graphs read, and not the Keras model: that would store them twice.
    module = tf.Module()
    module.weights = list({id(v): v for graph in signatures.values() for v in graph.variables}.values())
    module.serve = tf.function(  # the endpoint that Keras's own exports have
        lambda frames: signatures["encode"](frames)["memberships"],
        [tf.TensorSpec([None, *spec.shape], info["dtype"])],
        autograph=False,
    )
    tf.get_logger().addFilter(_is_of_use)
    try:
        tf.saved_model.save(module, str(folder), signatures | {"serving_default": signatures["generate"]})
    except tf.errors.OpError as error:
        raise OSError(f"{folder.parents[2]}: can't be written: {error.message}") from error
    finally:
        tf.get_logger().removeFilter(_is_of_use)
    extra = folder / "assets.extra"
    extra.mkdir()
    frames, seed, steps = sampler.sample_stationary(2, seed=0), np.int64(0), np.int32(8)
    state = np.argmax(pi, keepdims=True).astype(np.int32)
    requests: dict[str, dict[str, Argument]] = {
        "generate": {"start": frames, "steps": steps, "seed": seed},
        "serving_default": {"start": frames, "steps": steps, "seed": seed},
        "resume": {"states": state, "steps": steps, "seed": seed, "offset": np.int64(1)},
        "step": {"memberships": pi[None], "seed": seed, "row": np.int64(0)},
        "decode": {"previous": state, "states": state, "seed": seed, "row": np.int64(0)},
        "stationary": {"count": steps, "seed": seed},
        "encode": {"frames": frames},
        "kinetics": {"lags": np.int32(1)},
    }
    if "emulate" in signatures:
        every, by_K = np.int32(info["lag"]), np.array([-1], np.int32)
        requests["remember"] = {"start": frames, "every": every, "seed": seed}
        run: dict[str, Argument] = {"steps": steps, "every": every, "seed": seed, "offset": np.int64(0)}
        requests["emulate"] = {"memory": -np.ones((1, 1)), "route": by_K, **run}
    write_warmup(extra / "tf_serving_warmup_requests", requests)
    (extra / "info.json").write_text(json.dumps(info, indent=1) + "\n")
    if spec.topology is not None:
        write_structure(extra / "topology.pdb", frames[0], spec)


def _is_of_use(record: logging.LogRecord) -> bool:
    """TensorFlow would name the temporary folder, which is gone by the time anyone looks."""
    return not record.getMessage().startswith("Assets written to")


def versions(base: Path) -> dict[int, Path]:
    """The numbered versions in a folder, as TF Serving sees them."""
    return {
        int(child.name): child for child in base.iterdir() if child.name.isascii() and child.name.isdigit()
    }


class SavedModelSampler(ExportedSampler):
    def __init__(self, folder: Path) -> None:
        if not (folder / "saved_model.pb").exists():
            if not (found := versions(folder)):
                raise InputError(f"{folder}: holds no SavedModel and no numbered version of one")
            folder = found[max(found)]
        self.source = str(folder)
        share_cores()
        switch_off_tf32()  # as in the model that was exported
        try:
            self._loaded = tf.saved_model.load(self.source)
        except (OSError, ValueError, RuntimeError, IndexError, DecodeError, tf.errors.OpError) as error:
            raise InputError(f"{folder}: can't be loaded: {str(error).strip().splitlines()[0]}") from error

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        outputs = self._loaded.signatures[signature](**{k: tf.constant(v) for k, v in inputs.items()})
        return {name: value.numpy() for name, value in outputs.items()}
