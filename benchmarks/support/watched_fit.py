"""`watched_fit.py CORE PATTERN OPTIONS...` fits .npy files on one core.

Its last two words are the bytes that it read from those files, and its peak memory in kB.
"""

import builtins
import glob
import io
import os
import resource
import sys


class CountedFile(io.FileIO):
    total = 0

    def readinto(self, buffer) -> int:
        count = super().readinto(buffer)
        CountedFile.total += count
        return count


def main(core: str, pattern: str, *options: str) -> int:
    os.sched_setaffinity(0, [int(core)])
    inputs, plain_open = set(glob.glob(pattern)), open

    def counted_open(path, *arguments, **keywords):
        if str(path) in inputs:
            return io.BufferedReader(CountedFile(path))
        return plain_open(path, *arguments, **keywords)

    builtins.open = counted_open
    from tf_deepgenmsm._cli import main as command_line

    status = command_line(["fit", pattern, *options])
    print(CountedFile.total, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
