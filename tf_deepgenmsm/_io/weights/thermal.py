"""kT, in the unit of the user's files."""

import math
import numbers
from dataclasses import dataclass

from ..._common.errors import InputError, require_choice

KILOJOULES = {"kJ/mol": 1.0, "kcal/mol": 4.184}
_GAS_CONSTANT = 8.314462618e-3  # kJ/(mol K)


@dataclass(frozen=True)
class Thermal:
    """`stated_unit` is None if the user left it open."""

    temperature: float
    stated_unit: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.temperature, numbers.Real) and 0 < self.temperature < math.inf):
            raise InputError(f"--temperature must be a positive number, in K; got {self.temperature!r}")
        require_choice("--energy-unit", self.unit, KILOJOULES)

    @property
    def unit(self) -> str:
        return self.stated_unit or "kJ/mol"

    @property
    def kT(self) -> float:
        return _GAS_CONSTANT * self.temperature / KILOJOULES[self.unit]
