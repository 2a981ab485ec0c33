"""How many cores this process may use."""

import os


def usable_cores() -> int:
    """The least that its affinity, its container and its SLURM job allow."""
    from joblib import cpu_count  # only what runs in parallel pays for this import

    # A cluster need not enforce what it has granted, and the other cores are then other people's.
    granted = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    return max(1, min([cpu_count(), *(int(text) for text in granted if text.isdecimal())]))
