"""Pairs every molecular input with its topology, and checks that all hold the same molecule."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mdtraj
import numpy as np

from ..._errors import InputError, warn
from ..frames import FrameSpec
from ..sources import Chunk, Item, TopologyLike, is_array, open_arrays
from .atoms import Molecule, match_atoms, plan_molecule
from .md_files import file_chunks, load_topology, own_topology, trajectory_chunks


@dataclass
class MolecularRun:
    """`chunks` hold the atoms `molecule.needed` of `source`."""

    name: str
    chunks: Iterator[Chunk]
    molecule: Molecule
    source: mdtraj.Topology
    _warned: bool = False

    def finish(self, frames: np.ndarray, boxes: np.ndarray | None, numbers: range) -> np.ndarray:
        """The kept atoms, made whole. MD formats have no checksum, so bond lengths stand in for one."""
        molecule = self.molecule
        frames = molecule.unwrap(frames, boxes).take(molecule.kept, 1)
        if not self._warned:
            vectors = frames.take(molecule.bonds[:, 0], 1) - frames.take(molecule.bonds[:, 1], 1)
            squares = np.einsum("nbx,nbx->nb", vectors, vectors)
            for frame, bond in np.argwhere(squares > molecule.longest**2)[:1]:
                a, b = (molecule.topology.atom(k) for k in molecule.bonds[bond])
                self._warned = True
                warn(
                    f"{self.name}: in frame {numbers[frame]} the bond {a} to {b} is "
                    f"{squares[frame, bond] ** 0.5:.2g} nm long; the frame is damaged, split across a box "
                    "that isn't recorded, or of another molecule"
                )
        return frames

    def label(self, atom: int) -> str:
        index = int(self.molecule.needed[atom])
        return f"atom {index} ({self.source.atom(index)})"


class MoleculeReader:
    """A topology comes from `top`, or else from the input itself, or else from the model."""

    def __init__(self, top: TopologyLike | None, select: str | None, like: FrameSpec | None) -> None:
        self._top = None if top is None else load_topology(top)
        self._top_name = f"the topology {top}" if isinstance(top, str | os.PathLike) else "the topology"
        self._model = None if like is None else like.topology
        self._select = like.selection if like is not None and select is None else select
        self._chosen = select is not None
        self._expected = None if self._model is None else ("the model", self._model)
        self._last: tuple[mdtraj.Topology, Molecule] | None = None

    def runs(self, name: str, item: Item) -> Iterator[MolecularRun]:
        for label, own, chunks in self._open(name, item):
            first = next(chunks, None)
            if first is None:
                raise InputError(f"{label}: holds no frames")
            topology = self._topology(label, own, first.frames.shape[1])
            molecule = self._plan(label, topology, first)
            yield MolecularRun(label, _cut(itertools.chain([first], chunks), molecule), molecule, topology)

    def _open(self, name: str, item: Item) -> Iterator[tuple[str, mdtraj.Topology | None, Iterator[Chunk]]]:
        if isinstance(item, mdtraj.Trajectory):
            yield name, item.topology, trajectory_chunks(item)
        elif is_array(item):
            for array in open_arrays(name, item, molecular=True):
                yield array.name, None, map(Chunk, array.chunks())
        else:
            assert isinstance(item, Path)
            own = own_topology(item) if self._top is None else None
            yield name, own, file_chunks(item, self._top or own or self._model)

    def _topology(self, name: str, own: mdtraj.Topology | None, n_atoms: int) -> mdtraj.Topology:
        for topology in (self._top or own, self._model):
            if topology is not None and topology.n_atoms == n_atoms:
                return topology
        if self._top is not None:
            raise InputError(f"{name} has {n_atoms:,} atoms, but {self._top_name} has {self._top.n_atoms:,}")
        if self._model is not None:
            raise InputError(
                f"{name} has {n_atoms:,} atoms, but the model has {self._model.n_atoms:,}; "
                "if the model's are among them, give --top"
            )
        raise InputError(
            f"{name}: holds no topology; give one with --top, such as a PDB of its {n_atoms:,} atoms"
        )

    def _plan(self, name: str, topology: mdtraj.Topology, first: Chunk) -> Molecule:
        if self._last is not None and self._last[0] is topology:
            return self._last[1]
        box = None if first.boxes is None else first.boxes[0]
        if self._model is not None and self._model.n_atoms == topology.n_atoms and not self._chosen:
            match_atoms(name, topology, "the model", self._model)
            molecule = plan_molecule(name, self._model, None, first.frames[0], box, as_is=True)
        else:
            molecule = plan_molecule(name, topology, self._select, first.frames[0], box)
        self._expected = self._expected or (name, molecule.topology)
        match_atoms(name, molecule.topology, *self._expected)
        self._last = topology, molecule
        return molecule


def _cut(chunks: Iterator[Chunk], molecule: Molecule) -> Iterator[Chunk]:
    for chunk in chunks:
        whole = chunk.frames.shape[1] == len(molecule.needed)
        yield chunk if whole else chunk._replace(frames=chunk.frames[:, molecule.needed])
