"""Diffusion in the four-well Prinz potential, with its exact answers.

One frame is one Euler step of 0.01. A step that would leave [-1, 1] is drawn again, because plain
steps overflow in about a third of long runs. The exact answers belong to this discrete chain,
which is not reversible and whose equilibrium is not exp(-V).
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ._markov import Kinetics

__all__ = ["divergences", "exact_joint", "exact_timescales", "potential", "simulate"]

_STEP = 0.01
_BARRIERS = ((0.8, 80.0, 0.0), (0.2, 80.0, 0.5), (0.5, 40.0, -0.5))  # height, sharpness, place
_GRID = 1000
_Place = TypeVar("_Place", float, np.ndarray)


def potential(x: np.ndarray) -> np.ndarray:
    """V(x), in units of kT."""
    return 4 * (x**8 + sum(h * np.exp(-s * (x - c) ** 2) for h, s, c in _BARRIERS))


def _expected_next(x: _Place, exp: Callable[[_Place], _Place]) -> _Place:
    force = -32 * x**7
    for h, s, c in _BARRIERS:
        force += 8 * h * s * (x - c) * exp(-s * (x - c) ** 2)
    return x + _STEP * force


def simulate(frames: int, *, seed: int = 0, start: float | None = None) -> np.ndarray:
    """A run of shape (frames, 1). Its first frame is `start`, or else a draw from equilibrium."""
    rng = np.random.default_rng(seed)
    x = float(rng.choice(_chain()[0], p=_chain()[2]) if start is None else start)
    run, kicks = [x], iter(())  # type: ignore[var-annotated]
    centre = _expected_next(x, math.exp)
    while len(run) < frames:
        kick = next(kicks, None)
        if kick is None:
            kicks = iter(rng.normal(0, math.sqrt(2 * _STEP), 256).tolist())
        elif -1 <= centre + kick <= 1:
            run.append(centre + kick)
            centre = _expected_next(run[-1], math.exp)
    return np.array(run[:frames], np.float32)[:, None]


@functools.cache
def _chain() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The process on a fine grid: points, one-step transition matrix, equilibrium."""
    edges = np.linspace(-1, 1, _GRID + 1)
    x = (edges[1:] + edges[:-1]) / 2
    P = np.exp(-(np.subtract.outer(_expected_next(x, np.exp), x) ** 2) / (4 * _STEP))
    P /= P.sum(1, keepdims=True)
    return x, P, np.linalg.solve(np.eye(_GRID) - P.T + 1, np.ones(_GRID))


@functools.cache
def _timescales() -> np.ndarray:
    return Kinetics(_chain()[1], 1.0).timescales[:3]


def exact_timescales() -> np.ndarray:
    """The three slow timescales, in frames."""
    return _timescales().copy()


def exact_joint(lag: int, bins: int = 100) -> np.ndarray:
    """Equilibrium probability [bins, bins] of (x now, x one lag later), on equal bins of [-1, 1]."""
    x, P, mu = _chain()
    member = np.eye(bins)[((x + 1) / 2 * bins).astype(int)]
    later = member
    for _ in range(lag):
        later = P @ later
    return (member.T * mu) @ later


def divergences(stationary: np.ndarray, transitions: np.ndarray, lag: int) -> tuple[float, float]:
    """KL(exact ‖ model) in nats, of a binned stationary [bins] and transition density [bins, bins].

    Both may be unnormalised. The rows' divergences are averaged over the exact equilibrium.
    """
    joint = exact_joint(lag, len(stationary))
    mu = joint.sum(1)
    rows = transitions / transitions.sum(1, keepdims=True)
    return (
        float(mu @ np.log(mu * stationary.sum() / stationary)),
        float(np.sum(joint * np.log(joint / (mu[:, None] * rows)))),
    )
