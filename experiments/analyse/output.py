"""An analysis as a table and as a map."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from roaf.experiments.analyse.analysis import Analysis
from roaf.experiments.analyse.screening import USED
from roaf.experiments.data.snapshots import degrees
from roaf.experiments.figures.canvas import plain, style


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Copied text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    if "time" in table and table["time"].dtype.kind not in "Mfiu":
        text = table["time"].astype(str).fillna("")
        table["time"] = text.where(~text.str.match(r"\s*[-=+@\t\r]"), "'" + text)
    table.to_csv(path, encoding="utf-8")


def draw_map(result: Analysis, path: Path) -> None:
    dataset, used = result.dataset, result.observations[result.observations["status"] == USED]
    (lon, lat), (ny, nx) = degrees(dataset["analysis"]), dataset["analysis"].shape
    thin = (slice(None, None, 1 + ny // 700), slice(None, None, 1 + nx // 700))
    lon, lat = lon[thin], lat[thin]
    regular = (lon == lon[:1]).all() and (lat == lat[:, :1]).all() and min(lon.shape) > 1
    ring = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    west = (
        (ring[gaps.argmax()] + gaps.max() / 2) % 360
        if gaps.max() > 10
        else (-180 if np.nanmin(lon) < 0 else 0)
    )
    west -= 360 * (west + (np.nanmin(lon) - west) % 360 > np.nanmin(lon) + 1)
    lon = west + (lon - west) % 360
    wide = np.nanmax(lon) - np.nanmin(lon) > 1.3 * (np.nanmax(lat) - np.nanmin(lat))
    with style():
        figure = Figure(figsize=(8, 10) if wide else (13, 4.8), layout="constrained")
        figure.suptitle(plain(dataset.attrs["title"]))
        titles = {
            "analysis": "Analysis",
            "increment": f"Increment, from {len(used):,} observations",
            "analysis_std": "Standard deviation of the error",
        }
        for axes, (name, title) in zip(
            figure.subplots(*((3, 1) if wide else (1, 3))), titles.items(), strict=True
        ):
            values = dataset[name].values[thin]
            reach = np.nanmax(np.abs(values), initial=1e-30)
            scale = {
                "analysis": {},
                "increment": {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach},
            }.get(name, {"cmap": "magma", "vmin": 0})
            if regular:
                i, j = np.argsort(lon[0]), np.argsort(lat[:, 0])
                image = axes.pcolormesh(lon[0, i], lat[j, 0], values[np.ix_(j, i)], **scale)
            else:  # a mesh would smear across a curvilinear grid's seam and fold
                sea, area = np.isfinite(values), max(4e5 / lon.size, 3)
                image = axes.scatter(
                    lon[sea], lat[sea], s=area, c=values[sea], marker="s", linewidths=0, **scale
                )
            if name == "increment" and len(used) <= 5000:
                axes.plot(
                    west + (used["longitude"] - west) % 360,
                    used["latitude"],
                    "k.",
                    markersize=3 if len(used) < 500 else 1,
                )
            axes.set(title=title, facecolor="0.85", xlabel="Longitude (°E)", ylabel="Latitude (°N)")
            figure.colorbar(image, ax=axes, label=plain(dataset[name].attrs.get("units", "")))
        figure.savefig(path, dpi=130)
