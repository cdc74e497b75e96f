"""The microstate MSM's timescales, for the user to read while the fit goes on. No TensorFlow."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from .._common.wording import duration, exact_duration
from .._continuity import is_explored
from .._data import LaggedPairs, Trajectories
from .._io.runs import lag_in_frames
from .._markov import FrameSubset, MicrostateMSM, SubsetFeatures, thinning
from .choices import FEWEST_PAIRS, SHORTEST_RESOLVED, find_plateau

_TOLD = "first estimate"
_PROCESSES, _SHOWN = 12, 3
_FEWEST_FRAMES = 100
_BEYOND_PLATEAU = 2  # times its lag
_SAMPLE = 2000  # frames
_TURNING = 0.05  # circular variance; a peptide bond has about 0.02

ToFeatures = Callable[[np.ndarray], np.ndarray]


def lacks_first_estimate(data: Trajectories) -> bool:
    """Whether none has been given yet, and the runs have plain dynamics to give one."""
    is_plain = data.weights is None and not data.biases and not is_explored(data)
    return is_plain and len(data.frames) >= _FEWEST_FRAMES and _TOLD not in data.frames.known


def first_estimate(data: Trajectories, msm: MicrostateMSM) -> str:
    """In words."""
    data.frames.known[_TOLD], lag = True, msm.lag
    row_time, unit = msm.subset.step * data.stride * data.dt, data.time_unit
    timescales = msm.timescales(lag, held_out=False)[0, :_SHOWN]
    resolved = timescales[timescales >= SHORTEST_RESOLVED * lag]
    spelled = [duration(rows * row_time, unit, digits=2) for rows in resolved[resolved < len(msm.labels)]]
    clauses = []
    if unseen := len(resolved) - len(spelled):
        clauses.append(f"{unseen} process{'es' * (unseen > 1)} too slow for these runs to time")
    if spelled:
        clauses.append(f"{'timescales' if spelled[1:] else 'a timescale'} of {', '.join(spelled)}")
    found = ", then ".join(clauses) or "nothing slow"
    lag_time = exact_duration(lag * row_time, unit)
    return f"First estimate, not yet checked: {found}, by a classical MSM at a lag of {lag_time}."


def early_estimate(data: Trajectories, lag: int | str | None, seed: int) -> str | None:
    """Before any features are chosen, from a table's columns or the torsions of one molecule.

    None for other input, whose slow processes those may not show. `lag` is as `fit` takes it.
    """
    if not lacks_first_estimate(data) or (features_of := _plain_features(data)) is None:
        return None
    shift = None if lag is None else LaggedPairs.of(data, lag_in_frames(lag, data), quiet=True).shift
    width = features_of(data.frames[:1]).shape[1]
    step = thinning(data, width, shift)
    rows = 1 if shift is None else shift // step
    subset = FrameSubset.of(data, width, step, rows)
    if not subset.supports(rows, _FEWEST_FRAMES // 2):
        return None
    series = SubsetFeatures.read(data.frames, subset, features_of)
    with threadpool_limits(1):  # TensorFlow is loading beside this, and idle BLAS threads spin
        if lag is None:
            rows = _well_levelled_lag(MicrostateMSM(series, rows, _PROCESSES, seed))
        return first_estimate(data, MicrostateMSM(series, rows, _PROCESSES, seed))


def _well_levelled_lag(pilot: MicrostateMSM) -> int:
    """Microstates approach the timescales from below, and more slowly than χ. So they get a longer lag."""
    lag = find_plateau(pilot).lag
    longer = _BEYOND_PLATEAU * lag
    is_usable = pilot.subset.supports(longer, FEWEST_PAIRS) and pilot.slowest >= SHORTEST_RESOLVED * longer
    return longer if is_usable else lag


def _plain_features(data: Trajectories) -> ToFeatures | None:
    if data.topology is not None:
        return _torsions(data)
    return None if data.spec.categories else _columns(data)


def _on_circle(angles: np.ndarray) -> np.ndarray:
    return np.hstack([np.cos(angles), np.sin(angles)])


def _columns(data: Trajectories) -> ToFeatures:
    sample, periodic = data.frames.sample(_SAMPLE).astype(np.float64), list(data.spec.periodic)
    offset, spread = sample.mean(0), sample.std(0)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-14 * np.abs(offset))
    scale[periodic] = [2 * np.pi / (high - low) for low, high in data.spec.periodic.values()]

    def features_of(frames: np.ndarray) -> np.ndarray:
        z = ((frames - offset) * scale).astype(np.float32)
        return np.hstack([np.delete(z, periodic, 1), _on_circle(z[:, periodic])])

    return features_of


def _torsions(data: Trajectories) -> ToFeatures | None:
    import mdtraj

    from .._chemistry import heavy_torsions, is_one_molecule

    if not is_one_molecule(data.topology):
        return None
    quads, repeats = map(np.array, heavy_torsions(data.topology))
    if not len(quads):
        return None

    def angles(frames: np.ndarray, picked: np.ndarray) -> np.ndarray:
        radians = mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, None), quads[picked], periodic=False)
        return radians * repeats[picked].astype(np.float32)

    sampled = angles(data.frames.sample(_SAMPLE), np.arange(len(quads))) / repeats
    turning = np.flatnonzero(1 - np.abs(np.exp(1j * sampled).mean(0)) > _TURNING)
    return (lambda frames: _on_circle(angles(frames, turning))) if len(turning) else None
