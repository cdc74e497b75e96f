"""A tilted double well on a line, in kT, with biased runs on it and its exact answers.

The walk is Metropolis on a grid, so its equilibrium and its rates are known exactly.
"""

import numpy as np
from scipy.constants import R

TEMPERATURE = 300
KT = R * TEMPERATURE / 1000  # kJ/mol
GRID = np.linspace(-1.6, 1.6, 65)
ENERGY = 9 * (GRID**2 - 1) ** 2 + 2.5 * GRID
FLOOD = 0.85 * np.maximum(9 - ENERGY, 0)  # a bias that nearly fills both wells
STEPS_A_FRAME = 20
LEFT, RIGHT = 12, 52  # the grid's points at x = -1 and 1


def share_on_the_right(energy=ENERGY):
    return np.exp(-energy) @ np.heaviside(GRID.round(9), 0.5) / np.exp(-energy).sum()


def frame_matrix(energy):
    step = np.zeros((len(GRID),) * 2)
    for i in range(len(GRID)):
        for j in (j for j in (i - 1, i + 1) if 0 <= j < len(GRID)):
            step[i, j] = min(1, np.exp(energy[i] - energy[j])) / 2
    return np.linalg.matrix_power(step + np.diag(1 - step.sum(1)), STEPS_A_FRAME)


def passage_time(source, target):
    """In frames, to within two points of the target."""
    outside = np.flatnonzero(np.abs(np.arange(len(GRID)) - target) > 2)
    P = frame_matrix(ENERGY)[np.ix_(outside, outside)]
    return np.linalg.solve(np.eye(len(P)) - P, np.ones(len(P)))[np.searchsorted(outside, source)]


def walk(bias, starts, frames, seed=0):
    """The grid's points [runs, frames]."""
    rng, cdf = np.random.default_rng(seed), np.cumsum(frame_matrix(ENERGY + bias), 1)
    points = [np.array(starts)]
    for u in rng.uniform(size=(frames - 1, len(starts), 1)):
        points.append((cdf[points[-1], :-1] < u).sum(1))
    return np.transpose(points)


def positions(points, seed=0):
    return GRID[points] + np.random.default_rng(seed).uniform(-0.02, 0.02, np.shape(points))


def flooded(frames=20_000, seed=0):
    """x of one biased run, and its bias in kJ/mol."""
    (points,) = walk(FLOOD, [LEFT], frames, seed)
    return positions(points, seed), KT * FLOOD[points]


def downhill(runs, frames=3000, seed=0):
    """Plain runs from the right, each stopped just after it arrives on the left."""
    each = walk(0, [RIGHT] * runs, frames, seed)
    ends = np.where((each <= LEFT).any(1), (each <= LEFT).argmax(1) + 3, frames)
    return [positions(run[:end], k) for k, (run, end) in enumerate(zip(each, ends))]


def write_colvar(path, times=None, settings="", **columns):
    """Two underscores in a name stand for a dot."""
    times = np.arange(len(next(iter(columns.values())))) if times is None else times
    header = "! FIELDS time " + " ".join(name.replace("__", ".") for name in columns) + settings
    np.savetxt(path, np.column_stack([times, *columns.values()]), "%.8f", header=header, comments="#")
    return path


def write_windows(folder, centres, spring=60.0, listed=None, frames=1500, seed=0, shift=lambda x: x):
    """`spring` is in kT, for ½ k d². The list gives it in kJ/mol, or as `listed`."""
    lines = []
    for k, centre in enumerate(centres):
        bias = spring / 2 * (GRID - centre) ** 2
        (points,) = walk(bias, [np.argmin(ENERGY + bias)], frames, [*np.ravel(seed), k])
        np.savetxt(folder / f"window{k}.dat", np.column_stack([np.arange(frames), shift(GRID[points])]))
        lines.append(f"window{k}.dat {shift(np.array(centre)):.6f} {listed or spring * KT:.8g}\n")
    (folder / "windows.txt").write_text("".join(lines))
    return folder / "windows.txt"
