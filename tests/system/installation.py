"""`make test-install`: a wheel and a git URL, in a new environment outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def call(*command, cwd, **environment):
    inherited = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("PYTHON", "MLFLOW", "ROAF", "NUMBA"))
    }
    result = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A copy of the source as a git repository, and an environment with its wheel."""
    place = tmp_path_factory.mktemp("install")
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (place / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, place / "source" / name)
    for command in (
        "init -q",
        "add .",
        "-c user.name=test -c user.email=test@localhost commit -qm source",
    ):
        call("git", *command.split(), cwd=place / "source")
    call(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source", cwd=place)
    call(sys.executable, "-m", "venv", "env", cwd=place)
    call(
        place / "env/bin/pip", "install", "-q", "--no-compile", *place.glob("roaf-*.whl"), cwd=place
    )
    return place


def use(place, name, **environment):
    work = place / f"{name} with spaces"
    for shadow in "models", "conf":
        (work / shadow).mkdir(parents=True)
        (work / shadow / "__init__.py").write_text("raise RuntimeError('the wrong package')")
    roaf = place / "env/bin/roaf"
    assert "rms = " in call(roaf, "run", "experiment=lorenz", "filter=pef", cwd=work, **environment)
    call(roaf, "figures", cwd=work, **environment)
    assert "PEF, L = 1" in (work / "figures/fig02_lorenz_rms.csv").read_text("utf-8")


def test_the_wheel_where_nothing_can_be_cached(place):
    """A file named __pycache__ stops root as well, which permissions do not."""
    (package,) = place.glob("env/lib/*/site-packages/roaf")
    blocked = {path.parent / "__pycache__" for path in package.rglob("*.py")}
    for path in blocked:
        path.touch()
    use(place, "wheel", HOME="/dev/null/home", XDG_CACHE_HOME="/dev/null/cache")
    for path in blocked:
        path.unlink()
    assert {path.relative_to(package / "conf") for path in package.glob("conf/**/*.yaml")} == {
        path.relative_to(ROOT / "conf") for path in ROOT.glob("conf/**/*.yaml")
    }


def test_a_git_url(place):
    call(
        place / "env/bin/pip",
        "install",
        "-q",
        "--force-reinstall",
        "--no-deps",
        f"git+{(place / 'source').as_uri()}",
        cwd=place,
    )
    use(place, "git")


def test_a_changed_kernel_is_compiled_again(place):
    """Even a callee, in a file that keeps its size and its date."""
    code = "from roaf.models import Lorenz63; print(Lorenz63().advance([1, 2, 3], 0, 0.005)[0])"
    (file,) = place.glob("env/lib/*/site-packages/roaf/models/lorenz.py")
    assert float(call(place / "env/bin/python", "-c", code, cwd=place)) == pytest.approx(1.05)
    assert list(file.parent.glob("__pycache__/lorenz._advance63*.nbi"))
    stamp = file.stat()
    file.write_text(file.read_text("utf-8").replace("sigma * (y - x)", "sigma * (y + x)"), "utf-8")
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    for compiled in file.parent.glob("__pycache__/lorenz.*.pyc"):  # as an installer does
        compiled.unlink()
    assert float(call(place / "env/bin/python", "-c", code, cwd=place)) == pytest.approx(1.15)
