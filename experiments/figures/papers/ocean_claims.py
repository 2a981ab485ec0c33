"""What the papers claim of the ocean, beside what the surrogate shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.claims import HOLDS, Claim, Finding, Part, claims, spread, table
from roaf.experiments.figures.papers import ocean_runs as ocean
from roaf.experiments.figures.papers.ocean_runs import (
    APEF,
    APEF_PRINTED,
    CHF,
    ENOI,
    PAPER_FORM,
    PEF,
    PEF_PRINTED,
    compared,
    innovation_variance,
    velocity_variance,
    vertical_gains,
)
from roaf.experiments.figures.selection import Arm, BySeed, Runs, Score, Series, paired
from roaf.experiments.tracking.records import Record

SURROGATE = """\
**The model is a surrogate, not MICOM** ({ocean}). It has four
shallow-water layers in a flat rectangular basin, under an idealised double-gyre wind. It has no
coasts, topography, mixed layer, thermodynamics or spherical metric, and its free surface is
implicit. A claim that fails here may still hold for MICOM. The flow is chaotic, so a change in
rounding moves these numbers about as much as other seeds would.

The error is the papers' measure, the innovation variance: that of the ten-day forecast of the
sea-surface height (SSH) at the observed points, in the second half of the run. Each row is a ratio
of such variances, unless it says otherwise. K_v is the vertical gain, which is the change of each
layer's thickness for one metre of SSH, and L is the number of sampled directions of error."""

STARTS = """\
The learning filters are APEF, PEF with a share α = 0.3 of samples that it takes while filtering,
and PEF-RIC, which adds the Riccati step. The paper started them from the K_v that it prints. We
start them there, and also from the K_v that PEF samples on this ocean. Each is compared with the
fixed gain that it started from. The printed gain is a reading of damaged text, and was made for
MICOM's layers, so it may be a poorer start here than it was there."""
REPAIRS = " **Adapting repairs a poor gain, and adds little to a good one.**"

FILTERS = """\
The last table gives the median over the seeds, with the smallest and largest value. The deep share
of K_v is its pressure increment in the bottom layer over that at the surface. A blend is a fixed
gain, that share of the way from PEF's printed gain to EnOI's. Unless `experiment.shared_sampling`
is false, the seeds share one offline sampling, so the intervals leave out its own scatter."""

SAMPLED_ENOI = "Our sampled gain is not the paper's: see EnOI with the printed one."
MOVED = 0.1  # a change of K_v by less than this share counts as small


@dataclass(frozen=True)
class Learner:
    """A filter that changes its gain, from the printed start and from ours."""

    name: str
    printed: Arm
    sampled: Arm

    def claims(self, runs: Runs) -> list[Claim]:
        text = f"{self.name} beats the fixed gain, from"
        from_printed = _ratio(runs, self.printed, PEF_PRINTED)
        return [
            Claim.below(f"{text} the printed start", "below 1", from_printed),
            Claim.below(f"{text} our start", "not tried", _ratio(runs, self.sampled, PEF)),
        ]

    def finding(self, runs: Runs, figure: int, paper: str) -> Finding:
        lead = f"{self.name}'s error variance over the fixed gain's is"
        printed, sampled = self.claims(runs)
        return Finding(f"2013, Figure {figure}", paper, lead, _both_starts(printed, sampled))


ADAPTIVE = Learner("APEF", APEF_PRINTED, APEF)
AS_PRINTED = Learner("The paper's form of APEF", ocean.PAPER_FORM_PRINTED, PAPER_FORM)
ONLINE = Learner("Online PEF", ocean.ONLINE_PRINTED, ocean.ONLINE)
RICCATI = Learner("PEF-RIC", ocean.RICCATI_PRINTED, ocean.RICCATI)
LEARNERS = ADAPTIVE, AS_PRINTED, ONLINE, RICCATI

