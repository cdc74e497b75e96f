"""Pairs every molecular input with its topology, and checks that all hold the same molecule."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import mdtraj
import numpy as np

from ..._chemistry import lipids_of, solute_of
from ..._common.errors import InputError, note, silenced, warn
from ..._data import FrameSpec, InputAtoms
from ..md_formats import (
    Decoders,
    box_angles,
    embedded_topology,
    file_chunks,
    load_topology,
    real_boxes,
    trajectory_chunks,
)
from ..sources import Array, Chunk, Item, Source, TopologyLike, holds_arrays, is_md, open_arrays
from .atoms import KeptAtoms, choose_atoms, keep_all_atoms
from .bonds import Frame
from .gathering import Gatherer
from .matching import atom_order, atoms_named_as

_FIRST_FRAMES = 5  # frames, against which the topology is checked

Read = Callable[[np.ndarray | None], Iterator[Chunk]]
"""From the atoms that are wanted, or None for all, to their frames."""


class MolecularRun(Source):
    """One input of a molecule, of whose `input_atoms` the `molecule` keeps some."""

    def __init__(self, read: Read, time_unit: str, molecule: KeptAtoms, input_atoms: InputAtoms) -> None:
        super().__init__(input_atoms.name, self._needed, self._label, time_unit)
        self._read, self.molecule, self.input_atoms = read, molecule, input_atoms
        self._total_volume, self._boxes = 0.0, 0
        self._gather: Gatherer | None = None
        self._has_warned = self._was_split = self._is_box_stale = False

    def _needed(self) -> Iterator[Chunk]:
        molecule = self.molecule
        self._gather = None if self._is_box_stale else Gatherer(molecule.unwrap.molecule, molecule.is_heavy)
        yield from self._read(molecule.needed)

    def volume(self) -> float:
        return self._total_volume / self._boxes if self._boxes else np.nan

    def finished(self, chunk: Chunk, kept: np.ndarray, first: int) -> np.ndarray:
        """Return the kept atoms, with their molecules whole and gathered."""
        frames, boxes = (
            super().finished(chunk, kept, first),
            None if chunk.boxes is None else chunk.boxes[kept],
        )
        if boxes is not None and (real := real_boxes(boxes)).all():
            frames = self._out_of_the_box(frames, boxes)
        elif boxes is not None and real.any():
            frames = frames.copy()
            frames[real] = self._out_of_the_box(frames[real], boxes[real])
        frames = frames.take(self.molecule.kept, 1)
        if not self._has_warned:
            self._check_bonds(frames, first + kept)
        return frames

    def _out_of_the_box(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        self._total_volume += float(np.abs(np.linalg.det(boxes)).sum())
        self._boxes += len(boxes)
        whole = self.molecule.unwrap(frames, boxes)
        self._was_split |= whole is not frames
        return whole if self._gather is None else self._gather(whole, boxes)

    def reconsider(self) -> bool:
        """Tell whether the box is stale. One that has mended split molecules is the right one."""
        is_proven = self._was_split and not self._has_warned
        self._is_box_stale = self._gather is not None and self._gather.has_done_harm and not is_proven
        if self._is_box_stale:
            note(
                "its box doesn't belong to its coordinates, as after a fit, so molecules are "
                "left where they are. If some should be gathered, give the frames from before the fit.",
                file=self.name,
            )
        return self._is_box_stale

    def _check_bonds(self, frames: np.ndarray, numbers: np.ndarray) -> None:
        """Warn of an impossible bond. MD formats have no checksum, so bond lengths stand in for one."""
        molecule, (shortest, longest) = self.molecule, self.molecule.sound
        lengths = mdtraj.compute_distances(mdtraj.Trajectory(frames, None), molecule.bonds, periodic=False)
        for frame, bond in np.argwhere((lengths > longest) | (lengths < shortest))[:1]:
            a, b = (molecule.topology.atom(k) for k in molecule.bonds[bond])
            cause = "split across a box that isn't recorded, in another unit, or of another molecule"
            if self._was_split:
                cause = "or its box doesn't belong to it, as when split molecules were fitted"
            self._has_warned = True
            warn(
                f"in frame {numbers[frame]} the bond {a} to {b} is "
                f"{lengths[frame, bond]:.2g} nm long; the frame is damaged, {cause}",
                file=self.name,
            )

    def _label(self, atom: int) -> str:
        index = int(self.molecule.needed[atom])
        return f"atom {index} ({self.input_atoms.topology.atom(index)})"


class MoleculeReader:
    """Opens inputs with a topology: that of `top`, or else the input's, or else the model's."""

    def __init__(self, select: str | None, like: FrameSpec | None, decoders: Decoders | None = None) -> None:
        self._decoders = decoders
        self._given: TopologyLike | None = None
        self._top: mdtraj.Topology | None = None
        self._model = None if like is None else like.topology
        self._select = like.selection if like is not None and select is None else select
        self._chosen = select is not None
        self._expected = None if self._model is None else ("the model", self._model)
        self._last: tuple[mdtraj.Topology, KeptAtoms] | None = None

    def runs(self, name: str, item: Item, top: TopologyLike | None) -> Iterator[MolecularRun]:
        if top is not self._given and not (isinstance(top, Path) and top == self._given):
            self._given, self._top = top, None if top is None else load_topology(top)
        for label, embedded, read in self._open(name, item):
            frames, time_unit = _first_frames(label, read)
            topology = self._topology(label, embedded, len(frames[0][0]))
            molecule = self._kept_atoms(label, topology, frames)
            atoms = InputAtoms(label, topology, *frames[0], molecule.needed[molecule.kept])
            yield MolecularRun(read, time_unit, molecule, atoms)

    def _open(self, name: str, item: Item) -> Iterator[tuple[str, mdtraj.Topology | None, Read]]:
        if isinstance(item, mdtraj.Trajectory):
            yield name, item.topology, lambda atoms: (c.of_atoms(atoms) for c in trajectory_chunks(item))
        elif holds_arrays(item) and not is_md(item):
            for array in open_arrays(name, item, molecular=True):
                yield array.name, None, partial(_array_chunks, array)
        else:
            assert isinstance(item, Path)
            embedded = embedded_topology(item) if self._top is None else None
            topology = self._top or embedded or self._model
            read = partial(file_chunks, item, topology, partial(box_angles, self._given))
            # A look at the first frames, which is at all atoms, need not wait for other processes.
            yield name, embedded, lambda atoms: read(atoms, None if atoms is None else self._decoders)

    def _topology(self, name: str, embedded: mdtraj.Topology | None, n_atoms: int) -> mdtraj.Topology:
        for topology in (self._top or embedded, self._model):
            if topology is not None and topology.n_atoms == n_atoms:
                return topology
        if self._top is not None:
            top = f"the topology {self._given}" if isinstance(self._given, Path) else "the topology"
            raise InputError(f"{name} has {n_atoms:,} atoms, but {top} has {self._top.n_atoms:,}")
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
            self._last[1].check_order(name, frames[0])
            return self._last[1]
        model = None if self._chosen else self._model
        if model is not None and model.n_atoms == topology.n_atoms:
            order = atom_order(name, topology, "the model", model)
            in_order = [(xyz[order], box) for xyz, box in frames]
            molecule = replace(keep_all_atoms(name, model, in_order), needed=order)
        elif model is not None and self._select is None and lipids_of(model).any():
            molecule = choose_atoms(name, topology, solute_of(topology), frames)
        else:
            molecule = choose_atoms(name, topology, self._select, frames)
        if model is not None and model.n_atoms != molecule.topology.n_atoms:
            # An older release may have taken the same selection to mean fewer atoms.
            named = atoms_named_as(model, topology)
            molecule = molecule if named is None else choose_atoms(name, topology, named, frames)
        self._expected = self._expected or (name, molecule.topology)
        molecule = molecule.in_order_of(name, *self._expected)
        self._last = topology, molecule
        return molecule


def _array_chunks(array: Array, atoms: np.ndarray | None) -> Iterator[Chunk]:
    return (Chunk(frames).of_atoms(atoms) for frames in array.chunks())


def _first_frames(name: str, read: Read) -> tuple[list[Frame], str]:
    """Return the first few frames, and the unit of their stamps."""
    frames: list[Frame] = []
    with silenced():
        for chunk in read(None):
            boxes = [None] * _FIRST_FRAMES if chunk.boxes is None else chunk.boxes
            frames += zip(chunk.frames[:_FIRST_FRAMES], boxes)
            if len(frames) >= _FIRST_FRAMES:
                break
    if not frames:
        raise InputError(f"{name}: holds no frames")
    return frames[:_FIRST_FRAMES], chunk.time_unit
