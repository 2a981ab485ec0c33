"""Imports point one way, and a notebook user pays for no experiment machinery."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PARTS = {"estimator", "models", "conf", "experiments"}
HEAVY = {"hydra", "omegaconf", "mlflow", "matplotlib", "xarray", "pandas", "dask"}


def imported(part):
    for path in (ROOT / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", ["estimator", "models", "conf"])
def test_the_lower_parts_use_no_other(part):
    names = [name.split(".") for name in imported(part)]
    assert {name[1] for name in names if name[0] == "roaf"} <= {part}
    assert part == "conf" or not {name[0] for name in names} & HEAVY


@pytest.mark.parametrize(
    "part, barred",
    [
        ("planning", {"running", "tracking", "figures", "commands"}),
        ("tracking", {"running", "figures", "commands"}),
        ("running", {"figures", "commands"}),
        ("figures", {"running", "commands", "writing"}),
        ("data", {"planning", "running", "tracking", "analyse", "commands"}),
    ],
)
def test_the_rooms_of_experiments_keep_their_order(part, barred):
    ours = [name for name in imported(f"experiments/{part}") if name.startswith("roaf.experiments")]
    assert ours and not {word for name in ours for word in name.split(".")[2:-1]} & barred


def test_help_imports_neither_mlflow_nor_numba():
    command = [sys.executable, "-X", "importtime", "-m", "roaf.experiments", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"mlflow", "numba", "numpy"}


def test_no_kernel_calls_one_in_another_file():
    """Numba's cache would not notice a change there."""
    kernels = {}
    for path in (path for part in PARTS for path in (ROOT / part).rglob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if any(ast.unparse(mark) == "kernel" for mark in getattr(node, "decorator_list", [])):
                kernels[node] = path
    assert len(kernels) > 20
    for node, path in kernels.items():
        body = ast.parse(path.read_text(encoding="utf-8")).body
        ours = [
            line
            for line in body
            if isinstance(line, ast.ImportFrom) and line.module.startswith("roaf")
        ]
        used = {
            name.id for line in node.body for name in ast.walk(line) if isinstance(name, ast.Name)
        }
        assert not used & {alias.name for line in ours for alias in line.names}, node.name
