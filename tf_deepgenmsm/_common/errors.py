"""How the package speaks to its user: one error, one warning, one logger."""

import logging
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

log = logging.getLogger("tf_deepgenmsm")
_NAMED = 3  # files, in a warning that many share


class InputError(ValueError):
    """A file, array or argument that can't be used. The message names the place and the cause."""


class ServerError(RuntimeError):
    """TF Serving could not be reached, or refused a request. The message holds the server's own text."""


class DeepGenMSMWarning(UserWarning):
    """The work went on, but the result needs a second look."""


_Held = dict[tuple[object, ...], list[str]]
_held: ContextVar[_Held | None] = ContextVar("held", default=None)
_ignored: ContextVar[tuple[str, ...]] = ContextVar("ignored", default=())


def stderr_console() -> "Console":
    """For progress bars. A notebook asks for colour, but is no terminal: there they are printed only once."""
    from rich.console import Console

    return Console(stderr=True, force_jupyter=False, force_terminal=sys.stderr.isatty())


def warn(message: str) -> None:
    if any(words in message for words in _ignored.get()):
        return
    if not _hold(message, is_warning=True):
        warnings.warn(message, DeepGenMSMWarning, stacklevel=3)


def note(message: str) -> None:
    """A line for the log, which many files may give."""
    if not _hold(message, is_warning=False):
        log.info("%s", message)


def _hold(message: str, *, is_warning: bool) -> bool:
    if (held := _held.get()) is not None:
        caller = traceback.extract_stack(limit=3)[0]
        held.setdefault((is_warning, caller.filename, caller.lineno), []).append(message)
    return held is not None


@contextmanager
def silenced() -> Iterator[None]:
    """For another pass over a file, whose warnings and notes the main pass gives."""
    token = _held.set({})
    try:
        yield
    finally:
        _held.reset(token)


@contextmanager
def warnings_ignored(words: str) -> Iterator[None]:
    """Drop the warnings that hold these words, where the caller deals with their cause."""
    token = _ignored.set((*_ignored.get(), words))
    try:
        yield
    finally:
        _ignored.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold the warnings and notes back, and then give the first of each kind with a count of the others.

    Those from one line of code are of one kind. Each should start with its file's name and a colon.
    """
    held: _Held = {}
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for (is_warning, *_), (first, *others) in held.items():
            names = list(dict.fromkeys(message.partition(": ")[0] for message in others))
            where = ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")
            message = first + (f" (and {len(others)} more like it, in {where})" if others else "")
            if is_warning:
                warnings.warn(message, DeepGenMSMWarning, stacklevel=4)
            else:
                log.info("%s", message)


def require_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")


def require_positive(option: str, value: object, unit: str) -> None:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{option} must be a positive number, in {unit}; got {value!r}")


def require_seed(seed: int) -> None:
    require_integer("the seed", seed, 0)
    if seed >= 2**62:
        raise InputError(f"the seed must be less than 2**62; got {seed}")


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    if value not in (choices := list(choices)):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}")
