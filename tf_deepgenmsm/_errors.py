"""How the package speaks to its user: one error, one warning, one logger."""

import logging
import numbers
import warnings
from collections.abc import Iterable

log = logging.getLogger("tf_deepgenmsm")


class InputError(ValueError):
    """A file, array or argument that can't be used. The message names the place and the cause."""


class ServerError(RuntimeError):
    """TF Serving could not be reached, or refused a request. The message holds the server's own text."""


class DeepGenMSMWarning(UserWarning):
    """The work went on, but the result needs a second look."""


def warn(message: str) -> None:
    warnings.warn(message, DeepGenMSMWarning, stacklevel=3)


def require_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    if value not in (choices := list(choices)):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}")
