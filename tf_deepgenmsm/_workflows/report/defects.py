"""When generated molecules are clearly worse than MD's, by the figures of their `Quality`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._common.findings import Finding, Remedy
from ...analysis import Quality

Worse = Callable[[float, float], bool]
"""From a figure of the generated frames and of held-out MD to whether the first is clearly bad."""


def _above(margin: float) -> Worse:
    return lambda ours, md: not ours <= max(md, 0) + margin  # NaN is bad too


def _off(ideal: float, margin: float) -> Worse:
    return lambda ours, md: not abs(ours - ideal) <= abs(md - ideal) + margin


class _Defect(NamedTuple):
    name: str
    signs: dict[str, Worse]
    needs_all_signs: bool = False


_DEFECTS = [
    _Defect("wrong chirality", {"wrong_chirality": _above(0.001)}),
    _Defect("clashes", {"clashes": _above(0.05)}),
    _Defect(
        "distorted bonds or angles",
        {f"{kind}_shift": _above(0.25) for kind in ("bond", "angle")}
        | {f"{kind}_width_{end}": _off(1, 0.25) for kind in ("bond", "angle") for end in ("min", "max")},
    ),
    _Defect("the wrong torsions", {"torsion_js_mean": _above(0.02)}),
    _Defect("the wrong fluctuations", {"rmsf_ratio": _off(1, 0.15), "rmsf_correlation": _off(1, 0.1)}),
    _Defect("the wrong contacts", {"contact_error": _above(0.05)}),
    _Defect("the wrong size", {"radius_ratio": _off(1, 0.03)}),
    _Defect(
        "the wrong number of hydrogen bonds",
        {"hydrogen_bond_ratio": _off(1, 0.07), "hydrogen_bond_excess": _off(0, 0.3)},
        needs_all_signs=True,
    ),
    _Defect("the wrong secondary structure", {"secondary_structure_error": _above(0.05)}),
    _Defect("too high an energy", {"energy_excess_per_atom": _above(0.6)}),
]
_COPIES = _Defect("too little that is new", {"nearest_rmsd": lambda ours, md: ours < 0.4 * md})


def defects(quality: Quality, *, should_be_new: bool) -> Iterator[Finding]:
    """A resampling model's frames are real ones, so they need not be new."""
    labels = {name: row[0] for name, row in zip(quality.figures, quality.rows())}
    for defect in [*_DEFECTS, _COPIES] if should_be_new else _DEFECTS:
        signs = {name: worse for name, worse in defect.signs.items() if name in labels}
        bad = [name for name, worse in signs.items() if worse(*quality.figures[name])]
        if bad and (len(bad) == len(signs) or not defect.needs_all_signs):
            ours, md = quality.figures[bad[0]]
            evidence = "({label}: {ours:number}; {column}: {md:number})"
            template = f"Generated molecules have {defect.name} {evidence}."
            figures = {"label": labels[bad[0]], "ours": ours, "md": md, "column": quality.column}
            if bad[0] in quality.worst:
                template += " The worst is {atoms}."
                figures["atoms"] = quality.worst[bad[0]]
            yield Finding.failed(f"molecules.{bad[0]}", template, **figures).mended_by(Remedy.MORE_EFFORT)
