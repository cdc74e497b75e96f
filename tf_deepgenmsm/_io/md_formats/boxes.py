"""Periodic boxes, as three vectors in rows."""

import numpy as np

_SMALLEST_BOX = 0.5  # nm; programs write a zero or 1 Å box to mean none


def box_vectors(lengths: np.ndarray | None, angles: np.ndarray | None) -> np.ndarray | None:
    """Boxes [n, 3, 3] from edges and angles in degrees. An impossible cell comes out as NaN."""
    if lengths is None or angles is None:
        return None
    alpha, beta, gamma = np.cos(np.radians(np.reshape(angles, (-1, 3)), dtype=np.float64)).round(12).T
    with np.errstate(all="ignore"):
        sine = np.sqrt(1 - gamma**2)
        y = (alpha - beta * gamma) / sine
        zero, z = np.zeros_like(y), np.sqrt(1 - beta**2 - y**2)
        directions = np.stack([zero + 1, zero, zero, gamma, sine, zero, beta, y, z], axis=1)
        return directions.reshape(-1, 3, 3) * np.reshape(lengths, (-1, 3, 1))


def real_boxes(boxes: np.ndarray) -> np.ndarray:
    """Which of the boxes [n, 3, 3] are periodic cells and not placeholders."""
    boxes = np.nan_to_num(boxes, nan=0, posinf=0, neginf=0).astype(np.float64)
    wide = (np.linalg.norm(boxes, axis=2) > _SMALLEST_BOX).all(1)
    return wide & (np.abs(np.linalg.det(boxes)) > 1e-2)
