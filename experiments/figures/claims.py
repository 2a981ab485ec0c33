"""A claim of the papers and its verdict; a figure's finding; and the sections that list them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from roaf.experiments.figures.selection import BySeed, Runs
from roaf.experiments.figures.statistics import MOST_SEEDS, Interval, seeds_to_decide

HOLDS, FAILS, UNDECIDED = "Holds", "Fails", "Cannot tell"


@dataclass(frozen=True)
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
    exact: bool = False

    @classmethod
    def near(cls, text: str, paper: float, values: BySeed, why: str = "") -> "Claim":
        return cls(text, f"{paper:g}", values, "within 10%", (0.9 * paper, 1.1 * paper), why)

    @classmethod
    def above(
        cls, text: str, paper: str, values: BySeed, limit: float = 1, why: str = ""
    ) -> "Claim":
        return cls(text, paper, values, f"above {limit:g}", (limit, math.inf), why)

    @classmethod
    def below(
        cls, text: str, paper: str, values: BySeed, limit: float = 1, why: str = ""
    ) -> "Claim":
        return cls(text, paper, values, f"below {limit:g}", (0, limit), why)

    def exactly(self) -> "Claim":
        """For a quantity that does not depend on the seed."""
        return replace(self, exact=True)

    @property
    def finite(self) -> list[float]:
        return [value for value in self.values.values() if math.isfinite(value)]

    @property
    def interval(self) -> Interval:
        first = self.finite[0]
        return Interval(first, first, first) if self.exact else Interval.of(self.finite)

    @property
    def outcome(self) -> str:
        if not self.finite or len(self.finite) < len(self.values):
            return UNDECIDED
        interval, (low, high) = self.interval, self.passing
        if low <= interval.low and interval.high <= high:
            return HOLDS
        return FAILS if interval.high < low or high < interval.low else UNDECIDED

    def verdict(self) -> str:
        if self.outcome == HOLDS:
            return f"**{HOLDS}**"
        if self.outcome == FAILS:
            return f"**{FAILS}.** {self.why or 'Cause unknown.'}"
        return f"**{UNDECIDED}:** {self.bound()}{self.lack()}."

    def bound(self) -> str:
        """How small the difference must be, for a ratio that may be 1."""
        if len(self.finite) < max(2, len(self.values)) or 1 not in self.passing:
            return ""
        low, high = self.interval.low - 1, self.interval.high - 1
        return f"any difference is between {low:+.0%} and {high:+.0%}; ".replace("-", "−")

    def lack(self) -> str:
        """What an undecided claim lacks."""
        if lost := len(self.values) - len(self.finite):
            return f"{lost} diverged"
        if len(self.values) < 2:
            return "it takes at least 2 seeds"
        count = seeds_to_decide(self.finite, self.passing)
        return (
            f"about {count} seeds would decide it" if count else f"it takes over {MOST_SEEDS} seeds"
        )


@dataclass(frozen=True)
class Part:
    """Part of a finding's sentence, with {} for the claim's value in the format `form`.

    `scope` follows its verdict. A part whose scope is None does not count in the figure's verdict.
    """

    words: str
    claim: Claim
    scope: str | None = ""
    form: str = ".2f"


@dataclass(frozen=True)
class Finding:
    """What a paper's figure shows, and what ours does: `lead`, then the parts that have runs."""

    source: str  # such as "2013, Figure 4"
    paper: str
    lead: str
    parts: Sequence[Part]

    def ours(self, intervals: bool = True) -> str:
        clauses = []
        for part in (part for part in self.parts if part.claim.finite):
            interval = part.claim.interval
            value = interval.shown(part.form) if intervals else format(interval.mean, part.form)
            clauses.append(part.words.format(value))
        return f"{self.lead} {', and '.join(clauses)}" if clauses else ""

    def title(self) -> tuple[str, str]:
        """The finding, and where the paper has its figure."""
        year, _, place = self.source.partition(",")
        return self.ours(intervals=False), f"After Hoang and Baraille ({year}),{place}"

    def verdict(self) -> str:
        verdicts = []
        for part in (part for part in self.parts if part.claim.values and part.scope is not None):
            verdict = f"**{part.claim.outcome}** {part.scope}".strip()
            undecided = part.claim.outcome == UNDECIDED
            verdicts.append(f"{verdict}: {part.claim.lack()}" if undecided else verdict)
        return ". ".join(verdicts)


Section = Callable[[Runs], Iterator[Claim | str]]
SECTIONS: dict[tuple[int, str], Section] = {}


def claims(title: str, order: int) -> Callable[[Section], Section]:
    """Register a function that yields the claims and the paragraphs of a section of the results."""
    return lambda section: SECTIONS.setdefault((order, title), section)


def spread(values: list[float]) -> str:
    """The median and the range, with a count of the NaN that stand for diverged runs."""
    finite = [value for value in values if math.isfinite(value)]
    parts = [f"{np.median(finite):.3g} ({min(finite):.3g} to {max(finite):.3g})"] if finite else []
    parts += [f"{len(values) - len(finite)} diverged"] * (len(finite) < len(values))
    return "; ".join(parts) or "no runs"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """In Markdown."""
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
