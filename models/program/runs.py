"""One run of the program, in a folder of its own."""

import os
import re
import shutil
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roaf.models.common import Array
from roaf.models.program.restart import Restart

LOG = "log.txt"
PLACEHOLDER = r"\{(input|output|start|end|span|member)\}"


class ProgramError(RuntimeError):
    """The program failed for one member, however often it was tried.

    Examples:
        >>> import sys
        >>> import xarray as xr
        >>> xr.Dataset({"temp": ("x", [1.0, 2.0])}).to_netcdf("restart.nc")
        >>> crash = [sys.executable, "-c", "1 / 0", "{input}", "{output}"]
        >>> try:
        ...     Program(crash, "restart.nc", ["temp"]).advance([[3.0, 4.0]], 0, 1)
        ... except ProgramError:
        ...     print("it failed")
        it failed
    """


@dataclass
class Run:
    """All that a worker needs. It leaves the new restart at `result`."""

    command: list[str]
    layout: Restart
    files: list[Path]  # to copy into the folder
    names: tuple[str, str]  # of the input and the output there
    timeout: float | None
    retries: int
    parent: Path
    result: Path
    logs: Path  # the folder for those of failures
    member: int
    cycle: int
    start: float
    end: float

    def __call__(self, state: Array, stop: threading.Event | None = None) -> Array:
        """Once `stop` is set, the program is killed."""
        folder, stop = self.result.with_suffix(".run"), stop or threading.Event()
        for attempt in range(1, self.retries + 2):
            if stop.is_set():
                break
            try:
                return self._attempt(folder, state, stop)
            except ProgramError as error:
                if stop.is_set():
                    break
                log = self._keep_log(folder, attempt)
                if attempt > self.retries:
                    raise ProgramError(
                        f"member {self.member}, cycle {self.cycle} (time {self.start:g} to "
                        f"{self.end:g}), attempt {attempt}: {error}; its log is {log}"
                    ) from error
            finally:
                shutil.rmtree(folder, ignore_errors=True)
        raise InterruptedError

    def _attempt(self, folder: Path, state: Array, stop: threading.Event) -> Array:
        folder.mkdir()
        source, target = (folder / name for name in self.names)
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        shutil.copyfile(self.parent, source)
        self.layout.write(source, state)
        values = {"input": source, "output": target, "member": self.member}
        values |= {
            "start": _number(self.start),
            "end": _number(self.end),
            "span": _number(self.end - self.start),
        }
        self._execute(
            [re.sub(PLACEHOLDER, lambda m: str(values[m[1]]), word) for word in self.command],
            folder,
            stop,
        )
        if not target.is_file():
            raise ProgramError(f"the program wrote no {target.name}")
        advanced = np.empty(len(state))
        try:
            self.layout.read(target, advanced)
        except (OSError, RuntimeError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ProgramError(f"its {target.name} cannot be used: {reason}") from error
        target.replace(self.result)
        return advanced

    def _execute(self, words: list[str], folder: Path, stop: threading.Event) -> None:
        deadline = time.monotonic() + (self.timeout or np.inf)
        with (folder / LOG).open("wb") as log:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            except OSError as error:
                raise ProgramError(f"{words[0]} cannot be started: {error.strerror}") from error
        try:
            while process.poll() is None:
                if stop.is_set() or time.monotonic() > deadline:
                    raise ProgramError(f"the program timed out after {self.timeout} s")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.05)
        finally:
            if process.poll() is None:
                _kill(process)
        if status := process.returncode:
            how = (
                f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
            )
            raise ProgramError(f"the program {how}")

    def _keep_log(self, folder: Path, attempt: int) -> Path:
        self.logs.mkdir(parents=True, exist_ok=True)
        name = (
            f"cycle{self.cycle}-member{self.member}-attempt{attempt}-{self.result.parent.name}.txt"
        )
        return Path(shutil.copyfile(folder / LOG, self.logs / name))


def _number(value: float) -> str:
    """Whole ones have no point, so that a program may read them as integers."""
    return repr(float(value)).removesuffix(".0")


def _kill(process: subprocess.Popen) -> None:
    """With all that it has started. It gets a moment first, to cancel a job in a queue."""
    if os.name == "posix":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
