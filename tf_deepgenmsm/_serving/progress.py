"""Showing how far a long generation has come."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta

import numpy as np

from .._common.errors import log, stderr_console

_QUIET_SECONDS = 3.0  # shorter work shows nothing
_SECONDS_PER_LINE = 30.0

GeneratedChunk = tuple[np.ndarray, np.ndarray]


def with_progress(chunks: Iterator[GeneratedChunk], total: int) -> Iterator[GeneratedChunk]:
    """Chunks of (frames, states), with a bar on a terminal, or else a line now and then, on stderr.

    Setting the package's logger to WARNING, as `--quiet` does, turns it off.
    """
    from rich.progress import MofNCompleteColumn, Progress

    console = stderr_console()
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True)
    task = bar.add_task("generating", total=total)
    begun, done, due = time.monotonic(), 0, _QUIET_SECONDS
    first: tuple[int, float] | None = None  # the first chunk includes tracing, so the pace is taken after it
    with ExitStack() as stack:
        for chunk in chunks:
            done += chunk[1].size
            bar.update(task, completed=done)
            elapsed = time.monotonic() - begun
            first = first or (done, elapsed)
            if elapsed >= due and done < total and log.level <= logging.INFO:
                if console.is_terminal:
                    stack.enter_context(bar)
                    due = np.inf
                else:
                    left = _time_left(total - done, done - first[0], elapsed - first[1])
                    print(f"Generated {done:,} of {total:,} frames{left}.", file=sys.stderr)
                    due = elapsed + _SECONDS_PER_LINE
            yield chunk


def _time_left(frames_left: int, frames_timed: int, seconds: float) -> str:
    return f"; {timedelta(seconds=round(frames_left * seconds / frames_timed))} to go" if frames_timed else ""
