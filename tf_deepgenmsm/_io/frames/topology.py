"""Topologies as plain data, so that a model file holds one without pickle."""

from typing import TYPE_CHECKING

from ..._common.json_data import Json

if TYPE_CHECKING:
    import mdtraj


def topology_to_dict(topology: "mdtraj.Topology") -> Json:
    from ..._chemistry import insertion_code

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

    from ..._chemistry import residue_number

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
