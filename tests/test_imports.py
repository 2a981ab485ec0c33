"""Imports point one way, and a notebook user pays for no experiment machinery."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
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


def source_folders():
    return sorted({path.parent for part in PARTS for path in (ROOT / part).rglob("*.py")})


def folders_used(folder):
    """The names of the sibling folders that a folder, with all below it, imports."""
    parent = ["roaf", *folder.parent.relative_to(ROOT).parts]
    names = [name.split(".") for name in imported(folder.relative_to(ROOT))]
    used = {name[len(parent)] for name in names if name[: len(parent)] == parent}
    return {name for name in used - {folder.name} if (folder.parent / name).is_dir()}


@pytest.mark.parametrize(
    "parent", sorted({folder.parent.relative_to(ROOT).as_posix() for folder in source_folders()})
)
def test_imports_between_sibling_folders_point_one_way(parent):
    siblings = [folder for folder in source_folders() if folder.parent == ROOT / parent]
    try:
        TopologicalSorter({folder.name: folders_used(folder) for folder in siblings}).prepare()
    except CycleError as error:
        pytest.fail(f"these folders import each other: {error.args[1]}")


@pytest.mark.parametrize(
    "part, barred",
    [
        ("experiments/planning", {"running", "tracking", "figures", "studies", "commands"}),
        ("experiments/tracking", {"running", "figures", "studies", "commands"}),
        ("experiments/running", {"studies", "commands"}),
        ("experiments/figures", {"running", "studies", "commands"}),
        ("experiments/fields", {"studies", "figures", "tracking", "bench", "commands"}),
        ("experiments/fields/reading", {"analyse", "assimilate"}),
        ("estimator/core", {"spatial", "learning", "filters"}),
        ("estimator/spatial", {"learning", "filters"}),
    ],
)
def test_the_rooms_keep_their_order(part, barred):
    assert (ROOT / part).is_dir() and not folders_used(ROOT / part) & barred


def test_a_figure_writes_nothing_to_the_store():
    assert not [name for name in imported("experiments/figures") if "tracking.writing" in name]


def test_no_folder_has_over_twelve_files():
    sizes = {folder: len(list(folder.glob("*.py"))) for folder in source_folders()}
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


def test_no_function_has_a_body_of_over_seventy_lines():
    long = {}
    for path in (path for folder in source_folders() for path in folder.glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                body = node.body[bool(ast.get_docstring(node)) :] or node.body
                if (lines := node.end_lineno - body[0].lineno + 1) > 70:
                    long[f"{path.name}: {node.name}"] = lines
    assert long == {}


def test_help_imports_neither_mlflow_nor_numba():
    command = [sys.executable, "-X", "importtime", "-m", "roaf.experiments", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"mlflow", "numba", "numpy"}


def test_no_kernel_calls_one_in_another_file():
    """Numba's cache would not notice a change there. It is keyed on the source of `lanes`."""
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
            if line.module != "roaf.models.ocean.lanes"
        ]
        used = {
            name.id for line in node.body for name in ast.walk(line) if isinstance(name, ast.Name)
        }
        assert not used & {alias.name for line in ours for alias in line.names}, node.name
