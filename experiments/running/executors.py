"""Where a batch's members are advanced: by the model, on threads, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from roaf.experiments.errors import UserError
from roaf.models.cores import usable_cores


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    """A client that is also Dask's current scheduler."""
    if "://" not in address and ":" not in address:
        raise UserError(
            f"executor must be threads or a Dask address such as tcp://host:8786, not {address!r}"
        )
    try:
        from distributed import Client
    except ImportError:
        raise UserError("a Dask cluster needs the optional extra `cluster`") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise UserError(f"no Dask scheduler answers at {address}") from error
    with client:
        yield client


@contextmanager
def open_executor(name: str | None) -> Iterator[Executor | None]:
    if name is None:
        yield None
    elif name == "threads":
        with ThreadPoolExecutor(usable_cores()) as pool:
            yield pool
    else:
        with cluster(name) as client:
            yield client.get_executor(pure=False)
