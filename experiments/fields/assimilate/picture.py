"""One picture of a reanalysis: maps, the scores in time, and a few stations."""

from collections import Counter
from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.assimilate.output import Pieces
from roaf.experiments.fields.assimilate.scores import ESTIMATES
from roaf.experiments.fields.maps import Map
from roaf.experiments.palette import BLUE, GREEN, ORANGE, RED
from roaf.experiments.style import plain, style

STATIONS = 3
LINES = {"season": "0.55", "rms_forecast": ORANGE, "single_time": GREEN, "rms_filtered": BLUE}


def draw(pieces: Pieces, curves: dict[str, Array], title: str, path: Path) -> None:
    setup = pieces.setup
    units = plain(setup.grid.units)
    times = setup.windows.middles.tz_localize(None).to_numpy()
    sizes = [np.mean((piece["analysis"] - setup.season(k)) ** 2) for k, piece in enumerate(pieces)]
    with style():
        figure: Any = Figure(figsize=(12, 9.5), layout="constrained")
        figure.suptitle(plain(title))
        maps, scores, stations = figure.subfigures(3, 1, height_ratios=(1.15, 1, 1))
        _draw_maps(maps, pieces, int(np.argmax(sizes[: setup.windows.observed])))
        _draw_scores(scores.subplots(), times, curves, units)
        _draw_stations(stations, pieces, times, units)
        figure.savefig(path, dpi=110)


def _draw_maps(figure: Any, pieces: Pieces, number: int) -> None:
    setup, piece = pieces.setup, pieces[number]
    chart, (left, right) = Map(setup.grid), figure.subplots(1, 2)
    title = f"Largest departure from the season: from {setup.windows.edges[number]:%Y-%m-%d}"
    chart.draw(left, piece["analysis"] - setup.season(number), "increment", title)
    chart.draw(right, piece["analysis_std"], "analysis_std", "Standard deviation of its error")
    if not pieces.images:
        _, withheld, lon, lat, *_ = piece["stations"].T
        for kind, colour in (0, "k"), (1, "lime"):
            chart.mark(left, lon[withheld == kind], lat[withheld == kind], colour)


def _draw_scores(axes: Any, times: Array, curves: dict[str, Array], units: str) -> None:
    if "withheld" in curves:
        labels = dict(ESTIMATES.values())
        for name, colour in LINES.items():
            axes.plot(times, curves[name], ".-", color=colour, label=labels[name], markersize=3)
        axes.set_title("RMS error at the withheld stations, which are green on the map")
        axes.legend(ncols=4, loc="upper left")
    elif "innovation_variance" in curves:
        axes.plot(times, curves["innovation_variance"] ** 0.5, ".-", color=ORANGE, markersize=3)
        axes.set_title("RMS error of each window's forecast, at the observations that follow it")
    axes.set(ylabel=units, ylim=(0, 1.1 * axes.get_ylim()[1]))
    _date_axis(axes, 10)


def _draw_stations(figure: Any, pieces: Pieces, times: Array, units: str) -> None:
    """Those with the most variance to show, and withheld ones if there are any."""
    weight: Counter[tuple[float, float]] = Counter()
    for piece in pieces:
        for site, withheld, _, _, observed, *_ in piece["stations"]:
            weight[withheld, site] += observed**2
    ranked = sorted(weight, key=lambda key: (key[0], weight[key]), reverse=True)
    ranked = [key for key in ranked if key[0] == ranked[0][0]]
    chosen = ranked[:: max(len(ranked) // (2 * STATIONS), 1)][:STATIONS]
    series = np.full((len(chosen), len(times), 3), np.nan)
    for number, piece in enumerate(pieces):
        for row in piece["stations"]:
            if (row[1], row[0]) in chosen:
                series[chosen.index((row[1], row[0])), number] = row[4:]
    panels = figure.subplots(1, max(len(chosen), 1), squeeze=False)[0]
    for axes, (withheld, site), values in zip(panels, chosen, series, strict=False):
        observed, analysed, std = values.T
        band = analysed - 2 * std, analysed + 2 * std
        axes.fill_between(times, *band, color=BLUE, alpha=0.2, lw=0)
        axes.plot(times, analysed, color=BLUE, label="analysis ± 2 standard deviations")
        axes.plot(times, observed, ".", color=RED, label="observed", markersize=4)
        name = plain(pieces.setup.source.name_of(int(site)))
        axes.set_title(f"Station {name}, {'withheld' if withheld else 'assimilated'}")
        _date_axis(axes, 6)
    panels[0].set_ylabel(f"Departure from the season {f'({units})' * bool(units)}")
    if chosen:
        panels[0].legend(loc="upper left")


def _date_axis(axes: Any, ticks: int) -> None:
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
