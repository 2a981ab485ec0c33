"""Maps of a truth, its estimate and the error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.style import plain


def draw_maps(
    figure: Any,
    panels: Any,
    fields: dict[str, Array],
    titles: Sequence[str],
    units: str,
    bars: str = "right",
) -> None:
    """`fields` holds `truth`, `estimate` and `sensors` on (y, x), and their labelled axes.

    `bars` is the side of the colour bars.
    """
    x, y, truth = fields["x"], fields["y"], fields["truth"]
    error = fields["estimate"] - truth
    reach = np.nanmax(np.abs(error), initial=1e-30)
    shared = {"vmin": np.nanmin(truth), "vmax": np.nanmax(truth), "cmap": "viridis"}
    scales = shared, shared, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
    rows, columns = np.nonzero(fields["sensors"] > 0)
    for axes, values, scale, title in zip(
        panels, (truth, fields["estimate"], error), scales, titles, strict=True
    ):
        mesh = axes.pcolormesh(x, y, values, rasterized=True, **scale)
        axes.plot(x[columns], y[rows], "k.", markersize=2.5)
        axes.set(
            title=title,
            facecolor="0.85",
            xlabel=plain(fields["x_label"]),
            ylabel=plain(fields["y_label"]),
        )
        axes.label_outer()
        axes.locator_params(nbins=5)
        figure.colorbar(mesh, ax=axes, label=units, location=bars).ax.locator_params(nbins=5)
