"""The commands that say what models and runs show, and the one that corrects a model by experiment."""

import argparse
import json
from pathlib import Path
from typing import Any

import tf_deepgenmsm as dg

from .._common.errors import InputError, warnings_ignored
from .._serving.description import public_part
from . import arguments as shared
from . import preflight
from .arguments import choice, command, files, option, output, several, state_numbers, switch, titled
from .preflight import Options, given, shows_progress
from .summary import summary

_FAILED = 3  # apart from the statuses of errors and bad arguments

_PRINTING = several(shared.JSON, shared.FIGURES)
_CONDITIONS = several(
    option("--volume", "NM3", "that the ligand can reach (default: the periodic box's)", type=float),
    option("--temperature", "K", "for the free energy of binding", type=float),
)
_MEASUREMENTS = "a table with the columns name, value and error"
_OBSERVABLES = several(
    files("--values", "your own observables: a table for each input, with a row for each frame"),
    option(
        "--karplus",
        "SET",
        "other coefficients for couplings: Bax2007, Bax1997, Ruterjans1999, or HN-HA=A,B,C",
        action="append",
    ),
)
_SYSTEM_READING = several(shared.READING, shared.FIRST_READING, shared.TEMPERATURE_AND_WEIGHTS)


def _print(found: Any, options: Options, written: Path | str | None = None) -> None:
    """Print a result as JSON, or else in words, followed by the paths that were written."""
    if options["json"]:
        print(json.dumps(found.to_dict(), allow_nan=False))
    else:
        print(*filter(None, [str(found), written, options["figures"]]), sep="\n")


@command(shared.ANY_MODEL, shared.JSON)
def info(options: Options) -> None:
    """Print a model's populations, timescales and transition matrix."""
    from .._models.metadata import stored_description

    stored = stored_description(options["model"]) if preflight.is_model_file(options["model"]) else None
    description = stored or preflight.open_model(options).description
    print(json.dumps(public_part(description), allow_nan=False) if options["json"] else summary(description))


@command(
    shared.MODEL,
    shared.INPUT_OR_WINDOWS,
    shared.TEMPERATURE_AND_WEIGHTS,
    titled(
        "passage times, instead",
        option("--from", "I[,I...]", "states to start in", dest="source", type=state_numbers),
        option("--to", "J[,J...]", "states to reach", dest="target", type=state_numbers),
    ),
    _PRINTING,
    output(
        "DIR",
        "a folder for real structures of each state, for PyMOL; with --from, for a plot of the waiting times",
        required=False,
    ),
)
def explain(options: Options) -> None:
    """Say what each state is, what changes in each slow process, or how long a passage takes."""
    temperature = options.pop("temperature")  # the model knows it, but users repeat the fit's options
    preflight.check_temperature(options["model"], temperature)
    if (options["source"] is None) != (options["target"] is None):
        raise InputError("--from and --to go together; give both")
    preflight.check_paths(options, folder=True)
    if options["source"] is None:
        return _print(_analysed("explain", options), options)
    folder = options.pop("output")
    found = _analysed("waiting_times", options)
    _print(found, options, None if folder is None else _write_plot(found, Path(folder)))


def _write_plot(found: "dg.analysis.WaitingTimes", folder: Path) -> Path:
    from matplotlib.figure import Figure

    from .._io.writing import atomic_path

    figure, path = Figure(layout="constrained"), folder / "waiting-times.png"
    dg.plots.waiting_times(found, figure.subplots())
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)
    return path


@command(
    shared.MODEL,
    shared.INPUT,
    option("--dt", "TIME", "time between frames, if these are not the fitted runs"),
    _CONDITIONS,
    shared.SEED,
    _PRINTING,
    output("DIR", "a folder for real structures of each state, for PyMOL", required=False),
)
def binding(options: Options) -> None:
    """Say where the ligand binds, how tightly, and for how long."""
    preflight.check_paths(options, folder=True)
    _print(_analysed("binding", options), options)


def _analysed(name: str, options: Options) -> Any:
    """Return what `analysis.NAME` finds. By name, since bad input is refused before TensorFlow loads."""
    preflight.read_and_start(preflight.read_for_analysis, options)
    model = dg.load_model(options.pop("model"))
    found = getattr(dg.analysis, name)(model, **given(options | {"figures": None}))
    if options["figures"] is not None:
        from .._workflows.report import save_figures

        save_figures(found, model, options["data"], options["figures"], options.get("seed"))
    return found


@command(
    shared.MODEL,
    shared.INPUT_OR_WINDOWS,
    shared.WEIGHTS,
    option("--held-out", "FILE", "MD that was not fitted, to judge molecules against", nargs="+"),
    _CONDITIONS,
    shared.SEED,
    shared.JSON,
    switch("--strict", f"exit with status {_FAILED} if a check fails"),
    shared.FIGURES,
    output("REPORT.html", "the page to write (default: only print the verdict)", required=False),
)
def report(options: Options) -> int:
    """Validate a model and write one HTML page about it."""
    preflight.check_paths(options)
    preflight.read_and_start(preflight.read_for_analysis, options)
    verdict = dg.report(**given(options))
    _print(verdict, options, options["output"])
    return _FAILED if options["strict"] and not verdict.passed else 0


