"""Processes that decode XTC frames side by side. mdtraj's decoder holds Python's lock, so threads can't."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from ..._common.threads import core_count, in_order

BYTES_A_PROCESS = 64 * 2**20  # of files: about a second's work, which is also what one takes to start
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Or glibc hands each batch's memory back to the system, and getting it again takes a tenth of the time.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}

Batch = TypeVar("Batch")
Decoded = TypeVar("Decoded")


@dataclass(frozen=True)
class Decoders:
    """Without `workers`, this process decodes."""

    workers: Executor | None = None
    count: int = 1

    def map(self, decode: Callable[[Batch], Decoded], batches: Iterable[Batch]) -> Iterator[Decoded]:
        if self.workers is None:
            return map(decode, batches)
        return in_order(self.workers, decode, batches, ahead=2 * self.count)


@contextmanager
def decoders_for(paths: Iterable[Path]) -> Iterator[Decoders]:
    """They start at once, so as to be ready when the topology has been read."""
    size = sum(path.stat().st_size for path in paths if path.suffix.lower() == ".xtc")
    count = min(core_count(), size // BYTES_A_PROCESS)
    if count < 2 or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield Decoders()
        return
    from joblib.externals.loky import ProcessPoolExecutor

    workers = ProcessPoolExecutor(count, initializer=import_module, initargs=(__package__,), env=_ENVIRONMENT)
    try:
        workers.submit(int)
        yield Decoders(workers, count)
    except Exception:
        workers.shutdown()  # loky prints a traceback if it kills workers just after they were given a batch
        raise
    finally:
        workers.shutdown(kill_workers=True)
