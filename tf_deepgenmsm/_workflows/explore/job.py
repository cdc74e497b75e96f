"""From one structure and a budget of MD to a model and its report."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._chemistry import molecules_of
from ..._common.backend import grow_gpu_memory
from ..._common.errors import InputError, log, require_choice, require_positive, require_seed, silenced, warn
from ..._common.findings import Finding
from ..._common.json_data import Json
from ..._common.tensorflow_tools import share_cores
from ..._common.wording import EXPLORE_MORE, duration
from ..._data import Focus, FrameSpec, Trajectories
from ..._hyperparameters.focus import choose_focus
from ..._inputs import keeping_ligand, read_trajectories
from ..._io.sources import PathLike
from ..._io.writing import check_folder
from ..._models.base import DeepMSM
from ..._training import check_effort, fit, say
from ..report import Verdict, report
from .engines import FunctionEngine
from .folder import MODEL, REPORT, TOP, CollectedRuns, Journal, RunFiles, locked
from .hardware import Hardware, granted_cores
from .sampler import AdaptiveSampler, Steering
from .search import Goal, progress_towards
from .setup import Simulation, budget_in_frames, relative_precision
from .walkers import Placement, Walkers

_MANY_DROPPED = 0.01  # of the runs


@dataclass(frozen=True, eq=False)
class Exploration:
    """The `model`, the `verdict` of its report, and the `runs`. The rounds are in `model.info()`."""

    model: DeepMSM
    verdict: Verdict
    runs: Trajectories


def explore(
    start: Any,
    output: PathLike,
    *,
    budget: str | int,
    temperature: float | None = None,
    friction: float | None = None,
    system: PathLike | None = None,
    force_field: str | Sequence[str] | None = None,
    engine: Callable[..., Any] | None = None,
    interval: str | None = None,
    periodic: dict[int, tuple[float, float]] | None = None,
    precision: float | str | None = None,
    goal: Goal | None = None,
    focus: str | None = None,
    ligand: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    method: str = "ml-ed",
    effort: float = 1.0,
    figures: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Exploration:
    """Adaptive sampling: look for new states, narrow their kinetics, and then fit a model and report on it.

    If `output` holds the same job already, this goes on with it, up to the `budget`.

    Args:
        start: a structure's file. With an `engine`, also an `mdtraj.Trajectory`, or one row of features.
        output: the folder for `model.keras`, `report.html`, `top.pdb` and `runs/`.
        budget: the MD time of all runs together, such as "10ns". With an `engine`, also a number of frames.
        temperature, friction: of OpenMM's Langevin dynamics, in K and 1/ps. The friction is 1 by default.
        system: OpenMM's serialised .xml, Amber's .prmtop or GROMACS's .top, in place of the force field.
        force_field: OpenMM's files. The default is ff99SB-ILDN with OBC water.
        engine: your own instead: `engine(start, n_frames, seed)` returns the frames that follow `start`. A
            molecule's start is an `mdtraj.Trajectory`. `n_frames` and `seed` are passed if it takes them.
        interval: the time between frames. For OpenMM it is 0.1 ps, or longer if the budget is over 20 ns.
        periodic: for features, the range of each column that is an angle, by its number.
        precision: stop once the slowest timescale's 95% interval is within this share of it, such as 0.2.
        goal: steers half of the search: ("apart", ATOMS, ATOMS), ("together", ATOMS, ATOMS), ("like", FILE),
            or a function from frames to a number for each, which should grow.
        focus, ligand, method, effort: as in `fit`. The method is "ml-ed" or "ml".
        workers: how many local processes. By default one a core, or one for each GPU that OpenMM uses.
        scheduler: the address of a Dask scheduler, instead.
        executor: any `concurrent.futures.Executor`, instead. `workers` then says how many it has.
        figures: a folder for the report's plots, as for `report`.
        seed: of the starts, the velocities and the fit.
        progress: print a line for each round on stderr.
    """
    files_of_field = [force_field] if isinstance(force_field, str | os.PathLike) else force_field
    simulation = Simulation(
        start,
        temperature,
        friction,
        None if system is None else Path(system),
        None if files_of_field is None else list(map(os.fspath, files_of_field)),
        engine,
        interval,
    )
    placement = Placement(workers, scheduler, executor)
    # The options of the fit would otherwise be refused only after all the MD.
    require_choice("method", method, ["ml-ed", "ml"])
    require_positive("--effort", effort, "times the usual")
    check_effort(effort)
    require_seed(seed)
    if figures is not None:
        check_folder(figures)
    share, folder = relative_precision(precision), Path(output)
    frame_time = simulation.settings(folder, budget)["interval"]
    frames = budget_in_frames(budget, frame_time, may_be_frames=bool(engine))
    share_cores()
    grow_gpu_memory()
    with locked(folder):
        settings = simulation.settings(folder, budget)
        simulation.set_up(folder, settings)
        files, journal = RunFiles(folder, settings["interval"]), Journal(folder)
        first = _start_alone(files, ligand)
        runs = CollectedRuns(files, _columns(files, periodic), first.spec.selection)
        _warn_if_free_to_part(first, files)

        def focus_of(data: Trajectories) -> Focus:
            return choose_focus(data, focus, ligand or ("none" if focus else "auto"), True).focus

        focus_of(first)  # refuses a bad selection before any MD
        towards = None if goal is None else progress_towards(goal, first)
        unit = "frames" if files.interval is None else "ps"
        steering = Steering(frames, share, towards, focus_of, seed)
        with closing(_walkers(simulation, files, settings, placement)) as walkers:
            sampler = AdaptiveSampler(journal, files, runs, walkers, steering)
            if journal.walks:
                say(f"Going on from the {len(journal.walks):,} runs in {folder}.", shown=progress)
            is_precise = sampler.sample(lambda found: say(found.in_words(unit), shown=progress))
        if is_precise:
            say(f"The precision is reached after {duration(journal.rounds[-1].time, unit)}.", shown=progress)
        elif share is not None:
            warn(f"The budget is spent, and the precision of {share:.0%} is not reached. {EXPLORE_MORE}")
        data = runs.data()
        options: dict[str, Any] = {"focus": focus, "ligand": ligand, "method": method, "effort": effort}
        model = fit(data, adaptive=True, seed=seed, progress=progress, **options)
        _remember(model, journal)
        model.save(folder / MODEL)
        return Exploration(model, report(model, data, folder / REPORT, figures=figures, seed=seed), data)


def _columns(files: RunFiles, periodic: dict[int, tuple[float, float]] | None) -> FrameSpec | None:
    """None for a molecule."""
    if files.topology is not None:
        if periodic:
            raise InputError("periodic is for features, and the start is a molecule")
        return None
    shape, ranges = files.start.positions.shape, dict(periodic or {})
    for column, ends in ranges.items():
        if column not in range(shape[0]) or np.shape(ends) != (2,) or not ends[0] < ends[1]:
            raise InputError(
                f"periodic must map columns under {shape[0]} to (low, high); got {column}: {ends}"
            )
    return FrameSpec(shape, periodic={int(k): (float(low), float(high)) for k, (low, high) in ranges.items()})


def _start_alone(files: RunFiles, ligand: str | None) -> Trajectories:
    with silenced():
        if files.topology is None:
            return read_trajectories(files.start.positions[None], categorical="none")
        return read_trajectories(files.folder / TOP, **keeping_ligand(files.folder / TOP, {}, ligand))


def _warn_if_free_to_part(first: Trajectories, files: RunFiles) -> None:
    if first.topology is not None and files.start.box is None and len(molecules_of(first.topology)) > 1:
        warn(
            "There are several molecules and no box. Unless the system has a wall, those that part never "
            "meet again, and no budget gives their equilibrium."
        )


def _walkers(simulation: Simulation, files: RunFiles, settings: Json, placement: Placement) -> Walkers:
    workers, is_local = placement.workers, placement.is_local
    hardware = None if simulation.function else Hardware.for_atoms(len(files.start.positions))
    cores = granted_cores()
    count = workers or (len(hardware.devices) if hardware and hardware.devices else cores)
    threads = max(1, cores // count) if placement.is_on_this_machine else None
    engine = simulation.engine(files, settings, threads)
    if hardware is not None:
        others = "" if placement.is_on_this_machine else " Workers elsewhere take the fastest that they have."
        log.info("On this machine OpenMM uses %s.%s", hardware.in_words(threads), others)
    in_process = False
    if isinstance(engine, FunctionEngine):
        in_process = is_local and (count == 1 or (workers is None and not engine.takes("seed")))
        if not in_process and not engine.takes("seed"):
            warn("The engine takes no seed. Make sure that its copies on the workers draw different numbers.")
    return Walkers(engine, 1 if in_process else count, placement, in_process=in_process)


def _remember(model: DeepMSM, journal: Journal) -> None:
    fit = replace(model.internals.fit, rounds=tuple(journal.rounds))
    if (dropped := len(journal.dropped)) > _MANY_DROPPED * (runs := len(journal.walks)):
        template = "{dropped:,} of {runs:,} runs blew up, so the routes where they do are missed."
        doubt = Finding.note("choices.dropped", template, dropped=dropped, runs=runs)
        fit = replace(fit, choices=fit.choices | {"dropped": str(doubt)}, findings=(*fit.findings, doubt))
        warn(doubt)
    model.internals.fit = fit
