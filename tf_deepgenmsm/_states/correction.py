"""From the raw output of the network γ to the landing densities."""

from dataclasses import dataclass

import numpy as np

from .._kinetics import nearest_centre


@dataclass(frozen=True)
class Correction:
    """qᵢ(y) / ρ(y) = γᵢ(y) · Σⱼ Aᵢⱼ χⱼ(y) · Bᵢ(cell of χ(y)), where ρ is the data.

    Unpolished, A only normalises γ, and there is one cell. The polish of the paper's objective fits A, and
    that of ours fits B.
    """

    peak: np.ndarray  # [m], taken off log γ before exp
    A: np.ndarray
    centres: np.ndarray  # [cells, m]
    B: np.ndarray  # [cells, m]

    @classmethod
    def neutral(cls, peak: np.ndarray) -> "Correction":
        m = len(peak)
        return cls(peak, np.ones((m, m)), np.zeros((1, m), np.float32), np.ones((1, m)))

    def __call__(self, chi: np.ndarray, log_gamma: np.ndarray) -> np.ndarray:
        by_cell = self.B[nearest_centre(chi, self.centres)] if len(self.B) > 1 else self.B
        return np.exp(log_gamma - self.peak) * (chi @ self.A.T) * by_cell
