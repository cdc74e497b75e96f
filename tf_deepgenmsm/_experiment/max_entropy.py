"""The smallest change of the frames' weights that agrees with measurements, and the choice of its strength.

Let z = (a − measured) / error in each frame. The weights w ∝ w₀ exp(−λ·z) minimise ½ |⟨z⟩|² + θ S, where S is
their relative entropy to w₀ (Hummer and Köfinger, J. Chem. Phys. 143, 243150 (2015)). The multipliers λ
minimise the convex Γ = ln Σ w₀ exp(−λ·z) + ½ θ |λ|², whose Hessian is H = cov(z) + θ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from .._data import FrameStore, slices

_MOST_STEPS = 100
_ROUGH, _TIGHT = 3e-3, 1e-10  # variances of ln w that a last step may still add: in the scan, and at its end
_WEAKEST = -10  # log₂ θ
_AS_GOOD = 0.5  # nats of the score: one standard error of θ
_KEPT_FRAMES = 500  # effective ones, with which a mean is good to 5% of its spread
_KEPT_SHARE = 0.2  # of the frames, where there are few: 500 leave the 100 that a verdict asks for


@dataclass(frozen=True, eq=False)
class MaxEntropySolution:
    """Weights for one `strength` θ. `logs` [N] are ln w, normalised, and `mean` is ⟨z⟩."""

    strength: float
    multipliers: np.ndarray
    logs: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    @cached_property
    def effective_frames(self) -> float:
        return float(1 / np.exp(2 * self.logs).sum())

    @cached_property
    def response(self) -> np.ndarray:
        """H⁻¹: how λ follows the measurements."""
        variances, axes = np.linalg.eigh(self.covariance)
        return axes / (np.maximum(variances, 0) + self.strength) @ axes.T

    @cached_property
    def step(self) -> np.ndarray:
        """Newton's, for λ."""
        return self.response @ (self.mean - self.strength * self.multipliers)


class MaxEntropy:
    """`deviations` [N, k] are z, and `weights` [N] are w₀."""

    def __init__(self, deviations: FrameStore, weights: np.ndarray) -> None:
        self._z, (k,) = deviations, deviations.shape
        with np.errstate(divide="ignore"):
            logs = np.log(weights / weights.sum())
        self.unchanged = self._with_moments(math.inf, np.zeros(k), logs, deviations[:1][0])

    def solved(
        self, strength: float, start: MaxEntropySolution | None = None, tolerance: float = _TIGHT
    ) -> MaxEntropySolution:
        solution = replace(start or self.unchanged, strength=strength)
        for _ in range(0 if math.isinf(strength) else _MOST_STEPS):
            if solution.step @ solution.covariance @ solution.step < tolerance:
                break
            solution = self._improved(solution)
        return solution

    def score(self, solution: MaxEntropySolution) -> float:
        """Return −Σ ln p(measurement | all others), in a linear model, which needs no further fit.

        The left-out residual is λₖ / (H⁻¹)ₖₖ, and its variance 1 / (θ H⁻¹)ₖₖ. Along λ, the covariance in H is
        the secant's, as in BFGS: a rare state that gains makes that of the end far too large.
        """
        if math.isinf(solution.strength):
            return float(solution.mean @ solution.mean / 2)
        multipliers, covariance = solution.multipliers + solution.step, solution.covariance
        moved, tangent = (
            self.unchanged.mean - solution.mean + covariance @ solution.step,
            covariance @ multipliers,
        )
        if min(moved @ multipliers, tangent @ multipliers) > 0:
            covariance = covariance + np.outer(moved, moved) / (moved @ multipliers)
            covariance -= np.outer(tangent, tangent) / (tangent @ multipliers)
        diagonal = np.diag(replace(solution, covariance=covariance).response)
        residuals, variances = multipliers / diagonal, 1 / (solution.strength * diagonal)
        return float(np.sum(residuals**2 / variances + np.log(variances)) / 2)

    def cross_validated(self) -> tuple[MaxEntropySolution, bool]:
        """Halve θ in turn, and take the largest that scores about as well as the best.

        The scan ends before the weights are worth too few frames. Also returns whether that decided.
        """
        solution, best, is_limited = self.unchanged, self.score(self.unchanged), False
        fewest, candidates = min(_KEPT_FRAMES, _KEPT_SHARE * solution.effective_frames), [(best, solution)]
        strongest = 1 + np.trace(solution.covariance) * math.sqrt(
            1 + 100 * best
        )  # it changes next to nothing
        for strength in 2.0 ** np.arange(math.ceil(math.log2(strongest)), _WEAKEST - 1, -1):
            if self.score(replace(solution, strength=strength)) >= best:  # foreseen, which spares a pass
                continue
            solution = self.solved(strength, solution, _ROUGH)
            score = self.score(solution)
            if solution.effective_frames < fewest:
                is_limited = bool(score < best - _AS_GOOD)
                break
            best = min(best, score)
            candidates = [each for each in [*candidates, (score, solution)] if each[0] <= best + _AS_GOOD]
        _, chosen = candidates[0]
        return self.solved(chosen.strength, chosen), is_limited

    def _improved(self, solution: MaxEntropySolution) -> MaxEntropySolution:
        """Take Newton's step, halved until it lowers Γ by enough."""
        step, theta = solution.step, solution.strength
        slope = step @ (solution.mean - theta * solution.multipliers)
        pull = np.concatenate([z @ step for z in self._z.chunks()])
        for length in 0.5 ** np.arange(60):
            logs = solution.logs - length * pull
            log_total = logsumexp(logs)
            penalty = theta * length * step @ (solution.multipliers + length * step / 2)
            if log_total + penalty <= -length * slope / 4:
                break
        return self._with_moments(
            theta, solution.multipliers + length * step, logs - log_total, solution.mean
        )

    def _with_moments(
        self, theta: float, multipliers: np.ndarray, logs: np.ndarray, near: np.ndarray
    ) -> MaxEntropySolution:
        """The sums are taken about a point `near` the mean, so that a large residual costs no digits."""
        shift, squares = np.zeros(len(near)), np.zeros((len(near), len(near)))
        for piece in slices(0, len(logs), self._z.chunk_frames):
            root = np.exp(np.maximum(logs[piece] / 2, -100))
            scaled = np.subtract(self._z[piece], near, dtype=np.float64)
            scaled *= root[:, None]
            shift += root @ scaled
            squares += scaled.T @ scaled
        return MaxEntropySolution(theta, multipliers, logs, near + shift, squares - np.outer(shift, shift))
