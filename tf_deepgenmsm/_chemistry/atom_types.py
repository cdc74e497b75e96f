"""Kinds of atom that touch their neighbours alike, as far as the bonds can tell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
from scipy.spatial import cKDTree

from .bonds import bond_graph

if TYPE_CHECKING:
    import mdtraj

_MOST_KINDS = 40
_BEAD_RADIUS = 0.35  # nm, at most
_NEIGHBOURS = 24  # that are searched for a bead's closest partner


@dataclass(frozen=True)
class AtomTypes:
    of_atom: np.ndarray
    radius: np.ndarray  # of each kind, in nm
    polar: np.ndarray  # whether each kind is nitrogen, oxygen, or a hydrogen on one

    @classmethod
    def of(cls, topology: "mdtraj.Topology", links: nx.Graph, frames: np.ndarray) -> "AtomTypes":
        """An atom with no bonds, such as a bead or an ion, goes by its name, and the frames give its size."""
        graph, atoms = bond_graph(topology), list(topology.atoms)
        labels = [_label(graph, atom.index) if graph[atom.index] else atom.name for atom in atoms]
        _, kind, counts = np.unique(labels, return_inverse=True, return_counts=True)
        rank = np.argsort(np.argsort(-counts, kind="stable"))
        kind = np.minimum(rank[kind], _MOST_KINDS - 1)  # the rarest share one
        radius = np.array([atom.element.radius for atom in atoms])
        if beads := [atom for atom in graph if not graph[atom]]:
            radius[beads] = np.minimum(_closest_approach(links, frames, beads) / 1.7, _BEAD_RADIUS)
        polar = [bool(graph[atom]) and _is_polar(graph, atom) for atom in graph]
        return cls(kind, np.bincount(kind, radius) / np.bincount(kind), np.bincount(kind, polar) > 0)


def _elements_beside(graph: nx.Graph, atom: int, *, ends: bool = False) -> list[str]:
    return [graph.nodes[other]["element"] for other in graph[atom] if not ends or len(graph[other]) == 1]


def _is_polar(graph: nx.Graph, atom: int) -> bool:
    element = graph.nodes[atom]["element"]
    return bool({"N", "O"} & set(_elements_beside(graph, atom) if element == "H" else [element]))


def _label(graph: nx.Graph, atom: int) -> str:
    """The element and its number of bonds. An end atom adds the label of the atom that holds it."""
    element = graph.nodes[atom]["element"]
    label = f"{element}{len(graph[atom])}"
    oxygens = max(_elements_beside(graph, other, ends=True).count("O") for other in graph[atom])
    if element == "N" and oxygens:
        label += " amide"
    elif element == "N" and any(_elements_beside(graph, other).count("N") > 2 for other in graph[atom]):
        label += " guanidine"
    elif element == "O" and oxygens > 1:
        label += " acid"
    holder = next(iter(graph[atom]))
    if len(graph[atom]) == 1 and len(graph[holder]) > 1:
        label += f" on {_label(graph, holder)}"
    return label


def _closest_approach(links: nx.Graph, frames: np.ndarray, beads: list[int]) -> np.ndarray:
    """How near each bead comes to an atom that is more than three links away."""
    linked = [set(nx.single_source_shortest_path_length(links, bead, 3)) for bead in beads]
    closest = np.full(len(beads), np.inf)
    for frame in frames[:: 1 + len(frames) // 30]:
        distances, others = cKDTree(frame).query(frame[beads], _NEIGHBOURS)
        apart = [[other not in near for other in row] for near, row in zip(linked, others.tolist())]
        closest = np.minimum(closest, np.where(apart, distances, np.inf).min(1))
    return closest
