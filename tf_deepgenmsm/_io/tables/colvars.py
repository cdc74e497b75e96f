"""The trajectories of Colvars, from NAMD, LAMMPS or GROMACS: vectors in brackets, and prefixed columns."""

import re
from dataclasses import replace
from pathlib import Path

from ..._common.errors import note
from ..sources import Line, Table, listing
from .layout import Layout, find_layout

HEADER = re.compile(r"#\s*step\s")
_VALUE = re.compile(r"\([^()]*\)|[^\s()]+")
_FULL_PRECISION = re.compile(r"\d\.\d{14}e[-+]\d")
_BLANKED = str.maketrans("(),", "   ")
_PREFIXED = re.compile(r"(?:fa|ft|x0|ref|v?r|v|E[pk]?|W|ForceConst|Grad)_")
# Applied force, restraint centre or reference, extended variable.
_OF_A_VARIABLE = re.compile(r"(?:fa|x0|ref|r)_.+")
# A bias's energy, work, centre or coupling. They follow all the variables.
_FORCE = re.compile(r"(?:fa|x0|E|W|ForceConst)_.+")
# Total force, the energies of an extended variable, a gradient.
_BOOKKEEPING = re.compile(r"(?:ft|Ep|Ek|Grad)_.+")
# Velocities. Users' names may start so too.
_DERIVED = re.compile(r"vr?_(.+)")
_USUAL_BIAS = re.compile(r"[EW]_(?:harmonic|wall|meta|mtd|abf|abmd|linear|alb|opes|restraint)\w*", re.I)
_LONGEST_NAME = 18  # letters after a prefix; the rest are cut off


def layout_of_vectors(path: Path, comments: list[Line], rows: list[Line]) -> Layout | None:
    """Lay out a file whose header names a vector v, as v.1, v.2 and so on. Any other gives None."""
    above = [line for number, line in comments if rows and number < rows[0][0]]
    if not above or not HEADER.match(above[-1]) or "(" not in rows[0][1]:
        return None
    names = above[-1].lstrip("#").split()
    sizes = [value.count(",") + 1 for value in _VALUE.findall(rows[0][1])]
    if len(sizes) != len(names):
        return None
    parts = [
        name if size == 1 else f"{name}.{k + 1}" for name, size in zip(names, sizes) for k in range(size)
    ]
    layout = find_layout(path, comments, rows, _without_brackets)
    return replace(layout, header=layout.comments[-1], names=parts)


def _without_brackets(line: str) -> str:
    return line if line.lstrip().startswith("#") else line.translate(_BLANKED)


def mark_biases(path: Path, table: Table, layout: Layout) -> None:
    """Mark the columns of a bias, if the file shows that it is from Colvars: E_pot could be anyone's."""
    if not HEADER.match(layout.header or "") or not table.columns:
        return
    names = [re.sub(r"\.\d+$", "", name) for name in table.columns]
    variables = {name[:_LONGEST_NAME] for name in names}

    def follows_a_variable(name: str) -> bool:
        return name.partition("_")[2][:_LONGEST_NAME] in variables

    if not (
        re.search(r"\.traj\b|colvars", path.name.lower())
        or layout.clean is not None
        or any(map(_FULL_PRECISION.search, layout.rows[0]))
        or any(_USUAL_BIAS.fullmatch(name) for name in names)
        or any(name.startswith(("fa_", "ft_", "x0_")) and follows_a_variable(name) for name in names)
    ):
        return
    last_variable = max(k for k, name in enumerate(names) if not _PREFIXED.match(name))
    for k, name in enumerate(names):
        acts_on_one = _OF_A_VARIABLE.fullmatch(name) and follows_a_variable(name)
        if acts_on_one or (_FORCE.fullmatch(name) and k > last_variable):
            table.unasked[k] = "of a bias"
            table.forces.append(k)
            if name.startswith(("E_", "W_")) and not _USUAL_BIAS.fullmatch(name):
                table.unsure.add(k)
        elif _BOOKKEEPING.fullmatch(name) or (_DERIVED.fullmatch(name) and follows_a_variable(name)):
            table.unasked[k] = "kept by Colvars on a variable"


def drop_boundaries(path: Path, table: Table, layout: Layout) -> None:
    """Drop the ranges of Colvars' OPES files, which have PLUMED's form but don't mean a period."""
    names = table.columns or ()
    is_opes = any(name.endswith(".nker") for name in names)
    is_precise = is_opes and all(map(_FULL_PRECISION.search, layout.rows[0][:2]))
    if table.ranges and (is_precise or ".misc.traj" in path.name.lower()):
        bounded = listing([names[k] for k in table.ranges])
        advice = "Name any angle in --periodic."
        note(f"Colvars gives boundaries for {bounded}, but no periods. {advice}", file=table.name)
        table.ranges = {}
