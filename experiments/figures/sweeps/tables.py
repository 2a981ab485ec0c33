"""Tables as CSV and as LaTeX, in which a user's text stays text."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from roaf.experiments.figures.sweeps.cells import Cell, Summary, is_number, keys_of
from roaf.experiments.files import atomic

FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"  # a spreadsheet would run such a text
LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be read as part of the line break before them
    "*": "{*}",
}


def write_cells(path: Path, cells: Sequence[Cell], summary: Summary) -> None:
    """A row for each cell. A key that does not apply, or a score that it lacks, is empty."""
    keys = keys_of(cells)
    header = [*keys, "rms", "low", "high", "seeds", "diverged", "failed", "impossible"]
    rows = [
        [cell.values.get(key, "") for key in keys]
        + [*summary(cell), cell.seeds, cell.diverged, cell.failed, cell.impossible]
        for cell in cells
    ]
    write_csv(path, [header, *rows])


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_for_csv(value) for value in row] for row in rows)


def write_latex(path: Path, rows: Sequence[Sequence[str]], comment: str) -> None:
    """A `tabular` that needs no package. The first of the `rows` is its header."""
    header, *body = (" & ".join(map(_for_latex, row)) + r" \\" for row in rows)
    lines = [f"% {line}" for line in comment.splitlines()]
    lines += [r"\begin{tabular}{" + "l" * len(rows[0]) + "}", r"\hline", header, r"\hline"]
    lines += [*body, r"\hline", r"\end{tabular}", ""]
    with atomic(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def _for_csv(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS) and not is_number(value):
        return f"'{value}"
    return value


def _for_latex(text: str) -> str:
    escaped = "".join(LATEX.get(character, character) for character in " ".join(text.split()))
    return escaped.replace("--", "-{}-")
