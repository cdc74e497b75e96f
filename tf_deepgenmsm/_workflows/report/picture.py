"""One plot as a PNG, drawn once.

Matplotlib's layout engines measure every label first, which takes as long as drawing. Here the axes have
fixed margins on a roomy canvas. The picture is cut from it afterwards, and grows if a label needs more room.
"""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_DPI = 130
_SPARE = 3.0  # inches of canvas on every side
_MARGINS = np.array([0.7, 0.5, 0.12, 0.12])  # inches: left, bottom, right, top
_TITLE = 0.2  # inches
_PAD = 4  # pixels around a label that sticks out


class Picture:
    """Draw on `axes`, and then take `png()`. Sizes are in inches."""

    def __init__(self, width: float, height: float) -> None:
        self._size = np.array([width, height])
        self._figure = Figure(self._size + 2 * _SPARE, dpi=_DPI, facecolor="white")
        self.axes = self._figure.add_axes(self._box(_MARGINS))

    def _box(self, margins: np.ndarray) -> tuple[float, float, float, float]:
        """Left, bottom, width and height, as shares of the canvas."""
        corner, size = _SPARE + margins[:2], self._size - margins[:2] - margins[2:]
        return tuple(np.concatenate([corner, size]) / np.tile(self._figure.get_size_inches(), 2))

    def png(self) -> bytes:
        if not self.axes.axison:
            self.axes.set_position(self._box(np.full(4, _PAD / _DPI)))
        elif self.axes.get_title():
            self.axes.set_position(self._box(_MARGINS + [0, 0, 0, _TITLE]))
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        file = io.BytesIO()
        Image.fromarray(pixels[_kept(inked.any(1)), _kept(inked.any(0)), :3]).save(file, "png")
        return file.getvalue()


def _kept(inked: np.ndarray) -> slice:
    """The rows or columns of the size that was asked for, and any beyond them that have ink."""
    spare, used = round(_SPARE * _DPI), np.flatnonzero(inked)
    first = used.min(initial=spare + _PAD) - _PAD
    return slice(max(first, 0), used.max(initial=len(inked) - spare - _PAD) + _PAD)
