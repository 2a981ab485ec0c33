"""Ending a process's workers when it dies, even if it had no time to say so."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def workers_guarded() -> Iterator[None]:
    """A small process watches meanwhile. Its input closes when this one dies."""
    command = [sys.executable, "-P", __file__, str(os.getpid())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as guard:
        try:
            yield
        finally:
            guard.kill()


def _watch(parent: psutil.Process) -> None:
    waiting = threading.Thread(target=sys.stdin.read, daemon=True)
    waiting.start()
    workers: set[psutil.Process] = set()
    while waiting.is_alive():  # orphans cannot be traced, so they are listed beforehand
        with suppress(psutil.Error):
            workers.update(parent.children(recursive=True))
        waiting.join(0.25)
    workers.discard(psutil.Process())
    for end in psutil.Process.terminate, psutil.Process.kill:
        for worker in workers:
            with suppress(psutil.Error):
                end(worker)
        psutil.wait_procs(workers, timeout=2)


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        _watch(psutil.Process(int(sys.argv[1])))
