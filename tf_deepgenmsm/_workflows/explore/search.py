"""The coordinates along which new states are sought, and the least-counts search in them."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._chemistry import rotatable_torsions
from ..._io import Focus, FrameSpec
from ..._markov import AdaptiveMSM, LeastCounts
from .goals import Progress

_SLOW_DIRECTIONS = 3
_FEW = 3  # coordinates, which need no slow directions beside them
_MOST_COLUMNS = 256


class Search:
    """Along each torsion that can turn, or each column; the slowest directions of TICA; and the goal.

    Peptide bonds are left out, or the search would force them to cis.
    """

    def __init__(
        self,
        spec: FrameSpec,
        focus: Focus,
        msm: AdaptiveMSM | None,
        features_of: Callable[[np.ndarray], np.ndarray],
        goal: Progress | None,
    ) -> None:
        self._parts: list[Callable[[np.ndarray], np.ndarray]] = []
        self._angles: list[bool] = []
        self._has_goal = goal is not None
        if spec.topology is None:
            self._add_columns(spec)
        elif focus.ligand is None or focus.atoms is not None:
            self._add_torsions(spec, focus)
        is_plain = 0 < len(self._angles) <= _FEW and focus.ligand is None
        if msm is not None and not is_plain:
            axes = msm.cells.projection[:, :_SLOW_DIRECTIONS]
            axes = axes if msm.series.axes is None else msm.series.axes @ axes
            self._add(lambda frames: features_of(frames) @ axes, [False] * axes.shape[1])
        if not self._angles:
            self._add(lambda frames: features_of(frames).sum(1), [False])
        if goal is not None:
            self._add(goal, [False])

    def _add(self, part: Callable[[np.ndarray], np.ndarray], angles: list[bool]) -> None:
        if angles:
            self._parts.append(part)
            self._angles += angles

    def _add_columns(self, spec: FrameSpec) -> None:
        count, scale = min(spec.shape[0], _MOST_COLUMNS), np.ones(spec.shape[0])
        for column, (low, high) in spec.periodic.items():
            scale[column] = 2 * np.pi / (high - low)
        self._add(lambda frames: (frames * scale)[:, :count], [k in spec.periodic for k in range(count)])

    def _add_torsions(self, spec: FrameSpec, focus: Focus) -> None:
        import mdtraj

        assert spec.topology is not None
        atoms, repeats = rotatable_torsions(spec.topology, focus.atoms)

        def torsions(frames: np.ndarray) -> np.ndarray:
            return mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, None), atoms) * np.array(
                repeats, np.float32
            )

        self._add(torsions, [True] * len(atoms))

    def coordinates(self, frames: np.ndarray) -> np.ndarray:
        return np.column_stack([part(frames) for part in self._parts])

    def histograms(self, chunks: Iterable[np.ndarray]) -> LeastCounts:
        coordinates = np.concatenate([self.coordinates(chunk) for chunk in chunks])
        return LeastCounts(coordinates, np.array(self._angles), has_goal=self._has_goal)
