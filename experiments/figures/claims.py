"""The results page: each claim of the papers beside what the store holds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roaf.experiments.figures.selection import Runs, Series
from roaf.experiments.files import atomic

BySeed = dict[int, float]
Section = Callable[[Runs], Iterator["Claim | str"]]
SECTIONS: dict[tuple[int, str], Section] = {}

INTRODUCTION = """\
# Results

Written by `roaf reproduce` from the store. "Ours" is the median over seeds, with the smallest and
largest value. A ratio is taken seed by seed, on the same truth and observations. A claim holds
when the median meets the stated test and no run diverged.
"""


@dataclass
class Claim:
    """`values` is NaN for a seed that diverged. `why` is shown only if the claim fails."""

    text: str
    paper: str
    values: BySeed
    test: str
    passes: Callable[[float], bool]
    why: str = ""

    @classmethod
    def near(cls, text: str, paper: float, values: BySeed, why: str = "") -> "Claim":
        return cls(
            text, f"{paper:g}", values, "within 10%", lambda x: abs(x / paper - 1) <= 0.1, why
        )

    @classmethod
    def above(cls, text: str, paper: str, values: BySeed, why: str = "") -> "Claim":
        return cls(text, paper, values, "above 1", lambda x: x > 1, why)

    @classmethod
    def below(
        cls, text: str, paper: str, values: BySeed, limit: float = 1, why: str = ""
    ) -> "Claim":
        return cls(text, paper, values, f"below {limit:g}", lambda x: x < limit, why)

    def row(self) -> str:
        values, verdict = list(self.values.values()), ""
        if np.isnan(values).any():
            verdict = "**Undecided:** runs diverged."
        elif values:
            verdict = f"**Yes**, in {sum(map(self.passes, values))} of {len(values)} seeds"
            if not self.passes(float(np.median(values))):
                verdict = f"**No.** {self.why}".strip()
        cells = self.text, self.paper, spread(values), str(len(values)), self.test, verdict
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
        if not (items := list(section(runs))):
            continue
        lines += [f"## {title}\n", *(f"{item}\n" for item in items if isinstance(item, str))]
        lines += ["| Claim | Paper | Ours | Seeds | Test | Holds |", "|---|---|---|---|---|---|"]
        lines += [*(item.row() for item in items if isinstance(item, Claim)), ""]
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")