class _SystemReading(argparse.Action):
    """Takes the options for reading that follow a name, up to the first other option."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, words: Any, _: str | None = None
    ) -> None:
        if not words or words[0].startswith("--"):
            parser.error("argument --for: expected a system's name")
        reading = type(parser)(prog=parser.prog, add_help=False, allow_abbrev=False)
        _SYSTEM_READING(reading)
        name, *words = words
        others = reading.parse_known_args(words)[1]
        end = words.index(others[0]) if others else len(words)
        chosen = given(vars(reading.parse_args(words[:end])))
        namespace.reading_of = {**namespace.reading_of, name: namespace.reading_of.get(name, {}) | chosen}
        parser.parse_args(words[end:], namespace)


_SYSTEM = "a name, and then its trajectories, its topology and any refined model; give it twice or more"
_FOR = "NAME, and then options for reading that system alone, as in --for mutant --dt 2ps"


@command(
    option("--system", ("NAME", "FILE"), _SYSTEM, dest="systems", action="append", nargs="+", default=[]),
    option(
        "--for", None, _FOR, dest="reading_of", action=_SystemReading, nargs=argparse.REMAINDER, default={}
    ),
    _SYSTEM_READING,
    shared.TRAINING,
    shared.STATES,
    choice("--method", "ml ml-ed", "ml makes no generators (default: ml-ed with -o, else ml)"),
    shared.REVERSIBLE,
    _PRINTING,
    output("DIR", "a folder for the page, and each system's model", required=False),
)
def compare(options: Options) -> None:
    """Say how systems differ, on states that they share: wild type and mutant, apo and holo."""
    preflight.check_paths(options, folder=True)
    preflight.read_and_start(_read_systems, options)
    options["method"] = options["method"] or ("ml" if options["output"] is None else "ml-ed")
    _print(dg.compare(progress=shows_progress(), **given(options)), options, options["output"])


def _read_systems(options: Options) -> None:
    """Replace each system's files, and the options for reading them, by its frames."""
    from .._io.sources import TrainingReading
    from .._systems import read_systems

    inputs: dict[str, list[str] | None] = {}
    for name, *paths in options.pop("systems"):
        if name in inputs:
            raise InputError(f"--system {name!r} is given twice; give all its files after one")
        models = [path for path in paths if path.endswith(".keras")]
        if len(models) > 1:
            raise InputError(f"--system {name!r} has {len(models)} models; give one, which refine made")
        if models:
            preflight.check_model(models[0])
            options.setdefault("refined", {})[name] = models[0]
        inputs[name] = [path for path in paths if path not in models] or None
    reading_of = options.pop("reading_of")
    if unknown := reading_of.keys() - inputs.keys():
        raise InputError(f"--for {min(unknown)!r} names no --system")
    for name, paths in inputs.items():
        if not paths and "windows" not in reading_of.get(name, {}):
            raise InputError(f"--system {name!r} has no files; give its name, and then its trajectories")
    reading = preflight.taken_for_reading(options, TrainingReading)
    options["systems"] = read_systems(inputs, TrainingReading(**reading), options["ligand"], reading_of)


@command(
    shared.MODEL,
    shared.INPUT_OR_WINDOWS,
    option(
        "--what",
        "NAME",
        "such as rg, helicity, 'J(HN-HA) 12', 'distance 3 40', 'NOE 3.H 40.HA' or 'FRET 3 40 5.4'",
        action="append",
    ),
    option("--measured", "FILE", _MEASUREMENTS),
    _OBSERVABLES,
    shared.WEIGHTS,
    shared.SEED,
    _PRINTING,
    output("DIR", "a folder for the page, and its numbers", required=False),
)
def observe(options: Options) -> None:
    """Predict what experiments would measure, and compare it with what they did."""
    from .._experiment import read_measurements

    preflight.check_paths(options, folder=True)
    if options["measured"] is not None:
        read_measurements(options["measured"])  # so that a bad file is refused before TensorFlow loads
    preflight.read_and_start(preflight.read_for_analysis, options)
    _print(dg.observe(**given(options)), options, options["output"])


@command(
    shared.MODEL,
    shared.INPUT_OR_WINDOWS,
    option("--measured", "FILE", _MEASUREMENTS, required=True),
    option("--check", "FILE", "another, which is not fitted and so tests the result"),
    _OBSERVABLES,
    option("--strength", "THETA", "the larger, the less changes (default: cross-validated)", type=float),
    option("--effort", "X", "train the generator X times as long", type=float),
    shared.WEIGHTS,
    shared.SEED,
    shared.JSON,
    switch("--strict", f"exit with {_FAILED} if the refinement fails a check"),
    output("NEW.keras", "the model file to write"),
)
def refine(options: Options) -> int:
    """Correct a model's ensemble by measurements, and write a model of the corrected one."""
    from .._experiment import fitted_and_checked
    from .._io.model_format import check_model_path

    check_model_path(options["output"])
    preflight.check_paths(options)
    fitted_and_checked(options["measured"], options["check"])  # a bad file is refused before TensorFlow loads
    preflight.read_and_start(preflight.read_for_analysis, options)
    with warnings_ignored(*["refinement"] * (not options["json"])):  # the summary has them
        model = dg.refine(progress=shows_progress(), **given(options))
    if options["json"]:
        print(json.dumps(model.info(), allow_nan=False))
    else:
        print(summary(model.sampler.description, with_choices=False))
    return _FAILED if options["strict"] and not model.info()["refinement"]["passed"] else 0


@command(
    shared.INPUT,
    shared.FIRST_READING,
    shared.SEED,
    _PRINTING,
    output("DIR", "a folder for the page, and each subsystem's model", required=False),
)
def decompose(options: Options) -> None:
    """Find the residues or columns that switch together, their rates and couplings, and one-off events."""
    from .._io.writing import SUBSYSTEM_FILES

    preflight.check_paths(options, folder=True, names=SUBSYSTEM_FILES)
    preflight.read_and_start(preflight.read_runs, options)
    _print(dg.decompose(progress=shows_progress(), **given(options)), options, options["output"])
