"""Reads any input into `Trajectories`, and finds the atoms that `--focus` and `--ligand` mean in it."""

from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError, each_warning_once, require_integer, silenced
from .._data import FrameSpec, InputAtoms, Trajectories
from .._io.read_items import is_molecular, read_items, refuse
from .._io.sources import (
    Columns,
    HasFrameSpec,
    Inputs,
    Lengths,
    PathLike,
    Reading,
    Topologies,
    TrainingReading,
    expand,
    topology_of_each,
)
from .._weights import is_westpa, read_weighted, weight_options

if TYPE_CHECKING:
    from .._io.molecules import MolecularRun

LIGAND_WORDS = ("auto", "none")  # that are no selection


@each_warning_once()
def read_trajectories(
    inputs: Inputs | None = None,
    *,
    top: Topologies | None = None,
    select: str | None = None,
    columns: Columns = None,
    periodic: Columns = None,
    stride: int = 1,
    dt: str | float | None = None,
    lengths: Lengths | None = None,
    begin: str | int | None = None,
    end: str | int | None = None,
    categorical: Columns = None,
    temperature: float | None = None,
    bias: Inputs | None = None,
    weights: Inputs | None = None,
    windows: PathLike | None = None,
    plain: Inputs | None = None,
    energy_unit: str | None = None,
    like: HasFrameSpec | FrameSpec | None = None,
) -> Trajectories:
    """Read and check runs of features, or of a molecule.

    Args:
        inputs: an array, an `mdtraj.Trajectory`, a path or a glob, or a list of them.
            `Trajectories` are returned as they are.
        top: the topology of molecular input: a path, or an mdtraj Topology or Trajectory.
            A list gives each input its own, and atoms are then matched by name.
        select: the atoms to keep, in mdtraj's language. Without it, all but solvent and ions.
        columns: the features to keep, by name or by number from 0 over all the file's columns.
        periodic: the columns that are angles, or "all". Each may carry a range: "phi:-180:180".
        stride: keep one frame in this many.
        dt: the time between frames of the input, before `stride`: "0.2 ns", or a number of ps.
        lengths: the frames in each run of one concatenated input: numbers, a file of them, or one for all.
        begin, end: the first and the last frame to keep of each run, counted from its start: a time such as
            "400 ps", or a number of frames.
        categorical: the columns whose whole numbers are labels, or "all", or "none". By default a lone column
            is, unless it moves by small steps.
        temperature: in K. It turns reweighting on; a table that holds its own bias needs nothing more.
        bias: PLUMED's COLVAR and HILLS files for the inputs, in their order.
        weights: instead of `bias`, one number for each frame: arrays or files, one for each input or for all.
        windows: a file that lists umbrella windows instead. Without `inputs`, the listed files are read.
        plain: unbiased runs of the same system. They give the rates, and the weights the populations.
        energy_unit: of the bias, or of the windows' force constants: "kJ/mol" or "kcal/mol".
        like: a model, to read the input as the model's was read.

    Raises:
        InputError: naming the file, the place and the cause.
    """
    like = like if like is None or isinstance(like, FrameSpec) else like.frame_spec
    require_integer("--stride", stride, 1)
    reading: TrainingReading = {
        "top": top,
        "select": select,
        "columns": columns,
        "periodic": periodic,
        "stride": stride,
        "dt": dt,
        "lengths": lengths,
        "begin": begin,
        "end": end,
        "categorical": categorical,
        "temperature": temperature,
        "bias": bias,
        "weights": weights,
        "windows": windows,
        "plain": plain,
        "energy_unit": energy_unit,
    }
    if isinstance(inputs, Trajectories):
        options = {**reading, "stride": None if stride == 1 else stride}
        refuse("Trajectories have been read already", options, *options)
        if like is not None:
            _check_like(inputs.spec, like)
        return inputs
    if inputs is None and windows is None:
        raise InputError("no input: give trajectories, or umbrella windows with --windows")
    if inputs is not None and not weight_options(reading):
        items = expand(inputs)
        if not any(is_westpa(item) for _, item in items):
            return read_items(inputs, items, like, reading)
    return read_weighted(inputs, like, reading)


def first_frame_spec(
    inputs: Inputs, *, top: Topologies | None = None, select: str | None = None
) -> FrameSpec | None:
    """Return the spec of molecular input from its first frame alone, or None for other input."""
    if isinstance(inputs, Trajectories):
        return None if inputs.spec.topology is None else inputs.spec
    run = _first_run(inputs, top, select)
    return None if run is None else run.molecule.spec(select)


def _first_run(inputs: Inputs, top: Topologies | None, select: str | None) -> "MolecularRun | None":
    items = expand(inputs)
    if not is_molecular(items, top, None):
        return None
    from .._io.molecules import MoleculeReader

    return next(MoleculeReader(select, None).runs(*items[0], topology_of_each(inputs, top, len(items))[0]))


def check_inputs(inputs: Inputs) -> None:
    """Refuse files that are missing or can't be opened."""
    with silenced():
        expand(inputs)


def _check_like(spec: FrameSpec, like: FrameSpec) -> None:
    if spec.shape != like.shape:
        raise InputError(f"the input has {spec.size_in_words}, but the model has {like.size_in_words}")
    if spec.topology is not None and like.topology is not None:
        from .._io.molecules import require_same_atoms

        require_same_atoms("the input", spec.topology, "the model", like.topology)
    for ours, theirs in zip(spec.columns or (), like.columns or ()):
        if ours != theirs:
            raise InputError(f"the input has the column {ours!r} where the model has {theirs!r}")


def select_kept(data: Trajectories, select: str, option: str) -> np.ndarray:
    """Return the places of the selected atoms in a frame of `data`."""
    if data.topology is None:
        raise InputError(f"{option} doesn't apply: the input is features, not a molecule with a topology")
    from .._io.molecules import selected_among

    everything = np.arange(data.topology.n_atoms)
    atoms = data.input_atoms or InputAtoms(data.names[0], data.topology, data.frames[:1][0], None, everything)
    if not len(found := np.flatnonzero(selected_among(atoms, select, option)[atoms.kept])):
        raise InputError(
            f"{atoms.name}: {option} {select!r} matches only atoms that were left out; use --select"
        )
    return found


def keeping_ligand(inputs: Inputs | None, reading: Reading, ligand: str | None) -> Reading:
    """Change the options for reading so as to keep a ligand, such as an ion, that would be left out."""
    if inputs is None or isinstance(inputs, Trajectories):
        return reading
    if ligand is None or str(ligand).lower() in LIGAND_WORDS:
        return reading
    with silenced():
        if (run := _first_run(inputs, reading.get("top"), reading.get("select"))) is None:
            return reading
    from .._io.molecules import selected_among

    atoms = run.input_atoms
    if selected_among(atoms, ligand, "--ligand")[atoms.kept].any():
        return reading
    residues = dict.fromkeys(atoms.topology.atom(k).residue.name for k in atoms.kept.tolist())
    kept = reading.get("select") or "resname " + " ".join(map(repr, residues))
    return {**reading, "select": f"({kept}) or ({ligand})"}
