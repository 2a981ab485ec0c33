"""Finding files, and writing them so that nobody ever sees half of one."""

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


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces it only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.part{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if temporary.exists():
            temporary.unlink()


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
