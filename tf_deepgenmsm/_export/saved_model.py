"""A model as a SavedModel that needs nothing of this package."""

import json
import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tensorflow as tf

from .._core import Core, CoreSampler, Signatures
from .._data import check_folder, write_structure
from .._errors import InputError
from .._sampling import Argument
from .warmup import write_warmup

_CONTENTS = re.compile(
    r"saved_model\.pb|fingerprint\.pb|variables/variables\.[\w-]+"
    r"|assets\.extra/(?:tf_serving_warmup_requests|info\.json|topology\.pdb)"
)


@contextmanager
def written_in(parent: Path, core: Core) -> Iterator[Path]:
    """A whole SavedModel in a hidden folder, for the caller to rename. What is left there is deleted."""
    core.chain.require_known()
    check_folder(parent)
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".part-", dir=parent, ignore_cleanup_errors=True) as scratch:
        _write(core, Path(scratch, "new"))
        yield Path(scratch, "new")


def replace_saved_model(folder: Path, core: Core) -> None:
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
    with written_in(folder.parent, core) as written:
        earlier = folder.rename(written.with_name("old")) if folder.exists() else None
        try:
            os.rename(written, folder)
        except BaseException:
            if earlier:
                earlier.rename(folder)
            raise


def _write(core: Core, folder: Path) -> None:
    traced = Signatures(core)
    signatures = {name: graph.concrete for name, graph in traced.graphs.items()}
    sampler, pi = CoreSampler(traced), core.kinetics.stationary_distribution
    # Track the variables that the graphs read, and not the Keras model: that would store them twice.
    module = tf.Module()
    module.weights = list({id(v): v for graph in signatures.values() for v in graph.variables}.values())
    module.serve = tf.function(  # the endpoint that Keras's own exports have
        lambda frames: signatures["encode"](frames)["memberships"],
        [tf.TensorSpec([None, *core.record.spec.shape], core.record.dtype)],
        autograph=False,
    )
    tf.get_logger().addFilter(_is_of_use)
    try:
        tf.saved_model.save(module, str(folder), signatures | {"serving_default": signatures["generate"]})
    except tf.errors.OpError as error:
        raise OSError(f"{folder.parents[1]}: can't be written: {error.message}") from error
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
    write_warmup(extra / "tf_serving_warmup_requests", requests)
    (extra / "info.json").write_text(json.dumps(sampler.info(), indent=1) + "\n")
    if core.record.spec.topology is not None:
        write_structure(extra / "topology.pdb", frames[0], core.record.spec)


def _is_of_use(record: logging.LogRecord) -> bool:
    """TensorFlow would name the temporary folder, which is gone by the time anyone looks."""
    return not record.getMessage().startswith("Assets written to")
