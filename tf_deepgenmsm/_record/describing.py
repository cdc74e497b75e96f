"""What a model says about itself."""

import numpy as np

from .._format import FORMAT_VERSION
from .._sampling import SIGNATURES, Description
from .._wording import bias_notes
from .record import Record, crossings_as_json


def description_of(
    name: str,
    record: Record,
    K: np.ndarray,
    counts: np.ndarray,
    *,
    lag: int,
    reversible: bool,
    most_frames: int,
) -> Description:
    kinetics = record.kinetics(K, counts, lag)
    return {
        "model": name,
        "method": record.method,
        "format_version": FORMAT_VERSION,
        "n_states": len(counts),
        "lag": lag,
        "dt": record.dt,
        "lag_time": kinetics.lag_time,
        "time_unit": record.time_unit,
        "n_pairs": round(counts.sum()),
        "reversible": reversible,
        "frame_shape": list(record.spec.shape),
        "columns": list(record.spec.columns) if record.spec.columns else None,
        "dtype": record.dtype,
        "max_frames": most_frames,
        "transition_matrix": kinetics.transition_matrix.tolist(),
        "stationary_distribution": kinetics.stationary_distribution.tolist(),
        "timescales": [float(t) if np.isfinite(t) else None for t in kinetics.timescales],
        "crossings": crossings_as_json(kinetics.crossings),
        "marks": kinetics.marks,
        "choices": dict(record.choices),
        "counts": counts.tolist(),
        "signatures": list(SIGNATURES),
        "biases": list(record.biases),
        "notes": [*bias_notes(record.biases), *kinetics.notes, *record.doubts],
        "frame": record.spec.to_dict(),
    }
