"""The ocean's figures: Figures 3 to 8 of Hoang and Baraille (2013), and 2 to 4 of (2014)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.canvas import DASHES, Canvas, line, plain_log_ticks
from roaf.experiments.figures.catalogue import figure
from roaf.experiments.figures.maps import draw_maps
from roaf.experiments.figures.papers import ocean_claims as findings
from roaf.experiments.figures.papers import ocean_runs as ocean
from roaf.experiments.figures.papers.ocean_runs import CHF, PEF, PEF_PRINTED, Found
from roaf.experiments.figures.selection import Arm, NoRuns, Runs, Series, paired
from roaf.experiments.figures.statistics import Interval

THICKNESS = "m of thickness per m of SSH"
STARTS = "From the printed gain", "From our sampled gain"

Group = Sequence[Arm]  # the arms of one panel; the first is what the others are compared with
ADAPTIVE: list[Group] = [
    [PEF_PRINTED, ocean.APEF_PRINTED, ocean.PAPER_FORM_PRINTED],
    [PEF, ocean.APEF, ocean.PAPER_FORM, ocean.PEF_3CM, ocean.APEF_3CM, ocean.DAMPED],
]
ONLINE: list[Group] = [[PEF_PRINTED, ocean.ONLINE_PRINTED], [PEF, ocean.ONLINE]]
RICCATI: list[Group] = [[PEF_PRINTED, ocean.RICCATI_PRINTED], [PEF, ocean.RICCATI]]
BASELINES = [CHF, PEF, ocean.ENOI, ocean.ENOI_PRINTED]


def arms_of(groups: Sequence[Group]) -> list[Arm]:
    return [arm for group in groups for arm in group]


def begin(runs: Runs, canvas: Canvas, arms: Sequence[Arm]) -> Found:
    """Find the runs, and say which ocean they ran on."""
    found = {arm: series for arm, series in ocean.compared(runs, arms).items() if series}
    if not found:
        raise NoRuns
    name_ocean(canvas, next(iter(found.values())))
    return found


def name_ocean(canvas: Canvas, series: Series) -> None:
    if not series:
        raise NoRuns
    canvas.figure.suptitle(f"Our ocean, {ocean.describe(series)}")


def panels_of(groups: Sequence[Group], found: Found) -> dict[str, Found]:
    """By title, the groups that have runs."""
    titles = STARTS if len(groups) > 1 else [""]
    panels = {
        title: {arm: found[arm] for arm in group if arm in found}
        for title, group in zip(titles, groups, strict=True)
    }
    return {title: panel for title, panel in panels.items() if panel}


def short_label(arm: Arm) -> str:
    """Without the start, which is the panel's title."""
    return "PEF" if arm is PEF_PRINTED else arm.label.removesuffix(", printed start")


def in_time(
    canvas: Canvas, axes: Any, found: Found, curves: Callable[[Series], Array], suffix: str = ""
) -> None:
    for arm, series in found.items():
        values = curves(series)
        days = float(series.first.params["experiment.interval"]) * np.arange(1, values.shape[1] + 1)
        canvas.band(axes, arm.label + suffix, series, values, days, short_label(arm), **arm.look)
    axes.set_xlabel("Time (days)")
    axes.grid(alpha=0.25)


def paired_ratios(axes: Any, columns: Sequence[tuple[Arm, str, Array]]) -> None:
    """A column for each arm, with its name: each seed's ratio, and their mean's interval."""
    for place, (arm, _, ratios) in enumerate(columns):
        colour, interval = arm.look["color"], Interval.of(ratios)
        beside = place + np.linspace(-0.35, -0.08, len(ratios))
        axes.plot(beside, ratios, ".", color=colour, alpha=0.5)
        if len(ratios) > 1:
            axes.vlines(place, interval.low, interval.high, color=colour, linewidth=2)
        axes.plot(place, interval.mean, arm.look["marker"], color=colour)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(place + 0.09, interval.mean, f"{interval.mean:.2f}", va="center", bbox=backing)
    axes.axhline(1, color="0.3", linewidth=1)
    axes.set_xticks(range(len(columns)), [name for _, name, _ in columns], fontsize=9)
    axes.set(yscale="log", xlim=(-0.5, len(columns) - 0.45))
    axes.set_title("Second half: each seed, and\nthe mean with its 95% interval")
    plain_log_ticks(axes.yaxis)


