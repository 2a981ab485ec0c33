"""A twin experiment on the ocean model Veros, which knows nothing of roaf.

Usage: python twin.py PATH/TO/veros FOLDER
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from roaf.estimator import LowRank
from roaf.estimator.filters import ETKF, PEF, Free, Observation, run_filter
from roaf.models import Program

DAY = 86400  # Veros counts in seconds
CYCLES, INTERVAL = 6, 2 * DAY
PATTERNS, BUOYS, NOISE = 5, 20, 0.2  # NOISE is in °C
TEMPERATURE = "core/temp[:,:,:,tau]"  # of three time levels, the current one


class Veros(Program):
    """The first guess is wrong by a few broad patterns of warmth in the upper ocean."""

    def patterns(self) -> np.ndarray:
        """(PATTERNS, n)."""
        field = self.fields(self.initial_state)["core/temp"]
        x, y, z = np.indices(field.shape)
        east, north = 2 * np.pi * (x - 2) / 30, np.pi * (y - 2) / 42
        waves = np.cos(east), np.sin(east)
        shapes = [np.sin(north), np.sin(2 * north), np.sin(3 * north)]
        shapes += [wave * np.sin(north) for wave in waves]
        return np.array([(shape * np.exp((z - 14) / 3))[np.isfinite(field)] for shape in shapes])

    def perturbations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Where PEF's sampling starts."""
        return rng.normal(size=(count, PATTERNS)) @ self.patterns()


def spun_up(veros: str, folder: Path) -> Veros:
    setup, restart = folder / "acc" / "acc.py", folder / "spun_up.h5"
    quiet = ["--loglevel", "warning"]
    if not setup.exists():
        subprocess.run([veros, "copy-setup", "acc", "--to", setup.parent], check=True)
    if not restart.exists():
        settings = ["-s", "runlen", str(20 * DAY), "-s", "restart_output_filename", restart.name]
        settings += ["--force-overwrite"]
        subprocess.run([veros, "run", setup, *quiet, *settings], cwd=folder, check=True)
    command = [veros, "run", setup, *quiet, "-s", "runlen", "{span}"]
    command += ["-s", "restart_input_filename", "{input}"]
    command += ["-s", "restart_output_filename", "{output}"]
    return Veros(command, restart, [TEMPERATURE], land=0, folder=folder / "runs", timeout=600)


def surface(model: Veros) -> np.ndarray:
    """The place in the state of each surface cell, and NaN on land."""
    return model.fields(np.arange(model.n))["core/temp"][2:-2, 2:-2, -1]


def main(veros: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    model, rng = spun_up(str(veros), folder), np.random.default_rng(0)
    cells, patterns = surface(model), model.patterns()
    buoys = rng.choice(cells[np.isfinite(cells)].astype(int), BUOYS, replace=False)
    times = INTERVAL * np.arange(1, CYCLES + 1)

    truths = [model.initial_state + rng.normal(size=PATTERNS) @ patterns]
    for time in times:
        truths.append(model.advance(truths[-1], time - INTERVAL, time))
    truth = np.array(truths[1:])
    values = truth[:, buoys] + NOISE * rng.normal(size=(CYCLES, BUOYS))
    H = sp.eye_array(model.n, format="csr")[buoys]
    observations = Observation.series(times, values, H, NOISE**2)

    size = np.linalg.norm(patterns) / 5  # of the error, once the first analyses are done
    filters = {
        "Free run": Free(),
        "PEF": PEF(L=PATTERNS, iterations=1, amplitude=size),
        "ETKF": ETKF(L=8),
    }
    errors = {}
    for name, filter in filters.items():
        run = run_filter(filter, model, observations, model.initial_state, LowRank(patterns.T, 1.0))
        errors[name] = run.analyses - truth
        print(f"{name}: RMS error {rms(errors[name])[-1]:.3f} °C, from {run.model_runs} runs")
    draw(errors, times, cells, buoys, folder / "veros.png")
    if max(rms(errors[name])[-1] for name in ("PEF", "ETKF")) >= rms(errors["Free run"])[-1]:
        sys.exit("a filter did not beat the free run")


def rms(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, axis=1))


def draw(
    errors: dict[str, np.ndarray],
    times: np.ndarray,
    cells: np.ndarray,
    buoys: np.ndarray,
    path: Path,
) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    curves, *maps = figure.subplots(1, 1 + len(errors), width_ratios=[1.7, 1, 1, 1])
    index, observed = np.nan_to_num(cells).astype(int), np.nonzero(np.isin(cells, buoys))
    reach = np.abs(errors["Free run"][-1]).max()
    for axes, (name, error) in zip(maps, errors.items(), strict=True):
        curves.semilogy(times / DAY, rms(error), "o-", label=name)
        field = np.where(np.isfinite(cells), error[-1][index], np.nan)
        image = axes.pcolormesh(field.T, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="nearest")
        axes.plot(*observed, "k.")
        axes.set(title=name, facecolor="0.8", xticks=[], yticks=[])
    curves.set(xlabel="Days", ylabel="RMS error of temperature, all depths (°C)")
    curves.legend()
    figure.colorbar(image, ax=maps, label="Last error at the surface (°C)")
    figure.savefig(path, dpi=110)
    print(f"Drew {path}")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:3]))
