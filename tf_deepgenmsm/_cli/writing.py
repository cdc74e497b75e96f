"""The commands that write files from a model: encode, emulate, generate, paths, seeds and export."""

import argparse

import tf_deepgenmsm as dg

from . import arguments as shared
from . import preflight
from .arguments import choice, command, either, option, output, several, state_numbers, switch, whole
from .preflight import Options, given

_TRAJECTORIES = several(
    whole("--trajectories", "R", "how many"),
    either(
        option("--start", "FILE", "start from its last frame (default: from equilibrium)"),
        whole("--state", "I", "start in this state", least=0),
    ),
    option("--top", "FILE", "the topology of the --start file, if it needs one"),
    shared.SEED,
    output("OUT", ".npy, a table (.csv, .tsv) or an MD format (.xtc, .dcd, ...)"),
)


@command(
    shared.ANY_MODEL,
    shared.INPUT,
    output("OUT.npy", "an array or table (frames, states), one run after another"),
)
def encode(options: Options) -> None:
    """Write each frame's memberships of the states."""
    preflight.check_paths(options)
    if preflight.is_model_file(options["model"]):
        preflight.read_and_start(preflight.read_for_model, options)
    print(dg.encode_to_file(preflight.open_model(options), **given(options)))


@command(
    shared.ANY_MODEL,
    option("--time", "T", "of each: a time such as 100ns, or frames of the input", required=True),
    option("--every", "T", "between frames: a multiple of the input's interval (default: the lag)"),
    _TRAJECTORIES,
)
def emulate(options: Options) -> None:
    """Write trajectories that move as the input does."""
    from .._workflows.to_file import check_stored_emulation

    preflight.check_paths(options)
    check_stored_emulation(options["model"], options["every"], options["time"])
    print(*dg.emulate_to_file(preflight.open_model(options), **given(options)), sep="\n")


@command(shared.ANY_MODEL, whole("--steps", "N", "frames in each", required=True), _TRAJECTORIES)
def generate(options: Options) -> None:
    """Draw one frame a lag, each afresh within its state: for slow kinetics and ensembles."""
    from .._io.writing import check_length

    check_length(options["steps"], options["trajectories"])
    preflight.check_paths(options)
    print(*dg.generate_to_file(preflight.open_model(options), **given(options)), sep="\n")


def _states(text: str) -> list[int] | str:
    if not text.isalpha():
        return state_numbers(text)
    if text.lower() not in ("free", "bound"):
        raise argparse.ArgumentTypeError(f"must be numbers of states, free or bound; got {text}")
    return text.lower()


@command(
    shared.ANY_MODEL,
    option(
        "--from", "I[,I...]", "states to leave, free or bound", dest="source", type=_states, required=True
    ),
    option("--to", "J[,J...]", "states to reach, bound or free", dest="target", type=_states, required=True),
    whole("-n --count", "N", "how many paths", required=True),
    option("--every", "T", "emulate them as movies, with frames this far apart: a time, or frames"),
    shared.SEED,
    output("OUT", ".npz for one file; .xtc, .pdb, .csv, .npy and so on for one a path"),
)
def paths(options: Options) -> None:
    """Draw transition paths from some states to others, one frame a lag or as movies."""
    from .._io.writing import check_path_count
    from .._workflows.to_file import check_stored_emulation

    check_path_count(options["count"])
    preflight.check_paths(options)
    if options["every"] is not None:
        check_stored_emulation(options["model"], options["every"])
    print(*dg.paths_to_file(preflight.open_model(options), **given(options)), sep="\n")


@command(
    shared.MODEL,
    whole("-n --count", "N", "how many", required=True),
    option("--from", "INPUT", "choose among the whole frames of these MD files", dest="data", nargs="+"),
    shared.READING,
    choice("--format", "gromacs amber namd pdb", "for --from (default: that of the files)"),
    switch("--relax", "minimise each generated one briefly with OpenMM"),
    option("--force-field", "XML", "OpenMM's files, for --relax", nargs="+"),
    shared.SEED,
    output("DIR", "the folder for the structures"),
)
def seeds(options: Options) -> None:
    """Propose structures to start more MD from: real frames of your runs, or generated ones."""
    preflight.check_paths(options, folder=True)
    preflight.check_model(options["model"])
    preflight.start_tensorflow()
    print(*dg.propose_seeds(**given(options)), sep="\n")


@command(
    shared.MODEL,
    switch("--plumed", "write DIR/plumed.dat, which computes the states"),
    option("--top", "FILE", "for --plumed: the whole system that will be simulated"),
    output("DIR", "the folder of numbered versions, or for plumed.dat"),
)
def export(options: Options) -> None:
    """Write a model as the next version of a SavedModel, for TF Serving, or as input for PLUMED."""
    preflight.check_paths(options, folder=True)
    preflight.check_model(options["model"])
    preflight.start_tensorflow()
    print(dg.export(**options))
