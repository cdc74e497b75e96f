"""A list of PLUMED's actions, and the arithmetic on vectors that a network needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_VARIABLES = "xyzuvw"


@dataclass(frozen=True)
class Affine:
    """Σ matrix · vector + offset. `terms` maps the label of each vector to its matrix."""

    terms: dict[str, np.ndarray]
    offset: np.ndarray

    @classmethod
    def of(cls, label: str, size: int) -> "Affine":
        return cls({label: np.eye(size)}, np.zeros(size))

    @classmethod
    def stacked(cls, parts: Sequence["Affine"]) -> "Affine":
        """One after another. They share no vector."""
        ends = np.cumsum([len(part.offset) for part in parts])
        terms = {
            label: np.pad(matrix, [(end - len(matrix), ends[-1] - end), (0, 0)])
            for part, end in zip(parts, ends)
            for label, matrix in part.terms.items()
        }
        return cls(terms, np.concatenate([part.offset for part in parts]))

    def mapped(self, matrix: np.ndarray, offset: ArrayLike = 0.0) -> "Affine":
        return Affine(
            {label: matrix @ own for label, own in self.terms.items()}, matrix @ self.offset + offset
        )

    def standardised(self, mean: np.ndarray, scale: np.ndarray) -> "Affine":
        scale = np.broadcast_to(scale, mean.shape).astype(np.float64)
        terms = {label: own / scale[:, None] for label, own in self.terms.items()}
        return Affine(terms, (self.offset - mean) / scale)


class Actions:
    """Labels are made up here, and hold nothing of the user's."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, action: str, label: str | None = None) -> str:
        label = label or f"dg_{len(self.lines)}"
        self.lines.append(f"{label}: {action}")
        return label

    def constant(self, values: np.ndarray) -> str:
        shape = f" NROWS={values.shape[0]} NCOLS={values.shape[1]}" if values.ndim == 2 else ""
        return self.add(f"CONSTANT{shape} VALUES={listed(f'{value:.9g}' for value in values.ravel())}")

    def function(self, formula: str, *arguments: str, label: str | None = None) -> str:
        """Of x, y, z and so on, element by element."""
        variables = listed(_VARIABLES[: len(arguments)])
        return self.add(f"CUSTOM ARG={listed(arguments)} VAR={variables} FUNC={formula} PERIODIC=NO", label)

    def joined(self, labels: Sequence[str]) -> str:
        return labels[0] if len(labels) == 1 else self.add(f"CONCATENATE ARG={listed(labels)}")

    def evaluated(self, affine: Affine, formula: str = "#") -> str:
        """`formula` of each element, for which # stands."""
        matrix, vector = np.hstack(list(affine.terms.values())), self.joined(list(affine.terms))
        product = self.add(f"MATRIX_VECTOR_PRODUCT ARG={self.constant(matrix)},{vector}")
        return self.function(formula.replace("#", "(x+y)"), product, self.constant(affine.offset))


def listed(items: Iterable[object]) -> str:
    return ",".join(map(str, items))
