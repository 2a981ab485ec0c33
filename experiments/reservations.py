"""One command's hold on the name of an output, from its start until the file is in place."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from roaf.experiments.errors import UserError
from roaf.experiments.files import atomic, writing

FORMAT = 1
SUFFIX = ".unfinished"
PATIENCE = 1.0  # seconds, since a command that only tidies holds a lock for a moment


class Reservation:
    """A hidden folder beside `path`. It holds a lock that ends with its process, the `draft` of
    the file, a receipt for that, and the folders from which a run can resume."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path.with_name(f".{path.name}{SUFFIX}")
        self.draft = self.folder / "draft" / f"new{path.suffix}"
        self._lock, self._receipt = self.folder / "lock", self.folder / "receipt.json"

    @contextmanager
    def held(self, wait: bool = True) -> Iterator["Reservation"]:
        made = [folder for folder in self.folder.parents if not folder.exists()]
        with writing(self.path):
            lock = self._acquire(PATIENCE * wait)
        try:
            self._drop_draft()
            yield self
        finally:
            with lock, suppress(OSError):
                self._drop_draft()
                self._lock.unlink()
            with suppress(OSError):
                if os.name == "nt":  # Windows removes no file that is open
                    self._lock.unlink(missing_ok=True)
                for folder in self.folder, *made:
                    folder.rmdir()

    def _acquire(self, patience: float) -> ExitStack:
        """A command that ends removes its lock's file, so a lock counts only if the file has been
        the same from before it was taken until after."""
        while True:
            with ExitStack() as stack:
                try:
                    self.folder.mkdir(parents=True, exist_ok=True)
                    before = os.fstat(stack.enter_context(self._lock.open("a")).fileno())
                    stack.enter_context(FileLock(self._lock, timeout=patience))
                    if os.path.samestat(before, self._lock.stat()):
                        return stack.pop_all()
                except Timeout:
                    problem = f"another roaf command is writing {self.path}"
                    raise UserError(f"{problem}; wait for it, or choose another name") from None
                except FileNotFoundError:
                    if not self.path.parent.is_dir():
                        raise

    def _drop_draft(self) -> None:
        shutil.rmtree(self.draft.parent, ignore_errors=True)
        if not self._placed_by():
            self._receipt.unlink(missing_ok=True)

    def sign(self, command: str, out: Path) -> None:
        """Record whose the finished draft is, and the main result `out` that it goes with."""
        stamps = [_stamp(self.draft), *([_stamp(self.path)] if self.is_leftover(command) else [])]
        beside = out.parent.resolve() == self.path.parent.resolve()
        receipt = {"format": FORMAT, "command": command, "stamps": stamps}
        receipt["out"] = out.name if beside else str(out.absolute())
        with atomic(written := self.draft.with_name("receipt")) as temporary:
            temporary.write_text(json.dumps(receipt))
        written.replace(self._receipt)

    def _placed_by(self) -> tuple[str, Path] | None:
        """The command that put the file there and was stopped before its end, and its `out`."""
        with suppress(OSError, ValueError):
            receipt = json.loads(self._receipt.read_text())
            if receipt.get("format") == FORMAT and _stamp(self.path) in receipt["stamps"]:
                out = self.path.parent / receipt["out"]
                if not out.exists() or Reservation(out)._receipt.exists():
                    return receipt["command"], out
        return None

    def is_leftover(self, command: str) -> bool:
        """Whether the file is from a stopped run of this command, or of one with no result."""
        placed = self._placed_by()
        return placed is not None and (placed[0] == command or not placed[1].exists())

    def drop_progress(self, but: str = "") -> None:
        for each in self.folder.iterdir():
            if each.is_dir() and each.name != but:
                shutil.rmtree(each)

    def finish(self) -> None:
        self.drop_progress()
        self._receipt.unlink(missing_ok=True)


def sweep(folder: Path, own: list[Reservation]) -> None:
    """Remove the locks and drafts of killed commands. What they can resume from stays."""
    for lock in folder.glob(f".?*{SUFFIX}/lock"):
        path = folder / lock.parent.name[1:].removesuffix(SUFFIX)
        if all(path.resolve() != each.path.resolve() for each in own):
            with suppress(UserError, OSError), Reservation(path).held(wait=False):
                pass


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
