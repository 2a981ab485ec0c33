"""Refuse at once what cannot fit in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class TooLarge(MemoryError, ValueError):
    """A request that needs more memory than the machine has."""


def require_memory(floats: float, what: str, instead: str) -> None:
    """Raise TooLarge if `floats` float64 values cannot be held."""
    needed = 8.0 * floats
    if needed > 1e8 and needed > (limit := memory_limit()):
        raise TooLarge(
            f"{what} needs {needed / 1e9:,.1f} GB of memory and there are {limit / 1e9:,.1f} GB: "
            f"{instead}"
        )


def require_dense(n: int, copies: float, instead: str) -> None:
    """The same for so many copies of an n × n covariance."""
    require_memory(copies * n * n, f"a dense covariance of {n:,} variables", instead)


def memory_limit() -> float:
    """The bytes that this process may use. A container or a batch job has less than the machine."""
    import psutil  # only large requests pay for this import

    return float(min([psutil.virtual_memory().total, *_group_limits(), *_slurm_limits()]))


def _group_limits() -> Iterator[int]:
    """Those of this process's control group on Linux, and of each group above it."""
    try:
        lines = OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2 of control groups
            root, file = GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, file = GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in group, *group.parents:
            with suppress(OSError, ValueError):  # no limit is no file, or the word "max"
                yield int((root / folder / file).read_text())


def _slurm_limits() -> Iterator[int]:
    """What SLURM has granted, which it need not enforce. It counts in MiB, and 0 is everything."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    cores = number("CPUS_ON_NODE") or number("CPUS_PER_TASK")
    if granted := number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores:
        yield granted * 2**20
