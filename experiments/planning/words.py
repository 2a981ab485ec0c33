"""Reading a command's `key=value` words: a user's files, and the values of each key."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from roaf.experiments.errors import UserError
from roaf.experiments.planning.jobs import PARTS, key_of

MOST_RUNS = 50_000  # in one command


@dataclass
class Words:
    """A command's words, by whom they are meant for."""

    settings: list[str]
    sweeps: list[str]  # `+sweep=NAME`
    sweeper: list[str]
    search_path: list[str]  # `hydra.searchpath=[…]`
    launcher: list[str]  # and any other word for Hydra

    @classmethod
    def sort(cls, words: Sequence[str]) -> "Words":
        kinds = cls([], [], [], [], [])
        for word in words:
            if "=" not in word and not word.startswith("~"):
                raise UserError(f"expected key=value, not {word!r}")
            if word.startswith("+sweep="):
                kinds.sweeps.append(word)
            elif re.match(r"hydra[/.]sweeper\b", key_of(word)):
                kinds.sweeper.append(word)
            elif key_of(word) == "hydra.searchpath":
                kinds.search_path.append(word)
            elif re.match(r"hydra[/.]", key_of(word)):
                kinds.launcher.append(word)
            else:
                kinds.settings.append(word)
        return kinds

    def places(self) -> list[str]:
        """The entries of Hydra's search path."""
        places = []
        for word in self.search_path:
            if not isinstance(entries := parse(word).value(), list):
                raise UserError(f"{word} must be a list, such as hydra.searchpath=[file://DIR]")
            for entry in map(str, entries):
                if not entry.startswith("pkg://"):
                    if not (folder := Path(entry.removeprefix("file://")).expanduser()).is_dir():
                        raise UserError(f"hydra.searchpath: {folder} is not a folder")
                    entry = f"file://{folder.resolve()}"
                places.append(entry)
        return places


class OwnFiles:
    """Turns `model=path/to/mine.yaml` into an option of that group, and notes its folder."""

    def __init__(self) -> None:
        self.folders: list[Path] = []
        self._options: dict[tuple[str, str], Path] = {}
        self._modules: dict[str, Path] = {}

    def named(self, word: str) -> str:
        group, _, values = word.partition("=")
        if group not in PARTS or not re.search(r"\.ya?ml\b", values):
            return word
        names = re.sub(r"^choice\((.*)\)$", r"\1", values).split(",")
        return f"{group}={','.join(self._option(group, name) for name in names)}"

    def _option(self, group: str, text: str) -> str:
        path, group = Path(text.strip(" '\"")).expanduser(), group.replace("truth", "model")
        if path.suffix not in (".yaml", ".yml"):
            return text
        node, whole = _read_yaml(path), path.resolve()
        self._require_own_module(whole, str(node.get("_target_")))
        for stem in path.stem, f"{whole.parent.name}_{path.stem}":
            name = "own_" + re.sub(r"\W", "_", stem, flags=re.ASCII)
            if self._options.setdefault((group, name), whole) == whole:
                ConfigStore.instance().store(name, node, group)
                self.folders.append(path.parent)
                return name
        raise UserError(f"{path} and {self._options[group, name]} need different names")

    def _require_own_module(self, path: Path, target: str) -> None:
        """Python loads one module of each name, so a second would be taken for the first."""
        module = path.with_name(re.split(r"[.:]", target)[0] + ".py")
        if module.is_file():
            first = self._modules.setdefault(module.name, module)
            if first.read_bytes() != module.read_bytes():
                raise UserError(f"{first} and {module} need different names")


def quoted(word: str) -> str:
    """Hydra's grammar refuses a path with `~`, brackets or accents unless it is in quotes."""
    key, _, value = word.partition("=")
    if not value or value == "null" or set(value) & set("'\""):
        return word
    if key.endswith("data") and "," not in value:
        return f"{key}='{value}'"
    if re.search(r"[^\x00-\x7f]|~|\w\[", value) and not re.match(r"[\[{]|\w+\(|.*\$\{", value):
        return f"{key}=" + ",".join(f"'{each}'" for each in value.split(","))
    return word


def parse(word: str, hydra: Any = None) -> Override:
    try:
        return OverridesParser.create(hydra and hydra.config_loader).parse_overrides([word])[0]
    except HydraException as error:
        raise UserError(f"cannot read {word!r}: {str(error).splitlines()[0]}") from error


def values_of(word: str, hydra: Any) -> list[str]:
    """One word for each value: `L=range(1,3)` gives `L=1` and `L=2`."""
    key = word.partition("=")[0]
    override = parse(re.sub(r"^truth=", "model=", word), hydra)  # whose options a glob matches
    if not override.is_sweep_override():
        return [f"{key}={override.get_value_element_as_str()}"]
    if not override.is_discrete_sweep():
        raise UserError(
            f"{word} must list its values, as a,b,c or range(n), unless hydra/sweeper=optuna "
            "chooses them"
        )
    if override.is_range_sweep():
        span: Any = override.value()
        if not span.step:
            raise UserError(f"{word} needs a step other than 0")
        if not (count := (span.stop - span.start) / span.step) > 0:
            raise UserError(f"{word} is an empty range; range(a,b) counts from a up to b - 1")
        require_few(count, word)
    if not (values := list(dict.fromkeys(override.sweep_string_iterator()))):
        raise UserError(f"{word} matches no option; glob chooses among the YAML files of a group")
    return [f"{key}={value}" for value in values]


def require_few(runs: float, request: str) -> None:
    if runs > MOST_RUNS:
        count = f"{math.ceil(runs):,}" if runs < 1e18 else "endless"
        raise UserError(
            f"{request} asks for {count} runs; the limit for one command is {MOST_RUNS:,}"
        )


def _read_yaml(path: Path) -> DictConfig:
    try:
        with path.open("rb") as file:  # as bytes, so that PyYAML detects UTF-16
            node = OmegaConf.load(file)
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise UserError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(node, DictConfig) or not ("_target_" in node or "defaults" in node):
        raise UserError(f"{path} needs a line `_target_: module.name`")
    return node
