"""The `deepgenmsm` command. Nothing heavy is imported until the arguments are known to be good."""

import _thread
import argparse
import io
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from tf_deepgenmsm import __version__

from .._common.errors import DeepGenMSMWarning, log
from .._common.threads import stop_requested
from .._io.input_files import sparing_inputs
from . import analysing, fitting, writing
from .failures import say, status_after

_SECONDS_TO_RETRY = 0.1  # long enough for the main thread to leave a finaliser

_COMMANDS = [
    fitting.demo,
    fitting.fit,
    analysing.info,
    analysing.explain,
    analysing.binding,
    analysing.report,
    analysing.compare,
    analysing.observe,
    analysing.refine,
    analysing.decompose,
    writing.encode,
    writing.emulate,
    writing.generate,
    writing.paths,
    fitting.scan_states,
    writing.seeds,
    fitting.explore,
    writing.export,
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="deepgenmsm", description="Deep generative Markov state models.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for run, add_arguments in _COMMANDS:
        name = run.__name__.replace("_", "-")
        command = commands.add_parser(name, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
        add_arguments(command)
        command.add_argument("-q", "--quiet", action="store_true", help="no progress bars or notes")
        command.set_defaults(run=run)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(parser().parse_args(argv))
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows has no χ
    run, handler = options.pop("run"), _Stderr()
    log.addHandler(handler)
    log.setLevel(logging.WARNING if options.pop("quiet") else logging.INFO)
    log.propagate = False
    try:
        with _interruptible(), sparing_inputs(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", DeepGenMSMWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return run(options) or 0
    except (Exception, KeyboardInterrupt) as error:
        if (status := status_after(error)) is None:
            raise
        return status
    finally:
        log.removeHandler(handler)
        log.propagate = True


@contextmanager
def _interruptible() -> Iterator[None]:
    """Stop on SIGTERM. An interruption that lands in a `__del__`, which can't pass it on, is sent again."""
    previous_hook, retries = sys.unraisablehook, []

    def interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            return previous_hook(unraisable)
        # Sent at once, it would land in this hook, and be lost too.
        retries.append(threading.Timer(_SECONDS_TO_RETRY, _thread.interrupt_main, [signal.SIGTERM]))
        retries[-1].start()

    sys.unraisablehook = interrupt_again
    previous_handler = signal.signal(signal.SIGTERM, _interrupt)
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGTERM, previous_handler)
        sys.unraisablehook = previous_hook
        stop_requested.clear()


def _interrupt(*_: object) -> None:
    """SIGTERM is taken as Ctrl-C, even in a background job, which ignores Ctrl-C itself."""
    stop_requested.set()
    if isinstance(sys.exception(), KeyboardInterrupt):  # it is stopping already, and may be saving its work
        return
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGINT)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())
