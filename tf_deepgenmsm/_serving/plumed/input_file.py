"""A whole plumed.dat: memberships, slow coordinates, and metadynamics that is switched off."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import keras
import numpy as np

from ..._chemistry import heavy_atoms, molecules_of
from ..._common.wording import states_in_words
from ..._coordinates import Features
from .actions import Actions, listed
from .features import FeatureActions
from .network import logits_of

if TYPE_CHECKING:
    import mdtraj

_GRID_MARGIN = 2.0  # times the range that was seen, on each side: PLUMED stops if a run leaves its grid


class SlowCoordinate(NamedTuple):
    """The log of the odds of the states `target` against the others.

    It was seen from `low` to `high`, and `width` is a fit width for hills.
    """

    target: list[int]
    low: float
    high: float
    width: float


def plumed_input(
    featurizer: Features,
    network: keras.Model,
    slow: Sequence[SlowCoordinate],
    topology: "mdtraj.Topology",
    serials: np.ndarray,
) -> str:
    """`serials` has the number from 1, in the simulated system, of each atom of `topology`."""
    actions, molecule, heavy = Actions(), np.zeros(topology.n_atoms, int), set(heavy_atoms(topology))
    entities = []
    for k, atoms in enumerate(molecules_of(topology)):
        molecule[atoms] = k
        entities.append(f"ENTITY{k}={listed(serials[[atom for atom in atoms if atom in heavy] or atoms])}")
    actions.lines.append(f"WHOLEMOLECULES {' '.join(entities)}")
    logits = logits_of(network, FeatureActions(actions, serials, molecule).of(featurizer), actions)
    centred = logits.mapped(np.eye(len(slow) + 1) - 1 / (len(slow) + 1))
    printed = _outputs(actions, actions.evaluated(centred, "exp(#)"), slow)
    return "\n".join(
        [*_preface(slow), "", *actions.lines, "", _printing(printed), "", *_metadynamics(slow[0]), ""]
    )


def _outputs(actions: Actions, odds: str, slow: Sequence[SlowCoordinate]) -> list[str]:
    states = np.arange(len(slow) + 1)

    def total(chosen: np.ndarray) -> str:
        return actions.add(
            f"SUM ARG={actions.function('x*y', odds, actions.constant(1.0 * chosen))} PERIODIC=NO"
        )

    everything = actions.add(f"SUM ARG={odds} PERIODIC=NO")
    labels = [actions.function("x/y", total(states == i), everything, label=f"chi{i}") for i in states]
    for k, coordinate in enumerate(slow, 1):
        is_target = np.isin(states, coordinate.target)
        labels.append(actions.function("log(x/y)", total(is_target), total(~is_target), label=f"slow{k}"))
    return labels


def _printing(labels: list[str]) -> str:
    return f"# In MD, raise STRIDE, as to 500.\nPRINT ARG={listed(labels)} STRIDE=1 FILE=COLVAR FMT=%.6f"


def _preface(slow: Sequence[SlowCoordinate]) -> list[str]:
    return [
        "# The states of a tf_deepgenmsm model, for PLUMED 2.10 or later. It is in nm, so set no UNITS.",
        f"# chi0 to chi{len(slow)} are memberships. They are flat in a state, so don't bias them.",
        *(
            f"# slow{k}, for biasing process {k}, is the log of the odds of {states_in_words(each.target)}: "
            f"{each.low:.1f} to {each.high:.1f}."
            for k, each in enumerate(slow, 1)
        ),
    ]


def _metadynamics(slowest: SlowCoordinate) -> list[str]:
    margin = _GRID_MARGIN * (slowest.high - slowest.low)
    grid = f"GRID_MIN={slowest.low - margin:.1f} GRID_MAX={slowest.high + margin:.1f}"
    hills = f"SIGMA={slowest.width:.2g} HEIGHT=1.2 PACE=500 BIASFACTOR=8"
    return [
        "# For metadynamics, set TEMP and take the # off these two lines. Energies are in kJ/mol.",
        f"#metad: METAD ARG=slow1 TEMP=300 {hills} {grid} CALC_RCT",
        "#PRINT ARG=slow1,metad.bias,metad.rbias,metad.rct STRIDE=500 FILE=BIAS",
    ]
