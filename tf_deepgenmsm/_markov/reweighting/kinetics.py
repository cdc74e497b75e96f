"""The chain of a reweighted model, whose π does not rest on its jumps."""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from ..kinetics import Crossings, Kinetics
from .record import Reweighting


@dataclass(frozen=True, eq=False)
class ReweightedKinetics(Kinetics):
    """K obeys detailed balance with `populations`, so a jump need have been seen only one way.

    `unknown` are the states whose share the weights can't give. `events` [m, m] count the passages of the
    plain runs, either way. Without them there are no times, and K only orders the processes.
    """

    populations: np.ndarray = field(default_factory=lambda: np.zeros(0))
    unknown: tuple[int, ...] = ()
    events: np.ndarray | None = None

    @classmethod
    def of(cls, chain: Kinetics, record: Reweighting) -> "ReweightedKinetics":
        shared = {each.name: getattr(chain, each.name) for each in fields(Kinetics)}
        has_rates = record.jumps is not None
        shared["physical"] &= has_rates
        return cls(
            **shared,
            populations=np.array(record.populations),
            unknown=tuple(record.unknown),
            events=record.events if has_rates else None,
        )

    @property
    def has_rates(self) -> bool:
        return self.events is not None

    @cached_property
    def timescales(self) -> np.ndarray:
        return super().timescales if self.has_rates else np.full(len(self.populations) - 1, np.nan)

    @cached_property
    def stationary_distribution(self) -> np.ndarray:
        return self.populations

    @property
    def shares(self) -> np.ndarray:
        return self.populations

    @cached_property
    def unknown_populations(self) -> list[int]:
        return list(self.unknown)

    @cached_property
    def _seen(self) -> np.ndarray:
        return self.transition_matrix > 0

    @cached_property
    def _connectivity(self) -> None:
        return None

    @property
    def visits(self) -> np.ndarray:
        """As many as would show every jump at least as often as it was seen."""
        flux = self.populations[:, None] * self.transition_matrix
        return self.populations * np.max(self.seen_jumps / np.maximum(flux, 1e-100) * (flux > 0), initial=1.0)

    @property
    def seen_jumps(self) -> np.ndarray:
        if self.events is not None:
            return self.events * (self.pairs_per_crossing or 1)
        passages = np.zeros_like(self.transition_matrix) if self.transitions is None else self.transitions
        return (passages + passages.T) * (1 - np.eye(len(passages)))

    def _mark(self, seen: Crossings) -> str:
        return {0: "never seen", 1: "seen once"}.get(seen.forward + seen.backward, "")

    @cached_property
    def connection_notes(self) -> list[str]:
        """The weights' own problems say why populations are unknown, and which rates are missing."""
        return []

    @cached_property
    def notes(self) -> list[str]:
        return super().notes if self.has_rates else []
