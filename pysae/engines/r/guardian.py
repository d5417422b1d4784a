"""A process that clears up after a worker whose owner had no chance to, as after `kill -9`.

It runs as a script on the standard library alone. Its input is a pipe that only the owner holds,
so the input ends when the owner does.
"""

import contextlib
import os
import shutil
import signal
import sys
import time


def clear_up(group: int, folder: str) -> None:
    """End a worker's process group, INLA included, and remove its temporary folder."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    # A process that is dying may still finish writing a file.
    for _ in range(20):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.lexists(folder):
            return
        time.sleep(0.05)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    clear_up(int(sys.argv[1]), sys.argv[2])
