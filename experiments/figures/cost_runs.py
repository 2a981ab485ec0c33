"""The runs behind the figure of error against cost.

A filter that examples/cost/tune.sh tunes has the winner's settings, here or in conf/tuning.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

FIRST_SEED = 1100  # no setting was tuned on these seeds


class Panel(NamedTuple):
    """One model's runs. Its error is `factor` times `rms` to the `power`.

    `seeds` gives their number for each filter's keys. `sweeps` is how the names of the files in
    conf/sweep start, with which an earlier release filled the panel.
    """

    title: str
    experiment: str
    seeds: dict[str, int]
    keys: str = ""
    sweeps: str | None = None
    label: str = "RMS analysis error (model units)"
    factor: float = 1.0
    power: int = 1

    def error(self, rms: Any) -> Any:
        return self.factor * rms**self.power

    def settings(self, size: str) -> Iterator[tuple[str, range]]:
        """What `roaf run` takes for each filter, and its seeds."""
        shared = f"experiment={self.experiment} size={size} {self.keys}".strip()
        for keys, count in self.seeds.items():
            yield f"{shared} {keys}", range(FIRST_SEED, FIRST_SEED + count)


LAYERED = {
    "filter=enoi filter.structure.length=220": 4,
    "filter=pef filter.structure.length=220": 4,
    "filter=pef_homogeneous": 4,
    "filter=apef": 4,
    "filter=pef_local": 3,
    "filter=hybrid": 3,
}
QUASI_GEOSTROPHIC = {
    "filter=pef_homogeneous": 3,
    "filter=pef_local": 3,
    "filter=hybrid": 3,
    "filter=letkf L=5 inflation=1.026 filter.localisation=5.2 filter.caution=0.64": 3,
    "filter=letkf": 3,
}
LORENZ96 = {
    "filter=enoi inflation=0.016": 4,
    "filter=pef": 4,
    "filter=pef_homogeneous": 4,
    "filter=pef_markov": 4,
    "filter=apef inflation=1.4": 4,
    "filter=pef_local filter.localisation=6": 16,
    "filter=hybrid": 16,
    "filter=letkf L=5 inflation=1.05 filter.localisation=5.5": 16,
    "filter=letkf L=10 inflation=1.02 filter.localisation=8": 4,
    "filter=etkf": 4,
    "filter=enkf": 4,
    "filter=ekf inflation=1.09": 4,
    "filter=var4d filter.derivative=adjoint inflation=0.05": 4,
    "filter=ienks filter.rotate=true inflation=1.02": 4,
}
TWO_SCALE = {
    "filter=enoi": 4,
    "filter=pef": 4,
    "filter=pef_homogeneous": 4,
    "filter=pef_markov": 4,
    "filter=apef inflation=4": 4,
    "filter=pef_local": 8,
    "filter=hybrid": 8,
    "filter=letkf L=5 filter.localisation=2": 8,
    "filter=letkf": 8,
}

SSH: dict[str, Any] = {"label": "SSH forecast error variance (cm²)", "factor": 1e4, "power": 2}
PANELS = [
    Panel("Layered ocean", "ocean", LAYERED, sweeps="cost_layered", **SSH),
    Panel("Ocean, exact SSH", "ocean", {}, sweeps="cost_ocean", **SSH),
    Panel("Ocean, 3 cm noise", "ocean", {}, sweeps="cost_noisy", **SSH),
    Panel(
        "Quasi-geostrophic ocean", "qg_sakov", QUASI_GEOSTROPHIC, "experiment.cycles=125", "cost_qg"
    ),
    Panel("Lorenz-96", "lorenz96_sakov", LORENZ96, sweeps="cost_lorenz96"),
    Panel("Two-scale Lorenz-96", "lorenz96_two_scale", TWO_SCALE),
]
