"""The labels that tell one set of frames from another, in a categorical column."""

import math

import numpy as np

from .descriptors import Descriptor
from .results import Feature

_LISTED = 8


def label_feature(
    descriptor: Descriptor, values: np.ndarray, own: np.ndarray, other: np.ndarray, score: float
) -> Feature:
    """Its values are each set's commonest label. It has no range."""
    labels, places = np.array(descriptor.labels), values.astype(int)
    here, elsewhere = (np.bincount(places, weights, len(labels)) for weights in (own, other))
    is_typical = here > elsewhere
    typical = [k for k in np.argsort(-here, kind="stable") if is_typical[k]] or [here.argmax()]
    is_long = len(typical) > _LISTED + 1
    listed = [str(label) for label in sorted(labels[typical[:_LISTED] if is_long else typical])]
    if is_long:
        listed.append(f"one of {len(typical) - _LISTED:,} rarer labels")
    return Feature(
        name=descriptor.name,
        score=score,
        value=float(labels[here.argmax()]),
        elsewhere=float(labels[elsewhere.argmax()]),
        unit="label",
        low=math.nan,
        high=math.nan,
        share=float(here[typical].sum() / here.sum()),
        share_elsewhere=float(elsewhere[typical].sum() / elsewhere.sum()),
        condition="is " + " or ".join(filter(None, [", ".join(listed[:-1]), listed[-1]])),
        parts=descriptor.parts,
        atoms=(),
    )
