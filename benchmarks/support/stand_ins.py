"""Cheap dynamics with exact answers, as engines for `explore`."""

import math
from functools import cache
from typing import Any

import mdtraj
import numpy as np
import scipy.sparse
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from scipy.sparse.linalg import eigs
from scipy.spatial import cKDTree
from sklearn.cluster import MiniBatchKMeans

import tf_deepgenmsm as dg

from . import muller
from .restarts import torsion_features

COLD = 8.5  # kT, at which a plain run waits 1.4 million frames in the deepest well


class ColdMuller:
    """Euler steps on the Müller-Brown surface."""

    start = muller.DEEPEST.astype(np.float32)

    def __init__(self) -> None:
        self.kick = math.sqrt(2 * COLD * muller.STEP)
        points, P = muller.euler_chain(self.kick, highest=40)
        values, vectors = eigs(scipy.sparse.csc_array(P.T), 2, sigma=1 + 1e-7, v0=np.ones(len(points)))
        pi = np.abs(vectors[:, values.real.argmax()])
        self.timescale = float(-1 / muller.STEPS_A_FRAME / np.log(values.real.min()))
        self.waiting_time = self.timescale * pi.sum() / pi[points[:, 1] < 0.75].sum()

    def features(self, frames: np.ndarray) -> np.ndarray:
        return frames

    def advance(self, start: np.ndarray, n_frames: int, seed: int) -> np.ndarray:
        """In plain floats, which for one walker are several times faster than arrays."""
        (x, y), frames, exp = start.tolist(), [], math.exp
        terms = np.column_stack([muller.A, muller.a, muller.b, muller.c, muller.CENTRES]).tolist()
        for kicks in np.random.default_rng(seed).normal(0, self.kick, (n_frames, muller.STEPS_A_FRAME, 2)):
            for move_x, move_y in kicks.tolist():
                for A, a, b, c, x0, y0 in terms:
                    dx, dy = x - x0, y - y0
                    energy = muller.STEP * A * exp(a * dx * dx + b * dx * dy + c * dy * dy)
                    move_x -= energy * (2 * a * dx + b * dy)
                    move_y -= energy * (b * dx + 2 * c * dy)
                x, y = x + move_x, y + move_y
            frames.append((x, y))
        return np.array(frames, np.float32)

    def options(self) -> dict[str, Any]:
        return {"start": self.start, "engine": self.advance}


class PeptideMSM:
    """A walk among 500 cells of real MD, at a lag of one frame. Each step shows a real frame of its cell."""

    def __init__(self, data: Any, cells: int = 500) -> None:
        self.frames, self.topology = data.frames[:], data.topology
        self.interval, self.start = data.dt, self.frames[0]
        self.features = torsion_features(self.topology)
        x = [self.features(run) for run in data]
        self._tica = TICA(lagtime=5, dim=8).fit_fetch(x)
        slow = [self._tica.transform(run) for run in x]
        centres = MiniBatchKMeans(cells, n_init=1, random_state=0).fit(np.concatenate(slow)).cluster_centers_
        paths = [cKDTree(centres).query(run)[1] for run in slow]
        msm = MaximumLikelihoodMSM().fit_fetch(
            TransitionCountEstimator(1, "sliding").fit_fetch(paths).submodel_largest()
        )
        kept, labels = msm.count_model.state_symbols, np.concatenate(paths)
        self._cells, self._cdf = cKDTree(centres[kept]), msm.transition_matrix.cumsum(1)
        self._members = [np.flatnonzero(labels == cell) for cell in kept]
        self.timescale = float(msm.timescales(1)[0])

    def advance(self, start: np.ndarray, n_frames: int, seed: int) -> np.ndarray:
        cell, numbers = self._cells.query(self._tica.transform(self.features(start[None]))[0])[1], []
        for jump, pick in np.random.default_rng(seed).uniform(size=(n_frames, 2)):
            cell = min(self._cdf[cell].searchsorted(jump), len(self._cdf) - 1)
            numbers.append(self._members[cell][int(pick * len(self._members[cell]))])
        return self.frames[numbers]

    def options(self) -> dict[str, Any]:
        return {
            "start": mdtraj.Trajectory(self.start, self.topology),
            "engine": lambda start, n_frames, seed: self.advance(start.xyz[0], n_frames, seed),
            "interval": f"{self.interval}ps",
        }


@cache
def system_of(files: tuple[str, ...], top: str | None) -> Any:
    if not files:
        return ColdMuller()
    data = dg.read_trajectories(list(files), top=top)
    return PeptideMSM(data, min(500, len(data.frames) // 100))
