"""The runs behind the ocean's figures, and the scores that are taken from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.canvas import line
from roaf.experiments.figures.claims import BySeed
from roaf.experiments.figures.selection import Runs, Series
from roaf.experiments.tracking.records import Record
from roaf.models import Ocean

SEEDS = range(300, 303)  # the fewest that `roaf reproduce` runs


@dataclass(frozen=True)
class Curve:
    """A filter with further `keys`. An `optional` one is drawn only if someone has run it."""

    filter: str
    variant: int = 0
    keys: str = ""
    optional: bool = False

    @property
    def look(self) -> dict[str, Any]:
        return line(self.filter, self.variant)


PAPER_APEF = "APEF, paper's form"
CURVES = {
    "No assimilation": Curve("free"),
    "CHF": Curve("chf"),
    "CHF, 400 km": Curve("chf", 1, "filter.structure.length=400", optional=True),
    "EnOI": Curve("enoi"),
    "EnOI, published gain": Curve("enoi", 1, "filter.structure.vertical=enoi_2014"),
    "PEF": Curve("pef"),
    "PEF, 3 cm": Curve("pef", 2, "filter.amplitude=0.03"),
    "PEF, L = 5": Curve("pef", 1, "L=5 filter.iterations=24"),
    "PEF, L = 5, long": Curve("pef", 3, "L=5", optional=True),
    "PEF, 400 km": Curve("pef", 2, "filter.structure.length=400", optional=True),
    "PEF, published gain": Curve("pef", 3, "filter.structure.vertical=pef_2014", optional=True),
    "APEF": Curve("apef"),
    "APEF, 3 cm": Curve("apef", 2, "filter.amplitude=0.03"),
    PAPER_APEF: Curve("apef", 1, "filter.form=paper"),
    "APEF, damped, length tuned": Curve(
        "apef", 3, "filter.step=0.01 filter.structure.tune_length=true", optional=True
    ),
    "PEF, α = 0.3": Curve("pef_online"),
    "PEF-RIC, L = 10": Curve("pef_riccati"),
}


def compared(runs: Runs, labels: Sequence[str]) -> dict[str, Series]:
    """Each label's runs, all on one ocean."""
    words = {
        label: f"experiment=ocean size={runs.size} filter={curve.filter} {curve.keys}".strip()
        for label, curve in CURVES.items()
        if label in labels
    }
    optional = [words[label] for label in labels if CURVES[label].optional]
    found = runs.compared([words[label] for label in labels], SEEDS, optional)
    series = dict(zip(labels, found, strict=True))
    if series.get("APEF") and "filter.form" not in series["APEF"].first.params:
        # Runs from before that key existed have the paper's form.
        series[PAPER_APEF], series["APEF"] = series["APEF"], Series([], [])
    return series


def describe(series: Sequence[Series]) -> str:
    """Such as `paper size, wind stress 0.21 N/m²`."""
    params = next(each for each in series if each).first.params
    return f"{params['size']} size, wind stress {params['model.wind_stress']} N/m²"


def ssh_variance(run: Record) -> float:
    """Of the forecast's error over the whole basin, in cm²."""
    return 1e4 * run.metrics["rms"] ** 2


def velocity_variance(run: Record) -> float:
    """Of the forecast's error in the top layer, in (cm/s)²."""
    return 1e4 * run.metrics["velocity_rms"] ** 2


def innovation_variance(run: Record) -> float:
    """The papers' measure: the forecast's error at the observed points, in cm²."""
    curve, burn_in = run.curve("innovation_variance"), run.params["experiment.burn_in"]
    first = int(run.params["experiment.cycles"]) // 2 if burn_in == "None" else int(burn_in)
    return 1e4 * float(np.nanmean(curve[first:]))


Score = Callable[[Record], float]


def paired(top: Series, bottom: Series, score: Score) -> BySeed:
    """The ratio of two filters' scores on each truth that both have met."""
    above, below = top.scored(score), bottom.scored(score)
    return {seed: value / below[seed] for seed, value in above.items() if seed in below}


def vertical_gains(run: Record, curve: str = "gain") -> Array:
    """(steps, layers): K_v in each cycle, or with `sampling_gain` in each offline iteration."""
    layers = len(yaml.safe_load(run.params["model.thicknesses"]))
    return np.column_stack([run.curve(f"{curve}_{layer + 1}") for layer in range(layers)])


def deep_share(run: Record) -> Array:
    """(cycles,): the gain's pressure increment in the bottom layer over that at the surface."""
    keys = "thicknesses", "reduced_gravities"
    ocean = Ocean(**{key: yaml.safe_load(run.params[f"model.{key}"]) for key in keys}, dt=1.0)
    pressures = vertical_gains(run) @ ocean.potential
    return pressures[:, -1] / pressures[:, 0]
