"""Nothing in roaf needs a POSIX-only module in order to load."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
POSIX_ONLY = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "syslog"}
POSIX_ONLY |= {"termios", "tty"}


def imported_at_load(node):
    """Those in a function come later, and those under `if` or `try` are guarded."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module or ""
    elif not isinstance(node, ast.FunctionDef | ast.If | ast.Try):
        for child in ast.iter_child_nodes(node):
            yield from imported_at_load(child)


def test_no_module_imports_one_at_load():
    found = {
        (path.relative_to(ROOT).as_posix(), name.partition(".")[0])
        for part in ("conf", "estimator", "experiments", "models")
        for path in (ROOT / part).rglob("*.py")
        for name in imported_at_load(ast.parse(path.read_bytes()))
    }
    assert ("experiments/cli.py", "argparse") in found
    assert not [pair for pair in found if pair[1] in POSIX_ONLY]
