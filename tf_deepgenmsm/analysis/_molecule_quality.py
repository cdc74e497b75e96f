"""Would a chemist accept these frames? Every figure has held-out MD's beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import mdtraj
import numpy as np

from .._chemistry import FORCE_FIELD, ForceField
from .._common.errors import InputError, require_integer
from .._common.tensorflow_tools import in_batches
from .._coordinates import rounded_like
from .._io import Inputs, Reading, TopologyLike, Trajectories, for_other_input, read_trajectories
from .._models.deep_gen_msm import DeepGenMSM
from .._models.loading import ModelLike, as_model
from . import _geometry
from ._protein_fold import Fold, fold_figures, folds

_FRAMES = 50_000  # of each set, at most
_DRAWN_FLOATS = 2**22
_LABELS = {
    "bond_shift": "bond means, worst shift, σ",
    "bond_width_min": "bond widths over MD's, least",
    "bond_width_max": "bond widths over MD's, greatest",
    "angle_shift": "angle means, worst shift, σ",
    "angle_width_min": "angle widths over MD's, least",
    "angle_width_max": "angle widths over MD's, greatest",
    "torsion_js_mean": "torsion divergence, mean, nats",
    "torsion_js_max": "torsion divergence, worst, nats",
    "wrong_chirality": "frames with wrong chirality, share",
    "clashes": "frames with a clash, share",
    "nearest_rmsd": "RMSD to the nearest training frame, median, nm",
    "rmsf_ratio": "fluctuations over MD's, mean",
    "rmsf_correlation": "fluctuations, correlation with MD's",
    "contact_error": "contact frequencies, RMS error",
    "radius_ratio": "radius of gyration over MD's",
    "hydrogen_bond_excess": "backbone hydrogen bonds less MD's",
    "hydrogen_bond_ratio": "backbone hydrogen bonds over MD's",
    "secondary_structure_error": "residues in another secondary structure, share",
    "energy_excess": "median energy above MD's, kJ/mol",
    "energy_excess_per_atom": "median energy above MD's, kJ/mol an atom",
    "energy_outliers": "energy above MD's 99th percentile, share",
}


@dataclass(frozen=True, eq=False)
class Quality:
    """Pairs are (generated, held-out MD). Both are scored against the same reference frames.

    Attributes:
        figures: name -> pair of numbers.
        bonds, angles: pairs of [frames, n] arrays for heavy atoms, in units of the reference's standard
            deviation from its mean, as in the paper.
        torsions: atom names -> pair of Jensen-Shannon divergences, in nats.
        notes: why a figure is missing, or should be read with care.
        folds: of the generated, the held-out and the reference frames. None under four residues.
        unseen: whether the second of each pair is from frames that the model was not shown.
    """

    figures: dict[str, tuple[float, float]]
    bonds: tuple[np.ndarray, np.ndarray]
    angles: tuple[np.ndarray, np.ndarray]
    torsions: dict[str, tuple[float, float]]
    notes: list[str]
    folds: tuple[Fold, Fold, Fold] | None = None
    unseen: bool = False

    @property
    def column(self) -> str:
        """What to call the MD that stands beside the generated frames."""
        return "held-out MD" if self.unseen else "other MD"

    def rows(self) -> list[tuple[str, float, float]]:
        """The figures with labels for people, whose wording may change."""
        return [(_LABELS[name], *pair) for name, pair in self.figures.items()]

    def __str__(self) -> str:
        rows = [f"{label:<48}{ours:>11.4g}{md:>13.4g}" for label, ours, md in self.rows()]
        return "\n".join([f"{'':<48}{'generated':>11}{self.column:>13}", *rows, *self.notes])


def frame_quality(
    generated: Inputs,
    data: Inputs,
    *,
    held_out: Inputs | None = None,
    top: TopologyLike | None = None,
    force_field: str | Sequence[str] = FORCE_FIELD,
) -> Quality:
    """Score generated molecular frames against MD.

    Args:
        generated: an array [N, atoms, 3] in nm, or anything else that `read_trajectories` takes.
        data: the MD, with `top` if its files need one.
        held_out: MD that the model never saw. Without it, `data` is cut into 40 blocks of time, and
            every other block stands in. `generator_quality` finds frames that a model really never saw.
        force_field: OpenMM's files, for the energies.
    """
    data = read_trajectories(data, top=top)
    _require_molecule(data)
    made = read_trajectories(generated, like=data.spec).frames.sample(_FRAMES)
    made = rounded_like(made, data.sample(_FRAMES))
    if held_out is None:
        return _score(made, *_alternate_blocks(data), data, force_field, unseen=False)
    real = read_trajectories(held_out, like=data.spec).frames.sample(_FRAMES)
    return _score(made, real, data.sample(_FRAMES), data, force_field, unseen=True)


def generator_quality(
    model: ModelLike,
    data: Inputs,
    *,
    held_out: Inputs | None = None,
    count: int | None = None,
    force_field: str | Sequence[str] = FORCE_FIELD,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Quality:
    """`frame_quality` of a model's frames, beside MD that its generator never saw.

    The frames are drawn one lag after evenly spaced frames of `data`, so they have its mix of states even if
    it is not in equilibrium.

    Args:
        model: a model of a molecule, or its file.
        data: what it was fitted to. `fit` keeps about a tenth of that from the generator.
        held_out: other MD, to use instead of that tenth.
        count: how many frames to draw. By default as many as take a few seconds.
        force_field: OpenMM's files, for the energies.
        **reading: `top`, `stride`, `lengths`, `begin` and `end`, for `read_trajectories`.
    """
    model = as_model(model)
    data = model.internals.read(data, **reading)
    _require_molecule(data)
    if model.internals.metadata.reweighting is not None:
        model.internals.weights_of(data)  # refuses frames that have none
    if count is None:
        count = min(_FRAMES, _DRAWN_FLOATS // int(np.prod(data.spec.shape)), model.internals.frame_budget)
    require_integer("count", count, 2)
    aside = model.internals.set_aside_in(data)
    if held_out is not None:
        real, reference = (
            model.internals.read_frames(held_out, **for_other_input(reading)).sample(_FRAMES),
            data.sample(_FRAMES),
        )
    elif aside is not None:
        reference, real = aside.parts(data, _FRAMES)
    else:
        real, reference = _alternate_blocks(data)
    starts = reference[np.linspace(0, len(reference) - 1, count).astype(int)]
    made = model.generate(1, trajectories=count, start=starts, seed=seed)[:, 0]
    if isinstance(model, DeepGenMSM):  # resampled frames were rounded once already
        made = rounded_like(made, reference)
    made, real, reference = (
        in_batches(model.internals.metadata.focus.in_order, each) for each in (made, real, reference)
    )
    return _score(made, real, reference, data, force_field, unseen=held_out is not None or aside is not None)


def _require_molecule(data: Trajectories) -> None:
    if data.topology is None:
        raise InputError("frame_quality is for molecules, and the data have no topology")


def _alternate_blocks(data: Trajectories) -> tuple[np.ndarray, np.ndarray]:
    frames = data.sample(2 * _FRAMES)
    odd = np.arange(len(frames)) * min(40, len(frames)) // len(frames) % 2 == 1
    return frames[odd], frames[~odd]


def _score(
    made: np.ndarray,
    real: np.ndarray,
    reference: np.ndarray,
    data: Trajectories,
    force_field: str | Sequence[str],
    *,
    unseen: bool,
) -> Quality:
    if min(len(reference), len(real)) < 2:
        raise InputError(f"frame_quality needs at least 4 frames of MD; got {len(reference) + len(real)}")
    sets = _geometry.FrameSets(*(mdtraj.Trajectory(xyz, data.topology) for xyz in (made, real, reference)))
    bonds, angles = (_geometry.stiff_coordinates(sets, kind) for kind in ("bond", "angle"))
    figures = _geometry.stiff_figures("bond", bonds) | _geometry.stiff_figures("angle", angles)
    if torsions := _geometry.torsion_divergences(sets):
        figures["torsion_js_mean"] = np.mean(list(torsions.values()), 0)
        figures["torsion_js_max"] = np.max(list(torsions.values()), 0)
    figures["wrong_chirality"] = _geometry.wrong_chirality(sets)
    figures["clashes"] = _geometry.clashes(sets)
    figures["nearest_rmsd"] = _geometry.nearest_rmsd(sets)
    if structure := folds(sets):
        figures |= fold_figures(*structure)
    notes = [] if unseen else ["No MD was held out: the model may have been fitted to the other MD too."]
    try:
        figures |= _geometry.energy_figures(sets, ForceField(sets.reference.top, force_field))
    except InputError as error:
        notes.append(f"No energies: {error}")
    pairs = {name: (float(ours), float(md)) for name, (ours, md) in figures.items()}
    return Quality(pairs, bonds, angles, torsions, notes, structure, unseen)
