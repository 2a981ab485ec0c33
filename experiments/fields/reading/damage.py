"""NetCDF files that were cut short or damaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from roaf.experiments.errors import UserError
from roaf.models.program import classic

HDF5 = b"\x89HDF"
MARKS = *classic.CLASSIC, HDF5  # how a NetCDF file starts
ADVICE = "download or write it again"


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Around the reading of values, since damage to compressed ones shows only then."""
    try:
        yield
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise UserError(f"{source} is damaged or cut short ({error}); {ADVICE}") from error


def require_whole(path: Path) -> None:
    """Refuse a classic file that ends before its last value."""
    if problem := classic.damage(path):
        raise UserError(f"{path} {problem}; {ADVICE}")
