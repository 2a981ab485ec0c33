"""The ocean's energy: beside altimetry, and as the condition for PEF's lead over CHF."""

from collections.abc import Iterator

import numpy as np

from roaf.experiments.figures.canvas import Canvas, line, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.claims import Claim, claims
from roaf.experiments.figures.papers.ocean_runs import ssh_variance
from roaf.experiments.figures.selection import Arm, BySeed, NoRuns, Runs, paired
from roaf.experiments.figures.statistics import Interval
from roaf.experiments.tracking.records import Record

# What experiment=climate measures in the Copernicus Marine Service's altimetry of 23 February 2019,
# in 30–60°N, 80–44°W.
OBSERVED = {"speed_rms": 0.342, "eddy_ssh": 0.1205}


def by_wind(runs: Runs) -> list[tuple[Record, BySeed]]:
    """For each wind stress on the small ocean: its climate, and PEF's error variance over CHF's."""
    climates = {
        float(run.params["model.wind_stress"]): run
        for run in reversed(runs.ended("climate"))
        if run.finished and run.params["size"] == "small" and "data" not in run.params
    }
    found = []
    for wind in sorted(climates):
        key = f"model.wind_stress={wind}"
        arms = [Arm(name, "ocean", f"{key} filter={name}") for name in ("pef", "chf")]
        arms.append(Arm("climate", "climate", key))
        pef, chf, climate = (runs.compared([arm], "small")[0] for arm in arms)
        if climate.runs and (ratios := paired(pef, chf, ssh_variance)):
            found.append((climate.runs[0], ratios))
    return found if len(found) > 1 else []


@figure("ocean_energy")
def lead_against_energy(runs: Runs, canvas: Canvas) -> None:
    if not (found := by_wind(runs)):
        raise NoRuns
    axes = canvas.axes(
        "PEF against CHF, by the ocean's energy (small size)\n"
        "Each seed, and the mean with its 95% interval",
        "RMS surface speed (m/s)",
        "SSH error variance, PEF / CHF",
    )
    colour, means = line("pef")["color"], []
    for climate, by_seed in found:
        speed, ratios = climate.metrics["speed_rms"], np.array(list(by_seed.values()))
        if not len(finite := ratios[np.isfinite(ratios)]):
            continue
        interval, lost = Interval.of(finite), len(ratios) - len(finite)
        means.append((speed, interval.mean))
        axes.plot(np.full(len(finite), speed - 0.003), finite, ".", color=colour, alpha=0.45)
        if len(finite) > 1:
            axes.vlines(speed, interval.low, interval.high, color=colour, linewidth=2)
        note = f"{climate.params['model.wind_stress']} N/m²" + f"\n{lost} diverged" * bool(lost)
        axes.text(speed, 0.02, note, transform=axes.get_xaxis_transform(), ha="center", fontsize=9)
        summary = np.median(finite), interval.low, interval.high
        canvas.rows.append(("PEF / CHF", speed, *summary, len(finite), lost))
    axes.plot(*np.transpose(means), "o-", color=colour, label="PEF / CHF")
    axes.axhline(1, color=line("chf")["color"], linewidth=1, label="No better than CHF")
    axes.axhline(0.5, color="0.3", linewidth=1, linestyle=":", label="The papers' ratio")
    axes.axvline(OBSERVED["speed_rms"], color="k", linestyle="--", label="Observed speed")
    axes.set_yscale("log")
    axes.margins(x=0.1, y=0.12)
    plain_log_ticks(axes.yaxis)
    canvas.figure.legend(loc="outside lower center", ncols=4)


@claims("Where PEF beats CHF: the small ocean under other winds", order=3)
def energy_claims(runs: Runs) -> Iterator[Claim]:
    for climate, ratios in by_wind(runs):
        wind, speed = climate.params["model.wind_stress"], climate.metrics["speed_rms"]
        text = f"PEF beats CHF under {wind} N/m², at an RMS speed of {speed:.2f} m/s"
        yield Claim.below(text, "0.5", ratios)


@figure("ocean_altimetry")
def beside_altimetry(runs: Runs, canvas: Canvas) -> None:
    """The latest `experiment=climate` of each size that was given altimetry."""
    latest = {
        run.params["size"]: run
        for run in reversed(runs.ended("climate"))
        if "observed_speed_rms" in run.metrics
    }
    if not latest:
        raise NoRuns
    columns = [("Altimetry", next(iter(latest.values())), "observed_")]
    columns += [(f"Surrogate, {size} size", latest[size], "") for size in sorted(latest)]
    canvas.figure.set_size_inches(3.1 * len(columns) + 1.4, 8.2)
    canvas.figure.suptitle("One day of the north-west Atlantic, and one of the surrogate ocean")
    panels = canvas.figure.subplots(2, len(columns), sharex=True, sharey=True)
    for (top, bottom), (title, run, prefix) in zip(panels.T, columns, strict=True):
        ssh, speed = run.fields[f"{prefix}ssh"], run.fields[f"{prefix}speed"]
        north, east = run.fields[f"{prefix}spacing"] * ssh.shape
        place = {"origin": "lower", "extent": (0, east, 0, north)}
        heights = top.imshow(ssh - np.nanmean(ssh), cmap="RdBu_r", vmin=-1.2, vmax=1.2, **place)
        speeds = bottom.imshow(speed, cmap="magma", vmin=0, vmax=1.5, **place)
        eddies, rms = run.metrics[f"{prefix}eddy_ssh"], run.metrics[f"{prefix}speed_rms"]
        top.set_title(f"{title}\nEddy SSH {100 * eddies:.1f} cm")
        bottom.set_title(f"RMS speed {rms:.2f} m/s")
        for name in "speed_rms", "speed_median", "speed_p99", "eddy_ssh":
            canvas.rows.append((title, name, run.metrics[prefix + name], "", "", 1, 0))
    extents = np.array([axes.images[0].get_extent() for axes in panels[0]]).max(axis=0)
    for axes in panels.flat:
        axes.set(xlim=extents[:2], ylim=extents[2:], xlabel="East (km)", ylabel="North (km)")
        axes.set_facecolor("0.85")
        axes.label_outer()
    canvas.figure.colorbar(heights, ax=panels[0], label="SSH about its mean (m)", shrink=0.8)
    canvas.figure.colorbar(speeds, ax=panels[1], label="Surface speed (m/s)", shrink=0.8)
