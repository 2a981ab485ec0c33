"""The choice among tuned settings, and the pictures and tables that report it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from roaf.experiments.figures.statistics import CONFIDENCE
from roaf.experiments.figures.sweeps import page
from roaf.experiments.figures.sweeps.cells import (
    Cell,
    is_number,
    keys_of,
    mean_of_all,
    swept,
    swept_numbers,
    values_of,
)
from roaf.experiments.figures.sweeps.heat_maps import draw_heat_maps
from roaf.experiments.figures.sweeps.lines import draw_lines
from roaf.experiments.figures.sweeps.ranking import draw_ranking
from roaf.experiments.figures.sweeps.tables import write_cells, write_csv, write_latex
from roaf.experiments.style import style

INTERVAL = f"{CONFIDENCE:.0%} interval"


@dataclass
class Contest:
    """One setting of the keys before `--over`, and the candidates that the others give it."""

    values: dict[str, str]
    candidates: list[Cell]
    result: Cell = field(init=False)  # of the best, on the scoring seeds

    def __post_init__(self) -> None:
        reasons = [cell.impossible for cell in self.candidates]
        self.result = Cell(self.values, impossible=reasons[0] if all(reasons) else "")

    @property
    def best(self) -> Cell | None:
        """The lowest mean among those that finished on every seed. A tie goes to the first."""
        sound = [cell for cell in self.candidates if not cell.trouble]
        return min(sound, key=lambda cell: mean_of_all(cell).middle, default=None)

    @property
    def chosen(self) -> dict[str, str]:
        return self.values | (self.best.values if self.best else {})

    @property
    def edges(self) -> dict[str, str]:
        """The keys whose best value is the `lowest` or the `highest` number that was tried."""
        edges = {}
        for key in swept_numbers(self.candidates):
            numbers = [value for value in values_of(self.candidates, key) if is_number(value)]
            if end := {numbers[0]: "lowest", numbers[-1]: "highest"}.get(self.chosen.get(key, "")):
                edges[key] = end
        return edges

    @property
    def trouble(self) -> str:
        return self.result.trouble or "every candidate diverged or failed" * (self.best is None)


def contests(cells: Sequence[Cell], tuned: Collection[str]) -> list[Contest]:
    """A candidate that lacks one of the other keys competes at each of its values."""
    own = [{key: value for key, value in cell.values.items() if key not in tuned} for cell in cells]
    distinct = list({frozenset(values.items()): values for values in own}.values())
    pairs = list(zip(cells, own, strict=True))
    return [
        Contest(values, [cell for cell, part in pairs if part.items() <= values.items()])
        for values in distinct
        if not any(values.items() < other.items() for other in distinct)
    ]


def table(contests: Sequence[Contest]) -> list[list[str]]:
    """For people to read: a header, and a row for each contest."""
    keys = _keys(contests)
    rows = [[*keys, "rms", INTERVAL]]
    for contest in contests:
        middle, low, high = mean_of_all(contest.result)
        score = contest.trouble or _rounded(middle)
        interval = f"{_rounded(low)} to {_rounded(high)}" if low <= high else ""
        values = [contest.chosen.get(key, "") + "*" * (key in contest.edges) for key in keys]
        rows.append([*values, score, interval])
    return rows


def write_tuning(
    out: Path,
    contests: Sequence[Contest],
    tuned: Sequence[str],
    tuning_seeds: int,
    scoring_seeds: int,
) -> list[Path]:
    """Returns the files, with the error against L first."""
    cells = list(dict.fromkeys(cell for contest in contests for cell in contest.candidates))
    title = page.heading([*cells, *(contest.result for contest in contests)])
    cells = [cell for cell in cells if cell.trouble or cell.scores]  # the others had no rival
    scored = f"{_caption(scoring_seeds)}, not used for tuning"
    paths = [out / f"tune.{suffix}" for suffix in ("png", "pdf", "csv", "tex")]
    paths += [out / f"tune_grid.{suffix}" for suffix in ("png", "csv")]
    png, pdf, csv, tex, grid_png, grid_csv = paths
    write_csv(csv, _numbers(contests))
    edge = "\nA star marks a value on the edge of the grid." * any(c.edges for c in contests)
    write_latex(tex, table(contests), f"{title}\n{scored}.{edge}")
    write_cells(grid_csv, cells, mean_of_all)
    with style():
        results = [_shown(contest) for contest in contests]
        if numbers := swept_numbers(results):
            figure = draw_lines(results, "L" if "L" in numbers else numbers[0], mean_of_all, scored)
        else:
            figure = draw_ranking(results, mean_of_all, scored)
        page.save(figure, f"{title}\nTuned over {', '.join(tuned)}", png, pdf)
        sides = [key for key in [*tuned, *numbers] if key in swept(cells) and key != "filter"]
        winners = [contest.best for contest in contests if contest.best]
        caption = f"{_caption(tuning_seeds)}, used for tuning. The best is framed"
        page.save(draw_heat_maps(cells, sides, mean_of_all, caption, winners), title, grid_png)
    return paths


def _shown(contest: Contest) -> Cell:
    """Its result, which is marked as failed if there was no winner to score."""
    if contest.best or contest.result.impossible:
        return contest.result
    tried = [cell for cell in contest.candidates if not cell.impossible]
    least = min(tried, key=lambda cell: cell.diverged + cell.failed)
    return replace(least, values=contest.values)


def _rounded(number: float) -> str:
    return f"{number:#.3g}".removesuffix(".")


def _caption(seeds: int) -> str:
    return "One seed" if seeds == 1 else f"Geometric mean and {INTERVAL} of {seeds} seeds"


def _keys(contests: Sequence[Contest]) -> list[str]:
    """Those before `--over` come first."""
    results = [contest.result for contest in contests]
    return keys_of([*results, *(cell for contest in contests for cell in contest.candidates)])


def _numbers(contests: Sequence[Contest]) -> list[list[object]]:
    keys = _keys(contests)
    counts = "seeds", "diverged", "failed"
    rows: list[list[object]] = [
        [*keys, "rms", "low", "high", *counts, "rms_tuning", "edge", "note"]
    ]
    for contest in contests:
        result, best = contest.result, contest.best
        row: list[object] = [contest.chosen.get(key, "") for key in keys]
        row += [*mean_of_all(result), result.seeds, result.diverged, result.failed]
        row += [mean_of_all(best).middle if best else "", " ".join(contest.edges)]
        rows.append([*row, contest.trouble + f": {result.impossible}" * bool(result.impossible)])
    return rows
