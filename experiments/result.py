"""What an experiment hands to the store."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Result:
    metrics: dict[str, float]  # `rms` is the headline
    curves: dict[str, NDArray[Any]] = field(default_factory=dict)  # entry i is step i + 1
    fields: dict[str, NDArray[Any]] = field(default_factory=dict)
    failure: str | None = None  # why it stopped early; the curves so far are still kept
    dataset: "xr.Dataset | None" = None  # the states of every cycle, if they were asked for
