"""Refuse at once what cannot fit in memory."""

from pathlib import Path


class TooLarge(MemoryError, ValueError):
    """A request that needs more memory than the machine has."""


def require_memory(floats: float, what: str, instead: str) -> None:
    """Raise TooLarge if `floats` float64 values cannot be held."""
    needed = 8.0 * floats
    if needed > 1e8 and needed > (limit := _memory_limit()):
        raise TooLarge(
            f"{what} needs {needed / 1e9:,.1f} GB of memory and there are {limit / 1e9:,.1f} GB: "
            f"{instead}"
        )


def require_dense(n: int, copies: float, instead: str) -> None:
    """The same for so many copies of an n × n covariance."""
    require_memory(copies * n * n, f"a dense covariance of {n:,} variables", instead)


def _memory_limit() -> float:
    import psutil  # only large requests pay for this import

    limit = float(psutil.virtual_memory().total)
    try:  # a container or a batch job may have less than the machine
        return min(limit, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return limit
