"""The pictures and tables of a sweep, drawn from scores that are made up here."""

import csv
import itertools
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from roaf.experiments.figures.sweeps.cells import Cell, mean_of_all, median
from roaf.experiments.figures.sweeps.picture import draw_sweep, write_sweep
from roaf.experiments.figures.sweeps.tables import write_cells, write_latex
from roaf.experiments.figures.sweeps.tuning import contests, table
from roaf.experiments.planning.jobs import Job

JOB = Job({"seed": 0}, {"experiment": "lorenz"})
AWKWARD = ["=1+1", "@sum", "-x", r"50% & $a_b^c$ #1 {~} \input{x}", "[1,2]", "*<a|b>--c"]


def cell(words, scores=(), **more):
    filter, *rest = words.split()
    values = {"filter": filter} | dict(word.split("=", 1) for word in rest)
    return Cell(values, [JOB], list(scores), **more)


def curves_of(axes):
    """The x, the y and the marker of each line."""
    return [
        (list(line.get_xdata()), list(line.get_ydata()), line.get_marker()) for line in axes.lines
    ]


def test_one_number_gives_a_line_for_each_filter():
    cells = [
        cell("enkf L=10", [2, 1, 6]),
        cell("enkf L=2", [7, 9], diverged=1),
        cell("pef L=2", [3, 4, 5]),
        cell("pef L=10", impossible="too many"),
        cell("ekf", [5, 6, 8]),
    ]
    figure = draw_sweep(cells, median, "")
    (axes,) = figure.axes
    lines = curves_of(axes)
    assert axes.get_xlabel() == "L" and ([2, 10], [8, 2], "s") in lines
    assert (list(axes.get_xlim()), [6, 6], "") in lines
    marks = {marker: x for x, _, marker in lines if marker in ("x", r"$\varnothing$")}
    assert marks == {"x": [2], r"$\varnothing$": [10]}
    bars = [each.tolist() for each in axes.collections[0].get_segments()]
    assert bars == [[[2, 7], [2, 9]], [[10, 1], [10, 6]]]
    assert "ekf (has no L)" in [text.get_text() for text in figure.legends[0].texts]


def written_in(axes):
    """The texts of a heat map, by the labels of their column and row."""
    columns, rows = ([t.get_text() for t in a.get_ticklabels()] for a in (axes.xaxis, axes.yaxis))
    found = {}
    for text in axes.texts:
        found.setdefault((columns[text.xy[0]], rows[text.xy[1]]), []).append(text.get_text())
    return found


def test_two_numbers_give_a_heat_map_for_each_filter():
    cells = [
        cell("pef m=10 L=1", [1, 2, 4]),
        cell("pef m=2 L=1", [5, 7], diverged=1),
        cell("pef m=10 L=3", diverged=3),
        cell("pef m=2 L=3", impossible="too many"),
        cell("enkf L=1", [8]),
        cell("enkf L=3", [9]),
    ]
    pef, enkf, _ = draw_sweep(cells, median, "").axes
    assert (pef.get_title(), pef.get_xlabel(), pef.get_ylabel()) == ("pef", "m", "L")
    assert written_in(pef) == {
        ("10", "1"): ["2", "1–4"],
        ("2", "1"): ["6", "5–7", "1 of 3 diverged"],
        ("10", "3"): ["3 of 3 diverged"],
        ("2", "3"): ["impossible"],
    }
    assert written_in(enkf) == {("1", ""): ["8"], ("3", ""): ["9"]}


def test_a_third_key_gives_more_panels_and_words_give_a_ranking():
    grid = itertools.product((1, 2, 3), (4, 5, 6), (7, 8))
    cells = [cell(f"pef a={a} b={b} c={c}", [a * b * c]) for a, b, c in grid]
    *panels, _ = draw_sweep(cells, median, "").axes
    assert [axes.get_title() for axes in panels] == ["pef c=7", "pef c=8"]
    assert written_in(panels[1])["2", "5"] == ["80"]
    cells = [cell("pef basis=a", diverged=1), cell("pef basis=b", [3]), cell("pef basis=c", [2])]
    (axes,) = draw_sweep(cells, median, "").axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["pef basis=c", "pef basis=b", "pef basis=a (1 of 1 diverged)"]


