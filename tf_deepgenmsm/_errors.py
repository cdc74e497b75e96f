"""How the package speaks to its user: one error, one warning, one logger."""

import logging
import warnings

log = logging.getLogger("tf_deepgenmsm")


class InputError(ValueError):
    """A file, array or argument that can't be used. The message names the place and the cause."""


class DeepGenMSMWarning(UserWarning):
    """The work went on, but the result needs a second look."""


def warn(message: str) -> None:
    warnings.warn(message, DeepGenMSMWarning, stacklevel=3)
