"""What the papers claim of the ocean, beside what the surrogate shows."""

from collections.abc import Iterator

import numpy as np

from roaf.experiments.figures.claims import BySeed, Claim, claims, ratio, spread
from roaf.experiments.figures.ocean import RUNS, ocean
from roaf.experiments.figures.selection import Runs

SURROGATE = """\
**The model is a surrogate, not MICOM,** here at {size} size. It has four shallow-water layers
in a flat rectangular basin, under an idealised double-gyre wind. It has no coasts, topography,
mixed layer, thermodynamics or spherical metric, and its free surface is implicit. A claim that
fails here may still hold for MICOM.

Errors are those of the ten-day forecast over the whole basin, in the second half of the run. All
filters of a seed share the correlation length fitted to its samples, unless it is given."""

SIMILAR = "Both gains thicken the top layer about equally, and so give nearly one surface flow."
SHIFTED = "Perturbations with no SSH are unlike the forecast's errors, and distort K_v."
BARELY = "The online samples give almost the offline K_v, so chance decides."


@claims("The ocean (2013 and 2014, section 5)", order=2)
def ocean_claims(runs: Runs) -> Iterator[Claim | str]:
    def variance(top: str, bottom: str) -> BySeed:
        return ratio(ocean(runs, top), ocean(runs, bottom), "rms", 2)

    def velocity(top: str, bottom: str) -> BySeed:
        return ratio(ocean(runs, top), ocean(runs, bottom), "velocity_rms", 2)

    yield SURROGATE.format(size=runs.size)
    yield _table(runs)
    yield "Each row below is a ratio of error variances, for SSH unless it says otherwise."
    yield Claim.below(
        "Assimilation works: PEF / no assimilation",
        "not stated",
        variance("PEF", "No assimilation"),
        0.25,
    )
    for suffix in "", ", 400 km":
        pair, prefix = (
            (f"PEF{suffix}", f"CHF{suffix}"),
            "Variant with a 400 km length: " * bool(suffix),
        )
        yield Claim.below(
            f"{prefix}PEF cuts CHF's SSH error by 50%", "0.5", variance(*pair), 0.55, SIMILAR
        )
        yield Claim.below(
            f"{prefix}PEF cuts CHF's velocity error by 40%", "0.6", velocity(*pair), 0.66, SIMILAR
        )
    why = (
        "Estimated on this ocean, EnOI's gain is close to PEF's, and five times the published one."
    )
    yield Claim.above("EnOI is worse than CHF", "about 2", variance("EnOI", "CHF"), why)
    yield Claim.above(
        "Variant with the published gain: EnOI is worse than CHF",
        "about 2",
        variance("EnOI, published gain", "CHF"),
    )
    yield Claim.below(
        "The gain hardly depends on L: ‖K_v(5) − K_v(1)‖ / ‖K_v(1)‖",
        "small",
        _gain_change(runs),
        0.1,
    )
    why = "SPSA raises the gain, which adds error between the observed points that it cannot see."
    yield Claim.below("APEF beats PEF", "below 1", variance("APEF", "PEF"), why=why)
    yield Claim.below(
        "Variant with damped steps and a tuned length: APEF beats PEF",
        "below 1",
        variance("APEF, damped, length tuned", "PEF"),
        why=why,
    )
    yield Claim.below("α = 0.3 beats PEF", "below 1", variance("PEF, α = 0.3", "PEF"), why=BARELY)
    yield Claim.below(
        "PEF-RIC beats PEF", "below 1", variance("PEF-RIC, L = 10", "PEF"), why=SHIFTED
    )


def _gains(runs: Runs, label: str) -> dict[int, np.ndarray]:
    by_run = ocean(runs, label).by_run().items()
    return {
        seed: np.array([run.metrics.get(f"gain_{k}", np.nan) for k in range(1, 5)])
        for seed, run in by_run
    }


def _gain_change(runs: Runs) -> BySeed:
    one, five = _gains(runs, "PEF"), _gains(runs, "PEF, L = 5")
    return {
        seed: float(np.linalg.norm(five[seed] - K) / np.linalg.norm(K))
        for seed, K in one.items()
        if seed in five
    }


def _table(runs: Runs) -> str:
    lines = [
        "| Filter | SSH error variance (cm²) | Velocity error (cm/s) | Final K_v | Length (km) |",
        "|---" * 5 + "|",
    ]
    for label in RUNS:
        series = ocean(runs, label)
        ssh = spread([1e4 * value**2 for value in series.by_seed("rms").values()])
        speed = spread([100 * value for value in series.by_seed("velocity_rms").values()])
        gain = length = ""
        if series.runs and "length" in series.runs[0].metrics:
            gain = ", ".join(
                f"{k:.0f}" for k in np.median(list(_gains(runs, label).values()), axis=0)
            )
            length = f"{np.median(series.values('length')):.0f}"
        lines.append(f"| {label} | {ssh} | {speed} | {gain} | {length} |")
    return "\n".join(lines)
