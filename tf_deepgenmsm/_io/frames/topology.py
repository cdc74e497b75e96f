"""Topologies as plain data, so that a model file holds one without pickle."""

from typing import TYPE_CHECKING

from ..._common.json_data import Json

if TYPE_CHECKING:
    import mdtraj


def topology_to_dict(topology: "mdtraj.Topology") -> Json:
    return {
        "chains": [chain.chain_id for chain in topology.chains],
        "residues": [[r.name, int(r.resSeq), r.chain.index] for r in topology.residues],
        "atoms": [[a.name, a.element.symbol, a.residue.index] for a in topology.atoms],
        "bonds": [[a.index, b.index] for a, b in topology.bonds],
    }


def topology_from_dict(saved: Json) -> "mdtraj.Topology":
    import mdtraj

    topology = mdtraj.Topology()
    chains = [topology.add_chain(name) for name in saved["chains"]]
    residues = [topology.add_residue(name, chains[c], number) for name, number, c in saved["residues"]]
    atoms = [
        topology.add_atom(name, mdtraj.element.get_by_symbol(symbol), residues[r])
        for name, symbol, r in saved["atoms"]
    ]
    for a, b in saved["bonds"]:
        topology.add_bond(atoms[a], atoms[b])
    return topology
