"""Reading named systems, whose topologies and biases are among their files."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import cast

from .._common.errors import InputError, note, warnings_ignored
from .._common.time_units import converted, is_time_unit
from .._common.wording import exact_duration
from .._data import Trajectories, counted_once
from .._inputs import keeping_ligand, read_trajectories
from .._io.sources import Inputs, Item, TrainingReading, endings, expand, holds_arrays, is_md
from .._io.tables import BIASED
from .._weights import is_hills, tables_of

_LONGEST_NAME = 100
_OF_WEIGHTS = ("bias", "weights", "windows", "plain")
_NOT_READ = (".tpr", ".top", ".itp")  # GROMACS's: as a topology, they are refused with what to give instead


def read_systems(
    systems: Mapping[str, Inputs | None],
    reading: TrainingReading,
    ligand: str | None = None,
    reading_of: Mapping[str, TrainingReading] | None = None,
) -> dict[str, Trajectories]:
    """Read the systems that have not been read yet. `reading_of` adds to `reading` for some."""
    _check_names(systems)
    if shared := [name for name in _OF_WEIGHTS if reading.get(name) is not None]:
        raise InputError(
            f"--{shared[0]} belongs to one system: give it after --for NAME, or to read_trajectories"
        )
    if all(isinstance(inputs, Trajectories) for inputs in systems.values()):
        read_trajectories(next(iter(systems.values())), **reading)  # refuses options that come too late
    reading_of, found = reading_of or {}, dict[str, Trajectories]()
    for name, inputs in systems.items():
        try:
            runs = _read_system(inputs, reading, reading_of.get(name, {}), ligand, is_first=not found)
            found[name] = counted_once(_unbiased(runs))
        except InputError as error:
            raise InputError(f"system {name!r}: {error}") from error
    if reading.get("temperature") is not None and all(runs.weights is None for runs in found.values()):
        raise InputError("no system shows a bias, so there is nothing for --temperature to reweight")
    if reading.get("dt") is not None:
        _check_common_dt({name: found[name] for name in found if "dt" not in reading_of.get(name, {})})
    return found


def _check_names(systems: Mapping[str, object]) -> None:
    if not isinstance(systems, Mapping):
        raise InputError(f"expected a dict from names to inputs; got {type(systems).__name__}")
    if len(systems) < 2:
        raise InputError(f"a comparison needs at least two systems; got {len(systems)}")
    for name in systems:
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(
                f"a system's name must be one line of up to {_LONGEST_NAME} printable characters; got "
                f"{name!r}"
            )


def _read_system(
    inputs: Inputs | None, common: TrainingReading, extra: TrainingReading, ligand: str | None, is_first: bool
) -> Trajectories:
    if isinstance(inputs, Trajectories):
        return inputs
    inputs, beside = (None, {}) if inputs is None else _sorted(inputs)
    reading = cast(TrainingReading, {**common, **beside, **extra})
    with nullcontext() if is_first else suppress(InputError):  # the selection is of the first one's atoms
        reading = cast(TrainingReading, keeping_ligand(inputs, reading, ligand))
    if "temperature" not in extra and all(reading.get(name) is None for name in _OF_WEIGHTS):
        as_plain: TrainingReading = {**reading, "temperature": None, "energy_unit": None}
        with warnings_ignored(BIASED):
            runs = read_trajectories(inputs, **as_plain)
        if not runs.biases or reading.get("temperature") is None:
            return runs
    return read_trajectories(inputs, **reading)


def _unbiased(runs: Trajectories) -> Trajectories:
    if runs.biases and runs.weights is None:
        raise InputError(
            f"{runs.names[0]}: is biased ({runs.biases[0]}), so its populations are not physical. "
            "Give --temperature, or its weights, to reweight it"
        )
    return runs


def _sorted(inputs: Inputs) -> tuple[Inputs, TrainingReading]:
    """Return the trajectories, and as options the structures and tables that stand beside MD files."""
    items = [item for _, item in expand(inputs)]
    if not any(is_md(item) for item in items):
        tables = [item for item in items if isinstance(item, Path) and _is_table(item)]
        hills = [path for path in tables if any(map(is_hills, tables_of([(str(path), path)])))]
        others = [item for item in items if not (isinstance(item, Path) and item in hills)]
        return (others, {"bias": hills}) if hills and others else (inputs, {})
    from .._io.md_formats import is_topology

    paths = [item for item in items if isinstance(item, Path)]
    tops = [path for path in paths if is_topology(path) or endings.unpacked_ending(path) in _NOT_READ]
    tables = [path for path in paths if path not in tops and _is_table(path)]
    runs = [item for item in items if not (isinstance(item, Path) and item in (*tops, *tables))]
    if not runs:  # the structures are the trajectories
        runs, tops = [top for top in tops if is_md(top)], [top for top in tops if not is_md(top)]
    if any(not is_md(top) for top in tops):  # beside a real topology, a structure is only the first frame
        best = [top for top in tops if not is_md(top) and is_topology(top)] or [*filter(is_md, tops)] or tops
        for unused in (top for top in tops if top not in best):
            note(f"is not read, since {best[0]} is the topology.", file=unused)
        tops = best
    options = {"top": tops, "bias": tables}
    return runs, cast(TrainingReading, {name: files for name, files in options.items() if files})


def _is_table(item: Item) -> bool:
    return not (is_md(item) or holds_arrays(item))


def _check_common_dt(systems: Mapping[str, Trajectories]) -> None:
    """Refuse one --dt for systems that were saved at different intervals: it would fake a difference."""
    overruled = {}
    for name, runs in systems.items():
        recorded = next((stamps[1] / runs.stride for stamps in runs.stamps if stamps), None)
        given = converted(runs.dt, runs.time_unit, "ps")
        if recorded is not None and is_time_unit(runs.time_unit) and abs(recorded / given - 1) > 0.01:
            overruled[name] = recorded
    steps = overruled.values()
    if overruled and (len(overruled) < len(systems) or max(steps) > 1.01 * min(steps)):
        name, recorded = next(iter(overruled.items()))
        raise InputError(
            f"--dt is for every system, but {name!r} records a step of {exact_duration(recorded, 'ps')}, "
            "unlike the others. Give it for one system alone: after --for NAME, or to read_trajectories"
        )
