"""A run is new when anything that its settings name has changed, and only then."""

import os

import pytest

from roaf.experiments.planning.jobs import Job

OWN, PROGRAM = "model_of_mine.make", "roaf.models.Program"


def job(folder, target, /, **keys):
    config = {"experiment": {}, "model": {"_target_": target, **keys}, "seed": 0}
    return Job(config, {}, folders=(str(folder),))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.mark.parametrize(
    "target, keys, changed",
    [
        (OWN, {"forcing": "winds/*.txt"}, "winds/a.txt"),
        (OWN, {"forcing": "winds/**/*.txt"}, "winds/deep/b.txt"),
        (OWN, {"forcing": "winds"}, "winds/deep/b.txt"),
        (OWN, {"forcing": ["~/a.txt"]}, "home/a.txt"),
        (OWN, {"forcing": "$HOME/a.txt"}, "home/a.txt"),
        (OWN, {"run": "solver_of_mine --fast"}, "bin/solver_of_mine"),
        (OWN, {"rate": "rates_of_mine.linear"}, "rates_of_mine.py"),
        (PROGRAM, {"command": ["env", "solver_of_mine"]}, "bin/solver_of_mine"),
        (PROGRAM, {"command": ["env", "--namelist=winds/a.txt"]}, "winds/a.txt"),
        (PROGRAM, {"command": ["python", "-m", "rates_of_mine"]}, "rates_of_mine.py"),
        (PROGRAM, {"command": ["python", "step.py"]}, "rates_of_mine.py"),
        (PROGRAM, {"files": ["winds"]}, "winds/a.txt"),
    ],
)
def test_a_changed_input_makes_a_new_run(folder, monkeypatch, target, keys, changed):
    monkeypatch.setenv("HOME", str(folder / "home"))
    monkeypatch.setenv("PATH", f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.syspath_prepend(folder)
    write(folder / "step.py", "import rates_of_mine")
    write(folder / changed, "x = 1")
    first = job(folder, target, **keys)
    key, counted = first.key, [*first.files, *first.sources.values()]
    assert folder / changed in [path.resolve() for path in counted]
    write(folder / changed, "x = 1")
    assert job(folder, target, **keys).key == key
    write(folder / changed, "x = 2")
    assert job(folder, target, **keys).key != key


def test_what_roaf_writes_is_no_input(folder):
    def keys():
        return job(folder, OWN, here=".").key, job(folder, PROGRAM, folder="work").key

    write(folder / "work/old.txt", "1")
    before = keys()
    for name in "mlflow.db", "mlruns/a", ".roaf/runs/a.npz", "figures/a.png":
        write(folder / name, "1")
    assert keys() == before
    write(folder / "work/new.txt", "1")
    assert keys()[0] != before[0] and keys()[1] == before[1]
