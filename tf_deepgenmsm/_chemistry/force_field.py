"""Potential energies and relaxation, through the OpenMM extra."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError

if TYPE_CHECKING:
    import mdtraj

FORCE_FIELD = ("amber99sbildn.xml", "amber99_obc.xml")
_REFERENCE_ATOMS = 100  # below this, OpenMM's simplest platform is its fastest on a CPU


class ForceField:
    def __init__(self, topology: "mdtraj.Topology", files: Sequence[str]) -> None:
        try:
            import openmm
            import openmm.app
        except ImportError as error:
            raise InputError("energies need the 'openmm' extra: pip install openmm") from error
        try:
            system = openmm.app.ForceField(*files).createSystem(topology.to_openmm())
        except ValueError as error:
            raise InputError(
                f"the force field {' + '.join(files)} doesn't fit these atoms: {error}"
            ) from error
        small = topology.n_atoms < _REFERENCE_ATOMS
        platform = [openmm.Platform.getPlatformByName("Reference")] if small else []
        self._openmm = openmm
        self._context = openmm.Context(system, openmm.VerletIntegrator(0.001), *platform)

    def energy(self, frame: np.ndarray) -> float:
        """In kJ/mol."""
        self._context.setPositions(frame)
        energy = self._context.getState(getEnergy=True).getPotentialEnergy()
        return energy.value_in_unit(self._openmm.unit.kilojoule_per_mole)

    def relax(self, frame: np.ndarray, iterations: int = 50) -> np.ndarray:
        """A short minimisation: enough to take out strain, too little to leave the state."""
        self._context.setPositions(frame)
        self._openmm.LocalEnergyMinimizer.minimize(self._context, maxIterations=iterations)
        positions = self._context.getState(getPositions=True).getPositions(asNumpy=True)
        return np.asarray(positions.value_in_unit(self._openmm.unit.nanometer), np.float32)
