"""Which states are poses, and where each copy of the ligand is in every frame.

In a *pose* the ligand keeps to certain residues. In a *stop* it touches the receptor, but anywhere.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import mdtraj
import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ..._chemistry import Ligand, first_alike, group_classes, molecules_of, residue_names
from ..._common.errors import InputError
from ..._data import Focus, FrameStore, Trajectories
from ..._markov import last_core, lasting_stays, likeliest_states, short_excursions
from ..._models.internals import ModelInternals

_NEAR = 0.8  # of a state's frames must have the ligand within reach, or it is free
_USUAL = 0.5  # of a state's frames must touch a residue, for that to be a contact
_WIDER = 0.1  # nm beyond the usual gap, within which residues count as touched
_ONE_PLACE = 0.2 / 3**0.5  # nm: how much distances change, in the mean, if atoms move by 0.2 nm
_POLAR = ("N", "O")
_EXAMPLES, _FEWEST_EXAMPLES = 200, 3  # frames of each state
_CLEAR = 0.9  # of the usual membership of a place's own frames
_OFTEN = 0.2  # of the frames

FREE, BETWEEN = 0, -1


@dataclass(frozen=True, eq=False)
class Place:
    """States in which the ligand lies at one place.

    Attributes:
        touched: [residues], the share of its frames in which each is touched.
        nearest: the two atoms that keep nearest, in words.
    """

    states: list[int]
    touched: np.ndarray
    nearest: str

    @property
    def contacts(self) -> list[int]:
        """Residues, the most often touched first."""
        order = np.argsort(-self.touched, kind="stable")
        usual = min(_USUAL, _USUAL * self.touched.max() / _NEAR)
        return [residue for residue in order.tolist() if self.touched[residue] >= max(usual, 1e-9)]


class Receptor:
    """Its residues. Those of identical chains count as the first chain's; those of a ring stay apart."""

    def __init__(self, topology: mdtraj.Topology, focus: Focus) -> None:
        assert focus.ligand is not None
        self.topology, self.ligand, self.names = topology, focus.ligand, residue_names(topology)
        self._classes = np.array(focus.classes or range(topology.n_atoms))
        residues = [[atom.index for atom in residue.atoms] for residue in topology.residues]
        places = {atom: place for atoms in molecules_of(topology) for place, atom in enumerate(atoms)}
        kinds, receptor = group_classes(residues, self._classes.tolist()), set(self.ligand.receptor)
        keys = ((kind, places[atoms[0]], receptor.isdisjoint(atoms)) for kind, atoms in zip(kinds, residues))
        self.first_like = np.array(first_alike(keys))
        self._residue = self.first_like[[topology.atom(k).residue.index for k in self.ligand.receptor]]
        self._like_atom = np.array(first_alike(zip(self._residue, self._classes[self.ligand.receptor])))

    def touched(self, frames: np.ndarray) -> np.ndarray:
        """[frames, residues]: whether the first copy touches each."""
        distances = self.ligand.distances(frames, 0)
        rows, atoms = np.nonzero(distances < self._limit(distances))
        found = np.zeros((len(frames), len(self.names)), bool)
        found[rows, self._residue[atoms]] = True
        return found

    def held_atoms(self, frames: np.ndarray) -> np.ndarray:
        """[receptor's atoms]: those that one copy or another usually touches, at a site that is never empty.

        There are none unless some residue is nearly always touched.
        """
        distances = np.min([self.ligand.distances(frames, k) for k in range(len(self.ligand.copies))], 0)
        is_touched = distances < self._limit(distances)
        if _shares_by_label(is_touched, self._residue).max() < _NEAR:
            return np.zeros(len(self._residue), bool)
        shares = _shares_by_label(is_touched, self._like_atom)
        return shares >= _USUAL * shares.max()

    def are_on(self, atoms: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """[frames, copies]: whether each touches any of the `held_atoms`, or nearly does."""
        site = replace(self.ligand, receptor=np.array(self.ligand.receptor)[atoms].tolist())
        gaps = site.gaps(frames)
        return gaps < max(self._limit(gaps), self.ligand.contact + _WIDER)

    def _limit(self, distances: np.ndarray) -> float:
        return float(np.clip(np.median(distances.min(1)) + _WIDER, self.ligand.contact, self.ligand.reach))

    def distances_to(self, residues: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """[the first copy's heavy atoms, residues]: the median distance to each one's nearest atom."""
        copy, atoms = frames[:, self.ligand.heavy_atoms(0), None], np.array(self.ligand.receptor)
        each = (
            np.linalg.norm(copy - frames[:, None, atoms[self._residue == k]], axis=3).min(2) for k in residues
        )
        return np.stack([np.median(distances, 0) for distances in each], 1)

    def distances_of_ion(self, frames: np.ndarray) -> np.ndarray:
        """[receptor's atoms]: the median distance from the first copy, which has one heavy atom."""
        ion = frames[:, self.ligand.heavy_atoms(0)]
        distances = np.linalg.norm(frames[:, self.ligand.receptor] - ion, axis=2).T
        nearest = np.full(distances.shape, np.inf)
        np.minimum.at(nearest, self._like_atom, distances)
        return np.median(nearest[self._like_atom], 1)

    def place(self, states: list[int], frames: np.ndarray) -> Place:
        """Where the first copy is in these frames."""
        return Place(states, self.touched(frames).mean(0), self._nearest_atoms(frames))

    def _nearest_atoms(self, frames: np.ndarray) -> str:
        """The first copy's atom and the receptor's that keep nearest; a polar pair, if one touches."""
        heavy, others = self.ligand.heavy_atoms(0), np.array(self.ligand.receptor)
        near = others[np.isfinite(self.ligand.distances(frames, 0)).any(0)]
        kinds, pairs = np.unique(self._classes[near]), []
        for atom in heavy.tolist():
            distances = np.linalg.norm(frames[:, near] - frames[:, [atom]], axis=2)
            for kind in kinds.tolist():
                distance = float(np.median(distances[:, self._classes[near] == kind].min(1)))
                is_polar = all(self.topology.atom(k).element.symbol in _POLAR for k in (atom, kind))
                pairs.append((not (is_polar and distance < self.ligand.contact), distance, atom, kind))
        _, distance, atom, kind = min(pairs)
        mine, theirs = self.topology.atom(atom), self.topology.atom(kind)
        is_chain = len({self.topology.atom(k).residue.index for k in heavy}) > 1
        ours = f"{mine.name} of {self.names[mine.residue.index]}" if is_chain else f"its {mine.name}"
        is_ring = len(set(self._residue[self._classes[others] == kind].tolist())) > 1
        owner = f"some {theirs.residue.name}" if is_ring else self.names[theirs.residue.index]
        return f"{ours} is {distance:.2f} nm from {theirs.name} of {owner}"


def _shares_by_label(is_touched: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """[atoms]: the share of the frames in which any atom with the same label is touched."""
    rows, atoms = np.nonzero(is_touched)
    found = np.zeros((len(is_touched), labels.max() + 1), bool)
    found[rows, labels[atoms]] = True
    return found.mean(0)[labels]


def _poses_and_stops(examples: dict[int, np.ndarray], receptor: Receptor) -> tuple[list[Place], list[Place]]:
    """From frames of each state, in which the first copy is the only one near the receptor."""
    ligand = receptor.ligand
    near = {i: np.isfinite(ligand.distances(frames, 0).min(1)) for i, frames in examples.items()}
    examples = {i: frames[near[i]] for i, frames in examples.items() if near[i].mean() >= _NEAR}
    groups = _at_one_place(examples, receptor)
    places = [receptor.place(states, np.concatenate([examples[i] for i in states])) for states in groups]
    poses = [place for place in places if place.touched.max() >= _USUAL]
    if places and not poses:
        poses = [max(places, key=lambda place: place.touched.sum())]
    return poses, [place for place in places if place not in poses]


def _at_one_place(examples: dict[int, np.ndarray], receptor: Receptor) -> list[list[int]]:
    """States that differ only in something else, such as the receptor's shape, are one place."""
    if len(examples) < 2:
        return [list(examples)] if examples else []
    touched = [receptor.touched(frames).mean(0) for frames in examples.values()]
    around = [np.flatnonzero(shares >= shares.max() / 2) for shares in touched]
    residues = np.unique(np.concatenate(around))
    distances = [receptor.distances_to(residues, frames) for frames in examples.values()]
    apart = []
    for a, b in itertools.combinations(range(len(examples)), 2):
        near = np.isin(residues, np.union1d(around[a], around[b]))
        apart.append(np.sqrt(np.mean(np.square(distances[a] - distances[b])[:, near])))
    if len(receptor.ligand.heavy) == 1:
        apart = np.maximum(apart, _shifts_of_ion(examples.values(), receptor)).tolist()
    place = fcluster(linkage(apart, "average"), _ONE_PLACE, "distance")
    return [np.array(list(examples))[place == k].tolist() for k in dict.fromkeys(place)]


def _shifts_of_ion(examples: Iterable[np.ndarray], receptor: Receptor) -> list[float]:
    """Between each two states, on the scale of `_ONE_PLACE`, from all the atoms within reach.

    The next site along a channel may touch the same residues, and from as far. A shift by d changes distances
    in all directions by d / 2 in the median, which a side chain that turns can't do.
    """
    shifts = []
    for one, other in itertools.combinations(map(receptor.distances_of_ion, examples), 2):
        changes = np.abs(one - other)[np.minimum(one, other) < receptor.ligand.reach]
        shifts.append(2 * float(np.median(changes)) / 3**0.5 if len(changes) else 0.0)
    return shifts


@dataclass(frozen=True, eq=False)
class Visits:
    """A copy's state is that of the frame with the other copies taken away.

    Attributes:
        poses: the most visited first.
        cores: [frames, copies]: `FREE`, `BETWEEN`, or the number from 1 of a place among the poses and stops.
        states: [frames], the model's own.
        is_always_taken: whether in every state one copy or another holds a site, so that none is free.
    """

    data: Trajectories
    receptor: Receptor
    poses: list[Place]
    stops: list[Place]
    cores: np.ndarray
    states: np.ndarray
    is_always_taken: bool

    @classmethod
    def of(cls, internals: ModelInternals, data: Trajectories) -> "Visits":
        focus = internals.metadata.focus
        if focus.ligand is None and internals.fit.is_shared:
            raise InputError(
                "the compared systems share no ligand that comes and goes, so their states say nothing of "
                "binding; fit this system by itself for that"
            )
        if (ligand := focus.ligand) is None or data.topology is None:
            raise InputError(
                "the model was fitted with no ligand, so its states say nothing of binding; "
                "fit it again with --ligand, as in --ligand 'resname BEN'"
            )
        receptor, whole = Receptor(data.topology, focus), internals.memberships(data.frames)
        chi = [whole] if len(ligand.copies) == 1 else list(_each_alone(internals, ligand, data.frames))
        states = np.stack([likeliest_states(each)[:] for each in chi], 1)
        frame_states = likeliest_states(whole)[:]
        if (held := _always_held(receptor, frame_states, data.frames)) is not None:
            states[~data.frames.map(partial(receptor.are_on, held), threads=True)[:]] = BETWEEN
        examples = {state: _examples_of(states == state, ligand, data.frames) for state in _visited(states)}
        poses, stops = _poses_and_stops(examples, receptor)
        is_free = np.isinf(data.frames.map(ligand.gaps, threads=True)[:])
        in_pose, in_stop = (np.where(is_free, FREE, _cores(places, chi, states)) for places in (poses, stops))
        in_pose[short_excursions(in_pose, data, max(2, internals.chain.lag // data.stride))] = BETWEEN
        for number, pose in enumerate(list(poses), 1):
            if (lasting := lasting_stays(in_pose, number, data) & (in_pose == number)).any():
                poses.append(receptor.place(pose.states, _examples_of(lasting, ligand, data.frames)))
                in_pose[lasting] = len(poses)
        sizes = np.bincount(in_pose[in_pose > FREE] - 1, minlength=len(poses))
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
        cores = np.where(in_stop > FREE, in_stop + len(order), in_stop)
        for number, k in enumerate(order, 1):
            cores[in_pose == k + 1] = number
        return cls(data, receptor, [poses[k] for k in order], stops, cores, frame_states, held is not None)

    @cached_property
    def last_cores(self) -> np.ndarray:
        """[frames, copies]: whether each was last `FREE` or in a pose. A stop changes nothing."""
        cores = np.where(self.cores > len(self.poses), BETWEEN, self.cores)
        return np.stack([last_core(of_copy, self.data) for of_copy in cores.T], 1)

    @cached_property
    def occupancy(self) -> np.ndarray:
        """[frames]: `FREE` for an empty receptor, the pose of a lone bound copy, or one more for several."""
        bound = (self.last_cores > FREE).sum(1)
        lone = np.where(bound, self.last_cores.max(1), self.last_cores.min(1))
        return np.where(bound > 1, len(self.poses) + 1, lone)

    @cached_property
    def has_exchanges(self) -> bool:
        """Whether several copies are ever bound at once, or one takes another's place within a frame."""
        bound = self.last_cores > FREE
        steps = np.delete(np.diff(bound.astype(np.int8), axis=0), self.data.starts[1:] - 1, 0)
        swapped = (steps > 0).any(1) & (steps < 0).any(1)
        return bool(swapped.any() or (bound.sum(1) > 1).any())

    @cached_property
    def is_never_alone(self) -> bool:
        """Whether each run has a copy that stays, beside others that bind. χ then never saw those alone."""
        stays = ~np.logical_or.reduceat(self.cores == FREE, self.data.starts)
        others_near = (self.cores != FREE).sum(1) > np.repeat(stays.sum(1), self.data.lengths)
        return bool(stays.any(1).all() and others_near.mean() > _OFTEN)

    def model_states(self, place: Place) -> list[int]:
        """Its own, and with several copies those in which one of them is usually there."""
        if self.cores.shape[1] == 1:
            return place.states
        is_there = (self.cores == 1 + [*self.poses, *self.stops].index(place)).any(1)
        usually = np.bincount(self.states, is_there) > np.bincount(self.states) / 2
        return sorted({*place.states, *np.flatnonzero(usually).tolist()})

    def ligand_states(self) -> dict[str, list[int]]:
        """The model's states that are "bound", and those that are "free". The others are stops."""
        bound = {state for pose in self.poses for state in self.model_states(pose)}
        stops = {state for stop in self.stops for state in stop.states}
        others = set(np.unique(self.states).tolist()) - bound - stops
        if self.is_always_taken:
            return {"bound": sorted(bound | others), "free": []}
        return {"bound": sorted(bound), "free": sorted(others)}

    def routes(self, pose: int) -> Counter[tuple[int, ...]]:
        """For each arrival from the solvent at a pose, the other places on its way, without any loops."""
        return Counter(route for _, _, route in self._arrivals(pose))

    def first_touched(self, pose: int) -> np.ndarray:
        """[residues]: the share of the arrivals in which each is among the first that are touched."""
        ligand, found = self.receptor.ligand, []
        for copy, frames, _ in list(self._arrivals(pose))[:_EXAMPLES]:
            way = ligand.as_first(self.data.frames[frames[:_EXAMPLES]], copy)
            found.append(way[np.argmax(ligand.distances(way, 0).min(1) < ligand.contact)])
        return self.receptor.touched(np.array(found)).mean(0) if found else np.zeros(len(self.receptor.names))

    def _arrivals(self, pose: int) -> Iterator[tuple[int, np.ndarray, tuple[int, ...]]]:
        """(copy, the frames since it was last free, its route)."""
        for copy, cores in enumerate(self.cores.T):
            ends = np.flatnonzero((cores == FREE) | (cores == pose))
            run = np.searchsorted(self.data.starts, ends, side="right")
            arrives = (cores[ends[:-1]] == FREE) & (cores[ends[1:]] == pose) & (run[:-1] == run[1:])
            for left, arrived in zip(ends[:-1][arrives], ends[1:][arrives]):
                between, route = cores[left:arrived], list[int]()
                for place in between[between > FREE].tolist():
                    route = route[: route.index(place) + 1] if place in route else [*route, place]
                yield copy, np.arange(left + 1, arrived + 1), tuple(route)


def _visited(states: np.ndarray) -> list[int]:
    return np.flatnonzero(np.bincount(states[states != BETWEEN]) >= _FEWEST_EXAMPLES).tolist()


def _always_held(receptor: Receptor, states: np.ndarray, frames: FrameStore) -> np.ndarray | None:
    """The `held_atoms` of all states, if there are several copies and every state has some.

    χ then never saw an empty receptor, and its state for a copy that lies elsewhere means nothing.
    """
    if len(receptor.ligand.copies) == 1:
        return None
    held = [receptor.held_atoms(frames[_some_of(states == state)[:, 0]]) for state in _visited(states)]
    return np.any(held, 0) if held and np.any(held, 1).all() else None


def _each_alone(internals: ModelInternals, ligand: Ligand, frames: FrameStore) -> Iterator[FrameStore]:
    def memberships(copy: int, some: np.ndarray) -> np.ndarray:
        return internals.states.outputs_of_frames(ligand.alone(some, copy))[:, 0]

    size = min(frames.chunk_frames, internals.encoder.piece)
    return (frames.map(partial(memberships, copy), size, threads=True) for copy in range(len(ligand.copies)))


def _summed(states: list[int], chi: np.ndarray) -> np.ndarray:
    return chi[:, states].sum(1)


def _cores(places: list[Place], chi: list[FrameStore], states: np.ndarray) -> np.ndarray:
    """[frames, copies]: the number from 1 of the place in which each clearly is, or `BETWEEN`."""
    cores = np.full(states.shape, BETWEEN, np.int16)
    for number, place in enumerate(places, 1):
        membership = np.stack([each.map(partial(_summed, place.states))[:] for each in chi], 1)
        is_there = np.isin(states, place.states)
        cores[is_there & (membership >= _CLEAR * np.median(membership[is_there]))] = number
    return cores


def _some_of(chosen: np.ndarray) -> np.ndarray:
    """The indices [examples, axes] of evenly spaced ones."""
    return np.argwhere(chosen)[np.linspace(0, chosen.sum() - 1, min(chosen.sum(), _EXAMPLES)).astype(int)]


def _examples_of(chosen: np.ndarray, ligand: Ligand, frames: FrameStore) -> np.ndarray:
    """Some of the `chosen` [frames, copies], with that copy put first, and the others taken away."""
    rows, copies = _some_of(chosen).T
    parts = [ligand.as_first(frames[rows[copies == copy]], copy) for copy in np.unique(copies)]
    return ligand.alone(np.concatenate(parts), 0)
