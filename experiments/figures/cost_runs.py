"""The runs behind the figure of error against cost.

Each setting is the winner of a line in examples/cost/tune.sh.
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


LAYERED: dict[str, int] = {}
QUASI_GEOSTROPHIC: dict[str, int] = {}
LORENZ96: dict[str, int] = {}
TWO_SCALE: dict[str, int] = {}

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
