"""The restart files that travel with one filter's members."""

import shutil
import tempfile
import threading
import weakref
from concurrent.futures import FIRST_EXCEPTION, Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock, Timeout

from roaf.models.common import Array
from roaf.models.program.runs import Run

if TYPE_CHECKING:
    from roaf.models.program.model import Program

PREFIX = "members-"


@dataclass
class Generation:
    time: float
    files: list[Path]


class Lineage:
    """It keeps the files of the latest time and of the one before. A forecast from any other time
    begins afresh, with the program's first restart."""

    def __init__(self, program: "Program") -> None:
        self.program = program
        self.generations: list[Generation] = []
        self.cycle = 0
        self._folder: Path | None = None
        self._made = 0  # files

    def advance(
        self, states: Array, start: float, end: float, members: bool, executor: Executor | None
    ) -> Array:
        """With `members`, each row goes on from its own file. Otherwise all are variants of the
        first, and go on from its file."""
        if end == start:
            return states.copy()
        older = next((each for each in self.generations if each.time == start), None)
        repeated = older is not None and older is not self.generations[-1]
        self.cycle = 1 if older is None else self.cycle + (not repeated)
        parents = older.files if older else [self.program.restart_path]
        runs = [
            self._run(parents[row % len(parents) if members else 0], row, start, end)
            for row in range(len(states))
        ]
        try:
            advanced = _all(runs, states, executor, self.program.workers)
            if members or not (repeated and self.generations[-1].time == end):
                newer = Generation(end, [run.result for run in (runs if members else runs[:1])])
                self.generations = [older or Generation(start, parents), newer]
            return advanced
        finally:
            self._tidy()

    def state(self) -> dict[str, Array]:
        """The latest files, as bytes."""
        if not self.generations:
            return {}
        latest = self.generations[-1]
        files = {str(row): np.fromfile(path, np.uint8) for row, path in enumerate(latest.files)}
        return files | {"time": np.array(latest.time), "cycle": np.array(self.cycle)}

    def restore(self, state: dict[str, Array]) -> None:
        self.generations, self.cycle = [], int(state.get("cycle", 0))
        if state:
            files = [self._new_file() for _ in range(len(state) - 2)]
            for row, path in enumerate(files):
                state[str(row)].tofile(path)
            self.generations = [Generation(float(state["time"]), files)]
        self._tidy()

    def __reduce__(self) -> Any:
        return _restored, (self.program, self.state())

    def _run(self, parent: Path, member: int, start: float, end: float) -> Run:
        program = self.program
        given = program.words, program.layout, program.file_paths, program.file_names
        places = parent, self._new_file(), program.root / "failed"
        return Run(
            *given, program.timeout, program.retries, *places, member, self.cycle, start, end
        )

    def _new_file(self) -> Path:
        if self._folder is None:
            self._folder = self._claim_folder()
        self._made += 1
        return self._folder / f"{self._made}.restart"

    def _claim_folder(self) -> Path:
        """A lock marks a folder as in use, so those of killed processes can be told and removed."""
        root = self.program.root
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / "lock"):
            for other in root.glob(f"{PREFIX}*"):
                try:
                    with FileLock(other / "lock", timeout=0):
                        shutil.rmtree(other, ignore_errors=True)
                except (OSError, Timeout):
                    continue
            folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=root))
            lock = FileLock(folder / "lock", thread_local=False)
            lock.acquire()
        weakref.finalize(self, _release, folder, lock)
        return folder

    def _tidy(self) -> None:
        kept = {path for each in self.generations for path in each.files}
        for path in set(self._folder.glob("*.restart") if self._folder else ()) - kept:
            path.unlink()


def _restored(program: "Program", state: dict[str, Array]) -> Lineage:
    lineage = Lineage(program)
    lineage.restore(state)
    return lineage


def _release(folder: Path, lock: Any) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()


def _all(runs: list[Run], states: Array, executor: Executor | None, workers: int) -> Array:
    """The first failure stops the others."""
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as own:
        more = (
            () if executor is not None and not isinstance(executor, ThreadPoolExecutor) else (stop,)
        )
        tasks = [
            (executor or own).submit(run, state, *more)
            for run, state in zip(runs, states, strict=True)
        ]
        try:
            done, _ = wait(tasks, return_when=FIRST_EXCEPTION)
            results = [task.result() for task in tasks if task in done]
        finally:
            stop.set()
            for task in tasks:
                task.cancel()
    return results[0][None] if len(results) == 1 else np.array(results)