FIXED = [CHF, PEF_PRINTED, ocean.PEF_2014, PEF, ENOI, ocean.ENOI_PRINTED, *ocean.BLENDS]
LEARNING = [arm for learner in LEARNERS for arm in (learner.printed, learner.sampled)]
EXTRAS = [ocean.FIVE_FILTERING, ocean.FIVE_LONG, ocean.PEF_3CM, ocean.APEF_3CM, ocean.DAMPED]


def _ratio(runs: Runs, top: Arm, bottom: Arm, score: Score = innovation_variance) -> BySeed:
    found = compared(runs, [top, bottom, *[APEF] * (top is PAPER_FORM)])
    return paired(found[top], found[bottom], score)


def _both_starts(printed: Claim, sampled: Claim, form: str = ".2f") -> list[Part]:
    """The paper's claim is for its own start, so ours counts only if the store has no other."""
    return [
        Part("{} from the printed start", printed, "from the printed start", form),
        Part("{} from our start", sampled, None if printed.values else "from our start", form),
    ]


def _change(before: Array, after: Array) -> float:
    return float(np.linalg.norm(after - before) / np.linalg.norm(before))


def _halves_chf(runs: Runs) -> Claim:
    return Claim.below("PEF halves CHF's error variance", "0.5", _ratio(runs, PEF, CHF), 0.55)


def _beats_chf(runs: Runs) -> Claim:
    return Claim.below("PEF beats CHF", "0.5", _ratio(runs, PEF, CHF))


def _velocity(runs: Runs) -> Claim:
    ratios = _ratio(runs, PEF, CHF, velocity_variance)
    return Claim.below("PEF cuts CHF's error variance in velocity by 40%", "0.6", ratios, 0.66)


def _enoi_is_worse(runs: Runs) -> Claim:
    ratios = _ratio(runs, ENOI, CHF)
    return Claim.above("EnOI is worse than CHF", "about 2", ratios, why=SAMPLED_ENOI)


def _five_vectors(runs: Runs) -> Claim:
    """At the last iteration that both have made."""
    one, five = (series.by_run() for series in ocean.samplings(runs))
    changes = {}
    for seed in sorted(one.keys() & five.keys()):
        histories = [vertical_gains(each[seed], "sampling_gain") for each in (one, five)]
        last = min(map(len, histories)) - 1
        changes[seed] = _change(histories[0][last], histories[1][last])
    text = "K_v hardly depends on L: its relative change from L = 1 to L = 5"
    return Claim.below(text, "small", changes, MOVED)


