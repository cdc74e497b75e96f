"""What the states are about."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._common.json_data import Json

if TYPE_CHECKING:
    from ..._chemistry import Ligand


@dataclass(frozen=True)
class Focus:
    """By default, every atom in its own right.

    Attributes:
        atoms: those whose shape χ sees. None stands for all or, beside a ligand, for none.
        ligand: the molecule whose place χ sees.
        classes: for each atom, the first that χ can't tell from it. None if it tells all apart.
    """

    atoms: list[int] | None = None
    ligand: "Ligand | None" = None
    classes: list[int] | None = None

    def in_order(self, frames: np.ndarray) -> np.ndarray:
        """With like copies of the ligand sorted, so that a bound one stays the same from draw to draw."""
        return (
            frames if self.ligand is None or self.classes is None else self.ligand.most_buried_first(frames)
        )

    def to_dict(self) -> Json:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Json) -> "Focus":
        if ligand := saved.get("ligand"):
            from ..._chemistry import Ligand

            ligand = Ligand(**ligand)
        return cls(saved.get("atoms"), ligand, saved.get("classes"))
