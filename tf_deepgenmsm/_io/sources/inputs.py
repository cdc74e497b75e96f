"""What users pass as input, its flat list of named items, and the format of each.

Several programs use one ending for different things, so a file's start decides. mdtraj is in quotes, since
tables never load it.
"""

import glob
import numbers
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict, Union, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._common.errors import InputError, warn
from ..._data import FrameSpec, Trajectories
from ..input_files import note_input
from . import endings
from .source import brief
from .text import first_bytes

if TYPE_CHECKING:
    import mdtraj

MAX_INPUTS = 1_000_000
WEIGHT_OPTIONS = ("temperature", "bias", "weights", "windows", "plain", "energy_unit")
PathLike = str | os.PathLike[str]
Item: TypeAlias = "Path | ArrayLike | mdtraj.Trajectory"
"""One input, once globs have been expanded."""
Items: TypeAlias = "list[tuple[str, Item]]"  # each with the name that messages give it
Inputs = Union[Trajectories, PathLike, ArrayLike, "mdtraj.Trajectory", Sequence["Inputs"]]
TopologyLike = Union[PathLike, "mdtraj.Topology", "mdtraj.Trajectory"]
Topologies = Union[TopologyLike, Sequence[TopologyLike]]  # noqa: UP007
"""One for all inputs, or one for each."""
Columns = str | int | Sequence[str | int] | None
Lengths = PathLike | int | Sequence[int] | ArrayLike
_HDF5_MAGIC = b"\x89HDF"
_HEAD_BYTES = 64
_MODEL = re.compile(rb"PK\x03\x04.{26}(?:metadata|config)\.json", re.DOTALL)  # the first file of Keras's zip
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
_CHARMM = re.compile(rb"(?:\*.*\n)+ *\d+(?: +EXT)?\s*\n")
_AMBER_RESTART = re.compile(rb".*\n *\d+(?: +[-+\d.eE]+){0,2}\s*\n(?:[ \d-]{4}\.\d{7}){3}")
_AMBER_TEXT = re.compile(rb".*\n(?:[ \d-]{4}\.\d{3}){10}\n")


class Reading(TypedDict, total=False):
    """The options of `read_trajectories` that other functions pass on."""

    top: Topologies | None
    select: str | None
    columns: Columns
    periodic: Columns
    stride: int
    dt: str | float | None
    lengths: Lengths | None
    begin: str | int | None
    end: str | int | None
    categorical: Columns
    bias: Inputs | None
    weights: Inputs | None
    windows: PathLike | None
    plain: Inputs | None
    energy_unit: str | None


class TrainingReading(Reading, total=False):
    """The options of a fit. Later, the model knows the temperature."""

    temperature: float | None


class HasFrameSpec(Protocol):
    """A model or a sampler."""

    @property
    def frame_spec(self) -> FrameSpec: ...


def for_other_input(reading: Reading) -> Reading:
    """Return the options for a second input, without those that describe the files of the first."""
    top = reading.get("top")
    first = top[0] if isinstance(top, list | tuple) and top else top
    of_first = ("lengths", "begin", "end", *WEIGHT_OPTIONS)
    shared = {name: value for name, value in reading.items() if name not in of_first}
    return cast(Reading, shared | {"top": first})


def natural_key(name: str) -> list[str | int]:
    """Return a key that sorts run2 before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def ending(path: Path) -> str:
    """Return the suffix that names the format, in lower case and without any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_mdtraj(item: object) -> bool:
    mdtraj = sys.modules.get("mdtraj")
    return mdtraj is not None and isinstance(item, mdtraj.Trajectory)


def holds_arrays(item: object) -> bool:
    """Tell whether it is an array, or a file of NumPy or HDF5."""
    if isinstance(item, Path):
        return ending(item) in (".npy", ".npz") or is_hdf5(item)
    return not is_mdtraj(item)


