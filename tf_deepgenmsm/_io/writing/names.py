"""The names of the files that go with an output."""

from pathlib import Path

from ..sources import ending

MD_OUTPUTS = (".xtc", ".dcd", ".trr", ".nc", ".ncdf", ".netcdf", ".h5", ".pdb", ".gro", ".xyz", ".mdcrd")


def renamed(path: Path, tag: str, suffix: str | None = None) -> Path:
    cut = path.name.lower().rindex(ending(path))
    return path.with_name(path.name[:cut] + tag + (suffix or path.name[cut:]))


def numbered(path: Path, count: int) -> list[Path]:
    digits = len(str(count - 1))
    return [renamed(path, f"-{run:0{digits}d}") for run in range(count)]


def companion_of(path: Path) -> Path | None:
    """The PDB file that gives an MD file its topology."""
    return renamed(path, "", ".pdb") if ending(path) in MD_OUTPUTS and ending(path) != ".pdb" else None
