"""Figures 1 and 2 of Hoang and Baraille (2013), and what they claim."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from roaf.experiments.figures.canvas import Canvas, line
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.claims import Claim, Finding, Part, claims, table
from roaf.experiments.figures.selection import Arm, BySeed, Runs, paired, ratio


def _arms(filter: str, label: str, sizes: tuple[int, ...]) -> dict[int, Arm]:
    return {
        L: Arm(label.format(L), "lorenz", f"filter={filter} L={L}", 30, look=line(filter, variant))
        for variant, L in enumerate(sizes)
    }


PEF = _arms("pef", "PEF, L = {}", (1, 2, 3))
ENKF = _arms("enkf", "EnKF-{}", (100, 30, 3))
LITERAL = _arms("enkf_2013", "Paper's EnKF-{}", (100, 30, 3))
GAINS = [ENKF[100], LITERAL[100], *PEF.values()]
ERRORS = [*PEF.values(), *ENKF.values(), *LITERAL.values()]
PRINTED = {PEF[1].label: 7.3, ENKF[3].label: 10.4, LITERAL[3].label: 10.4}  # RMS errors

READING = """\
Section 4.2 of the paper says that its ensemble filter takes its gain from the Riccati equation and
L perturbations. `filter=enkf_2013`, here "the paper's EnKF", does literally that. This reading is
one of eight that were tried, so it is a plausible cause and no proof, and the verdicts above are
the standard filter's. None of the eight made a large ensemble as poor as PEF. Each of the paper's
numbers is from a single run, so this table sets it beside the range of our seeds."""
NOT_STANDARD = "The paper's filter is probably not the standard one: see below."


def _over_pef(runs: Runs, arm: Arm) -> BySeed:
    return ratio(runs.of(arm), runs.of(PEF[1]), "rms")


def _as_good_as_pef(runs: Runs, arm: Arm) -> Claim:
    return Claim.near(f"{arm.label} is as good as PEF, L = 1 (RMS ratio)", 1, _over_pef(runs, arm))


def _three_members(runs: Runs) -> Claim:
    text = "EnKF-3 is worse than PEF, L = 1 (RMS ratio)"
    return Claim.above(text, "1.42", _over_pef(runs, ENKF[3]))


def _larger_gain(runs: Runs) -> Claim:
    ratios = paired(
        runs.of(PEF[1]), runs.of(ENKF[100]), lambda run: float(np.nanmean(run.curve("gain_2_1")))
    )
    return Claim.above(
        "PEF's gain element (2,1) exceeds EnKF-100's mean (ratio)", "above 1", ratios
    )


def gain_finding(runs: Runs) -> Finding:
    paper = "PEF's gain element is above EnKF-100's"
    parts = [Part("{} times EnKF-100's", _larger_gain(runs))]
    return Finding("2013, Figure 1", paper, "PEF's gain element is", parts)


def error_finding(runs: Runs) -> Finding:
    parts = [
        Part("{} with 3 members", _three_members(runs), "for 3"),
        Part("{} with 100", _as_good_as_pef(runs, ENKF[100]), "for 100"),
    ]
    paper = "PEF beats 3 members, and equals 100"
    return Finding("2013, Figure 2", paper, "EnKF's RMS error over PEF's is", parts)


@figure("fig01_lorenz_gain", GAINS, gain_finding)
def gain(runs: Runs, canvas: Canvas) -> None:
    axes = canvas.axes(
        "The Lorenz system",
        "Assimilation cycle (EnKF), or sampling iteration (PEF)",
        "Gain element (2,1) (dimensionless)",
    )
    for arm in GAINS:
        series = runs.of(arm)
        curves = series.curves("sampling_gain_2_1" if arm in PEF.values() else "gain_2_1")
        canvas.band(axes, arm.label, series, curves, **arm.look)
    canvas.legend(axes, 3)


@figure("fig02_lorenz_rms", ERRORS, error_finding)
def error(runs: Runs, canvas: Canvas) -> None:
    canvas.figure.set_size_inches(11, 5.6)
    canvas.figure.suptitle("The Lorenz system")
    left, right = canvas.figure.subplots(1, 2, sharey=True, width_ratios=(1.2, 1))
    arms = [arm for arm in ERRORS if runs.of(arm)]
    for arm in arms:
        series = runs.of(arm)
        squares = series.curves("rms_filtered") ** 2  # the first release stored no running score
        running = np.sqrt(squares.cumsum(axis=1) / np.arange(1, squares.shape[1] + 1))
        canvas.band(left, arm.label, series, running, **arm.look)
    left.set(xlabel="Assimilation cycle", ylabel="RMS of the error norm so far (model units)")
    left.set(title="While filtering")
    left.grid(alpha=0.25)
    canvas.legend(left, 3)
    _single_runs(runs, right, arms)
    left.set_ylim(bottom=0)


def _single_runs(runs: Runs, axes: Any, arms: list[Arm]) -> None:
    """Each seed's final error, beside the number that the paper has from its one run."""
    for column, arm in enumerate(arms):
        errors = runs.of(arm).values("rms")
        places = column + np.linspace(-0.2, 0.2, len(errors) + 2)[1:-1]
        axes.plot(places, errors, ".", color=arm.look["color"], alpha=0.6)
    printed = [PRINTED.get(arm.label, np.nan) for arm in arms]
    axes.plot(printed, "k_", markersize=26, markeredgewidth=1.8, label="The paper's one run")
    axes.set_xticks(range(len(arms)), [arm.label for arm in arms], rotation=40, ha="right")
    axes.set(title="After the last cycle, seed by seed", xlim=(-0.6, len(arms) - 0.4))
    axes.grid(alpha=0.25, axis="y")
    axes.legend(loc="upper left")


@claims("The Lorenz system (2013, section 4)", order=1)
def lorenz_claims(runs: Runs) -> Iterator[Claim | str]:
    for arm, why in (PEF[1], ""), (ENKF[3], NOT_STANDARD):
        errors = runs.of(arm).by_seed("rms")
        yield Claim.near(f"RMS error of {arm.label}", PRINTED[arm.label], errors, why)
    yield _three_members(runs)
    yield from (_as_good_as_pef(runs, arm) for arm in (PEF[2], PEF[3], ENKF[30], ENKF[100]))
    yield _larger_gain(runs)
    yield READING
    rows = [_range_row(runs, arm) for arm in ERRORS if runs.of(arm).runs]
    header = "Filter", "Median RMS error", "Range of the seeds", "Paper", "Within the range"
    yield table(header, rows)


def _range_row(runs: Runs, arm: Arm) -> list[str]:
    low, middle, high = np.percentile(runs.of(arm).values("rms"), (0, 50, 100))
    row = [arm.label, f"{middle:.3g}", f"{low:.3g} to {high:.3g}"]
    if (printed := PRINTED.get(arm.label)) is None:
        return [*row, "", ""]
    return [*row, f"{printed:g}", "Yes" if low <= printed <= high else "No"]