def _settles(runs: Runs) -> Claim:
    def late_change(run: Record) -> float:
        history = vertical_gains(run, "sampling_gain")
        return _change(history[-1], history[(len(history) - 1) // 2])

    text = "K_v settles: its relative change in the second half of the sampling"
    return Claim.below(text, "small", ocean.samplings(runs)[0].scored(late_change), MOVED)


def _moves(runs: Runs) -> list[Claim]:
    def change(run: Record) -> float:
        return _change(*vertical_gains(run)[[0, -1]])

    found = compared(runs, [APEF_PRINTED, APEF])
    text = "APEF moves K_v: its relative change from"
    return [
        Claim.above(
            f"{text} the printed start", "large", found[APEF_PRINTED].scored(change), MOVED
        ),
        Claim.above(f"{text} our start", "not tried", found[APEF].scored(change), MOVED),
    ]


def sampling(runs: Runs) -> Finding:
    paper = "The gain hardly depends on the number of Schur vectors"
    parts = [Part("{}", _five_vectors(runs), form=".1%")]
    return Finding("2013, Figure 3", paper, "Five Schur vectors change the gain of one by", parts)


def chf_and_pef(runs: Runs) -> Finding:
    parts = [Part("{} of CHF's error variance", _halves_chf(runs))]
    return Finding("2013, Figure 4", "PEF halves CHF's error variance", "PEF has", parts)


def adaptive_gain(runs: Runs) -> Finding:
    printed, sampled = _moves(runs)
    parts = _both_starts(printed, sampled, ".0%")
    return Finding("2013, Figure 5", "Adapting moves the gain", "APEF moves the gain by", parts)


def adaptive_cost(runs: Runs) -> Finding:
    return ADAPTIVE.finding(runs, 6, "Adapting lowers the error")


def online(runs: Runs) -> Finding:
    return ONLINE.finding(runs, 7, "Sampling while filtering lowers the error")


def riccati(runs: Runs) -> Finding:
    return RICCATI.finding(runs, 8, "The Riccati step lowers the error")


def vertical_gain(runs: Runs) -> Finding:
    parts = [Part("{} in the second half of the sampling", _settles(runs), form=".1%")]
    return Finding("2014, Figure 2", "The sampled gain settles", "The gain changes by", parts)


def baselines(runs: Runs) -> Finding:
    parts = [
        Part("{} for PEF", _beats_chf(runs), "for PEF"),
        Part("{} for EnOI", _enoi_is_worse(runs), "for EnOI"),
    ]
    paper = "PEF is better than CHF, and EnOI is worse"
    return Finding("2014, Figure 3", paper, "The error variance over CHF's is", parts)


def velocity(runs: Runs) -> Finding:
    paper = "PEF has 0.6 of CHF's error variance in velocity"
    parts = [Part("{} of CHF's error variance in velocity", _velocity(runs))]
    return Finding("2014, Figure 4", paper, "PEF has", parts)


@claims("The ocean (2013 and 2014, section 5)", order=2)
def ocean_claims(runs: Runs) -> Iterator[Claim | str]:
    every = compared(runs, [ocean.FREE, *FIXED, *LEARNING, *EXTRAS, *ocean.OTHERS])
    found = {arm: series for arm, series in every.items() if series}
    if not (some := next(iter(found.values()), None) or ocean.samplings(runs)[0]):
        return
    yield SURROGATE.format(ocean=ocean.describe(some))
    working = _ratio(runs, PEF, ocean.FREE)
    yield Claim.below("PEF beats no assimilation", "not stated", working, 0.25)
    yield from (claim(runs) for claim in (_beats_chf, _halves_chf, _velocity, _enoi_is_worse))
    printed_enoi = _ratio(runs, ocean.ENOI_PRINTED, CHF)
    yield Claim.above("EnOI with its printed gain is worse than CHF", "about 2", printed_enoi)
    yield from (_five_vectors(runs), _settles(runs))
    yield STARTS + REPAIRS * _repairs(runs)
    poorer = _ratio(runs, PEF_PRINTED, PEF)
    yield Claim.above("The printed gain is poorer than our sampled one", "not stated", poorer)
    yield from _moves(runs)
    yield from (claim for learner in LEARNERS for claim in learner.claims(runs))
    small = _ratio(runs, ocean.APEF_3CM, ocean.PEF_3CM)
    yield Claim.below("APEF beats PEF when both sample at 3 cm", "not tried", small)
    if found:
        yield FILTERS
        header = ["Filter", "Seeds", "Innovation variance (cm²)", "Velocity error (cm/s)"]
        header += ["Final K_v", "Deep share", "Length (km)"]
        yield table(header, [_filter_row(arm, series) for arm, series in found.items()])


def _repairs(runs: Runs) -> bool:
    """Whether APEF wins from the printed start, and changes the error by under 20% from ours."""
    printed, sampled = ADAPTIVE.claims(runs)
    little = bool(sampled.finite) and abs(sampled.interval.mean - 1) < 0.2
    return printed.outcome == HOLDS and little


def _filter_row(arm: Arm, series: Series) -> list[str]:
    scores = innovation_variance, lambda run: velocity_variance(run) ** 0.5
    cells = [arm.label, str(len(series.runs) + series.diverged)]
    cells += [spread(list(series.scored(score).values())) for score in scores]
    if not series.runs or "length" not in series.first.metrics:
        return [*cells, "", "", ""]
    gains = np.median([vertical_gains(run)[-1] for run in series.runs], axis=0)
    share = np.median([ocean.deep_share(run)[-1] for run in series.runs])
    cells.append(", ".join(f"{gain:.0f}" for gain in gains))
    return [*cells, f"{round(share, 2) + 0:.2f}", f"{np.median(series.values('length')):.0f}"]
