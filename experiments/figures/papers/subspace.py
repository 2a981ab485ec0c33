"""Figure 1 of Hoang and Baraille (2014): the 3 × 3 example, and what it claims."""

from collections.abc import Iterator

from roaf.experiments.figures.canvas import DASHES, Canvas
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.claims import Claim, Finding, Part, claims
from roaf.experiments.figures.selection import Arm, BySeed, Runs, ratio
from roaf.experiments.palette import BLUE, GREEN, ORANGE, RED

ONE, TWO, THREE, IDENTITY = ARMS = [
    Arm(label, "subspace", keys, seeds=10)
    for label, keys in {
        "m = 1": "m=1",
        "m = 2": "m=2",
        "m = 3": "m=3",
        "M = I": "experiment.identity_prior=true",
    }.items()
]


def _claims(runs: Runs) -> list[Claim]:
    def over(top: Arm, bottom: Arm) -> BySeed:
        return ratio(runs.of(top), runs.of(bottom), "rms_exact")

    found = [
        Claim.near("Two modes are as good as three", 1, over(TWO, THREE)),
        Claim.near("Three modes halve the error of one", 0.5, over(THREE, ONE)),
        Claim.below("M = I is better than one mode", "below 1", over(IDENTITY, ONE)),
        Claim.above("M = I is worse than two modes", "above 1", over(IDENTITY, TWO)),
    ]
    return [claim.exactly() for claim in found]


def finding(runs: Runs) -> Finding:
    two_as_three = _claims(runs)[0]
    parts = [Part("{} times the RMS error of three", two_as_three)]
    return Finding("2014, Figure 1", "Two modes are as good as three", "Two modes have", parts)


@figure("fig09_subspace", ARMS, finding)
def subspace(runs: Runs, canvas: Canvas) -> None:
    axes = canvas.axes(
        "Algorithm (24) with m modes", "Number of samples", "RMS of the error norm (dimensionless)"
    )
    for arm, colour, dash in zip(ARMS, (RED, ORANGE, BLUE, GREEN), DASHES, strict=True):
        if series := runs.of(arm):
            curves, exact = series.curves("rms_running"), series.values("rms_exact")[0]
            label = f"{arm.label} (exact {exact:.4f})"
            canvas.band(axes, label, series, curves, color=colour, linestyle=dash)
            axes.plot(1.02 * curves.shape[1], exact, "<", color=colour, markersize=5)
    axes.plot([], [], "<", color="0.3", markersize=5, label="Exact value")
    axes.set_ylim(bottom=0)
    canvas.legend(axes)


@claims("The 3 × 3 example (2014, section 4)", order=0)
def subspace_claims(runs: Runs) -> Iterator[Claim | str]:
    yield "Each row is a ratio of exact RMS errors. M is the prior covariance."
    yield from _claims(runs)
