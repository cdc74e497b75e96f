"""What a frame is: its atoms or columns, those that the states are about, and distances between frames."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._common.json_data import Json
from .store import FrameStore

if TYPE_CHECKING:
    import mdtraj

    from .._chemistry import Ligand

_MOST_ATOMS = 200


def topology_to_dict(topology: "mdtraj.Topology") -> Json:
    from .._chemistry import insertion_code

    return {
        "chains": [chain.chain_id for chain in topology.chains],
        "residues": [[r.name, int(r.resSeq), r.chain.index] for r in topology.residues],
        "insertion_codes": [[r.index, code] for r in topology.residues if (code := insertion_code(r))],
        "segments": [[r.index, r.segment_id] for r in topology.residues if r.segment_id],
        "atoms": [[a.name, a.element.symbol, a.residue.index] for a in topology.atoms],
        "bonds": [[a.index, b.index] for a, b in topology.bonds],
    }


def topology_from_dict(saved: Json) -> "mdtraj.Topology":
    import mdtraj

    from .._chemistry import residue_number

    codes, segments = dict(saved.get("insertion_codes", ())), dict(saved.get("segments", ()))
    topology = mdtraj.Topology()
    chains = [topology.add_chain(name) for name in saved["chains"]]
    residues = [
        topology.add_residue(
            name, chains[chain], residue_number(number, codes.get(k, "")), segments.get(k, "")
        )
        for k, (name, number, chain) in enumerate(saved["residues"])
    ]
    atoms = [
        topology.add_atom(name, mdtraj.element.get_by_symbol(symbol), residues[r])
        for name, symbol, r in saved["atoms"]
    ]
    for a, b in saved["bonds"]:
        topology.add_bond(atoms[a], atoms[b])
    return topology


@dataclass(frozen=True)
class FrameSpec:
    """What one frame is. It is saved with a model, so that later inputs are read the same way.

    Attributes:
        shape: (features,), or (atoms, 3) in nm.
        columns: the features' names, where the input had them.
        periodic: feature index -> (low, high), for features that are angles.
        topology: the kept atoms and their bonds, for molecules.
        selection: how the atoms or columns were picked from the input, as the user gave it.
        categories: feature index -> its labels in rising order, for features whose numbers are only names.
        retimed: the stamps' step and its unit, and then those of the `--dt` that overruled them.
    """

    shape: tuple[int, ...]
    columns: tuple[str, ...] | None = None
    periodic: dict[int, tuple[float, float]] = field(default_factory=dict)
    topology: "mdtraj.Topology | None" = None
    selection: str | None = None
    categories: dict[int, tuple[int, ...]] = field(default_factory=dict)
    retimed: tuple[float, str, float, str] | None = None

    @property
    def size_in_words(self) -> str:
        return f"{self.shape[0]:,} {'features' if len(self.shape) == 1 else 'atoms'}"

    def to_dict(self) -> Json:
        return {
            "shape": list(self.shape),
            "columns": self.columns and list(self.columns),
            "periodic": [[int(k), float(low), float(high)] for k, (low, high) in self.periodic.items()],
            "topology": None if self.topology is None else topology_to_dict(self.topology),
            "selection": self.selection,
            "categories": [[k, list(labels)] for k, labels in self.categories.items()],
            **({"retimed": list(self.retimed)} if self.retimed else {}),
        }

    @classmethod
    def from_dict(cls, saved: Json) -> "FrameSpec":
        return cls(
            tuple(saved["shape"]),
            saved["columns"] and tuple(saved["columns"]),
            {k: (low, high) for k, low, high in saved["periodic"]},
            saved["topology"] and topology_from_dict(saved["topology"]),
            saved["selection"],
            {k: tuple(labels) for k, labels in saved.get("categories", ())},
            tuple(saved["retimed"]) if "retimed" in saved else None,
        )


def in_ranges(frames: FrameStore, periodic: dict[int, tuple[float, float]]) -> FrameStore:
    """Wrap each of these features into its (low, high)."""

    def wrap(chunk: np.ndarray) -> np.ndarray:
        chunk = chunk.copy()
        for k, (low, high) in periodic.items():
            chunk[:, k] -= (high - low) * np.floor((chunk[:, k] - low) / (high - low))
        return chunk

    return frames.map(wrap) if periodic else frames


@dataclass(frozen=True)
class Focus:
    """By default, every atom in its own right.

    Attributes:
        atoms: those whose shape χ sees. None stands for all or, beside a ligand, for none.
        ligand: the molecule whose place χ sees.
        classes: for each atom, the first that χ can't tell from it. None if it tells all apart.
        columns: those of a table that χ sees. None stands for all.
    """

    atoms: list[int] | None = None
    ligand: "Ligand | None" = None
    classes: list[int] | None = None
    columns: list[int] | None = None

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
            from .._chemistry import Ligand

            ligand = Ligand(**ligand)
        return cls(saved.get("atoms"), ligand, saved.get("classes"), saved.get("columns"))


class Displacement:
    """For molecules, how far the median atom has moved against the rest, so that a loose partner or a shift
    of the whole doesn't count. For features, the distance in units of their spread in a `sample`.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._scale = sample.std(0, dtype=np.float64) + 1e-300 if sample.ndim == 2 else None

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self._scale is not None:
            return np.sqrt(np.mean(np.square((b - a) / self._scale), 1))
        every = 1 + a.shape[1] // _MOST_ATOMS
        moves = np.ascontiguousarray((b[:, ::every] - a[:, ::every]).swapaxes(1, 2))
        moves -= np.median(moves, 2, keepdims=True)
        return np.sqrt(np.median(np.einsum("nxa,nxa->na", moves, moves), 1))
