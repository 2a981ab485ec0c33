"""The states of a twin run, kept on request and handed over as a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.estimator.filters import Observation

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
MEANINGS = {
    "truth": "truth",
    "analysis": "analysis",
    "spread": "standard deviation that the filter expects of the analysis's error",
    "smoothed": "smoothed estimate",
    "smoothed_spread": "standard deviation that the filter expects of the smoothed error",
}


@dataclass
class View:
    """A quantity that is kept. `linear` takes states (k, n) to (k, *axes), and `offset` is added.

    Its variables in the dataset are `truth`, `analysis` and so on, each after the `prefix`.
    """

    name: str
    axes: tuple[str, ...]
    linear: Callable[[Array], Array]
    prefix: str = ""
    offset: float = 0.0
    units: str | None = None


@dataclass
class Layout:
    """How a model's states are kept. `coordinates` are as xarray takes them."""

    views: list[View]
    coordinates: dict[str, Any]
    time: dict[str, str] = field(default_factory=lambda: {"long_name": "Time"})
    observed: dict[str, str] = field(default_factory=dict)  # attributes of the observations


class Keeper:
    """`maps` has a list for each variable of the dataset, with an entry for each cycle so far."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.maps: dict[str, list[Array]] = {}

    def add(self, names: tuple[str, str], mean: Array, root: Array | None) -> None:
        """Keep an estimate and its spread under these names. rootᵀ root is its covariance."""
        for view in self.layout.views:
            values = view.linear(mean[None])[0] + view.offset
            estimates = self.maps.setdefault(view.prefix + names[0], [])
            if root is not None:
                spreads = self.maps.setdefault(view.prefix + names[1], [])
                while len(spreads) < len(estimates):  # cycles in which the filter had no root
                    spreads.append(np.full(values.shape, np.nan))
                spreads.append(np.linalg.norm(view.linear(root), axis=0))
            estimates.append(values)

    def state(self) -> dict[str, Array]:
        return {name: np.array(maps) for name, maps in self.maps.items()}

    def restore(self, state: dict[str, Array]) -> None:
        self.maps = {name: list(maps) for name, maps in state.items()}

    def dataset(self, truths: Array, batches: Sequence[Observation], sites: Array) -> "xr.Dataset":
        """Of all cycles. The estimates are NaN in those that a diverged run did not reach."""
        import xarray as xr  # only a run that keeps its states pays for this import

        layout, variables = self.layout, dict[str, Any]()
        for view in layout.views:
            truth = view.linear(truths) + view.offset
            arrays = {"truth": truth, "analysis": np.full(truth.shape, np.nan)}
            for kind in MEANINGS:
                if maps := self.maps.pop(view.prefix + kind, None):
                    arrays[kind] = np.full(truth.shape, np.nan)
                    np.stack(maps, out=arrays[kind][: len(maps)])
            for kind, values in arrays.items():
                attributes = {"long_name": f"{view.name}: {MEANINGS[kind]}"}
                attributes |= {"units": view.units} if view.units else {}
                variables[view.prefix + kind] = ("time", *view.axes), values, attributes
        table = "time", "sensor"
        values = np.array([batch.values for batch in batches])
        variables["observations"] = table, values, {"long_name": "Observations"} | layout.observed
        variables["site"] = table, sites, {"long_name": "Index of what is observed, from 0"}
        variances = batches[0].network.variances
        variables["noise_var"] = "sensor", variances, {"long_name": "Variance of the noise"}
        coordinates = {
            "time": ("time", [batch.time for batch in batches], layout.time),
            "cycle": ("time", np.arange(1, len(batches) + 1)),
        }
        return xr.Dataset(
            variables, coordinates | layout.coordinates, {"roaf_states_format": FORMAT}
        )
