"""Pairs every molecular input with its topology, and checks that all hold the same molecule."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mdtraj
import numpy as np

from ..._common.errors import InputError, silenced, warn
from ..frames import FrameSpec
from ..md_formats import box_angles, file_chunks, load_topology, own_topology, trajectory_chunks
from ..sources import Array, Chunk, Item, Source, TopologyLike, is_archive, is_array, md_kind, open_arrays
from .atoms import Frame, KeptAtoms, atoms_named_as, choose_atoms, keep_all_atoms, match_atoms

_FIRST_FRAMES = 5  # frames, against which the topology is checked

Read = Callable[[], Iterator[Chunk]]


@dataclass
class MolecularRun:
    """`read` gives all the atoms of `whole`, of which `molecule` takes some."""

    name: str
    read: Read
    time_unit: str
    molecule: KeptAtoms
    whole: mdtraj.Topology
    _warned: bool = False

    def source(self) -> Source:
        return Source(self.name, self._needed, self._label, self.time_unit, finish=self._finish)

    def _needed(self) -> Iterator[Chunk]:
        needed = self.molecule.needed
        for chunk in self.read():
            yield (
                chunk
                if chunk.frames.shape[1] == len(needed)
                else chunk._replace(frames=chunk.frames[:, needed])
            )

    def _finish(self, frames: np.ndarray, boxes: np.ndarray | None, numbers: np.ndarray) -> np.ndarray:
        """The kept atoms, made whole. MD formats have no checksum, so bond lengths stand in for one."""
        molecule, (shortest, longest) = self.molecule, self.molecule.sound
        frames = molecule.unwrap(frames, boxes).take(molecule.kept, 1)
        if not self._warned:
            vectors = frames.take(molecule.bonds[:, 0], 1) - frames.take(molecule.bonds[:, 1], 1)
            squares = np.einsum("nbx,nbx->nb", vectors, vectors)
            for frame, bond in np.argwhere((squares > longest**2) | (squares < shortest**2))[:1]:
                a, b = (molecule.topology.atom(k) for k in molecule.bonds[bond])
                self._warned = True
                warn(
                    f"{self.name}: in frame {numbers[frame]} the bond {a} to {b} is "
                    f"{squares[frame, bond] ** 0.5:.2g} nm long; the frame is damaged, split across a box "
                    "that isn't recorded, in another unit, or of another molecule"
                )
        return frames

    def _label(self, atom: int) -> str:
        index = int(self.molecule.needed[atom])
        return f"atom {index} ({self.whole.atom(index)})"


class MoleculeReader:
    """A topology comes from `top`, or else from the input itself, or else from the model."""

    def __init__(self, top: TopologyLike | None, select: str | None, like: FrameSpec | None) -> None:
        self._top = None if top is None else load_topology(top)
        self._angles = partial(box_angles, top)
        self._top_name = f"the topology {top}" if isinstance(top, str | os.PathLike) else "the topology"
        self._model = None if like is None else like.topology
        self._select = like.selection if like is not None and select is None else select
        self._chosen = select is not None
        self._expected = None if self._model is None else ("the model", self._model)
        self._last: tuple[mdtraj.Topology, KeptAtoms] | None = None

    def runs(self, name: str, item: Item) -> Iterator[MolecularRun]:
        for label, own, read in self._open(name, item):
            frames, time_unit = _first_frames(label, read)
            topology = self._topology(label, own, len(frames[0][0]))
            yield MolecularRun(label, read, time_unit, self._kept_atoms(label, topology, frames), topology)

    def _open(self, name: str, item: Item) -> Iterator[tuple[str, mdtraj.Topology | None, Read]]:
        if isinstance(item, mdtraj.Trajectory):
            yield name, item.topology, partial(trajectory_chunks, item)
        elif is_array(item) or (isinstance(item, Path) and is_archive(item) and md_kind(item) is None):
            for array in open_arrays(name, item, molecular=True):
                yield array.name, None, partial(_array_chunks, array)
        else:
            assert isinstance(item, Path)
            own = own_topology(item) if self._top is None else None
            yield name, own, partial(file_chunks, item, self._top or own or self._model, self._angles)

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

    def _kept_atoms(self, name: str, topology: mdtraj.Topology, frames: list[Frame]) -> KeptAtoms:
        if self._last is not None and self._last[0] is topology:
            return self._last[1]
        model = None if self._chosen else self._model
        if model is not None and model.n_atoms == topology.n_atoms:
            match_atoms(name, topology, "the model", model)
            molecule = keep_all_atoms(name, model, frames)
        else:
            molecule = choose_atoms(name, topology, self._select, frames)
        if model is not None and model.n_atoms != molecule.topology.n_atoms:
            # An older release may have taken the same selection to mean fewer atoms.
            named = atoms_named_as(model, topology)
            molecule = molecule if named is None else choose_atoms(name, topology, named, frames)
        self._expected = self._expected or (name, molecule.topology)
        match_atoms(name, molecule.topology, *self._expected)
        self._last = topology, molecule
        return molecule


def _array_chunks(array: Array) -> Iterator[Chunk]:
    return map(Chunk, array.chunks())


def _first_frames(name: str, read: Read) -> tuple[list[Frame], str]:
    """With the unit of their stamps."""
    frames: list[Frame] = []
    with silenced():
        for chunk in read():
            boxes = [None] * _FIRST_FRAMES if chunk.boxes is None else chunk.boxes
            frames += zip(chunk.frames[:_FIRST_FRAMES], boxes)
            if len(frames) >= _FIRST_FRAMES:
                break
    if not frames:
        raise InputError(f"{name}: holds no frames")
    return frames[:_FIRST_FRAMES], chunk.time_unit
