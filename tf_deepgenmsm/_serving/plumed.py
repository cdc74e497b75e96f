"""χ as input for stock PLUMED 2.10: features, memberships, slow coordinates, and optional metadynamics."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import keras
import numpy as np
from numpy.typing import ArrayLike

from .._chemistry import heavy_atoms, molecules_of
from .._common.errors import InputError
from .._common.wording import states_in_words
from .._coordinates import (
    CONTACT_REACH,
    Contacts,
    Distances,
    Features,
    LigandContacts,
    ShapeAndLigand,
    Torsions,
    TorsionsAndContacts,
    stretch_means,
)
from ..networks import ResidualBlock

if TYPE_CHECKING:
    import mdtraj

_GRID_MARGIN = 2.0  # times the range that was seen, on each side: PLUMED stops if a run leaves its grid
_VARIABLES = "xyzuvw"
_ACTIVATIONS = {
    "elu": "max(#,0)+exp(min(#,0))-1",
    "relu": "max(#,0)",
    "tanh": "tanh(#)",
    "sigmoid": "1/(1+exp(-#))",
    "softplus": "max(#,0)+log(1+exp(-abs(#)))",
    "silu": "#/(1+exp(-#))",
}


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
        terms = {label: matrix @ term for label, term in self.terms.items()}
        return Affine(terms, matrix @ self.offset + offset)

    def standardised(self, mean: np.ndarray, scale: np.ndarray) -> "Affine":
        scale = np.broadcast_to(scale, mean.shape).astype(np.float64)
        terms = {label: term / scale[:, None] for label, term in self.terms.items()}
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


def _through(layers: Iterable[keras.Layer], x: Affine, actions: Actions, *, is_last: bool) -> Affine:
    """Apply the layers. If they end the network, stop before its softmax, if it has one."""
    layers = [layer for layer in layers if not isinstance(layer, keras.layers.Dropout)]
    for layer in layers:
        size = len(x.offset)
        if isinstance(layer, ResidualBlock):
            x = Affine.of(_as_vector(x, actions), size)
            branch = _through(layer.branch, x, actions, is_last=False)
            x = Affine.of(actions.function("x+y", _as_vector(x, actions), _as_vector(branch, actions)), size)
        elif isinstance(layer, keras.layers.BatchNormalization):
            deviation = np.sqrt(layer.moving_variance.numpy() + layer.epsilon)
            x = x.standardised(layer.moving_mean.numpy(), deviation)
            scale = np.diag(layer.gamma.numpy()) if layer.scale else np.eye(size)
            x = x.mapped(scale, layer.beta.numpy() if layer.center else 0)
        elif isinstance(layer, keras.layers.Dense | keras.layers.Activation):
            if isinstance(layer, keras.layers.Dense):
                bias = layer.bias.numpy() if layer.use_bias else 0
                x = x.mapped(layer.kernel.numpy().T.astype(np.float64), bias)
            x = _activated(x, layer.activation.__name__, actions, is_last=is_last and layer is layers[-1])
        elif not (isinstance(layer, keras.layers.Softmax) and is_last and layer is layers[-1]):
            raise InputError(f"PLUMED can't compute χ's layer {layer.name}, a {type(layer).__name__}")
    return x


def _activated(x: Affine, name: str, actions: Actions, *, is_last: bool) -> Affine:
    if name == "linear" or (is_last and name in ("softmax", "log_softmax")):
        return x
    if name not in _ACTIVATIONS:
        raise InputError(f"PLUMED can't compute χ's activation {name}; it knows {', '.join(_ACTIVATIONS)}")
    return Affine.of(actions.evaluated(x, _ACTIVATIONS[name]), len(x.offset))


def _as_vector(x: Affine, actions: Actions) -> str:
    (label, matrix), *others = x.terms.items()
    is_plain = not others and not x.offset.any() and np.array_equal(matrix, np.eye(len(matrix)))
    return label if is_plain else actions.evaluated(x)


class FeatureActions:
    """`serials` has PLUMED's number of each atom of a frame, and `molecule` its molecule."""

    def __init__(self, actions: Actions, serials: np.ndarray, molecule: np.ndarray) -> None:
        self._actions, self._serials, self._molecule = actions, serials, molecule
        self._centres: dict[tuple[int, ...], str] = {}

    def of(self, layer: Features) -> Affine:
        if isinstance(layer, ShapeAndLigand):
            return Affine.stacked([self.of(layer.shape), self.of(layer.ligand)])
        if isinstance(layer, TorsionsAndContacts):
            return Affine.stacked([self.of(layer.torsions), self.of(layer.contacts)])
        if isinstance(layer, Torsions):
            return self._torsions(layer)
        alike = layer.settings.get("alike")
        if isinstance(layer, Distances):
            values = self._of_pairs([([a], [b]) for a, b in layer.pairs.tolist()], "x", alike)
        elif isinstance(layer, Contacts):
            values = self._of_pairs(_site_pairs(layer), f"1/(1+(x/{CONTACT_REACH})^4)", alike)
        elif isinstance(layer, LigandContacts):
            formed = self._of_pairs(_site_pairs(layer), f"max(1-(x/{layer.settings['range']})^2,0)^2", None)
            values = formed.mapped(np.eye(layer.size)[:, layer.sums])
        else:
            raise InputError("PLUMED can't compute Cartesian features; fit again with --features auto")
        return values.standardised(layer.offset.numpy(), layer.scale.numpy())

    def _torsions(self, layer: Torsions) -> Affine:
        quads, repeats = layer.settings["atoms"], np.array(layer.settings["repeats"], float)
        parts: dict[str, list[Affine]] = {"cos": [], "sin": []}
        for rows, is_sorted in _batches(layer.settings.get("alike"), len(quads)):
            angles = self._measured("TORSION", [listed(self._serials[quad]) for quad in quads[rows]])
            factors = self._actions.constant(repeats[rows])
            for name, part in parts.items():
                values = self._actions.function(f"{name}(x*y)", angles, factors)
                part.append(self._ranked(values, len(quads[rows]), is_sorted))
        return Affine.stacked([*parts["cos"], *parts["sin"]])

    def _of_pairs(
        self, pairs: list[tuple[list[int], list[int]]], formula: str, sizes: list[int] | None
    ) -> Affine:
        """Between two molecules the nearest image counts. Within one, which is whole, it must not."""
        parts = []
        for rows, is_sorted in _batches(sizes, len(pairs)):
            batch = pairs[rows]
            is_inner = np.array([self._molecule[a[0]] == self._molecule[b[0]] for a, b in batch])
            groups = [np.flatnonzero(is_inner == inner) for inner in (True, False)]
            distances = [
                self._measured(action, [listed(map(self._centre, batch[k])) for k in group])
                for action, group in zip(("DISTANCE NOPBC", "DISTANCE"), groups)
                if len(group)
            ]
            features = self._actions.function(formula, self._actions.joined(distances))
            values = self._ranked(features, len(batch), is_sorted)
            if not is_sorted:
                values = values.mapped(np.eye(len(batch))[:, np.concatenate(groups)])
            parts.append(values)
        return Affine.stacked(parts)

    def _measured(self, action: str, groups: Iterable[str]) -> str:
        numbered = (f"ATOMS{k}={atoms}" for k, atoms in enumerate(groups, 1))
        return self._actions.add(" ".join([action, *numbered]))

    def _centre(self, site: Sequence[int]) -> str:
        if len(site) == 1:
            return str(self._serials[site[0]])
        if (key := tuple(site)) not in self._centres:
            self._centres[key] = self._actions.add(f"CENTER NOPBC ATOMS={listed(self._serials[list(site)])}")
        return self._centres[key]

    def _ranked(self, values: str, size: int, is_sorted: bool) -> Affine:
        if not is_sorted:
            return Affine.of(values, size)
        ordered = self._actions.add(f"SORT ARG={values}")
        highest_first = self._actions.joined([f"{ordered}.{rank}" for rank in range(size, 0, -1)])
        return Affine.of(highest_first, size).mapped(stretch_means(size).T)


