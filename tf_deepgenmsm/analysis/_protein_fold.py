"""What protein people look at: fluctuations, contacts, size, hydrogen bonds and secondary structure."""

from dataclasses import dataclass

import mdtraj
import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._chemistry import Sites, residue_names
from .._coordinates import aligned
from ._geometry import Figures, FrameSets, thinned

_FEWEST_RESIDUES = 4
_FRAMES = 2000
_CONTACT = 0.8  # nm between the atoms that stand for two residues
_CHANGING = 0.05  # a contact counts if it is formed in a share of frames between this and one less this
_BOND_ENERGY = -0.5  # kcal/mol: Kabsch and Sander's limit
_STAND_INS = ("CA", "C4'", "BB")  # the atom that stands for a residue; failing these, its first


@dataclass(frozen=True, eq=False)
class Fold:
    """The overall structure of one set of frames. Each residue is represented by one atom, such as Cα.

    Attributes:
        residues: their names.
        rmsf: each one's fluctuation in nm, with its own molecule superposed.
        contacts: [residues, residues], the share of frames in which two are within 0.8 nm.
        radius: the radius of gyration of each frame, in nm.
        hydrogen_bonds: the number in each frame's backbone, by Kabsch and Sander's energy.
        helix, strand: each residue's share of frames in that structure, by DSSP.

    The last three are None without a protein's backbone.
    """

    residues: list[str]
    rmsf: np.ndarray
    contacts: np.ndarray
    radius: np.ndarray
    hydrogen_bonds: np.ndarray | None
    helix: np.ndarray | None
    strand: np.ndarray | None


def folds(sets: FrameSets) -> tuple[Fold, Fold, Fold] | None:
    """None for a molecule of only a few residues. Ions and water are left out."""
    residues = [r for r in sets.reference.top.residues if r.n_atoms > 3 or _is_polymer(r)]
    if len(residues) < _FEWEST_RESIDUES:
        return None
    kept = [atom.index for residue in residues for atom in residue.atoms]
    template = sets.reference[0].atom_slice(kept)
    names = np.take(residue_names(sets.reference.top), [residue.index for residue in residues]).tolist()
    made, real, reference = (_fold(thinned(frames.xyz, _FRAMES)[:, kept], template, names) for frames in sets)
    return made, real, reference


def _is_polymer(residue: mdtraj.core.topology.Residue) -> bool:
    try:
        return residue.is_protein or residue.is_nucleic
    except NotImplementedError:  # mdtraj 1.10 knows no nucleotides
        return False


def _fold(positions: np.ndarray, template: mdtraj.Trajectory, names: list[str]) -> Fold:
    topology, frames = template.top, mdtraj.Trajectory(positions, template.top)
    named = [{atom.name: atom.index for atom in residue.atoms} for residue in topology.residues]
    atoms = [next((own[name] for name in _STAND_INS if name in own), min(own.values())) for own in named]
    xyz, rmsf = frames.xyz[:, atoms], np.zeros(len(atoms))
    sites = Sites.of(topology)
    for molecule in np.unique(sites.molecule):  # each by itself: a loose partner would drown the rest
        own = np.unique(sites.residue[sites.molecule == molecule])
        rmsf[own] = np.sqrt(aligned(xyz[:, own], template.xyz[0, atoms][own]).var(0, dtype=np.float64).sum(1))
    contacts = squareform(sum(pdist(frame) < _CONTACT for frame in xyz) / len(xyz)) + np.eye(len(atoms))
    bonds = helix = strand = None
    if sum({"N", "CA", "C", "O"} <= set(own) for own in named) >= _FEWEST_RESIDUES:
        bonds = np.array([(energies.data < _BOND_ENERGY).sum() for energies in mdtraj.kabsch_sander(frames)])
        codes = mdtraj.compute_dssp(frames)
        helix, strand = (codes == "H").mean(0), (codes == "E").mean(0)
    return Fold(names, rmsf, contacts, mdtraj.compute_rg(frames), bonds, helix, strand)


def fold_figures(generated: Fold, held_out: Fold, reference: Fold) -> Figures:
    made, real = _compared(generated, reference), _compared(held_out, reference)
    return {name: (made[name], real[name]) for name in made}


def _compared(own: Fold, reference: Fold) -> dict[str, float]:
    changing = np.any([np.abs(fold.contacts - 0.5) < 0.5 - _CHANGING for fold in (own, reference)], 0)
    errors = (own.contacts - reference.contacts)[changing | (np.abs(own.contacts - reference.contacts) > 0.5)]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.corrcoef(own.rmsf, reference.rmsf)[0, 1])
    figures = {
        "rmsf_ratio": own.rmsf.mean() / max(reference.rmsf.mean(), 1e-9),
        "rmsf_correlation": correlation,
        "contact_error": np.sqrt(np.mean(errors**2)) if errors.size else 0.0,
        "radius_ratio": own.radius.mean() / reference.radius.mean(),
    }
    if own.hydrogen_bonds is not None and reference.hydrogen_bonds is not None:
        usual = reference.hydrogen_bonds.mean()
        figures["hydrogen_bond_excess"] = own.hydrogen_bonds.mean() - usual
        if usual:
            figures["hydrogen_bond_ratio"] = own.hydrogen_bonds.mean() / usual
        helix, strand = np.array([own.helix, own.strand]) - np.array([reference.helix, reference.strand])
        figures["secondary_structure_error"] = np.mean(np.abs([helix, strand, helix + strand]).sum(0) / 2)
    return figures
