"""The runs behind the ocean's figures, and the scores that are taken from them.

An arm's seeds are counted for the small ocean, and then for paper size. At paper size, the ratio of
two filters' error variances scatters by 30% from seed to seed. With 12 seeds, which the main claims
have, its 95% interval reaches 19% to each side, and with 8 it reaches 25%. The Riccati filter costs
eleven runs a cycle and scatters by 24%, so it has 6. Arms that only place a mark have fewer.
"""

from collections.abc import Sequence

import numpy as np
import yaml

from roaf.estimator.core.checks import Array
from roaf.estimator.filters.layered.separable import PUBLISHED
from roaf.experiments.figures.canvas import line
from roaf.experiments.figures.selection import Arm, Runs, Series
from roaf.experiments.tracking.records import Record
from roaf.models import Ocean

PRINTED = "filter.structure.start=pef_2013"
SAMPLING_ALONE = "experiment.shared_sampling=false experiment.cycles=2"


def _arm(
    label: str, filter: str, keys: str = "", seeds: tuple[int, int] = (0, 0), variant: int = 0
) -> Arm:
    return Arm(label, "ocean", f"filter={filter} {keys}", *seeds, look=line(filter, variant))


def _blend(share: float) -> Arm:
    """A fixed gain, this share of the way from the printed gain of PEF to that of EnOI."""
    gain = np.dot([1 - share, share], [PUBLISHED["pef_2013"], PUBLISHED["enoi_2014"]])
    keys = f"filter.structure.start=[{','.join(f'{value:.3f}' for value in gain)}]"
    return _arm(f"Blend {share:g}", "pef", keys, (3, 6))


FREE = _arm("No assimilation", "free", "", (2, 4))
CHF = _arm("CHF", "chf", "", (12, 12))
ENOI = _arm("EnOI", "enoi", "", (6, 12))
ENOI_PRINTED = _arm("EnOI, printed gain", "enoi", "filter.structure.vertical=enoi_2014", (3, 12), 1)
PEF = _arm("PEF", "pef", "", (12, 12))
PEF_PRINTED = _arm("PEF, printed gain", "pef", PRINTED, (12, 12))
PEF_2014 = _arm("PEF, gain printed in 2014", "pef", "filter.structure.start=pef_2014", (0, 6))
BLENDS = [_blend(share) for share in (0.12, 0.3, 0.6)]

APEF = _arm("APEF", "apef", "", (3, 8))
APEF_PRINTED = _arm("APEF, printed start", "apef", PRINTED, (12, 12))
PAPER_FORM = _arm("APEF, paper's form", "apef", "filter.form=paper", (1, 4), 1)
PAPER_FORM_PRINTED = _arm(
    "APEF, paper's form, printed start", "apef", f"filter.form=paper {PRINTED}", (3, 8), 1
)
ONLINE = _arm("PEF, α = 0.3", "pef_online", "", (3, 8))
ONLINE_PRINTED = _arm("PEF, α = 0.3, printed start", "pef_online", PRINTED, (6, 12))
RICCATI = _arm("PEF-RIC, L = 10", "pef_riccati", "", (1, 6), 1)
RICCATI_PRINTED = _arm("PEF-RIC, L = 10, printed start", "pef_riccati", PRINTED, (2, 6), 1)

# The figures of the offline sampling need a sampling for each seed, and no filtering.
ONE_VECTOR = _arm("L = 1", "pef", SAMPLING_ALONE, (3, 6))
FIVE_VECTORS = _arm("L = 5", "pef", f"L=5 filter.iterations=24 {SAMPLING_ALONE}", (3, 6), 1)

# `roaf reproduce` runs none of the rest. They come from conf/sweep, and are shown if stored.
FIVE_FILTERING = _arm("PEF, L = 5", "pef", "L=5 filter.iterations=24", variant=1)
FIVE_LONG = _arm("PEF, L = 5, long", "pef", "L=5", variant=3)
PEF_3CM = _arm("PEF, 3 cm", "pef", "filter.amplitude=0.03", variant=2)
APEF_3CM = _arm("APEF, 3 cm", "apef", "filter.amplitude=0.03", variant=2)
DAMPED = _arm(
    "APEF, damped, length tuned",
    "apef",
    "filter.step=0.01 filter.structure.tune_length=true",
    variant=3,
)
OTHERS = [
    _arm("CHF, 400 km", "chf", "filter.structure.length=400"),
    _arm("PEF, 400 km", "pef", "filter.structure.length=400"),
    _arm("PEF, unscaled gain of 2014", "pef", "filter.structure.vertical=pef_2014"),
]

Found = dict[Arm, Series]


def compared(runs: Runs, arms: Sequence[Arm]) -> Found:
    """Each arm's runs, all on one ocean."""
    found = dict(zip(arms, runs.compared(arms), strict=True))
    if found.get(APEF) and "filter.form" not in found[APEF].first.params:
        # Runs from before that key existed have the paper's form.
        found[PAPER_FORM], found[APEF] = found[APEF], Series([], [])
    return found


def samplings(runs: Runs) -> tuple[Series, Series]:
    """Runs that sampled with one Schur vector, and with five."""
    one, five = compared(runs, [ONE_VECTOR, FIVE_VECTORS]).values()
    if one:
        return one, five
    one, five, long = compared(runs, [PEF, FIVE_FILTERING, FIVE_LONG]).values()
    return _distinct_samplings(one), _distinct_samplings(five or long)


def _distinct_samplings(series: Series) -> Series:
    """Seeds that share one sampling count as one."""
    shared = series.runs and series.first.params.get("experiment.shared_sampling") == "True"
    return Series(series.runs[:1], []) if shared else series


def describe(series: Series) -> str:
    """Such as `paper size, wind stress 0.21 N/m²`."""
    params = series.first.params
    return f"{params['size']} size, wind stress {params['model.wind_stress']} N/m²"


def ssh_variance(run: Record) -> float:
    """Of the forecast's error over the whole basin, in cm²."""
    return 1e4 * run.metrics["rms"] ** 2


def velocity_variance(run: Record) -> float:
    """Of the forecast's error in the top layer, in (cm/s)²."""
    return 1e4 * run.metrics["velocity_rms"] ** 2


def innovation_variance(run: Record) -> float:
    """The papers' measure: the forecast's error at the observed points, in cm²."""
    return 1e4 * scored_mean(run, run.curve("innovation_variance"))


def scored_mean(run: Record, curve: Array) -> float:
    """Over the cycles after the burn-in."""
    burn_in = run.params["experiment.burn_in"]
    first = int(run.params["experiment.cycles"]) // 2 if burn_in == "None" else int(burn_in)
    return float(np.nanmean(curve[first:]))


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
