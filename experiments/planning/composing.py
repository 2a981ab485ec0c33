"""Hydra, and the resolved config that it makes of the words of one run."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from hydra import initialize_config_module
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from roaf.conf.schema import SHORTCUTS, Config
from roaf.experiments.errors import UserError, suggest
from roaf.experiments.planning.build import accepts
from roaf.experiments.planning.jobs import PARTS, key_of
from roaf.experiments.planning.own_modules import find_own_modules

KEYS = [field.name for field in fields(Config)]
EXTRAS = {"submitit": "cluster", "optuna": "optuna"}  # which of ours installs a plug-in
ABSENT = object()


class UserFolders(SearchPathPlugin):
    """Hydra's way to lengthen its search path. It makes the instance, so the class holds them."""

    paths: Sequence[str] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for path in self.paths:
            search_path.append("command-line", path)


@contextmanager
def hydra_session(config_dir: Path | None = None, search_path: Sequence[str] = ()) -> Iterator[Any]:
    """Hydra, looking at our YAML files and then at a user's."""
    if config_dir is not None and not config_dir.is_dir():
        raise UserError(f"--config-dir {config_dir} is not a folder")
    Plugins.instance().register(UserFolders)
    GlobalHydra.instance().clear()
    UserFolders.paths = [*([f"file://{config_dir.resolve()}"] if config_dir else []), *search_path]
    try:
        with initialize_config_module("roaf.conf", job_name="roaf", version_base="1.3"):
            yield GlobalHydra.instance().hydra
    finally:
        UserFolders.paths = ()


def compose(hydra: Any, words: Sequence[str]) -> DictConfig:
    # Hydra refuses `+key=` for a key that exists, which would break a command once we add that key.
    words = [re.sub(r"^\+(?=\w+\.)", "++", word) for word in words]
    try:
        return hydra.compose_config("config", words, RunMode.RUN, from_shell=False)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        for plugin, extra in EXTRAS.items():
            if name.startswith(plugin):
                raise UserError(f"{group}={name} needs the optional extra `{extra}`") from error
        options = hydra.config_loader.get_group_options(group)
        raise UserError(f"unknown {group} {name!r}; {suggest(name, options)}") from error
    except (HydraException, OmegaConfBaseException) as error:
        if found := re.search(r"Could not override '([^']+)'", str(error)):
            raise UserError(_unknown_key(hydra, words, found[1])) from error
        cause = f": {str(error.__cause__).splitlines()[0]}" if error.__cause__ else ""
        raise UserError(str(error).splitlines()[0] + cause) from error


def lookup(tree: Any, key: str) -> Any:
    """The value of a dotted key in nested dictionaries, or ABSENT."""
    for name in key.split("."):
        if not isinstance(tree, dict) or name not in tree:
            return ABSENT
        tree = tree[name]
    return tree


@dataclass
class Composition:
    """What Hydra has composed, and the same as plain dictionaries, both still unresolved."""

    config: DictConfig
    tree: dict[str, Any]
    choices: dict[str, str | None]  # the option of each group


