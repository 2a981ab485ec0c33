"""Every Python snippet in the docs runs, and every `roaf run` line in them is valid."""

import importlib.util
import re
import shlex
from pathlib import Path

import pytest

from roaf.experiments.cli import parser
from roaf.experiments.planning.settings import plan

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    """(language, marker, text) of each fenced block."""
    return re.findall(
        r"^```(\w+) ?([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


def case(page):
    runs_commands = any(marker == "run" for _, marker, _ in blocks(page))
    marks = [pytest.mark.slow] if runs_commands or page.parent.name == "tutorials" else []
    return pytest.param(page, id=page.relative_to(ROOT).as_posix(), marks=marks)


@pytest.mark.parametrize("page", [case(page) for page in PAGES])
def test_page(page, roaf, folder, monkeypatch):
    """A block marked `file=NAME` is saved, one marked `run` is run, and the others are parsed.
    Python always runs, unless it `needs=` a library that is not installed."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("mlflow.tracking._tracking_service.utils._tracking_uri", None)
    monkeypatch.syspath_prepend(folder)
    names = {"__name__": "snippet"}
    for language, marker, text in blocks(page):
        if marker.startswith("file="):
            (folder / marker[5:]).parent.mkdir(parents=True, exist_ok=True)
            (folder / marker[5:]).write_text(text, encoding="utf-8")
            importlib.invalidate_caches()
        elif marker.startswith("needs=") and not importlib.util.find_spec(marker[6:]):
            continue
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for words in (
                shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()
            ):
                if words[:1] == ["roaf"] and marker == "run":
                    roaf(*words[1:])
                elif words[:1] == ["roaf"]:
                    arguments = parser().parse_args(words[1:])
                    assert words[1] != "run" or plan(arguments.words, arguments.multirun)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
