"""Starting structures for the next round of MD: the paper's active learning."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._chemistry import FORCE_FIELD, ForceField
from .._common.errors import InputError, require_integer
from .._io import PathLike, write_structure
from .._models.loading import ModelLike, as_model

_DRAWS = 4096  # at least, from each state
_CLEAR = 0.5  # a frame is a state's own when its membership is above this


def propose_seeds(
    model: ModelLike,
    output: PathLike,
    *,
    count: int,
    relax: bool = False,
    force_field: str | Sequence[str] = FORCE_FIELD,
    seed: int = 0,
) -> list[Path]:
    """Write `count` structures as `output/seed-K-state-I.pdb`, rarest state first. Returns the paths.

    States share them in inverse proportion to how much of the data, or of the weight, they hold. A state that
    no frame clearly belongs to gets none. With `relax`, each is minimised briefly by OpenMM.
    """
    require_integer("count", count, 1)
    model, folder = as_model(model), Path(output)
    if model.topology is None:
        raise InputError("seeds are structures of a molecule, and the model has no topology")
    if taken := next(folder.glob("seed-*-state-*.pdb"), None):
        raise InputError(f"{folder}: already holds seeds ({taken.name}); give another folder")
    field = ForceField(model.topology, force_field) if relax else None
    slow = model.internals.landing.most_frames is not None  # and screened, so nearly every frame is usable
    draws = 2 * count + 8 if slow else min(max(_DRAWS, 8 * count), model.info()["max_frames"])
    counts, own = model.kinetics.shares, {}
    for i in np.argsort(counts).tolist():
        frames = model.generate(1, trajectories=draws, state=i, seed=seed + i)[:, 0]
        if len(frames := np.unique(frames[model.encode(frames)[:, i] > _CLEAR], axis=0)):
            own[i] = np.random.default_rng(seed).permutation(frames)[:count]
    if (found := sum(map(len, own.values()))) < count:
        raise InputError(f"{count} seeds were asked for, but only {found} distinct structures were found")
    # Highest quotients: a state's k-th seed has the priority 1 / (k * its share).
    ranked = sorted((counts[i] * (k + 1), i, k) for i in own for k in range(len(own[i])))
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for number, (i, k) in enumerate(sorted((r[1:] for r in ranked[:count]), key=lambda r: counts[r[0]])):
        paths.append(folder / f"seed-{number:0{len(str(count - 1))}d}-state-{i}.pdb")
        write_structure(paths[-1], field.relax(own[i][k]) if field else own[i][k], model.frame_spec)
    return paths
