"""What the papers claim of the ocean, beside what the surrogate shows."""

from collections.abc import Iterator

import numpy as np

from roaf.experiments.figures.claims import BySeed, Claim, claims, spread
from roaf.experiments.figures.ocean_runs import (
    CURVES,
    PAPER_APEF,
    Score,
    compared,
    deep_share,
    describe,
    innovation_variance,
    paired,
    ssh_variance,
    velocity_variance,
    vertical_gains,
)
from roaf.experiments.figures.selection import Runs, Series

SURROGATE = """\
**The model is a surrogate, not MICOM** ({ocean}). It has four
shallow-water layers in a flat rectangular basin, under an idealised double-gyre wind. It has no
coasts, topography, mixed layer, thermodynamics or spherical metric, and its free surface is
implicit. A claim that fails here may still hold for MICOM.

CHF is the Cooper–Haines filter, EnOI is ensemble optimal interpolation, and APEF is the adaptive
PEF. With α = 0.3, PEF gives that share to samples that it takes while filtering, and PEF-RIC adds
the Riccati step. "3 cm" marks filters that sample with perturbations of that height, in place of
8 cm. SSH is the sea-surface height. The flow is chaotic, so a change in rounding can move
these numbers.

Errors are those of the ten-day forecast, in the second half of the run. The papers score the
innovation, which is the error at the observed points; a twin experiment also knows the error over
the whole basin. K_v is the gain of each layer's thickness, and its deep share is the pressure
increment in the bottom layer over that at the surface. This table gives the median over the seeds,
with the smallest and largest value."""

MEASURES = {"innovation": innovation_variance, "basin SSH": ssh_variance}
SAMPLED_ENOI = "Our sampled gain is not the paper's: see EnOI with the published one."


@claims("The ocean (2013 and 2014, section 5)", order=2)
def ocean_claims(runs: Runs) -> Iterator[Claim | str]:
    found = compared(runs, list(CURVES))
    if not any(found.values()):
        return

    def ratio(top: str, bottom: str, score: Score) -> BySeed:
        return paired(found[top], found[bottom], score)

    def both(text: str, top: str, bottom: str) -> Iterator[tuple[str, BySeed]]:
        for name, score in MEASURES.items():
            yield f"{text} ({name})", ratio(top, bottom, score)

    yield SURROGATE.format(ocean=describe(list(found.values())))
    yield _table(found)
    yield "Each row below is a ratio of error variances, unless it says otherwise."
    working = ratio("PEF", "No assimilation", ssh_variance)
    yield Claim.below("PEF beats no assimilation (basin SSH)", "not stated", working, 0.25)
    for text, values in both("PEF beats CHF", "PEF", "CHF"):
        yield Claim.below(text, "0.5", values)
    for text, values in both("PEF cuts CHF's error by 50%", "PEF", "CHF"):
        yield Claim.below(text, "0.5", values, 0.55)
    velocity = ratio("PEF", "CHF", velocity_variance)
    yield Claim.below("PEF cuts CHF's error by 40% (velocity)", "0.6", velocity, 0.66)
    for text, values in both("EnOI is worse than CHF", "EnOI", "CHF"):
        yield Claim.above(text, "about 2", values, SAMPLED_ENOI)
    published = "EnOI, published gain"
    for text, values in both("EnOI with the published gain is worse than CHF", published, "CHF"):
        yield Claim.above(text, "about 2", values)
    text = "The gain hardly depends on L: ‖K_v(5) − K_v(1)‖ / ‖K_v(1)‖"
    five = found["PEF, L = 5"] or found["PEF, L = 5, long"]
    yield Claim.below(text, "small", _gain_change(found["PEF"], five), 0.1)
    for label in "APEF", PAPER_APEF, "PEF, α = 0.3", "PEF-RIC, L = 10":
        for text, values in both(f"{label}{',' * (',' in label)} beats PEF", label, "PEF"):
            yield Claim.below(text, "below 1", values)
    for text, values in both("APEF beats PEF when both sample at 3 cm", "APEF, 3 cm", "PEF, 3 cm"):
        yield Claim.below(text, "below 1", values)


def _gain_change(one: Series, five: Series) -> BySeed:
    """At the last iteration that both have made."""
    changes = {}
    for seed in one.by_run().keys() & five.by_run().keys():
        histories = [vertical_gains(each.by_run()[seed], "sampling_gain") for each in (one, five)]
        last = min(map(len, histories)) - 1
        before, after = (history[last] for history in histories)
        changes[seed] = float(np.linalg.norm(after - before) / np.linalg.norm(before))
    return changes


def _table(found: dict[str, Series]) -> str:
    lines = [
        "| Filter | Seeds | Innovation variance (cm²) | Basin SSH error variance (cm²) "
        "| Velocity error (cm/s) | Final K_v | Deep share | Length (km) |",
        "|---" * 8 + "|",
    ]
    for label, series in found.items():
        if not series:
            continue
        scores = *MEASURES.values(), lambda run: velocity_variance(run) ** 0.5
        cells = [label, str(len(series.runs) + series.diverged)]
        cells += [spread(list(series.scored(score).values())) for score in scores]
        if series.runs and "length" in series.first.metrics:
            gains = np.median([vertical_gains(run)[-1] for run in series.runs], axis=0)
            cells.append(", ".join(f"{gain:.0f}" for gain in gains))
            cells.append(f"{round(np.median([deep_share(run)[-1] for run in series.runs]), 2) + 0}")
            cells.append(f"{np.median(series.values('length')):.0f}")
        else:
            cells += ["", "", ""]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
