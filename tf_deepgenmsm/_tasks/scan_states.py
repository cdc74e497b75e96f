"""Help in choosing the number of states."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Inputs, read_trajectories
from .._errors import DeepGenMSMWarning, InputError
from .._graphs import share_cores
from .._training import fit

_GOOD_ENOUGH = 0.003  # nats for each pair: differences between seeds are about this large


@dataclass(frozen=True, eq=False)
class StateScan:
    """One entry for each number of states.

    Attributes:
        validation_likelihood: nats for each held-out pair; 0 for a model without memory.
        by_likelihood: the fewest states that come within 0.003 of the best.
        by_gap: one more than the number of timescales above the widest gap, in the largest model.
            Only gaps that begin above the lag count.
    """

    n_states: list[int]
    validation_likelihood: np.ndarray
    timescales: list[np.ndarray]
    time_unit: str
    by_likelihood: int
    by_gap: int

    def __str__(self) -> str:
        rows = [
            f"{m:>6}  {score:>21.4f}  " + "  ".join(f"{t:.4g}" for t in times)
            for m, score, times in zip(self.n_states, self.validation_likelihood, self.timescales)
        ]
        advice = (
            f"The likelihood stops rising at {self.by_likelihood} states. "
            f"The widest spectral gap leaves {self.by_gap}."
        )
        return "\n".join([f"states  validation likelihood  timescales in {self.time_unit}", *rows, advice])


def scan_states(
    data: Inputs, *, lag: int, n_states: Sequence[int] = (2, 3, 4, 5, 6), **options: Any
) -> StateScan:
    """Fit by likelihood with each number of states. `options` are those of `fit`."""
    share_cores()
    if not len(n_states):
        raise InputError("n_states must hold at least one number")
    reading = {
        k: options.pop(k) for k in ("top", "select", "columns", "periodic", "stride", "dt") if k in options
    }
    data, sizes, scores, chains = read_trajectories(data, **reading), sorted(set(n_states)), [], []
    for m in sizes:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "State ", DeepGenMSMWarning)  # too many are the point here
            model = fit(data, lag=lag, n_states=m, method="ml", **options)
        curves = [c for name, c in model.training_curves.items() if name.startswith("likelihood")]
        scores.append(-min(min(c["val_loss"]) for c in curves))
        chains.append(model.kinetics)
    times, lag_time = chains[-1].timescales, chains[-1].lag_time
    finite = np.clip(times, 1e-3 * lag_time, 1e300)
    gaps = np.where(times[:-1] > lag_time, finite[:-1] / finite[1:], 0)
    return StateScan(
        sizes,
        np.array(scores),
        [chain.timescales for chain in chains],
        chains[-1].time_unit,
        next(m for m, score in zip(sizes, scores) if score >= max(scores) - _GOOD_ENOUGH),
        2 + int(gaps.argmax()) if len(gaps) else 2,
    )
