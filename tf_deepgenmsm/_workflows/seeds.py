"""Starting structures for the next round of MD: the paper's active learning."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from .._chemistry import FORCE_FIELD, ForceField
from .._common.errors import InputError, require_integer
from .._io import Inputs, PathLike, Reading, write_structure
from .._models.loading import ModelLike, as_model
from .real_seeds import TABLE, write_real_seeds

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
    data: Inputs | None = None,
    format: str | None = None,
    **reading: Unpack[Reading],
) -> list[Path]:
    """Write `count` structures to start more MD from, as `output/seed-K-state-I`. Returns the paths.

    With `data`, they are real frames of those MD files, chosen as `explore` would choose them. They are
    whole, with water and box, and `seeds.csv` says where each came from. Their `format` is "gromacs",
    "amber", "namd" or "pdb", and by default that of the files. `reading` goes to `read_trajectories`.

    Without, they are generated, as PDB files, rarest state first. States share them in inverse proportion to
    how much of the data, or of the weight, they hold. A state that no frame clearly belongs to gets none.
    With `relax`, each is minimised briefly by OpenMM.
    """
    require_integer("count", count, 1)
    model, folder = as_model(model), Path(output)
    if model.topology is None:
        raise InputError("seeds are structures of a molecule, and the model has no topology")
    if taken := next(folder.glob("seed-*-state-*.*"), None):
        raise InputError(f"{folder}: already holds seeds ({taken.name}); give another folder")
    if data is not None:
        if relax or force_field != FORCE_FIELD:
            raise InputError("--relax and --force-field are for generated seeds; real frames need neither")
        if (folder / TABLE).exists():
            raise InputError(f"{folder}: already holds {TABLE}; give another folder")
        return write_real_seeds(model, data, folder, count, format, seed, reading)
    if given := [name for name, value in {"format": format, **reading}.items() if value is not None]:
        raise InputError(f"--{given[0]} is for real frames, and needs --from")
    field = ForceField(model.topology, force_field) if relax else None
    slow = model.internals.landing.most_frames is not None  # and screened, so nearly every frame is usable
    draws = 2 * count + 8 if slow else min(max(_DRAWS, 8 * count), model.info()["max_frames"])
    counts, own = model.kinetics.shares, {}
    for i in (i for i in np.argsort(counts).tolist() if i not in model.kinetics.unvisited):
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
