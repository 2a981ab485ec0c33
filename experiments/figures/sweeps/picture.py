"""The picture that a sweep ends with, and its numbers beside it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from roaf.estimator.core.checks import Array
from roaf.experiments.figures.statistics import spread_caption
from roaf.experiments.figures.sweeps import page
from roaf.experiments.figures.sweeps.cells import Cell, Summary, median, swept_numbers
from roaf.experiments.figures.sweeps.heat_maps import draw_heat_maps
from roaf.experiments.figures.sweeps.lines import draw_lines
from roaf.experiments.figures.sweeps.ranking import draw_ranking
from roaf.experiments.figures.sweeps.tables import write_cells
from roaf.experiments.style import style


def write_sweep(path: Path, cells: Sequence[Cell], running: Callable[[Cell], Array]) -> None:
    """At least one of the `cells` must have a score."""
    scored = [cell for cell in cells if cell.scores]
    caption = spread_caption(len(cell.scores) for cell in scored)
    if any(cell.trouble for cell in scored):
        caption += ", of those that finished"
    write_cells(path.with_suffix(".csv"), cells, median)
    with style():
        figure = draw_sweep(cells, median, caption, running)
        page.save(figure, page.heading(cells), path)


def draw_sweep(
    cells: Sequence[Cell],
    summary: Summary,
    caption: str,
    running: Callable[[Cell], Array] | None = None,
) -> Figure:
    """Heat maps for two or more swept numbers, lines for one, and a ranking for none."""
    numbers = swept_numbers(cells)
    if len(numbers) > 1:
        return draw_heat_maps(cells, numbers, summary, caption)
    if numbers:
        return draw_lines(cells, numbers[0], summary, caption)
    return draw_ranking(cells, summary, caption, running)
