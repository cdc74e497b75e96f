"""Starting structures for the next round of MD: real frames, or generated ones as in the paper."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from .._chemistry import FORCE_FIELD, ForceField
from .._common.backend import grow_gpu_memory
from .._common.errors import InputError, log, require_choice, require_integer
from .._common.wording import exact_duration
from .._data import Trajectories
from .._estimators import estimator_for
from .._io.engine_frames import links_in, made_whole
from .._io.input_files import sparing_inputs
from .._io.sources import Inputs, PathLike, Reading, TopologyLike, md_kind
from .._io.whole_frames import tops_by_file, whole_frames, whole_topology
from .._io.writing import ENGINE_ENDINGS, MAX_FILES, check_folder, staged, write_start
from .._markov import likeliest_states, narrowing_starts, normalise_rows
from .._models.base import DeepMSM
from .._models.loading import ModelLike, as_model
from ..analysis._results import write_csv
from .explore.search import Search

TABLE = "seeds.csv"
_SEARCH_SHARE = 0.2
_FEWEST_LAGS, _MOST_LAGS = 6, 100  # that the new runs are taken to last
_ENGINES = {
    **dict.fromkeys((".xtc", ".trr", ".gro"), "gromacs"),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf", ".mdcrd", ".crd", ".rst7", ".ncrst"), "amber"),
    ".dcd": "namd",
}
_DRAWS = 4096  # at least, from each state
_CLEAR = 0.5  # a frame is a state's own when its membership is above this


class _Seed(NamedTuple):
    frame: int  # in the data
    aim: str


def _write_real_seeds(
    model: DeepMSM, inputs: Inputs, folder: Path, count: int, engine: str | None, seed: int, reading: Reading
) -> list[Path]:
    require_choice("--format", engine, [None, *ENGINE_ENDINGS])
    if isinstance(inputs, Trajectories):
        raise InputError("whole frames are taken from the files, so give those and not Trajectories")
    tops = tops_by_file(inputs, reading.get("top"))
    data = model.internals.read(inputs, **reading)
    if count > (n_frames := len(data.frames)):
        raise InputError(f"{count:,} seeds were asked for, but the input has only {n_frames:,} frames")
    seeds = _distinct(_chosen(model, data, count, np.random.default_rng(seed)), n_frames)
    frames = np.array([each.frame for each in seeds])
    states = model.encode(data.frames[frames]).argmax(1).tolist()
    origins = [data.origin_of(frame) for frame in frames]
    by_file = defaultdict[str, list[int]](list)
    for k, (name, _) in enumerate(origins):
        by_file[name].append(k)
    folder.mkdir(parents=True, exist_ok=True)
    paths: dict[int, Path] = {}
    with staged(folder) as scratch:
        for name, numbers in by_file.items():
            source, top = Path(name), tops.get(name, next(iter(tops.values())))
            topology = whole_topology(source, top, model.topology)
            found = whole_frames(source, topology, [origins[k][1] for k in numbers], top)
            ending = ENGINE_ENDINGS[engine or _engine_of(source, top)]
            links = None
            for k in numbers:
                paths[k] = folder / f"seed-{k:0{len(str(count - 1))}d}-state-{states[k]}{ending}"
                xyz, box = found[origins[k][1]]
                if box is not None:
                    links = links_in(topology, xyz, box) if links is None else links
                    xyz = made_whole(xyz, box, links)
                write_start(scratch / paths[k].name, xyz, box, topology, top or source)
        rows = [(paths[k].name, *origins[k], states[k], seeds[k].aim) for k in range(count)]
        write_csv(scratch / TABLE, [("seed", "file", "frame", "state", "aim"), *rows], "utf-8-sig")
    lag = exact_duration(model.kinetics.lag_time, model.kinetics.time_unit)
    if any(each.aim != "rates" for each in seeds):
        log.info(
            "Some seeds lie on barriers. Unless their runs last hundreds of lags (%s), fit with --adaptive.",
            lag,
        )
    return [paths[k] for k in range(count)]


def _chosen(model: DeepMSM, data: Trajectories, count: int, rng: np.random.Generator) -> list[_Seed]:
    """A fifth look for new states, or all if nothing slow is known."""
    internals, runs = model.internals, data.unrefined
    msm = estimator_for(runs).restarts_msm(internals, runs, internals.encoder.featurizer.size, rng)
    if msm is None:
        return _from_each_state(model, data, count, rng)
    subset, searching = msm.series.subset, int(_SEARCH_SHARE * count) if msm.resolved else count
    length = int(np.clip(np.median(subset.lengths), _FEWEST_LAGS * msm.lag, _MOST_LAGS * msm.lag))
    seeds = [_Seed(row, "narrow") for row in narrowing_starts(msm, count - searching, length, rng).tolist()]
    if searching:
        search = Search(data.spec, internals.metadata.focus, msm, internals.features_of, None)
        histograms = search.histograms(subset.own_chunks(data.frames, data.frames.chunk_frames))
        seeds += [_Seed(row, "search") for row in histograms.choose(searching, rng).tolist()]
    return [_Seed(int(subset.frames[row]), aim) for row, aim in seeds]


def _distinct(seeds: list[_Seed], n_frames: int) -> list[_Seed]:
    """A frame that was chosen twice gives way to the nearest in time, since an engine may reuse its seed."""
    taken: dict[int, str] = {}
    for frame, aim in seeds:
        near = (frame + side * distance for distance in range(n_frames) for side in (1, -1))
        taken[next(other for other in near if 0 <= other < n_frames and other not in taken)] = aim
    return [_Seed(*each) for each in taken.items()]


def _from_each_state(model: DeepMSM, data: Trajectories, count: int, rng: np.random.Generator) -> list[_Seed]:
    """Biased runs don't tell where the rates are decided. Plain runs from each state's equilibrium will."""
    weights = model.internals.frame_weights(data)
    states = likeliest_states(model.internals.memberships(data.frames))[:]
    rarest_first = [i for i in np.argsort(model.stationary_distribution) if weights @ (states == i)]
    odds = {state: normalise_rows(weights * (states == state)) for state in rarest_first}
    turns = np.resize(rarest_first, count)
    return [_Seed(int(rng.choice(len(states), p=odds[state])), "rates") for state in turns]


def _engine_of(source: Path, top: TopologyLike | None) -> str:
    """A DCD file is NAMD's whatever its topology. Otherwise that decides, since files get converted."""
    ending = Path(top).suffix.lower() if isinstance(top, str | Path) else ""
    by_top = {".prmtop": "amber", ".parm7": "amber", ".psf": "namd", ".gro": "gromacs"}
    by_file = _ENGINES.get(md_kind(source) or "", "pdb")
    return by_file if by_file == "namd" else by_top.get(ending, by_file)


