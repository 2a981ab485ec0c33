"""One run's settings, and what identifies them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from roaf.conf.schema import SHORTCUTS
from roaf.experiments.errors import UserError
from roaf.experiments.planning.build import build
from roaf.experiments.planning.inputs import Inputs, require_data, texts
from roaf.experiments.planning.own_modules import find_own_modules
from roaf.experiments.planning.versions import code_version, digest, own_sources

PARTS = ("experiment", "model", "truth", "filter")


@dataclass
class Version:
    """What makes a run's numbers, beside its settings."""

    code: str  # which a worker must find unchanged
    surroundings: str  # of folders and programs
    files: list[Path]
    sources: dict[str, Path]


@dataclass(frozen=True)
class Job:
    """`config` holds `seed` and the resolved nodes; `names` the option chosen in each group."""

    config: dict[str, Any]
    names: dict[str, str]
    overrides: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()  # where a user's own modules are looked for
    executor: str | None = None
    sweep: str = ""  # the same for all runs of one command, and each time that it is given
    curves: str = "full"  # how they are stored, which changes no number
    planned_by: int = field(default_factory=os.getpid, compare=False)
    # The jobs of one command share this, so that each file is read once.
    versions: dict[Any, Version] = field(default_factory=dict, compare=False, repr=False)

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
        deep = [word for word in given if "." in word.partition("=")[0]]
        words += [word if word.startswith("truth.") else word.partition(".")[2] for word in deep]
        words += [word for word in given if word.startswith(("model=", "truth="))]
        return " ".join([short.get("filter", short["experiment"]), *words, f"seed={short['seed']}"])

    @property
    def code(self) -> str:
        """The version of what makes the numbers: the code, and the files that settings name."""
        return self._version.code + self._version.surroundings

    @property
    def files(self) -> list[Path]:
        """The input files that count in `code`."""
        return self._version.files

    @property
    def sources(self) -> dict[str, Path]:
        """The user's own modules that count in `code`, by name."""
        return self._version.sources

    @cached_property
    def _version(self) -> Version:
        names, named = tuple(targets(self.settings)), tuple(texts(self.config))
        if (names, named) not in self.versions:
            self._find_modules()
            require_data(self.config)
            inputs = Inputs.named_by(named)
            self.versions[names, named] = Version(
                code_version([*names, *inputs.modules]) + _suffix(inputs.files),
                _suffix(inputs.surroundings),
                list(dict.fromkeys(inputs.paths)),
                own_sources([*names, *inputs.modules]),
            )
        return self.versions[names, named]

    @cached_property
    def key(self) -> str:
        """Equal for two jobs exactly when they would give the same numbers."""
        return digest(self.names, self.settings, self.config["seed"], self.code)

    def build(self) -> tuple[Any, dict[str, Any]]:
        """The experiment, and the parts that it runs with. This checks every value."""
        self._find_modules()
        parts = {part: build(part, self.config[part]) for part in PARTS if part in self.config}
        experiment = parts.pop("experiment")
        if parts:
            experiment.check(**parts)
        return experiment, parts

    def require_same_code(self) -> None:
        """A worker loads the code for itself, perhaps long after the job was planned."""
        if self.planned_by == os.getpid():
            return
        if replace(self, versions={})._version.code != self._version.code:
            raise UserError("the code or the data changed during the sweep; give it again")

    def _find_modules(self) -> None:
        find_own_modules(self.folders, targets(self.settings))


def key_of(word: str) -> str:
    """`filter.L` of `+filter.L=5`."""
    return word.partition("=")[0].lstrip("+~")


def targets(settings: Mapping[str, str]) -> list[str]:
    """The dotted names of the classes and functions that the settings name."""
    names = [name for key, name in settings.items() if key.endswith("._target_")]
    operator = settings.get("experiment.H", "")
    return names + [operator] * bool(re.fullmatch(r"\w+([.:]\w+)+", operator))


def swept_keys(jobs: Sequence[Job]) -> list[str]:
    """The keys, but for the seed, that were given more than one value."""
    words = dict.fromkeys(word for job in jobs for word in job.overrides)
    keys = [word.lstrip("+").partition("=")[0] for word in words]
    return [key for key in dict.fromkeys(keys) if keys.count(key) > 1]


def _suffix(digests: list[Any]) -> str:
    return f".{digest(digests)[:8]}" if digests else ""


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
