"""From named systems to their shared states, and to what differs between them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Unpack

from .._common.errors import require_choice
from .._common.findings import worded
from .._common.tensorflow_tools import share_cores
from .._common.wording import in_words
from .._data import Trajectories
from .._io.input_files import sparing_inputs
from .._io.sources import Inputs, PathLike, TrainingReading
from .._io.writing import check_folder
from .._models.loading import ModelLike
from .._systems import SharedParts, are_samples, could_be_a_run, read_systems, with_samples_marked
from .._training import (
    FitOptions,
    SharedFit,
    Trainer,
    fit_shared,
    progress_bars,
    refitted,
    say,
    unless_a_time,
)
from ..analysis._comparison import (
    Differences,
    SharedSample,
    SystemFigures,
    common_time_unit,
    shared_processes,
)
from .comparison import Comparison, comparison_page
from .pages import page_folder
from .refine import Correction
from .report import Examination, Manuscript, analysis_methods, examine, model_methods, verdict_on

_LONGEST_STEM = 60  # characters of a file's name
_NEARLY_ALL = 0.99  # of the frames; the rest may only touch the state's border


@sparing_inputs()
def compare(
    systems: Mapping[str, Inputs],
    *,
    refined: Mapping[str, ModelLike] | None = None,
    output: PathLike | None = None,
    figures: PathLike | None = None,
    lag: int | str | None = None,
    n_states: int | None = None,
    method: str = "ml-ed",
    reversible: bool = False,
    focus: str | None = None,
    ligand: str | None = None,
    symmetry: bool | None = None,
    features: str | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool = True,
    **reading: Unpack[TrainingReading],
) -> Comparison:
    """Fit one set of states to two or more systems, and say which populations and timescales differ.

    Args:
        systems: by name, what `read_trajectories` takes or returns. A topology, and PLUMED's files of a bias,
            may be among a system's files. Changes are told from the first system to the others.
        refined: for some systems, a model that `refine` made of their runs. They are given its weights.
        output: a folder for `report.html`, `comparison.json`, and each system's model as `NAME.keras`.
        figures: a folder for the page's plots, as for `report`.
        lag: a time, or frames at the shortest interval that all systems have.
        method: "ml-ed", or "ml" for models without a generator. The comparison is the same.
        focus, ligand: selections of the first system's atoms.
        n_states, reversible, symmetry, features, effort, seed, progress: as for `fit`.
        **reading: the options of `read_trajectories`, for every system that has not been read yet.
            `temperature` is for those that show a bias.
    """
    require_choice("method", method, ["ml-ed", "ml"])
    options = FitOptions(
        unless_a_time(lag), n_states, method, reversible, features, effort, seed, focus, ligand, symmetry
    )
    if output is not None:
        check_folder(output, r"report\.html|comparison\.json|.+\.keras")
    manuscript = Manuscript.if_asked(figures)
    share_cores()
    data = read_systems(systems, reading, ligand)
    corrections = {name: Correction(name, model, data) for name, model in (refined or {}).items()}
    shared = SharedParts.of(data)
    fitted = _fitted(data, shared, options, lag, progress=progress)
    with progress_bars(progress) as bars:
        for name, correction in corrections.items():
            runs = fitted.data[name] = correction.applied(fitted.models[name].internals, fitted.data[name])
            fitted.models[name] = refitted(
                fitted.models[name], runs, options, Trainer.unsaved(bars, f"{name}: ")
            )
    with ExitStack() as drawing:  # each model's frames are drawn while the rest is worked out
        examined = {
            name: drawing.enter_context(examine(model, fitted.data[name], seed))
            for name, model in fitted.models.items()
        }
        comparison = _compared(fitted, shared, examined, seed)
    if output is not None or manuscript:
        files = _file_names(comparison.systems)
        page = comparison_page(comparison, fitted, examined, files, manuscript)
        if output is not None:
            record = comparison.to_dict() | {"models": files}
            with page_folder(output, str(page), "comparison", record) as new:
                for name, model in comparison.models.items():
                    model.save(new / files[name])
        if manuscript:
            manuscript.write(_methods(comparison, examined, seed))
    return comparison


def _methods(comparison: Comparison, examined: dict[str, Examination], seed: int) -> Iterator[str]:
    yield (
        f"One set of states was fitted to {in_words(comparison.systems)} together. {comparison.matched} "
        "Populations and timescales were compared by Welch's tests at a level of 5%, with Holm's correction "
        "over all states, processes and pairs of systems. Each error is the largest of those from the counts "
        f"of jumps and from bootstraps over short and long blocks of time. {comparison.headline}"
    )
    for name, found in examined.items():
        yield f"{name}: {model_methods(found.model.internals)} {analysis_methods(found.data, seed)}"


def _fitted(
    data: dict[str, Trajectories],
    shared: SharedParts,
    options: FitOptions,
    lag: int | str | None,
    *,
    progress: bool,
) -> SharedFit:
    """Frames with no memory are samples. But if all lie in one state, they may be a run that stayed."""
    marked = with_samples_marked(data)
    fitted = fit_shared(marked, shared, options, lag, progress=progress)
    stuck = {
        name: data[name]
        for name, runs in marked.items()
        if are_samples(runs) and could_be_a_run(runs, marked)
        if fitted.models[name].stationary_distribution.max() > _NEARLY_ALL
    }
    if not stuck:
        return fitted
    say(f"Fitting again, with {in_words(list(stuck))} as runs that stay in one state.", shown=progress)
    return fit_shared(marked | stuck, shared, options, lag, progress=progress)


def _compared(
    fitted: SharedFit, shared: SharedParts, examined: dict[str, Examination], seed: int
) -> Comparison:
    models = list(fitted.models.values())
    time_unit = common_time_unit(models)
    processes = shared_processes(models)
    figures = {
        name: SystemFigures(found.model, found.data, found.intervals, processes, time_unit, seed)
        for name, found in examined.items()
    }
    sample = SharedSample({name: found.sample for name, found in examined.items()}, shared, fitted.focus)
    differences = Differences(figures, processes, sample, models[0].n_states, time_unit)
    return Comparison(
        systems=list(examined),
        states=differences.states,
        processes=differences.processes,
        time_unit=time_unit,
        sentences=differences.sentences,
        more_simulation=differences.more_simulation,
        advice=differences.advice,
        matched=shared.in_words,
        left_out=shared.left_out,
        models=fitted.models,
        verdicts={name: verdict_on(found) for name, found in examined.items()},
        notes=worded(differences.findings),
        _has_untested_difference=any(finding.topic == "untested" for finding in differences.findings),
    )


def _file_names(systems: Iterable[str]) -> dict[str, str]:
    """A name is users' text: it may lead out of the folder, or differ from another only in its case."""
    files: dict[str, str] = {}
    for name in systems:
        stem = re.sub(r"[^\w+-]+", "_", name).strip("_-")[:_LONGEST_STEM] or "system"
        taken = {file.casefold() for file in files.values()}
        candidates = (f"{stem}{f'-{k}' if k > 1 else ''}.keras" for k in range(1, len(taken) + 2))
        files[name] = next(file for file in candidates if file.casefold() not in taken)
    return files
