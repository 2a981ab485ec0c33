"""Write each filter's checkpoint from cycle 4, and the curves of its whole run.

Run it with the release whose format is to be kept: `python record.py FOLDER`.
"""

import sys
from itertools import count
from pathlib import Path

import numpy as np

from roaf.experiments.planning.settings import plan
from roaf.experiments.running.checkpoint import Checkpoint

RING = "experiment=lorenz96_sakov experiment.cycles=12 experiment.burn_in=0"
GAPS = f"{RING} experiment.missing_share=0.02"
OCEAN = "experiment=ocean size=tiny model.precision=double experiment.shared_sampling=false"
SEPARABLE = f"{OCEAN} filter.amplitude=0.03 filter.structure.length=null"
RUNS = {
    "kf": "experiment=twin filter=kf experiment.cycles=12",
    "enkf_lorenz63": "experiment=lorenz filter=enkf L=5 experiment.cycles=12",
    "enkf_local": f"{GAPS} filter=enkf L=10 filter.localisation=4",
    "enoi_local": f"{GAPS} filter=enoi filter.localisation=4",
    "pef_eigen": f"{RING} filter=pef filter.basis=eigen m=20",
    # A half-width of 200 reaches every cell.
    "ocean_letkf": f"{OCEAN} filter=letkf L=4 inflation=1.035 filter.localisation=200"
    " filter.caution=0",
    "ocean_pef_local": f"{OCEAN} filter=pef_local L=1",
    "ocean_pef_riccati": f"{SEPARABLE} filter=pef_riccati L=2",
}
for name in ("free", "ekf", "enkf", "etkf", "letkf", "enoi", "pef_local"):
    RUNS[name] = f"{GAPS} filter={name}"
for name in ("pef", "apef", "pef_online", "pef_riccati", "pef_markov"):
    RUNS[name] = f"{GAPS} filter={name}"
for name in ("chf", "enoi", "pef", "apef", "pef_online", "pef_markov"):
    RUNS[f"ocean_{name}"] = f"{SEPARABLE} filter={name}"


def run(words, checkpoint=None):
    experiment, parts = plan(words.split())[0].build()
    return experiment.run(0, **parts, checkpoint=checkpoint)


def saving_at(path, cycle):
    """A checkpoint that is written after that cycle alone."""
    checkpoint, cycles = Checkpoint(path), count(1)
    checkpoint.due = lambda: next(cycles) == cycle
    return checkpoint


if __name__ == "__main__":
    folder, curves = Path(sys.argv[1]), {}
    for name, words in RUNS.items():
        result = run(words, saving_at(folder / f"{name}.npz", 4))
        curves |= {f"{name}/{curve}": values for curve, values in result.curves.items()}
    np.savez_compressed(folder / "curves.npz", **curves)