class Composer:
    """Composing is slow, so runs whose words differ only in numbers share one composition."""

    def __init__(self, hydra: Any, folders: Sequence[str], shared: Sequence[str] = ()) -> None:
        self.hydra, self.folders, self.shared = hydra, folders, shared
        self.compositions: dict[tuple[str, ...], Composition] = {}
        self._patterns: dict[tuple[Any, ...], Composition] = {}

    def composed(self, words: Sequence[str]) -> Composition:
        if (known := tuple(words)) not in self.compositions:
            config = compose(self.hydra, [*words, *self.shared])
            tree: Any = OmegaConf.to_container(config)
            hydra = tree.pop("hydra")
            for key in tree:
                if key not in KEYS:  # `+key=` gets past the schema
                    raise UserError(f"unknown key {key}; {suggest(str(key), KEYS)}")
            if unset := re.search(r"\{hydra[:.](runtime\.output_dir|job\.num|job\.id)", repr(tree)):
                raise UserError(
                    f"hydra:{unset[1]} has no value: runs are planned before any starts"
                )
            if "${hydra." in repr(tree):
                tree["hydra"] = hydra
            self.compositions[known] = Composition(config, tree, hydra["runtime"]["choices"])
        return self.compositions[known]

    def resolved(self, words: Sequence[str]) -> tuple[dict[str, Any], dict[str, str | None]]:
        """The values of the top-level keys, and the option of each group."""
        numbers = {word: value for word in words if (value := _number(word)) is not None}
        pattern = tuple(
            (key_of(word), type(numbers[word])) if word in numbers else word for word in words
        )
        if composition := self._patterns.get(pattern):
            tree = copy.deepcopy(composition.tree)
            for word, value in numbers.items():
                parent, _, name = key_of(word).rpartition(".")
                (lookup(tree, parent) if parent else tree)[name] = value
        else:
            composition = self.composed(words)
            tree = copy.deepcopy(composition.tree)
            if _only_stored(numbers, words, tree):
                self._patterns[pattern] = composition
        self._apply_shortcuts(tree)
        return _resolve(tree, composition.config), composition.choices

    def takes(self, part: str, node: Any, name: str) -> bool:
        """Whether the class of a node has this argument, which its YAML file may leave out."""
        if not isinstance(node, dict) or "${" in str(node.get("_target_", "${")):
            return False
        find_own_modules(self.folders, [str(node["_target_"])])
        return accepts(part, node, name)

    def _apply_shortcuts(self, tree: dict[str, Any]) -> None:
        for part in "experiment", "filter":
            if isinstance(node := tree.get(part), dict):
                own = not str(node.get("_target_")).startswith("roaf.")
                for key in (key for key in SHORTCUTS if tree.get(key) is not None):
                    if key in node or (own and self.takes(part, node, key)):
                        node[key] = tree[key]


def _number(word: str) -> float | None:
    """The word's value, if it is a number as Python writes it, which Hydra reads alike."""
    text = word.partition("=")[2]
    for kind in int, float:
        try:
            return kind(text) if repr(kind(text)) == text else None
        except ValueError:
            continue
    return None


def _only_stored(numbers: dict[str, float], words: Sequence[str], tree: dict[str, Any]) -> bool:
    """Whether Hydra did nothing with these numbers but to put each under its key."""
    if any("={" in word for word in words) or re.search(r"\{hydra[:.][\w.]*override", repr(tree)):
        return False
    return all(repr(lookup(tree, key_of(word))) == repr(value) for word, value in numbers.items())


def _resolve(tree: dict[str, Any], composed: DictConfig) -> dict[str, Any]:
    if not re.search(r"\$\{|\?\?\?", repr(tree)):
        return tree
    config, current = OmegaConf.create(tree), HydraConfig.instance()
    previous = current.cfg
    try:
        if "${hydra:" in repr(tree):
            current.set_config(composed)
        values = {key: config[key] for key in KEYS if key in tree and key != "size"}
        return {
            key: OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
            if OmegaConf.is_config(value)
            else value
            for key, value in values.items()
        }
    except OmegaConfBaseException as error:
        raise UserError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    finally:
        current.cfg = previous


def _unknown_key(hydra: Any, words: Sequence[str], key: str) -> str:
    parent, _, name = key.rpartition(".")
    groups = [word for word in words if key_of(word) in PARTS or key_of(word).startswith("hydra/")]
    composed = compose(hydra, [word for word in groups if key_of(word) != key])
    if parent:
        node = OmegaConf.select(composed, parent)
        known = map(str, node) if isinstance(node, DictConfig) else ()
        return f"unknown key {key}; {suggest(name, set(known) - {'_target_'})}"
    if owners := [part for part in PARTS if name in (composed[part] or {})]:
        return f"unknown key {key}; did you mean {owners[0]}.{name}?"
    return f"unknown key {key}; {suggest(name, KEYS)}"
