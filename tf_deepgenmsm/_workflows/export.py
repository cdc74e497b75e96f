"""Exporting into a folder of numbered versions, as TF Serving wants them."""

from pathlib import Path

from .._io import PathLike
from .._models.loading import ModelLike, as_model
from .._models.sampling import exportable
from .._serving.saved_model import add_version


def export(model: ModelLike, output: PathLike) -> Path:
    """Write a model, or a `.keras` file, as the next numbered version in the folder `output`.

    Returns the version's folder. It appears whole, by a rename, so a server may be watching `output`.
    """
    model, base = as_model(model), Path(output)
    model.require_sound(base, "exported")
    return add_version(base, exportable(model.internals))
