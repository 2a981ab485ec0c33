"""A change of code reaches the results, and nothing else counts as one."""

import csv
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from processes import ROAF

from roaf.experiments.planning.versions import Source, code_version

ROOT = Path(__file__).resolve().parents[3]


def test_a_module_counts_if_it_is_imported_and_only_by_its_meaning(folder, monkeypatch):
    def version(helper):
        (folder / "helper_of_mine.py").write_text(helper)
        return code_version(["model_of_mine.step"])

    monkeypatch.syspath_prepend(folder)
    (folder / "model_of_mine.py").write_text("def step():\n    import helper_of_mine\n")
    first = version("rate = 1")
    (folder / "unused.py").write_text("rate = 5")
    assert version('"""The rate."""\nrate = (1)  # a day') == first != version("rate = 2")


def test_the_digest_is_the_same_under_every_python(folder):
    """Python 3.11, 3.12 and 3.13 all gave this value, from different syntax trees."""
    text = "class A:\n    def f(self, x=1):\n        return f'{x:>{x}} a' + str(lambda: ...)\n"
    (folder / "a.py").write_text(text)
    assert Source.read("a", folder / "a.py").digest == "e8064fd8f0ae4f85"


class Copy:
    """A copy of roaf's source that can be edited."""

    def __init__(self, folder):
        self.package = folder / "source" / "roaf"
        for part in "conf", "estimator", "experiments", "models":
            shutil.copytree(ROOT / part, self.package / part)
        (self.package / "__init__.py").touch()

    def edit(self, name, old, new):
        text = (self.package / name).read_text("utf-8")
        assert old in text
        (self.package / name).write_text(text.replace(old, new), "utf-8")

    def run(self, command, **environment):
        environment = os.environ | environment | {"PYTHONPATH": str(self.package.parent)}
        return subprocess.check_output(command, env=environment, text=True)

    def rms(self, words, **environment):
        printed = self.run([*ROAF, "run", *words.split()], **environment)
        return float(re.search(r"rms = (\S+)", printed)[1])


@pytest.mark.slow
def test_the_oceans_cache_notices_an_edit_far_from_the_ocean(folder):
    copy, words = Copy(folder), "experiment=ocean size=tiny filter=free"
    before = copy.rms(words)
    copy.edit("models/common.py", "math.ceil(", "2 * math.ceil(")
    assert before != copy.rms(words) == copy.rms(f"{words} --force", ROAF_CACHE="empty")


@pytest.mark.slow
def test_compiled_kernels_notice_new_options(folder):
    copy = Copy(folder)
    code = (
        "from roaf.models import Lorenz63; import numpy as np;"
        "print(Lorenz63().advance(np.ones((1, 3)), 0, 50))"
    )
    command = [sys.executable, "-c", code]
    copy.run(command, NUMBA_CACHE_DIR="kept")
    copy.edit("models/common.py", '"fastmath": {"contract"}', '"fastmath": False')
    assert copy.run(command, NUMBA_CACHE_DIR="kept") == copy.run(command, NUMBA_CACHE_DIR="empty")


@pytest.mark.slow
def test_a_figure_forgets_an_edit_that_was_undone(folder):
    copy, words = Copy(folder), "experiment=subspace m=1"
    plain, edited = "running = np.sqrt(", "running = 100 * np.sqrt("
    first = copy.rms(words)
    copy.edit("experiments/studies/subspace.py", plain, edited)
    assert copy.rms(words) > 50 * first
    copy.edit("experiments/studies/subspace.py", edited, plain)
    copy.run([*ROAF, "figures"])
    rows = list(csv.DictReader(Path("figures/fig09_subspace.csv").read_text().splitlines()))
    assert float(rows[-1]["median"]) == pytest.approx(first, rel=1e-3)
