"""An analysis as a table and as a picture."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from roaf.experiments.fields.analyse.analysis import Analysis
from roaf.experiments.fields.maps import Map
from roaf.experiments.fields.screening import USED
from roaf.experiments.style import plain, style


def write_table(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """Copied text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for name in table.columns.intersection(["time", "station", "file"]):
        if table[name].dtype.kind not in "Mfiu":
            text = table[name].astype(object).where(table[name].notna(), "").astype(str)
            table[name] = text.where(~text.str.match(r"\s*[-=+@\t\r]"), "'" + text)
    table.to_csv(path, encoding="utf-8", mode="a" if append else "w", header=not append)


def draw_map(result: Analysis, path: Path) -> None:
    dataset, used = result.dataset, result.observations[result.observations["status"] == USED]
    chart = Map(dataset["analysis"])
    reach = np.nanmax(np.abs(dataset["increment"].values), initial=1e-30)
    panels = {
        "analysis": ("Analysis", {}),
        "increment": (
            f"Increment, from {len(used):,} observations",
            {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach},
        ),
        "analysis_std": ("Standard deviation of the error", {"cmap": "magma", "vmin": 0}),
    }
    date = f", {dataset['time'].values.astype('datetime64[D]')}" if "time" in dataset else ""
    # Fixed margins, since a layout engine would double the time of a small analysis's picture.
    stacked = {"left": 0.09, "right": 1.0, "bottom": 0.05, "top": 0.93, "hspace": 0.33}
    abreast = {"left": 0.05, "right": 0.97, "bottom": 0.11, "top": 0.87, "wspace": 0.25}
    with style():
        figure = Figure(figsize=(8, 10) if chart.wide else (14, 4.8))
        figure.suptitle(plain(dataset.attrs["title"] + date))
        shape, margins = ((3, 1), stacked) if chart.wide else ((1, 3), abreast)
        for axes, name in zip(figure.subplots(*shape, gridspec_kw=margins), panels, strict=True):
            title, scale = panels[name]
            image = chart.draw(axes, dataset[name].values, **scale)
            if name == "increment":
                chart.mark(axes, used["longitude"].to_numpy(), used["latitude"].to_numpy())
            axes.set_title(title, y=1)
            figure.colorbar(image, pad=0.03, label=plain(dataset[name].attrs.get("units", "")))
        figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 3})
