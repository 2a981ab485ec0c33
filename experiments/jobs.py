"""One run's settings, and what identifies them."""

import ast
import hashlib
import inspect
import json
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from roaf.conf.schema import SHORTCUTS
from roaf.experiments.build import build, target
from roaf.experiments.grids import expand

PARTS = ("experiment", "model", "filter")


@dataclass(frozen=True)
class Job:
    """`config` holds `seed` and the resolved nodes; `names` the option chosen in each group."""

    config: dict[str, Any]
    names: dict[str, str]
    overrides: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()  # where a user's own modules are looked for
    executor: str | None = None
    sweep: str = ""  # the same for all runs of one command, and each time that it is given

    @property
    def short(self) -> dict[str, Any]:
        """The few parameters that tell runs apart, where they apply."""
        params: dict[str, Any] = dict(self.names)
        for part in ("experiment", "filter"):
            node = self.config.get(part, {})
            params |= {key: node[key] for key in SHORTCUTS if node.get(key) is not None}
        return params | {"seed": self.config["seed"]}

    @property
    def settings(self) -> dict[str, str]:
        """Everything but the seed, under dotted keys."""
        return _flatten({part: self.config[part] for part in PARTS if part in self.config})

    @property
    def name(self) -> str:
        """Such as `pef L=2 seed=0`."""
        short, given = self.short, [word.lstrip("+") for word in self.overrides]
        keys = {word.partition("=")[0] for word in given} - {"data"} | {"m", "L"}
        words = [f"{key}={short[key]}" for key in SHORTCUTS if key in short and key in keys]
        words += [word.partition(".")[2] for word in given if "." in word.partition("=")[0]]
        words += [word for word in given if word.startswith("model=")]
        return " ".join([short.get("filter", short["experiment"]), *words, f"seed={short['seed']}"])

    @cached_property
    def code(self) -> str:
        """The version of what makes the numbers: our source, and the user's modules and data."""
        files = expand(self.short["data"]) if "data" in self.short else []
        for key, name in self.settings.items():
            if key.endswith("._target_") and not name.startswith("roaf."):
                source = getattr(
                    inspect.getmodule(target(key, {"_target_": name})), "__file__", None
                )
                files += [Path(source)] if source else []
        return ".".join(
            [code_version(), *([digest([_content(path) for path in files])[:8]] if files else [])]
        )

    @cached_property
    def key(self) -> str:
        """Equal for two jobs exactly when they would give the same numbers."""
        return digest(self.names, self.settings, self.config["seed"], self.code)

    def build(self) -> tuple[Any, dict[str, Any]]:
        """The experiment, and the parts that it runs with. This checks every value."""
        sys.path += [folder for folder in self.folders if folder not in sys.path]
        parts = {part: build(part, self.config[part]) for part in PARTS if part in self.config}
        experiment = parts.pop("experiment")
        if parts:
            experiment.check(**parts)
        return experiment, parts


def _content(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flatten(node: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in node.items():
        if isinstance(value, dict) and value:
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            text = str(int(value) if whole else value)  # 2 and 2.0 are one setting
            flat[f"{prefix}{key}"] = text if len(text) <= 500 else f"{text[:400]}… {digest(text)}"
    return flat


def digest(*values: Any) -> str:
    """A short hash of JSON values, among which arrays may stand."""
    text = json.dumps(
        values, sort_keys=True, default=lambda a: hashlib.sha256(a.tobytes()).hexdigest()
    )
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def source_digest(files: list[Path]) -> str:
    """A hash of what the files do: their comments, docstrings and layout do not count."""
    texts = []
    for path in files:
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value = ast.Constant(None)
        texts.append(ast.unparse(tree))
    return digest(texts)


# Everything else in `experiments` only moves, stores or draws the numbers.
NUMERICAL = ("subspace", "reconstruct", "grids", "twin", "ocean", "climate")


@cache
def code_version() -> str:
    """The release, and a digest of the source files that the numbers depend on."""
    import roaf.estimator
    import roaf.models

    files = [Path(__file__).with_name(f"{name}.py") for name in NUMERICAL]
    for package in (roaf.estimator, roaf.models):
        files += sorted(Path(package.__path__[0]).rglob("*.py"))
    return f"{version('roaf')}+{source_digest(files)[:10]}"