@sparing_inputs()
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
    if count > MAX_FILES:
        raise InputError(f"{count:,} seeds are more than the limit of {MAX_FILES:,}")
    check_folder(output)
    if relax:
        grow_gpu_memory()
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
        return _write_real_seeds(model, data, folder, count, format, seed, reading)
    if given := [name for name, value in {"format": format, **reading}.items() if value is not None]:
        raise InputError(f"--{given[0]} is for real frames, and needs --from")
    field = ForceField(model.topology, force_field) if relax else None
    slow = model.internals.landing.most_frames is not None  # and screened, so nearly every frame is usable
    draws = 2 * count + 8 if slow else min(max(_DRAWS, 8 * count), model.info()["max_frames"])
    counts, candidates = model.kinetics.estimate.shares, {}
    for i in (i for i in np.argsort(counts).tolist() if i not in model.kinetics.estimate.unvisited):
        frames = model.generate(1, trajectories=draws, state=i, seed=seed + i)[:, 0]
        if len(frames := np.unique(frames[model.encode(frames)[:, i] > _CLEAR], axis=0)):
            candidates[i] = np.random.default_rng(seed).permutation(frames)[:count]
    if (found := sum(map(len, candidates.values()))) < count:
        raise InputError(f"{count} seeds were asked for, but only {found} distinct structures were found")
    # Highest quotients: a state's k-th seed has the priority 1 / (k * its share).
    ranked = sorted((counts[i] * (k + 1), i, k) for i in candidates for k in range(len(candidates[i])))
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    with staged(folder) as scratch:
        for number, (i, k) in enumerate(sorted((r[1:] for r in ranked[:count]), key=lambda r: counts[r[0]])):
            paths.append(folder / f"seed-{number:0{len(str(count - 1))}d}-state-{i}.pdb")
            frame = field.relax(candidates[i][k]) if field else candidates[i][k]
            write_start(scratch / paths[-1].name, frame, None, model.topology)
    return paths
