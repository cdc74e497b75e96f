"""One or two coordinates in which to plot frames: the columns, a Ramachandran plot, or TICA."""

from collections.abc import Callable

import numpy as np

from ..._chemistry import residue_names
from ..._io import FrameSpec, LaggedPairs, Trajectories
from ..._markov import slow_directions
from ..._models.base import DeepMSM

TICA_LABELS = ["slowest coordinate (TICA)", "second coordinate (TICA)"]
_TICA_FLOATS = 2**24

Projection = Callable[[np.ndarray], np.ndarray]


def has_plain_axes(spec: FrameSpec) -> bool:
    """Whether frames are one or two numbers."""
    return spec.topology is None and spec.shape[0] <= 2 and not spec.categories


def plotting_coordinates(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection, bool]:
    """Axis labels, a function from frames to those axes, and whether they are angles in radians."""
    spec = data.spec
    if has_plain_axes(spec):
        return (
            list(spec.columns or [f"column {k}" for k in range(spec.shape[0])]),
            lambda frames: frames.astype(np.float64),
            False,
        )
    if spec.topology is not None and (view := _ramachandran(model, data)):
        return *view, True
    return *_slow_coordinates(model, data), False


def _ramachandran(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection] | None:
    """(φ, ψ) of the residue that differs most between the states."""
    import mdtraj
    from mdtraj.geometry import indices_phi, indices_psi

    topology = data.spec.topology
    assert topology is not None
    psi = {atoms[1]: atoms for atoms in indices_psi(topology)}
    residues = [np.array([atoms, psi[atoms[2]]]) for atoms in indices_phi(topology) if atoms[2] in psi]
    if (focus := model.internals.metadata.focus).atoms is not None:
        residues = [atoms for atoms in residues if np.isin(atoms[:, 1:3], focus.atoms).all()]
    if not 0 < len(residues) <= 40 or focus.ligand is not None or focus.classes is not None:
        return None

    def angles(frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        return mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, topology), atoms, periodic=False)

    sample = data.frames.sample(5000)
    chi = model.encode(sample)
    means = [chi.T @ np.exp(1j * angles(sample, atoms)) / (chi.sum(0)[:, None] + 1e-9) for atoms in residues]
    best = residues[int(np.argmax([mean.var(0).sum() for mean in means]))]
    name = residue_names(topology)[topology.atom(best[0, 2]).residue.index]
    return [f"φ of {name} (rad)", f"ψ of {name} (rad)"], lambda frames: angles(frames, best)


def _slow_coordinates(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection]:
    pairs = LaggedPairs.of(data, model.lag, quiet=True)
    features = model.internals.features(data.frames)
    x, y = pairs.gather(
        features, pairs.sample(min(50_000, _TICA_FLOATS // features.shape[0]), np.random.default_rng(0))
    )
    directions = slow_directions(x, y, 2)

    def project(frames: np.ndarray) -> np.ndarray:
        return model.internals.features_of(frames) @ directions

    return TICA_LABELS[: directions.shape[1]], project