@pytest.mark.parametrize("numbers", [[""], ["L=1", "L=2"], ["L=1 m=1", "L=2 m=2"]])
def test_long_names_are_not_cut_off(tmp_path, numbers):
    names = [f"data=/{'a_long_folder/' * 8}$\\{index}$.nc" for index in range(2)]
    cells = [cell(f"own_{'x' * 70} {name} {more}", [1, 2]) for name in names for more in numbers]
    write_sweep(tmp_path / "sweep.png", cells, lambda cell: np.ones((2, 5)))
    image = imread(tmp_path / "sweep.png")[..., :3]
    assert image[[0, -1]].min() == image[:, [0, -1]].min() == 1 > image.min()


def test_a_lost_seed_cannot_win_and_an_edge_is_named():
    cells = [
        cell("enkf L=5 inflation=1", [0.1, 0.1], diverged=1),
        cell("enkf L=5 inflation=2", [1, 2, 4]),
        cell("enkf L=5 inflation=10", [3, 3, 3]),
        cell("enkf L=9 inflation=1", [0.1, 0.1], failed=1),
        cell("enkf L=9 inflation=2", [3, 3, 3]),
        cell("enkf L=9 inflation=10", [1, 2, 4]),
        cell("pef L=5 inflation=1", [1, 1], diverged=1),
        cell("pef L=5 inflation=2", impossible="no"),
    ]
    rows = contests(cells, ["inflation"])
    rows[0].result.scores = [1, 4]
    rows[1].result.scores, rows[1].result.diverged = [1], 1
    reach = 2 ** math.tan(0.475 * math.pi)  # with one degree of freedom, t is Cauchy's
    assert mean_of_all(rows[0].result) == pytest.approx((2, 2 / reach, 2 * reach))
    assert [row[:4] for row in table(rows)[1:]] == [
        ["enkf", "5", "2", "2.00"],
        ["enkf", "9", "10*", "1 of 2 diverged"],
        ["pef", "5", "", "every candidate diverged or failed"],
    ]


def test_a_filter_that_lacks_a_key_competes_at_each_of_its_values():
    cells = [cell("enkf L=2", [5]), cell("enkf L=9", [1]), cell("ekf", [3])]
    chosen = [row.chosen for row in contests(cells, ["filter"])]
    assert chosen == [{"L": "2", "filter": "ekf"}, {"L": "9", "filter": "enkf"}]


def test_a_spreadsheet_finds_no_formula(tmp_path):
    cells = [Cell({"name": text}, scores=[1]) for text in [*AWKWARD, "-1.5"]]
    write_cells(tmp_path / "a.csv", cells, median)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names == ["'=1+1", "'@sum", "'-x", *AWKWARD[3:], "-1.5"]


def test_latex_has_only_our_own_commands(tmp_path):
    write_latex(tmp_path / "a.tex", [[text, text] for text in AWKWARD], "two\nlines")
    first, second, *lines = (tmp_path / "a.tex").read_text(encoding="utf-8").splitlines()
    assert (first, second) == ("% two", "% lines")
    rows = [line.removesuffix(r" \\") for line in lines if line.endswith(r" \\")]
    assert len(rows) == len(AWKWARD)
    for row in rows:
        bare = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[\[*]?\}", "", row)
        assert re.findall(r"[#$%&_{}~^\\<>|\[*]", bare) == ["&"], row


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    write_latex(tmp_path / "a.tex", [[text, text] for text in AWKWARD], "a comment")
    document = r"\documentclass{article}\begin{document}\input{a}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
