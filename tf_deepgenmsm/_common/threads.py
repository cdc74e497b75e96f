"""The cores that this process may use, keeping them busy, and the request to stop."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def two_at_a_time(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
    """`map`, in order, on two threads: an op of TensorFlow has only half of the cores.

    The first piece runs alone, so whatever is traced or built on first use is so in the caller's thread.
    """
    pieces = iter(pieces)
    if core_count() == 1:
        yield from map(function, pieces)
        return
    yield from map(function, islice(pieces, 1))
    with ThreadPoolExecutor(2) as workers:
        yield from in_order(workers, function, pieces, ahead=2)


def one_ahead(items: Iterator[Result]) -> Iterator[Result]:
    """Yield the items, none of which is None. Another thread makes the next while the caller uses one."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = worker.submit(next, items, None)
            yield item


def in_order(
    workers: Executor, function: Callable[[Piece], Result], pieces: Iterable[Piece], *, ahead: int
) -> Iterator[Result]:
    """`workers.map` in bounded memory: it runs only so many pieces `ahead` of the one that is awaited."""
    waiting: deque[Future[Result]] = deque()
    for piece in pieces:
        waiting.append(workers.submit(function, piece))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    for future in waiting:
        yield future.result()


stop_requested = threading.Event()
