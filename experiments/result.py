"""What an experiment hands to the store."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass
class Result:
    metrics: dict[str, float]  # `rms` is the headline
    curves: dict[str, NDArray[Any]] = field(default_factory=dict)  # entry i is step i + 1
    fields: dict[str, NDArray[Any]] = field(default_factory=dict)
    failure: str | None = None  # why it stopped early; the curves so far are still kept
