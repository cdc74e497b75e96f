"""What a command can find out before TensorFlow is loaded, which takes seconds, and a quiet start for it."""

import importlib
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import tf_deepgenmsm as dg

from .._common.backend import grow_gpu_memory, require_matching_numpy, without_collecting
from .._common.errors import log
from .._io.input_files import inputs_so_far, note_input
from . import background

if TYPE_CHECKING:
    from .._io.sources import Reading

Options = dict[str, Any]

_INPUTS = ("data", "top", "bias", "weights", "plain", "held_out", "labels", "values", "start", "system")
_OF_THE_COMMAND = ("json", "strict")  # no Python function takes these


def given(options: Options) -> Options:
    """The options that the user set. The defaults live in the Python functions, and `data` may have none."""
    passed = {name: value for name, value in options.items() if name not in _OF_THE_COMMAND}
    return {name: value for name, value in passed.items() if value is not None or name == "data"}


def check_paths(options: Options, *, folder: bool = False, names: str | None = None) -> None:
    """Refuse missing inputs, and outputs that can't be written: a file, or a `folder` for some `names`."""
    from .._io.writing import check_folder, check_writable

    if (output := options.get("output")) is not None and folder:
        check_folder(output, names)
    elif output is not None:
        check_writable(output)
    if options.get("figures") is not None:
        check_folder(options["figures"])
    if inputs := list(filter(None, map(options.get, _INPUTS))):
        from .._inputs import check_inputs

        for each in inputs:
            check_inputs(each)


def is_model_file(model: str) -> bool:
    return "://" not in model and not os.path.isdir(model)


def check_model(path: str) -> None:
    from .._io.model_format import read_config

    read_config(path)


def check_temperature(model: str, temperature: float | None) -> None:
    from .._models.metadata import stored_record

    if temperature is not None and (record := stored_record(model)) is not None:
        record.require_temperature(temperature)


def read_runs(options: Options) -> None:
    """Replace the files, and the options for reading them, by their frames."""
    from .._data import counted_once
    from .._inputs import keeping_ligand
    from .._io.sources import TrainingReading

    reading = taken_for_reading(options, TrainingReading)
    reading = keeping_ligand(options["data"], reading, options.get("ligand"))
    options["data"] = counted_once(dg.read_trajectories(options["data"], **reading))


def read_training_input(options: Options) -> None:
    """`read_runs`, and then give a first estimate.

    With --features distances the fit reads them, since it may refuse so many features after one frame.
    """
    from .._continuity import discontinuities_of

    if options["features"] != "distances":
        read_runs(options)
        _tell_first_estimate(options)
        discontinuities_of(options["data"])  # the frames remember the answer


def _tell_first_estimate(options: Options) -> None:
    """Unless an option says that the states are about something else than a plain view of the frames."""
    from .._hyperparameters.first_estimate import early_estimate

    is_plain = options.get("features") in (None, "auto", "torsions") and not any(
        options.get(name) for name in ("focus", "ligand", "adaptive", "labels")
    )
    if is_plain and shows_progress():
        line = early_estimate(options["data"], options["lag"], options["seed"] or 0)
        if line is not None:
            log.info("%s", line)


def read_for_model(options: Options) -> None:
    """`read_runs`, for input that is read as a model file's own was."""
    from .._io.sources import Reading, for_other_input
    from .._models.metadata import stored_record

    if (record := stored_record(options["model"])) is None:
        return
    reading = taken_for_reading(options, Reading)
    options["data"] = record.read(options["data"], reading)
    if options.get("held_out"):
        options["held_out"] = record.read(options["held_out"], for_other_input(reading))


def read_for_analysis(options: Options) -> None:
    """`read_for_model`, for input that must be a trajectory."""
    from .._continuity import discontinuities_of
    from .._data import Trajectories, counted_once

    read_for_model(options)
    if isinstance(options["data"], Trajectories):
        options["data"] = counted_once(options["data"])
        discontinuities_of(options["data"])  # the frames remember the answer


def taken_for_reading(options: Options, names: type) -> "Reading":
    return cast("Reading", given({name: options.pop(name, None) for name in names.__annotations__}))


def shows_progress() -> bool:
    return log.isEnabledFor(logging.INFO)


def start_tensorflow() -> None:
    """Import TensorFlow with stderr shut: its first lines come before its log level is read."""
    require_matching_numpy()
    grow_gpu_memory()
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    sys.stderr.flush()
    saved, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null, 2)
        with without_collecting():
            from .._common.tensorflow_tools import share_cores
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(null)
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    share_cores()


def read_and_start(read: Callable[[Options], None], options: Options) -> None:
    """Let `read` put frames in place of the files among `options`, while TensorFlow loads if it can."""

    def with_frames() -> tuple[Options, list[Path]]:
        read(options)
        return dict(options), inputs_so_far()

    if background.can_fork():
        changed, files = background.beside(with_frames, _load_everything)
        for file in files:
            note_input(file)
        options.clear()
        options.update(changed)
    else:
        read(options)
        start_tensorflow()


def _load_everything() -> None:
    start_tensorflow()
    for module in ("sklearn.cluster", "..analysis"):
        importlib.import_module(module, __package__)


def open_model(options: Options) -> "dg.Sampler":
    """Take the arguments of `ANY_MODEL` out of `options`."""
    if is_model_file(options["model"]):
        check_model(options["model"])
    if not options["model"].startswith(("http://", "https://")):
        start_tensorflow()
    return dg.open_sampler(**given({name: options.pop(name) for name in ("model", "timeout", "retries")}))