def contest(runs: Runs, canvas: Canvas, groups: Sequence[Group], velocity: bool = False) -> None:
    """Each group's errors in time, and then each arm's over that of the first in its group."""
    found = begin(runs, canvas, arms_of(groups))
    panels = panels_of(groups, found)
    score = ocean.velocity_variance if velocity else ocean.innovation_variance
    columns = []
    for (reference, *rivals), start in zip(groups, ("printed start", "our start"), strict=False):
        for arm in (arm for arm in rivals if arm in found and reference in found):
            ratios = np.array(list(paired(found[arm], found[reference], score).values()))
            name = short_label(arm) + f", {start}" * (len(groups) > 1)
            if np.isfinite(ratios).any():
                columns.append((arm, name.replace(", ", ",\n"), ratios[np.isfinite(ratios)]))

    def curves(series: Series) -> Array:
        if velocity:
            return 100 * series.curves("velocity_forecast")
        return 1e4 * series.curves("innovation_variance")

    widths = [7.4 / len(panels)] * len(panels) + [1.0 + 0.85 * len(columns)] * bool(columns)
    canvas.figure.set_size_inches(sum(widths) + 0.8, 5.4)
    axes = canvas.figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for each, (title, panel) in zip(axes, panels.items(), strict=False):
        if each is not axes[0]:
            each.sharey(axes[0])
        in_time(canvas, each, panel, curves)
        each.set(title=title, yscale="log")
    axes[0].set_ylabel(
        "RMS error of the forecast velocity (cm/s)" if velocity else "SSH innovation variance (cm²)"
    )
    plain_log_ticks(axes[0].yaxis)
    if columns:
        paired_ratios(axes[-1], columns)
        over = "the fixed gain's" if len(groups) > 1 else f"{groups[0][0].label}'s"
        axes[-1].set_ylabel(f"Error variance over {over}")
    canvas.legend(axes[len(panels) - 1], 4, also=axes[0])


@figure("fig03_ocean_sampling", [ocean.ONE_VECTOR, ocean.FIVE_VECTORS], findings.sampling)
def sampling(runs: Runs, canvas: Canvas) -> None:
    one, five = ocean.samplings(runs)
    name_ocean(canvas, one or five)
    y = f"Gain of layer 3 ({THICKNESS})"
    axes = canvas.figure.add_subplot(xlabel="Sampling iteration", ylabel=y)
    axes.grid(alpha=0.25)
    for arm, series in (ocean.ONE_VECTOR, one), (ocean.FIVE_VECTORS, five):
        canvas.band(axes, arm.label, series, series.curves("sampling_gain_3"), **arm.look)
    canvas.legend(axes)


@figure("fig04_ocean_chf_pef", [CHF, PEF, ocean.FREE], findings.chf_and_pef)
def chf_and_pef(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, [[CHF, PEF, ocean.FREE]])


@figure("fig05_ocean_adaptive_gain", arms_of(ADAPTIVE), findings.adaptive_gain)
def adaptive_gain(runs: Runs, canvas: Canvas) -> None:
    panels = panels_of(ADAPTIVE, begin(runs, canvas, arms_of(ADAPTIVE)))
    canvas.figure.set_size_inches(10, 7.2)
    axes = canvas.figure.subplots(2, len(panels), sharex=True, sharey="row", squeeze=False)
    for (top, bottom), (title, panel) in zip(axes.T, panels.items(), strict=True):
        in_time(canvas, top, panel, lambda series: series.curves("gain_1"))
        in_time(canvas, bottom, panel, lambda each: each.stacked(ocean.deep_share), ": deep share")
        top.set(title=title, xlabel="")
    axes[0, 0].set_ylabel(f"Gain of layer 1\n({THICKNESS})")
    axes[1, 0].set_ylabel("Deep share: pressure increment,\nbottom layer over surface")
    canvas.legend(axes[0, -1], 4, also=axes[0, 0])


@figure("fig06_ocean_adaptive_cost", arms_of(ADAPTIVE), findings.adaptive_cost)
def adaptive_cost(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, ADAPTIVE)


@figure("fig07_ocean_online", arms_of(ONLINE), findings.online)
def online(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, ONLINE)


@figure("fig08_ocean_riccati", arms_of(RICCATI), findings.riccati)
def riccati(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, RICCATI)


@figure("fig10_ocean_vertical_gain", [ocean.ONE_VECTOR], findings.vertical_gain)
def vertical_gain(runs: Runs, canvas: Canvas) -> None:
    series = ocean.samplings(runs)[0]
    name_ocean(canvas, series)
    axes = canvas.figure.add_subplot(xlabel="Sampling iteration", ylabel=f"Gain ({THICKNESS})")
    axes.grid(alpha=0.25)
    for layer in range(len(DASHES)):
        curves = series.curves(f"sampling_gain_{layer + 1}")
        canvas.band(axes, f"k({layer + 1})", series, curves, **line("pef", layer))
    canvas.legend(axes, 4)


@figure("fig11_ocean_ssh", BASELINES, findings.baselines)
def ssh(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, [BASELINES])


@figure("fig12_ocean_velocity", BASELINES, findings.velocity)
def velocity(runs: Runs, canvas: Canvas) -> None:
    contest(runs, canvas, [BASELINES], velocity=True)


@figure("ocean_maps", [PEF])
def maps(runs: Runs, canvas: Canvas) -> None:
    if not (found := begin(runs, canvas, [PEF])[PEF].runs):
        raise NoRuns
    canvas.headline("SSH at the last cycle")
    canvas.figure.set_size_inches(10, 6.2)
    canvas.figure.set_layout_engine("compressed")
    panels = canvas.figure.subplots(1, 3, sharey=True, subplot_kw={"aspect": "equal"})
    seed = found[0].params["seed"]
    titles = f"Truth (seed {seed}) and observed points", "PEF's estimate", "Estimate minus truth"
    draw_maps(canvas.figure, panels, found[0].fields, titles, "SSH (m)", bars="bottom")
