"""The results page: each claim of the papers beside what the store holds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roaf.experiments.figures.selection import Runs, Series
from roaf.experiments.figures.statistics import Interval
from roaf.experiments.files import atomic

BySeed = dict[int, float]
Section = Callable[[Runs], Iterator["Claim | str"]]
SECTIONS: dict[tuple[int, str], Section] = {}

INTRODUCTION = """\
# Results

Written by `roaf reproduce` from the store. A ratio is taken seed by seed, on the same truth and
observations. "Ours" is the geometric mean over the seeds, with its 95% confidence interval from
Student's t on the logarithms. A claim **holds** if all of that interval meets the test, and
**fails** if none of it does. Otherwise, or if a run diverged, we **cannot tell**.

RMS stands for root mean square. PEF is the papers' prediction-error filter, which samples L
directions of error. EnKF-3 is the ensemble Kalman filter with three members.
"""


@dataclass
class Claim:
    """The claim is that the quantity lies in `passing`. `values` is NaN for a seed that diverged.

    `why` is shown if the claim fails. Give one only where an experiment has shown it.
    """

    text: str
    paper: str
    values: BySeed
    test: str
    passing: tuple[float, float]
    why: str = ""

    @classmethod
    def near(cls, text: str, paper: float, values: BySeed, why: str = "") -> "Claim":
        return cls(text, f"{paper:g}", values, "within 10%", (0.9 * paper, 1.1 * paper), why)

    @classmethod
    def above(cls, text: str, paper: str, values: BySeed, why: str = "") -> "Claim":
        return cls(text, paper, values, "above 1", (1, math.inf), why)

    @classmethod
    def below(
        cls, text: str, paper: str, values: BySeed, limit: float = 1, why: str = ""
    ) -> "Claim":
        return cls(text, paper, values, f"below {limit:g}", (0, limit), why)

    def verdict(self) -> str:
        values = list(self.values.values())
        if lost := int(np.isnan(values).sum()):
            return f"**Cannot tell:** {lost} diverged."
        interval, (low, high) = Interval.of(values), self.passing
        if low <= interval.low and interval.high <= high:
            return "**Holds**"
        if interval.high < low or high < interval.low:
            return f"**Fails.** {self.why or 'Cause unknown.'}"
        return "**Cannot tell**"

    def row(self) -> str:
        finite = [value for value in self.values.values() if math.isfinite(value)]
        ours = str(Interval.of(finite)) if finite else spread(list(self.values.values()))
        median = f"{np.median(finite):.3g}" if finite else ""
        verdict = self.verdict() if self.values else ""
        cells = self.text, self.paper, ours, median, str(len(self.values)), self.test, verdict
        return f"| {' | '.join(cells)} |"


def spread(values: list[float]) -> str:
    """The median and the range, with a count of the NaN that stand for diverged runs."""
    finite = [value for value in values if math.isfinite(value)]
    parts = [f"{np.median(finite):.3g} ({min(finite):.3g} to {max(finite):.3g})"] if finite else []
    parts += [f"{len(values) - len(finite)} diverged"] * (len(finite) < len(values))
    return "; ".join(parts) or "no runs"


def claims(title: str, order: int) -> Callable[[Section], Section]:
    """Register a function that yields a section's claims, and any paragraphs to go before them."""
    return lambda section: SECTIONS.setdefault((order, title), section)


def ratio(top: Series, bottom: Series, metric: str, power: float = 1) -> BySeed:
    above, below = top.by_seed(metric), bottom.by_seed(metric)
    return {seed: (value / below[seed]) ** power for seed, value in above.items() if seed in below}


def write_results(runs: Runs, path: Path) -> None:
    lines = [INTRODUCTION]
    for (_, title), section in sorted(SECTIONS.items()):
        items = list(section(runs))
        found = [bool(item.values) for item in items if isinstance(item, Claim)]
        if not (any(found) if found else items):  # a study that was never run
            continue
        lines += [f"## {title}\n", *(f"{item}\n" for item in items if isinstance(item, str))]
        if rows := [item.row() for item in items if isinstance(item, Claim)]:
            header = "| Claim | Paper | Ours | Median | Seeds | Test | Verdict |"
            lines += [header, "|---" * 7 + "|", *rows, ""]
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")