def _site_pairs(layer: Contacts | LigandContacts) -> list[tuple[list[int], list[int]]]:
    sites = layer.settings["sites"]
    return [(sites[a], sites[b]) for a, b in layer.pairs.tolist()]


def _batches(sizes: list[int] | None, count: int) -> list[tuple[slice, bool]]:
    """The features that have no like, which come first; and then each set, which is to be sorted."""
    lone = count if sizes is None else sizes.count(1)
    ends = np.cumsum([lone, *(size for size in sizes or () if size > 1)]).tolist()
    return [(slice(lone), False)] * bool(lone) + [(slice(a, b), True) for a, b in zip(ends, ends[1:])]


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
    if not isinstance(network, keras.Sequential):
        raise InputError("for PLUMED, χ must be a keras.Sequential of dense layers")
    actions, molecule, heavy = Actions(), np.zeros(topology.n_atoms, int), set(heavy_atoms(topology))
    entities = []
    for k, atoms in enumerate(molecules_of(topology)):
        molecule[atoms] = k
        entities.append(f"ENTITY{k}={listed(serials[[atom for atom in atoms if atom in heavy] or atoms])}")
    actions.lines.append(f"WHOLEMOLECULES {' '.join(entities)}")
    features = FeatureActions(actions, serials, molecule).of(featurizer)
    logits = _through(network.layers, features, actions, is_last=True)
    centred = logits.mapped(np.eye(len(slow) + 1) - 1 / (len(slow) + 1))
    printed = _outputs(actions, actions.evaluated(centred, "exp(#)"), slow)
    printing = f"# In MD, raise STRIDE, as to 500.\nPRINT ARG={listed(printed)} STRIDE=1 FILE=COLVAR FMT=%.6f"
    return "\n".join([*_preface(slow), "", *actions.lines, "", printing, "", *_metadynamics(slow[0]), ""])


def _outputs(actions: Actions, odds: str, slow: Sequence[SlowCoordinate]) -> list[str]:
    states = np.arange(len(slow) + 1)

    def total(chosen: np.ndarray) -> str:
        masked = actions.function("x*y", odds, actions.constant(1.0 * chosen))
        return actions.add(f"SUM ARG={masked} PERIODIC=NO")

    everything = actions.add(f"SUM ARG={odds} PERIODIC=NO")
    labels = [actions.function("x/y", total(states == i), everything, label=f"chi{i}") for i in states]
    for k, coordinate in enumerate(slow, 1):
        is_target = np.isin(states, coordinate.target)
        labels.append(actions.function("log(x/y)", total(is_target), total(~is_target), label=f"slow{k}"))
    return labels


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
