"""How the package speaks to its user: one error, one warning, one logger."""

import logging
import numbers
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("tf_deepgenmsm")
_NAMED = 3  # files, in a warning that many share


class InputError(ValueError):
    """A file, array or argument that can't be used. The message names the place and the cause."""


class ServerError(RuntimeError):
    """TF Serving could not be reached, or refused a request. The message holds the server's own text."""


class DeepGenMSMWarning(UserWarning):
    """The work went on, but the result needs a second look."""


_held: ContextVar[dict[object, list[str]] | None] = ContextVar("held", default=None)


def warn(message: str) -> None:
    if (held := _held.get()) is None:
        return warnings.warn(message, DeepGenMSMWarning, stacklevel=3)
    caller = traceback.extract_stack(limit=2)[0]
    held.setdefault((caller.filename, caller.lineno), []).append(message)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold the warnings back, and then give the first of each kind with a count of the others.

    Those from one line of code are of one kind. Each should start with its file's name and a colon.
    """
    held: dict[object, list[str]] = {}
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for first, *others in held.values():
            names = list(dict.fromkeys(message.partition(": ")[0] for message in others))
            where = ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")
            more = f" (and {len(others)} more like it, in {where})" if others else ""
            warnings.warn(first + more, DeepGenMSMWarning, stacklevel=4)


def require_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    if value not in (choices := list(choices)):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}")
