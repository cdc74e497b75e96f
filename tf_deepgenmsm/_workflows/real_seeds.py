"""Starts for a user's own MD, chosen among real frames as `explore` would choose them."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._common.errors import InputError, log, require_choice
from .._common.wording import exact_duration
from .._hyperparameters.adaptive import adaptive_msm_of
from .._io import (
    ENGINE_ENDINGS,
    Inputs,
    LaggedPairs,
    Reading,
    TopologyLike,
    Trajectories,
    atomic_path,
    md_kind,
    spreadsheet_safe,
    tops_by_file,
    whole_frames,
    whole_topology,
    write_start,
)
from .._markov import AdaptiveMSM, FrameSubset, SubsetFeatures, narrowing_starts, normalise_rows, thinning
from .._models.base import DeepMSM
from .explore.search import Search

TABLE = "seeds.csv"
_SEARCH_SHARE = 0.2
_FEWEST_LAGS, _MOST_LAGS = 6, 100  # that the new runs are taken to last
_ENGINES = {
    **dict.fromkeys((".xtc", ".trr", ".gro"), "gromacs"),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf", ".mdcrd", ".crd", ".rst7", ".ncrst"), "amber"),
    ".dcd": "namd",
}


class _Seed(NamedTuple):
    frame: int  # in the data
    aim: str


def write_real_seeds(
    model: DeepMSM, inputs: Inputs, folder: Path, count: int, engine: str | None, seed: int, reading: Reading
) -> list[Path]:
    require_choice("--format", engine, [None, *ENGINE_ENDINGS])
    if isinstance(inputs, Trajectories):
        raise InputError("whole frames are taken from the files, so give those and not Trajectories")
    tops = tops_by_file(inputs, reading.get("top"))
    data = model.internals.read(inputs, **reading)
    if count > len(data.frames):
        raise InputError(
            f"{count:,} seeds were asked for, but the input has only {len(data.frames):,} frames"
        )
    seeds = _distinct(_chosen(model, data, count, np.random.default_rng(seed)), len(data.frames))
    frames = np.array([each.frame for each in seeds])
    states = model.encode(data.frames[frames]).argmax(1).tolist()
    origins = [data.origin_of(frame) for frame in frames]
    by_file = defaultdict[str, list[int]](list)
    for k, (name, _) in enumerate(origins):
        by_file[name].append(k)
    folder.mkdir(parents=True, exist_ok=True)
    paths: dict[int, Path] = {}
    try:
        for name, own in by_file.items():
            source, top = Path(name), tops.get(name, next(iter(tops.values())))
            topology = whole_topology(source, top, model.topology)
            found = whole_frames(source, topology, [origins[k][1] for k in own], top)
            ending = ENGINE_ENDINGS[engine or _engine_of(source, top)]
            for k in own:
                paths[k] = folder / f"seed-{k:0{len(str(count - 1))}d}-state-{states[k]}{ending}"
                write_start(paths[k], *found[origins[k][1]], topology, top or source)
        rows = [(paths[k].name, *origins[k], states[k], seeds[k].aim) for k in range(count)]
        _write_table(folder / TABLE, rows)
    except BaseException:
        for path in paths.values():
            path.unlink(missing_ok=True)
            path.with_suffix(".xsc").unlink(missing_ok=True)
        raise
    lag = exact_duration(model.kinetics.lag_time, model.kinetics.time_unit)
    if data.weights is None or data.weights.is_adaptive:
        log.info(
            "Some seeds lie on barriers. Unless their runs last hundreds of lags (%s), fit with --adaptive.",
            lag,
        )
    return [paths[k] for k in range(count)]


def _chosen(model: DeepMSM, data: Trajectories, count: int, rng: np.random.Generator) -> list[_Seed]:
    """A fifth look for new states, or all if nothing slow is known."""
    internals, msm = model.internals, adaptive_msm_of(data)
    if msm is None and data.weights is not None:
        return _from_each_state(model, data, count, rng)
    if msm is None:
        LaggedPairs.of(data, model.lag, quiet=True)
        shift, width = model.lag // data.stride, internals.encoder.featurizer.size
        step = thinning(data, width, shift)
        subset = FrameSubset.of(data, width, step, shift // step)
        series = SubsetFeatures.read(data.frames, subset, internals.features_of)
        msm = AdaptiveMSM.learn(series, int(rng.integers(2**31)), shift // step)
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
    states = model.internals.memberships(data.frames).map(lambda chi: chi.argmax(1))[:]
    rarest_first = [
        state for state in np.argsort(model.stationary_distribution) if weights @ (states == state)
    ]
    odds = {state: normalise_rows(weights * (states == state)) for state in rarest_first}
    return [
        _Seed(int(rng.choice(len(states), p=odds[state])), "rates")
        for state in np.resize(rarest_first, count)
    ]


def _engine_of(source: Path, top: TopologyLike | None) -> str:
    """A DCD file is NAMD's whatever its topology. Otherwise that decides, since files get converted."""
    ending = Path(top).suffix.lower() if isinstance(top, str | Path) else ""
    by_top = {".prmtop": "amber", ".parm7": "amber", ".psf": "namd", ".gro": "gromacs"}
    own = _ENGINES.get(md_kind(source) or "", "pdb")
    return own if own == "namd" else by_top.get(ending, own)


def _write_table(path: Path, rows: list[tuple[str, str, int, int, str]]) -> None:
    with atomic_path(path) as temporary, open(temporary, "w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["seed", "file", "frame", "state", "aim"])
        writer.writerows((name, spreadsheet_safe(source), *rest) for name, source, *rest in rows)
