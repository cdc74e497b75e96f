"""Exporting into a folder of numbered versions, as TF Serving wants them."""

import errno
import os
from pathlib import Path

from .._data import PathLike
from .._errors import InputError
from .._export import written_in
from .._models import ModelLike, as_model
from .._serving import versions


def export(model: ModelLike, output: PathLike) -> Path:
    """Write a model, or a `.keras` file, as the next numbered version in the folder `output`.

    Returns the version's folder. It appears whole, by a rename, so a server may be watching `output`.
    """
    model, base = as_model(model), Path(output)
    model.require_sound(base, "exported")
    if (base / "saved_model.pb").exists():
        raise InputError(f"{base}: is one version of a model; give the folder that holds the versions")
    with written_in(base, model.core) as written:
        while True:
            target = base / str(max(versions(base), default=0) + 1)
            try:
                os.rename(written, target)
                return target
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # else another export took the number
                    raise
