"""How the package speaks to its user: one error, one warning, one logger."""

import logging
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from .findings import Finding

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


Value = TypeVar("Value")
_Held = dict[tuple[object, ...], list[tuple[object, str | Finding]]]
_held: ContextVar[_Held | None] = ContextVar("held", default=None)
_ignored: ContextVar[tuple[str, ...]] = ContextVar("ignored", default=())


def stderr_console() -> "Console":
    """For progress bars. A notebook asks for colour, but is no terminal: there they are printed only once."""
    from rich.console import Console

    return Console(stderr=True, force_jupyter=False, force_terminal=sys.stderr.isatty())


def warn(message: str | Finding, *, file: object = None) -> None:
    """Warn the user. With a `file`, the message starts with its name, and like warnings can be merged."""
    if isinstance(message, Finding) and not {message.code, message.topic}.isdisjoint(_ignored.get()):
        return
    if not _hold(message, file, is_warning=True):
        warnings.warn(_about(file, message), DeepGenMSMWarning, stacklevel=3)


def note(message: str, *, file: object = None) -> None:
    """Log a line which many files may give."""
    if not _hold(message, file, is_warning=False):
        log.info("%s", _about(file, message))


def _about(file: object, message: str | Finding) -> str:
    return str(message) if file is None else f"{file}: {message}"


def _hold(message: str | Finding, file: object, *, is_warning: bool) -> bool:
    if (held := _held.get()) is not None:
        caller = traceback.extract_stack(limit=3)[0]
        held.setdefault((is_warning, caller.filename, caller.lineno), []).append((file, message))
    return held is not None


@contextmanager
def set_to(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def silenced() -> AbstractContextManager[None]:
    """For another pass over a file, whose warnings and notes the main pass gives."""
    return set_to(_held, {})


def warnings_ignored(*codes: str) -> AbstractContextManager[None]:
    """Drop the warnings of findings with these codes or topics, where the caller deals with their cause."""
    return set_to(_ignored, (*_ignored.get(), *codes))


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold the warnings and notes back, and then give the first of each kind with a count of the others.

    Those from one line of code are of one kind.
    """
    held: _Held = {}
    try:
        with set_to(_held, held):
            yield
    finally:
        for (is_warning, *_), (first, *others) in held.items():
            names = list(dict.fromkeys(str(file) for file, _ in others if file is not None))
            where = ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")
            more = f" (and {len(others)} more like it{f', in {where}' if where else ''})"
            message = _about(*first) + (more if others else "")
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
