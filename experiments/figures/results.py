"""The results page: one row for each of the papers' figures, and then every claim."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from roaf.experiments.figures.catalogue import plots
from roaf.experiments.figures.claims import SECTIONS, Claim, spread, table
from roaf.experiments.figures.selection import Runs
from roaf.experiments.files import atomic

KEY = """\
`roaf reproduce` writes this page from the store. Figures 1 to 8 are those of Hoang and Baraille
(2013), and 9 to 12 are Figures 1 to 4 of their 2014 paper. PEF is their prediction-error filter,
and APEF the adaptive one. CHF is the Cooper–Haines filter, EnOI is ensemble optimal interpolation,
and EnKF-3 is the ensemble Kalman filter with three members. RMS stands for root mean square.

A ratio is taken seed by seed, on the same truth and observations. We give the geometric mean over
the seeds, with its 95% confidence interval from Student's t on the logarithms. A claim **holds** if
all of that interval meets its test, and **fails** if none of it does. Otherwise, or if a run
diverged, we cannot tell. The row then says how many seeds would have an 80% chance of a verdict,
if the mean and the scatter are as measured. `roaf reproduce --only FIGURE --seeds N` runs them."""


def write_results(runs: Runs, path: Path) -> None:
    blocks = ["# Results", *_summary(runs), KEY]
    for (_, title), section in sorted(SECTIONS.items()):
        items = list(section(runs))
        has_runs = [bool(item.values) for item in items if isinstance(item, Claim)]
        if any(has_runs) if has_runs else items:  # else it is a study that was never run
            blocks += [f"## {title}", *_blocks(items)]
    with atomic(path) as temporary:
        temporary.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    print(f"Wrote {path}")


def _summary(runs: Runs) -> list[str]:
    findings = {plot.number: plot.find(runs) for plot in plots() if plot.find}
    rows = [
        (str(number), finding.paper, finding.ours(), finding.verdict())
        for number, finding in findings.items()
        if finding.ours() or finding.verdict()
    ]
    return [table(("Figure", "The paper finds", "We find", "Verdict"), rows)] if rows else []


def _blocks(items: list[Claim | str]) -> Iterator[str]:
    """Paragraphs as they are, and a table for the claims that follow one another."""
    header = "Claim", "Paper", "Ours", "Seeds", "Test", "Verdict"
    for is_text, group in groupby(items, lambda item: isinstance(item, str)):
        if is_text:
            yield from map(str, group)
        elif rows := [_row(item) for item in group if isinstance(item, Claim) and item.values]:
            yield table(header, rows)


def _row(claim: Claim) -> tuple[str, ...]:
    ours = str(claim.interval) if claim.finite else spread(list(claim.values.values()))
    seeds = "" if claim.exact else str(len(claim.values))
    return claim.text, claim.paper, ours, seeds, claim.test, claim.verdict()
