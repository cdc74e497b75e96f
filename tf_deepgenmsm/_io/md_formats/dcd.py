"""What mdtraj doesn't tell of a DCD file: who wrote it, and whether it is cut short."""

import struct
from pathlib import Path
from typing import NamedTuple

_SHAPE_MATRIX_SINCE, _NAMD_VERSION = 22, 24


class DcdHeader(NamedTuple):
    by_charmm: bool  # and by a version that stores the box as a matrix
    is_cut: bool  # the file ends inside a frame. False for the rare variants whose frames differ in size

    @classmethod
    def of(cls, path: Path) -> "DcdHeader":
        with open(path, "rb") as file:
            head = file.read(101)
            if head[4:8] != b"CORD":
                return cls(False, False)
            order = "<" if head[0] == 84 else ">"
            *control, _, title = struct.unpack_from(f"{order}22i", head, 8)
            file.seek(104 + title)
            (atoms,) = struct.unpack(f"{order}i", file.read(4))
        version, has_fixed_atoms = control[19], bool(control[8])
        # NAMD and OpenMM claim version 24 too, but only CHARMM's titles start with a star.
        by_charmm = version >= _SHAPE_MATRIX_SINCE and (version != _NAMD_VERSION or head[100:] == b"*")
        has_box, has_fourth = (bool(version and control[k]) for k in (10, 11))
        frame_bytes = 56 * has_box + (3 + has_fourth) * (8 + 4 * atoms)
        return cls(by_charmm, not has_fixed_atoms and bool((path.stat().st_size - 112 - title) % frame_bytes))
