"""The commands that train a model: demo, fit, scan-states and explore."""

import os
import shlex
from pathlib import Path

import tf_deepgenmsm as dg

from .._common.errors import InputError, warnings_ignored
from .._common.wording import DECOMPOSE_COMMAND
from . import arguments as shared
from . import preflight
from .arguments import choice, command, files, option, output, switch, titled, whole, yes_or_no
from .preflight import Options, given, shows_progress
from .summary import IN_THE_SUMMARY, summary

_READING = ("top", "select", "columns", "periodic", "categorical", "dt", "begin", "end", "stride", "lengths")
_MOST_NAMED = 3  # files


@command(
    output("DIR", "where to write the model, plot and report", required=False),
    shared.FIGURES,
    whole("--frames", "N", "how many to simulate", least=1000),
    shared.SEED,
)
def demo(options: Options) -> None:
    """Fit the Prinz potential and compare with the exact answer."""
    preflight.check_paths(options, folder=True)
    preflight.start_tensorflow()
    print(dg.demo(progress=shows_progress(), **given(options)))


@command(
    shared.INPUT_OR_WINDOWS,
    shared.FIRST_READING,
    shared.TRAINING,
    shared.TEMPERATURE_AND_WEIGHTS,
    shared.STATES,
    files("--labels", "your own state for each frame, or -1 for none: a file for each input"),
    switch("--connected", "keep the largest set of states that is joined both ways"),
    choice("--method", "ml vamp-e ml-ed ed", "ml and vamp-e resample (default: ml-ed)"),
    choice("--preset", "paper", "the paper's networks, coordinates and optimiser settings"),
    shared.REVERSIBLE,
    yes_or_no(
        "--adaptive", "the runs are short, and restart from chosen frames (default: if explore made them)"
    ),
    yes_or_no(
        "--hidden", "the states overlap, so fit a hidden Markov model (default: if a test finds that they do)"
    ),
    choice("--coordinates", "auto internal assembled cartesian", "where the generator draws a molecule"),
    choice("--pretrain", "spectral vamp-2 none", "how χ starts"),
    whole("--restarts", "N", "keep the best of N trainings of χ"),
    yes_or_no("--polish", "end the likelihood stage with EM on all data"),
    switch("--resume", "go on from the checkpoint of an interrupted fit"),
    output("MODEL.keras", "the model file to write"),
)
def fit(options: Options) -> None:
    """Fit a model to trajectories."""
    from .._io.model_format import check_model_path

    check_model_path(options["output"])
    decompose = f"`deepgenmsm decompose {_input_words(options)}`"
    if "TF_CONFIG" in os.environ:  # each worker reads its own files, and only the chief writes
        preflight.check_paths(options | {"output": None})
        preflight.start_tensorflow()
    else:
        preflight.check_paths(options)
        preflight.read_and_start(preflight.read_training_input, options)
    with warnings_ignored(*IN_THE_SUMMARY):
        model = dg.fit(progress=shows_progress(), **given(options))
    print(_summary_of(model.sampler).replace(DECOMPOSE_COMMAND, decompose))


def _summary_of(model: "dg.Sampler") -> str:
    """Describe a new model, without the choices if they were shown as it was fitted."""
    return summary(model.description, with_choices=not shows_progress())


def _input_words(options: Options) -> str:
    """Return the inputs and their options for reading, as words that a shell reads back the same."""
    paths = options["data"] or []
    has_order = len(options["top"] or ()) > 1  # the topologies go with the files in turn
    words = paths if has_order or len(paths) <= _MOST_NAMED else _as_pattern(paths)
    words = [f"./{name}" if name.startswith("-") else name for name in words]
    for name in _READING:
        values = options[name] if isinstance(options[name], list) else [options[name]]
        for value in (str(value) for value in values if value is not None):
            words += [f"--{name}={value}"] if value.startswith("-") else [f"--{name}", value]
    return shlex.join(words)


def _as_pattern(paths: list[str]) -> list[str]:
    """Undo the shell's expansion, if one pattern matches just these files."""
    from .._io.sources import files_matching

    start = os.path.commonprefix(paths)
    end = os.path.commonprefix([name[len(start) :][::-1] for name in paths])[::-1]
    try:
        found = files_matching(pattern := f"{start}*{end}")
    except InputError:
        return paths
    return [pattern] if sorted(map(str, found)) == sorted(map(os.path.normpath, paths)) else paths


@command(
    shared.INPUT,
    shared.FIRST_READING,
    shared.TRAINING,
    whole("--states", "M", "the numbers to try", least=2, dest="n_states", nargs="+"),
)
def scan_states(options: Options) -> None:
    """Compare numbers of states, beside the one that fit would choose."""
    preflight.check_paths(options)
    preflight.read_and_start(preflight.read_training_input, options)
    print(dg.scan_states(progress=shows_progress(), **given(options)))


@command(
    option("start", "START", "a .pdb file; with --system, also a .gro or .rst7"),
    option("--temperature", "K", "of the runs", type=float, required=True),
    option("--budget", "TIME", "of all the MD together, such as 10ns", required=True),
    option("--precision", "SHARE", "stop once the slowest timescale is known to this, such as 20%%"),
    option("--goal", "WORD", "apart ATOMS ATOMS, together ATOMS ATOMS, or like FILE", nargs="+"),
    shared.FOCUS,
    choice("--method", "ml-ed ml", "of the last fit; ml trains no generator (default: ml-ed)"),
    shared.EFFORT,
    titled(
        "the simulation",
        option("--system", "FILE", "OpenMM's .xml, Amber's .prmtop or GROMACS's .top"),
        option("--force-field", "XML", "OpenMM's files (default: ff99SB-ILDN, OBC water)", nargs="+"),
        option("--friction", "PER_PS", "of the Langevin thermostat (default: 1)", type=float),
        option("--interval", "TIME", "between frames (default: 0.1ps, or longer for a large budget)"),
    ),
    titled(
        "where it runs",
        whole("--workers", "N", "local processes (default: one a core)"),
        option("--scheduler", "ADDRESS", "of a Dask cluster instead, such as tcp://HOST:8786"),
    ),
    shared.SEED,
    shared.FIGURES,
    output("DIR", "the job's folder; if it holds this job already, the job goes on"),
)
def explore(options: Options) -> None:
    """Run MD from one structure, choosing each round's starts, and end with a model and its report."""
    from .._workflows.explore.setup import picoseconds

    picoseconds("--budget", options["budget"])
    preflight.check_paths(options, folder=True)
    preflight.start_tensorflow()
    try:
        found = dg.explore(progress=shows_progress(), **given(options))
    except KeyboardInterrupt as error:
        error.add_note("The runs so far are kept. The same command goes on from them.")
        raise
    print(_summary_of(found.model.sampler), found.verdict, sep="\n\n")
    print(*(Path(options["output"], name) for name in ("model.keras", "report.html")), sep="\n")
