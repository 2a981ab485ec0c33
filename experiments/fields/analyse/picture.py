"""An analysis as three maps."""

from pathlib import Path

from matplotlib.figure import Figure

from roaf.experiments.fields.analyse.analysis import Analysis
from roaf.experiments.fields.maps import Map
from roaf.experiments.fields.screening import USED
from roaf.experiments.style import plain, style

# Fixed margins, since a layout engine would double the time of a small analysis's picture.
STACKED = {"left": 0.09, "right": 1.0, "bottom": 0.05, "top": 0.93, "hspace": 0.33}
ABREAST = {"left": 0.05, "right": 0.97, "bottom": 0.11, "top": 0.87, "wspace": 0.25}


def draw(result: Analysis, path: Path) -> None:
    dataset, used = result.dataset, result.observations[result.observations["status"] == USED]
    grid, chart = result.prior.grid, Map(result.prior.grid)
    titles = {
        "analysis": "Analysis",
        "increment": f"Increment, from {len(used):,} observations",
        "analysis_std": "Standard deviation of the error",
    }
    date = f", {dataset['time'].values.astype('datetime64[D]')}" if "time" in dataset else ""
    with style():
        figure = Figure(figsize=(8, 10) if chart.wide else (14, 4.8))
        figure.suptitle(plain(dataset.attrs["title"] + date))
        shape, margins = ((3, 1), STACKED) if chart.wide else ((1, 3), ABREAST)
        panels = figure.subplots(*shape, gridspec_kw=margins)
        for axes, (name, title) in zip(panels, titles.items(), strict=True):
            chart.draw(axes, grid.state(dataset[name]), name, title)
        chart.mark(panels[1], used["longitude"].to_numpy(), used["latitude"].to_numpy())
        figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 3})
