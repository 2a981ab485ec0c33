"""Finding files, and writing them so that nobody ever sees half of one."""

import errno
import glob
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from roaf.experiments.errors import UserError

NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your share of the disk is full",
    errno.EFBIG: "there is no room for a file of this size",
}
PROBE = 1 << 22  # bytes


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces it only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.part{path.suffix}")
    try:
        with writing(path, temporary):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def writing(path: Path, temporary: Path | None = None) -> Iterator[None]:
    """Name `path` in a failure to write. NetCDF calls a full disk an HDF error or a lack of
    permission, so the system is asked whether the `temporary` file can grow."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause: Any = error
        if temporary and getattr(error, "errno", None) not in NO_ROOM:
            cause = _lack_of_room(temporary) or error
        if not isinstance(cause, OSError):
            if not str(error).startswith("NetCDF"):
                raise
            cause = OSError(errno.EIO, str(error))
        reason = cause.strerror or str(cause)
        if cause.errno in NO_ROOM:
            reason = f"{NO_ROOM[cause.errno]} ({os.strerror(cause.errno)})"
        raise OSError(cause.errno, reason, str(path)) from error


def _lack_of_room(temporary: Path) -> OSError | None:
    try:
        with temporary.open("ab") as file:
            file.write(os.urandom(PROBE))  # zeros would take no room on a disk that compresses
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error if error.errno in NO_ROOM else None
    return None


def read_arrays(path: Path) -> dict[str, Any]:
    """All of an .npz file, with its checksums verified. Raises ValueError if it is damaged."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
            raise ValueError(f"{path} is damaged, or is not an .npz file") from error


def expand(pattern: str | Path | Sequence[str | Path]) -> list[Path]:
    """The files, each once. A glob's come with their numbers in numerical order."""
    if not isinstance(pattern, str | Path):
        return list({path.resolve(): path for each in pattern for path in expand(each)}.values())
    path = Path(pattern).expanduser()
    found = [str(path)] if path.exists() else glob.glob(str(path))
    if not found:
        raise UserError(f"{pattern}: no such file")
    return [
        Path(name)
        for name in sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    ]


def require_writable(folder: Path, what: str) -> None:
    """Say now what would otherwise be found out after the work. Nothing is made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise UserError(f"{what} must be a folder, but {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise UserError(f"{what} cannot be written: no permission for {nearest}")