def check_readable(path: Path) -> bytes:
    """Refuse what is no file with something in it. Returns the file's first bytes, as they are stored."""
    if path.is_dir():
        if ending(path) == ".dtr":
            note_input(path)
            return b""
        raise InputError(f"{path}: is a folder; name the files in it, as in '{path / '*.xtc'}'")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save the data to a file first")
    try:
        with open(path, "rb") as file:
            head = file.read(_HEAD_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {brief(error)}") from error
    if not head:
        raise InputError(f"{path}: the file is empty")
    note_input(path)
    return head


def files_matching(pattern: str) -> list[Path]:
    """Return the files of a glob, or else the path itself, whether or not it exists."""
    pattern = os.path.expanduser(pattern)
    if os.path.exists(pattern) or not re.search(r"[*?[]", pattern):
        return [Path(pattern)]
    found = sorted(glob.glob(pattern, recursive=True), key=natural_key)
    if not found:
        raise InputError(f"{pattern}: no file matches")
    return [Path(name) for name in found]


def _as_several(inputs: object) -> Sequence[object]:
    """Return the inputs as a list, which is empty for a single one: a list of numbers is one run."""
    if not isinstance(inputs, list | tuple):
        return []
    if not inputs:
        raise InputError("no input: the list is empty")
    if isinstance(inputs[0], list | tuple):
        raise InputError("nested lists could be runs or frames; pass a NumPy array, or a list of them")
    return [] if isinstance(inputs[0], numbers.Number) else inputs


def _as_array(name: str, item: object) -> np.ndarray:
    try:
        return np.asanyarray(item)
    except ValueError as error:
        raise InputError(f"{name}: is not an array of one shape: {brief(error)}") from error


def expand(inputs: Inputs) -> Items:
    """Name each input, and expand globs. An item is a readable path, an array or an mdtraj.Trajectory."""
    several = _as_several(inputs)
    items: Items = []
    for k, item in enumerate(several or [inputs]):
        number = f" {k}" if several else ""
        if isinstance(item, str | os.PathLike):
            items += [(str(path), path) for path in files_matching(os.fspath(item))]
        elif is_mdtraj(item):
            items.append((f"trajectory{number}", item))
        elif hasattr(item, "__array__") or isinstance(item, list | tuple):
            name = f"array{number}"
            items.append((name, item if hasattr(item, "columns") else _as_array(name, item)))
        else:
            raise InputError(
                f"input{number}: expected an array, an mdtraj.Trajectory or a path, got {type(item).__name__}"
            )
    if len(items) > MAX_INPUTS:
        raise InputError(f"{len(items):,} inputs are more than the limit of {MAX_INPUTS:,}")
    seen = set()
    for _, item in items:
        if isinstance(item, Path):
            if _MODEL.match(check_readable(item)):
                raise InputError(
                    f"{item}: is a model, where frames are expected; check the order of the files"
                )
            if (real := os.path.realpath(item)) in seen:
                warn("is given more than once", file=item)
            seen.add(real)
    return items


def topology_of_each(inputs: Inputs, top: Topologies | None, count: int) -> list[TopologyLike | None]:
    """Return a topology for each of the `count` items. Several go with the files, or with the globs."""
    tops: list[TopologyLike | None] = []
    for each in top if isinstance(top, list | tuple) else [top]:
        tops += files_matching(os.fspath(each)) if isinstance(each, str | os.PathLike) else [each]
    if len(tops) in (1, count):
        return tops * (count // len(tops))
    given = _as_several(inputs) or [inputs]
    if len(tops) != len(given):
        raise InputError(
            f"--top is given {len(tops)} times for {count} input{'s' * (count > 1)}; "
            "give it once for all, or once for each in their order"
        )
    sizes = [
        len(files_matching(os.fspath(each))) if isinstance(each, str | os.PathLike) else 1 for each in given
    ]
    return [each for each, size in zip(tops, sizes) for _ in range(size)]


def md_kind(path: Path) -> str | None:
    """Return the usual ending of the file's MD format, or None for a table or arrays of features."""
    kind = endings.unpacked_ending(path)
    if path.is_dir() or kind in (".npy", ".npz"):
        return kind if kind in endings.MD else None
    head = first_bytes(path)
    if head.startswith(b"ITEM: "):
        return ".lammpstrj"
    if kind in (*endings.AMBER_TEXT, *endings.RESTART, *endings.MD_BY_CONTENT):
        return _by_content(head) or (kind if kind in endings.MD else None)
    if head.startswith(_HDF5_MAGIC) and (kind in endings.HDF5 or kind not in endings.MD):
        return ".h5" if _holds_a_molecule(path) else None
    return kind if kind in endings.MD else None


def topology_kind(path: Path) -> str | None:
    """Return the usual ending of its format, which may also be one without frames."""
    head, suffix = first_bytes(path), endings.unpacked_ending(path)
    if re.match(rb"%(?:VERSION|FLAG)", head) or suffix in (".prmtop", ".parm7", ".prm7"):
        return ".prmtop"
    return ".psf" if suffix == ".psf" else md_kind(path)


def is_hdf5(path: Path) -> bool:
    return first_bytes(path).startswith(_HDF5_MAGIC)


def _by_content(head: bytes) -> str | None:
    if head.startswith((b"CDF", _HDF5_MAGIC)):
        return ".ncrst" if b"AMBERRESTART" in head else ".nc"
    if head[4:8] == b"CORD":
        return ".dcd"
    patterns = {".cor": _CHARMM, ".rst7": _AMBER_RESTART, ".mdcrd": _AMBER_TEXT}
    text = re.sub(rb"\r\n?", b"\n", head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS))
    return next((kind for kind, pattern in patterns.items() if pattern.match(text)), None)


def _holds_a_molecule(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            if "h5md" in file:
                raise InputError(f"{path}: is H5MD, which has to be converted first; {endings.KNOWN_ENDINGS}")
            return getattr(file.get("coordinates"), "ndim", 0) == 3
    except OSError:
        return endings.unpacked_ending(path) in endings.HDF5  # its reader reports the damage


def is_md(item: Item) -> bool:
    """Tell whether it is a trajectory of mdtraj's, or a file that is named like one."""
    return is_mdtraj(item) or (isinstance(item, Path) and md_kind(item) is not None)
