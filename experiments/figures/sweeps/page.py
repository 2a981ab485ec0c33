"""What the pictures of a sweep share: panels, looks, and text that is never cut off."""

import math
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from roaf.experiments.figures.canvas import DASHES, line
from roaf.experiments.figures.sweeps.cells import Cell, given, keys_of, named
from roaf.experiments.files import atomic
from roaf.experiments.palette import COLOURS
from roaf.experiments.style import plain

SCORE = "rms (lower is better)"
MOST_PANELS = 24
LETTERS_AN_INCH = 11


def heading(cells: Collection[Cell]) -> str:
    """The experiment, and the keys that were given one value, which the cells leave out."""
    jobs = [cell.jobs[0] for cell in cells if cell.jobs]
    shown = keys_of(cells)
    fixed = {key: value for job in jobs for key, value in given(job).items() if key not in shown}
    fixed.pop("experiment", None)
    experiment = "" if "experiment" in shown else jobs[0].names["experiment"]
    return f"{experiment} {named(fixed)}".strip()


def wrapped(text: str, inches: float) -> str:
    """A user's text, in lines of about that width."""
    lines = (textwrap.fill(each, int(inches * LETTERS_AN_INCH)) for each in text.splitlines())
    return plain("\n".join(lines))


def panels(count: int, width: float, height: float, columns: int = 3) -> tuple[Figure, list[Any]]:
    """A figure with `count` panels of that size in inches, and room for a title and a legend."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(6.4, columns * width + 1), rows * height + 1))
    figure.set_layout_engine("constrained", w_pad=0.09, h_pad=0.07)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def looks(filters: Sequence[str]) -> list[dict[str, Any]]:
    """For lines of these filters. Each keeps its own colour, where that tells the lines apart."""
    own_colours = len(set(filters)) > 1 and max(Counter(filters).values()) <= len(DASHES)
    chosen, variants = [], Counter[str]()
    for index, filter in enumerate(filters):
        look = line(filter, variants[filter] % len(DASHES)) | {"markevery": 1, "markersize": 6}
        if len(filters) > 1 and not own_colours:
            look["color"] = f"C{index % 10}"
        elif filter not in COLOURS:
            look["color"] = f"C{list(dict.fromkeys(filters)).index(filter) % 10}"
        chosen.append(look)
        variants[filter] += 1
    return chosen


def is_wide(numbers: Iterable[float]) -> bool:
    """Whether they call for a logarithmic axis."""
    finite = [number for number in numbers if math.isfinite(number)]
    return bool(finite) and max(finite) >= 8 * min(finite) > 0


def save(figure: Figure, title: str, *paths: Path) -> None:
    """The picture grows to hold whatever stands beyond its edges."""
    if omitted := figure.get_suptitle():
        title = f"{title}\n{omitted}"
    text = wrapped(title.strip(), figure.get_figwidth() - 0.4)
    figure.suptitle(text)
    figure.set_figheight(figure.get_figheight() + 0.2 * text.count("\n"))
    for path in paths:
        with atomic(path) as temporary:
            figure.savefig(temporary, dpi=130, bbox_inches="tight", pad_inches=0.12)


def note_omitted(figure: Figure, shown: int, count: int, what: str) -> None:
    """`save` puts this under the title."""
    if shown < count:
        figure.suptitle(f"These are {shown} of {count} {what}. The CSV file has all.")
