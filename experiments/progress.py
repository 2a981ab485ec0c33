"""Progress bars, on a terminal only, and never from a worker process."""

import multiprocessing
import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], **options: Any) -> Iterable[Item]:
    """A bar that appears once the work has taken two seconds."""
    if multiprocessing.parent_process() is not None or not sys.stderr.isatty():
        return items
    return tqdm(items, delay=2, leave=False, **options)
